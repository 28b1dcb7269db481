"""EDF and BDF. MNE reads the values; what it passes over in the header is checked here."""

from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np

from eegx._utils.quiet import quiet_mne
from eegx.bids import Stream
from eegx.errors import EegxError

from .signal import AGAIN, Signal, reading

_DISCONTINUOUS = "Some files are marked as discontinuous EDF+. Their records are joined, without any gaps."


@dataclass(frozen=True)
class _Header:
    names: list[str]
    units: list[str]
    samples_per_record: list[int]
    n_records: int
    is_bdf: bool
    discontinuous: bool

    @property
    def signals(self) -> list[int]:
        return [row for row, name in enumerate(self.names) if not name.endswith("DF Annotations")]


def _read_header(file: Path) -> _Header:
    """Checks the size too: MNE would read a truncated file as a shorter one."""
    with file.open("rb") as stream:
        head = stream.read(256)
        n_signals = int(head[252:256].strip(b"\0 "))
        table = stream.read(256 * n_signals).decode("latin-1")

    def column(offset: int, width: int) -> list[str]:
        starts = range(offset * n_signals, (offset + width) * n_signals, width)
        return [table[start : start + width].strip("\0 ") for start in starts]

    is_bdf, counts = head[0] == 255, list(map(int, column(216, 8)))
    if is_bdf != (file.suffix.lower() == ".bdf"):
        kind = "bdf" if is_bdf else "edf"
        raise EegxError(
            f"{file} has the header of {kind.upper()}, and another sample width. Rename it to .{kind}."
        )
    stated = int(head[236:244].strip(b"\0 "))
    held, rest = divmod(file.stat().st_size - 256 * (n_signals + 1), (3 if is_bdf else 2) * sum(counts))
    if held < stated or (stated < 0 and rest):
        raise EegxError(f"{file} is truncated: it ends after {held} of its data records. {AGAIN}")
    return _Header(column(0, 16), column(96, 8), counts, held, is_bdf, head[195:197] == b"+D")


def read_edf(file: Path) -> Signal:
    kind = "a BDF file" if file.suffix.lower() == ".bdf" else "an EDF file"
    with reading(file, kind):
        header = _read_header(file)
        # MNE brings slower channels up to the rate, which it does well only in one piece.
        mixed = len({header.samples_per_record[row] for row in header.signals}) > 1
        with quiet_mne():
            reader = mne.io.read_raw_bdf if header.is_bdf else mne.io.read_raw_edf
            raw = reader(file, encoding="latin1", preload=mixed)
        # MNE turns the units that it knows into volts and takes any other for volts, so undo its gains.
        gains = raw._raw_extras[0]["units"][:, np.newaxis]

    def read(start: int, stop: int) -> np.ndarray:
        with reading(file, kind):
            return raw.get_data(start=start, stop=stop) / gains

    names, units = ([column[row] for row in header.signals] for column in (header.names, header.units))
    # MNE numbers names that occur twice.
    names = [unique if name else "" for name, unique in zip(names, raw.ch_names, strict=True)]
    data = Stream((len(names), int(raw.n_times)), read)
    return Signal(data, raw.info["sfreq"], names, units, warnings=[_DISCONTINUOUS] * header.discontinuous)


def trigger_codes(file: Path) -> np.ndarray:
    """The low 8 bits of a BDF's last signal, whatever it is called. Higher bits are the amplifier's own."""
    with reading(file, "a BDF file"), file.open("rb") as stream:
        header = _read_header(file)
        counts, row = header.samples_per_record, header.signals[-1]
        if counts[row] != max(counts[other] for other in header.signals):
            raise ValueError("its last signal has a rate of its own")
        records = []
        for record in range(header.n_records):
            stream.seek(256 * (len(counts) + 1) + 3 * (record * sum(counts) + sum(counts[:row])))
            records.append(stream.read(3 * counts[row])[::3])
    return np.frombuffer(b"".join(records), dtype=np.uint8)
