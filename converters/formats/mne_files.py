"""BrainVision, FIF and EEGLAB files, through MNE, with checks for what it reads without complaint."""

import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF

from eegx._utils.quiet import quiet_mne
from eegx.bids import Stream
from eegx.errors import EegxError

from .signal import AGAIN, Signal, reading

BREAK = re.compile("(edge |bad[ _])?boundary|new segment/?", re.IGNORECASE)
_KINDS = ("eog", "ecg", "emg", "stim", "resp", "gsr", "temperature")


def _signal(file: Path, raw: mne.io.BaseRaw, units: Sequence[str], gains: Sequence[float]) -> Signal:
    """MNE's values are the file's times `gains`."""

    def read(start: int, stop: int) -> np.ndarray:
        with reading(file, "a recording"):
            return raw.get_data(start=start, stop=stop) / np.array(gains)[:, np.newaxis]

    # A file calls every channel EEG unless it is told otherwise, so there the name decides.
    kinds = [
        None if kind == "eeg" else kind if kind in _KINDS else "misc" for kind in raw.get_channel_types()
    ]
    sfreq = raw.info["sfreq"]
    breaks = [
        round(event["onset"] * sfreq) - raw.first_samp
        for event in raw.annotations
        if BREAK.fullmatch(event["description"])
    ]
    return Signal(Stream((len(units), int(raw.n_times)), read), sfreq, raw.ch_names, units, kinds, breaks)


def _header_entries(file: Path) -> dict[str, str]:
    raw_text = file.read_bytes()
    text = raw_text.decode("utf-8" if b"Codepage=UTF-8" in raw_text else "latin-1", errors="replace")
    return {key.lower(): value for key, value in re.findall(r"^(\w+)=(.*?)\s*$", text, flags=re.MULTILINE)}


def companions(file: Path) -> list[Path]:
    """The file, and the others that hold parts of its recording."""
    if file.suffix.lower() == ".set":
        return [file, *filter(Path.exists, [file.with_suffix(".fdt")])]
    if file.suffix.lower() != ".vhdr" or not file.is_file():
        return [file]
    entries = _header_entries(file)
    return [file, *(file.parent / entries[key] for key in ("datafile", "markerfile") if entries.get(key))]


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
            f"{signal} is truncated: it ends before the recording that {file.name} describes. {AGAIN}"
        )


def read_brainvision(file: Path) -> Signal:
    with reading(file, "a BrainVision header"), quiet_mne():
        for part in companions(file)[1:]:
            if not part.is_file():
                raise EegxError(
                    f"{file} refers to {part.name}, which is not beside it. Restore that file or its name."
                )
        raw = mne.io.read_raw_brainvision(file, eog=(), misc=[])
        _check_brainvision_size(file, raw)
        entries = _header_entries(file)
        fields = [[*entries[f"ch{number + 1}"].split(","), "", ""] for number in range(len(raw.ch_names))]
        # The format's default unit is the microvolt.
        units = [(parts[3] or "uV").replace("n/a", "") for parts in fields]
        return _signal(file, raw, units, [channel["range"] for channel in raw.info["chs"]])


def read_fif(file: Path) -> Signal:
    with reading(file, "a FIF file of one continuous recording"), quiet_mne():
        warnings.filterwarnings("error", "Invalid tag with only")
        with mne.use_log_level("warning"), mne.utils.catch_logging():
            raw = mne.io.read_raw_fif(file)
        units = ["V" if channel["unit"] == FIFF.FIFF_UNIT_V else "" for channel in raw.info["chs"]]
        return _signal(file, raw, units, [1.0] * len(units))


def read_eeglab(file: Path) -> Signal:
    with reading(file, "an EEGLAB file"), quiet_mne():
        try:
            raw = mne.io.read_raw_eeglab(file)
        except TypeError as error:
            if "number of trials" not in str(error):
                raise
            raise EegxError(
                f"{file} holds epochs. Use the continuous recording, with onsets in a trials table."
            ) from None
        values = Path(raw.filenames[0])
        if values.suffix.lower() == ".fdt" and values.stat().st_size != 4 * len(raw.ch_names) * raw.n_times:
            raise EegxError(f"{values} is truncated, or does not belong to {file.name}. {AGAIN}")
        return _signal(file, raw, ["uV"] * len(raw.ch_names), [1e-6] * len(raw.ch_names))
