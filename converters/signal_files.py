"""Signal files that state their own channels, rate and units: EDF, BDF and BrainVision."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np

from eegx.bids.session_writer import quiet_mne
from eegx.errors import EegxError

_AGAIN = "Copy or download it again."


@dataclass(frozen=True)
class Signal:
    """A file's values, (channel, sample), in the units that the file states."""

    data: np.ndarray
    sfreq: float
    names: list[str]
    units: list[str]


@contextmanager
def _reading(file: Path, kind: str) -> Iterator[None]:
    try:
        with quiet_mne():
            yield
    except (EegxError, PermissionError, MemoryError):
        raise
    except Exception as error:  # MNE meets a damaged file with any of a dozen error types.
        raise EegxError(f"{file} is truncated, damaged or not {kind} ({error}). {_AGAIN}") from error


def _edf_units(file: Path, sample_bytes: int) -> list[str]:
    """Each signal's unit, once the size is checked: MNE would read a truncated file as a shorter one."""
    with file.open("rb") as stream:
        head = stream.read(256)
        n_signals = int(head[252:256].strip(b"\0 "))
        table = stream.read(256 * n_signals).decode("latin-1")

    def column(offset: int, width: int) -> list[str]:
        starts = range(offset * n_signals, (offset + width) * n_signals, width)
        return [table[start : start + width].strip("\0 ") for start in starts]

    record_bytes = sample_bytes * sum(map(int, column(216, 8)))
    stated = int(head[236:244].strip(b"\0 "))
    held, rest = divmod(file.stat().st_size - 256 * (n_signals + 1), record_bytes)
    if held < stated or (stated < 0 and rest):
        raise EegxError(f"{file} is truncated: it ends after {held} of its data records. {_AGAIN}")
    return [
        unit
        for name, unit in zip(column(0, 16), column(96, 8), strict=True)
        if not name.endswith("DF Annotations")
    ]


def _read_edf(file: Path) -> Signal:
    is_bdf = file.suffix.lower() == ".bdf"
    with _reading(file, "a BDF file" if is_bdf else "an EDF file"):
        units = _edf_units(file, 3 if is_bdf else 2)
        raw = (mne.io.read_raw_bdf if is_bdf else mne.io.read_raw_edf)(file, encoding="latin1")
        data = raw.get_data()
        # MNE turns the units that it knows into volts and takes any other for volts, so undo its gains.
        data /= raw._raw_extras[0]["units"][:, np.newaxis]
    return Signal(data, raw.info["sfreq"], raw.ch_names, units)


def _header_entries(file: Path) -> dict[str, str]:
    raw_text = file.read_bytes()
    text = raw_text.decode("utf-8" if b"Codepage=UTF-8" in raw_text else "latin-1", errors="replace")
    return {key.lower(): value for key, value in re.findall(r"^(\w+)=(.*?)\s*$", text, flags=re.MULTILINE)}


def companions(file: Path) -> list[Path]:
    """The file, and the others that hold parts of its recording."""
    if file.suffix.lower() != ".vhdr":
        return [file]
    entries = _header_entries(file)
    parts = [file.parent / entries[key] for key in ("datafile", "markerfile") if entries.get(key)]
    for part in parts:
        if not part.is_file():
            raise EegxError(
                f"{file} refers to {part.name}, which is not beside it. Restore that file or its name."
            )
    return [file, *parts]


def _check_brainvision_size(file: Path, raw: mne.io.BaseRaw) -> None:
    entries = _header_entries(file)
    signal, *markers = companions(file)[1:]
    marked = [
        int(value.split(",")[2])
        for marker in markers
        for key, value in _header_entries(marker).items()
        if re.fullmatch(r"mk\d+", key)
    ]
    frame_bytes = len(raw.ch_names) * (2 if entries.get("binaryformat", "").endswith("16") else 4)
    torn = entries.get("dataformat", "").upper() == "BINARY" and signal.stat().st_size % frame_bytes
    if torn or raw.n_times < max([int(entries.get("datapoints", 0)), *(position - 1 for position in marked)]):
        raise EegxError(
            f"{signal} is truncated: it ends before the recording that {file.name} describes. {_AGAIN}"
        )


def _read_brainvision(file: Path) -> Signal:
    with _reading(file, "a BrainVision header"):
        raw = mne.io.read_raw_brainvision(file)
        _check_brainvision_size(file, raw)
        data = raw.get_data()
        data /= np.array([[channel["range"]] for channel in raw.info["chs"]])
        entries = _header_entries(file)
        # The format's default unit is the microvolt.
        fields = [[*entries[f"ch{number + 1}"].split(","), "", ""] for number in range(len(data))]
    return Signal(data, raw.info["sfreq"], raw.ch_names, [parts[3] or "uV" for parts in fields])


READERS: dict[str, Callable[[Path], Signal]] = {
    ".edf": _read_edf,
    ".bdf": _read_edf,
    ".vhdr": _read_brainvision,
}
