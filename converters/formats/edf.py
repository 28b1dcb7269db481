"""EDF and BDF, with their + forms.

They are read here because MNE joins the records of EDF+D across their gaps, raises the EEG to the rate of
the fastest channel, and does not tell which units it has rescaled.
"""

import re
from collections import Counter
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

from eegx import EegxError
from eegx.bids import Stream
from eegx.bids.helpers import channel_kinds, is_site, quiet_mne

from .clocks import GAPS
from .markers import add_events
from .signal import AGAIN, Signal, check_array_size, check_channel_count, reading

_UNCLOSED = "Some EDF files were not closed by their recorder. They are read up to their last whole record."
_RATES = "Some channels have another rate than the EEG, and are resampled to its rate."
_UNTIMED = "Some files are marked as discontinuous, and do not time their records. These are joined."
_CHUNK_BYTES = 2**25
# One list of EDF+ annotations: onset, optional duration, and texts.
_ANNOTATION = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14(.*)", re.DOTALL)


@dataclass(frozen=True)
class _Header:
    file: Path
    names: list[str]
    units: list[str]
    filters: list[str]
    limits: np.ndarray  # Physical minimum and maximum, then digital, by signal.
    counts: list[int]  # Samples per record.
    n_records: int
    record_seconds: float
    sample_bytes: int
    discontinuous: bool
    unclosed: bool

    @property
    def signals(self) -> list[int]:
        return [row for row, name in enumerate(self.names) if not name.endswith("DF Annotations")]

    def read_records(self, first: int, last: int) -> np.ndarray:
        """Bytes, as (record, sample of any signal, byte)."""
        size = self.sample_bytes * sum(self.counts)
        with self.file.open("rb") as stream:
            stream.seek(256 * (len(self.names) + 1) + first * size)
            content = stream.read((last - first) * size)
        return np.frombuffer(content, np.uint8).reshape(last - first, sum(self.counts), self.sample_bytes)

    def cut_signal(self, records: np.ndarray, row: int) -> np.ndarray:
        offset = sum(self.counts[:row])
        return records[:, offset : offset + self.counts[row]]

    def read_signal(self, row: int) -> np.ndarray:
        """One signal's bytes in all records."""
        step = max(1, _CHUNK_BYTES // (self.sample_bytes * sum(self.counts)))
        chunks = (
            self.read_records(first, min(first + step, self.n_records))
            for first in range(0, self.n_records, step)
        )
        return np.concatenate([self.cut_signal(records, row).copy() for records in chunks])

    def gain(self, row: int) -> float:
        low, high, digital_low, digital_high = self.limits[:, row]
        return ((high - low) or 1) / ((digital_high - digital_low) or 1)

    def calibrate(self, digital: np.ndarray, row: int) -> np.ndarray:
        low, _, digital_low, _ = self.limits[:, row]
        return digital * self.gain(row) + (low - digital_low * self.gain(row))


def _integers(content: np.ndarray) -> np.ndarray:
    """From little-endian bytes along the last axis."""
    digital = content[..., -1].view(np.int8).astype(np.int32)
    for byte in reversed(range(content.shape[-1] - 1)):
        digital = digital << 8 | content[..., byte]
    return digital.ravel()


def _read_codes(header: _Header, row: int) -> np.ndarray:
    """A whole trigger channel. Some writers scale its codes, and some state a scale that they do not use."""
    digital, name = _integers(header.read_signal(row)), header.names[row].lower()
    values = header.calibrate(digital, row)
    steps_off = np.abs(values - np.round(values)).max() / abs(header.gain(row))
    if name in ("status", "trigger") and (
        steps_off > 0.99 or (name == "status" and header.sample_bytes == 3)
    ):
        # The higher bits are the amplifier's own, and would not fit into float32 beside the codes.
        return digital & (2**17 - 1)
    return np.round(values) if steps_off < 1.01 else values


def _text(field: bytes) -> str:
    try:
        return field.decode()
    except UnicodeDecodeError:
        return field.decode("latin-1")


def _number(text: str) -> float:
    return float(text.replace(",", "."))


def _read_header(file: Path) -> _Header:
    with file.open("rb") as stream:
        head = stream.read(256)
        n_signals = int(head[252:256].strip(b"\0 "))
        check_channel_count(file, n_signals)
        table = stream.read(256 * n_signals)

    def column(offset: int, width: int) -> list[str]:
        starts = range(offset * n_signals, (offset + width) * n_signals, width)
        return [_text(table[start : start + width].partition(b"\0")[0].strip()) for start in starts]

    is_bdf, counts = head[0] == 255, list(map(int, column(216, 8)))
    if is_bdf != (file.suffix.lower() == ".bdf"):
        kind = "bdf" if is_bdf else "edf"
        raise EegxError(
            f"{file} has the header of {kind.upper()}, and another sample width. Rename it to .{kind}."
        )
    if min(counts) < 1:
        raise ValueError("a signal has no samples")
    stated, sample_bytes = int(head[236:244].strip(b"\0 ")), 3 if is_bdf else 2
    n_records = (file.stat().st_size - 256 * (n_signals + 1)) // (sample_bytes * sum(counts))
    if n_records < stated:
        raise EegxError(f"{file} is truncated: it ends after {n_records} of its data records. {AGAIN}")
    if n_records < 1:
        raise EegxError(f"{file} has a header and no data: its recording was empty. Leave it out.")
    header = _Header(
        file=file,
        names=column(0, 16),
        units=column(96, 8),
        filters=column(136, 80),
        limits=np.array([list(map(_number, column(offset, 8))) for offset in (104, 112, 120, 128)]),
        counts=counts,
        n_records=n_records,
        record_seconds=_number(head[244:252].strip(b"\0 ").decode()) or 1.0,
        sample_bytes=sample_bytes,
        discontinuous=head[195:197] == b"+D",
        unclosed=stated != n_records,
    )
    if not header.signals:
        raise EegxError(f"{file} holds annotations and no signal. Leave it out.")
    return header


def _read_annotations(header: _Header) -> tuple[list[float], list[tuple[float, float, str]]]:
    """When each record starts, and (onset, duration, text), both from the start of the first record."""
    starts: dict[int, float] = {}
    events = []
    for row in sorted(set(range(len(header.names))) - set(header.signals)):
        for record, content in enumerate(header.read_signal(row)):
            for match in filter(None, map(_ANNOTATION.match, content.tobytes().rstrip(b"\0").split(b"\0"))):
                onset, texts = float(match[1]), match[3].split(b"\x14")
                if not texts[0]:
                    starts.setdefault(record, onset)
                events += [(onset, float(match[2] or 0), _text(text)) for text in texts if text.strip()]
    origin = starts.get(0, 0.0)
    events = [(onset - origin, duration, text) for onset, duration, text in events]
    return [start - origin for start in starts.values()], events


def _electrode_rows(header: _Header) -> list[int]:
    """The signals that set the rate."""
    kinds = channel_kinds([header.names[row] for row in header.signals])
    rows = [row for row, kind in zip(header.signals, kinds, strict=True) if kind == "eeg"] or header.signals
    commonest = Counter(header.counts[row] for row in rows).most_common(1)[0][0]
    sites = [row for row in rows if is_site(header.names[row])]
    return sites or [row for row in rows if header.counts[row] == commonest]


def _resample(values: np.ndarray, length: int) -> np.ndarray:
    import mne

    with quiet_mne():
        return mne.filter.resample(values, length, len(values), npad=0)


def _stream(header: _Header, count: int, kinds: dict[int, str]) -> Stream:
    length = header.n_records * count
    read_whole = {row for row, kind in kinds.items() if kind == "stim" or header.counts[row] != count}
    check_array_size(header.file, (len(read_whole), header.n_records * max(header.counts)))

    @cache
    def whole_channel(row: int) -> np.ndarray:
        if kinds[row] == "stim":
            codes = _read_codes(header, row)
            # Faster codes give their largest in each step, so that a short pulse survives.
            return np.maximum.reduceat(codes, np.arange(length) * len(codes) // length)
        return _resample(header.calibrate(_integers(header.read_signal(row)), row), length)

    def read(start: int, stop: int) -> np.ndarray:
        values, skipped = np.empty((len(kinds), stop - start)), start % count
        with reading(header.file, "an EDF or BDF file"):
            records = header.read_records(start // count, -(-stop // count))
            for channel, row in zip(values, kinds, strict=True):
                if row in read_whole:
                    channel[:] = whole_channel(row)[start:stop]
                else:
                    digital = _integers(header.cut_signal(records, row))[skipped : skipped + stop - start]
                    channel[:] = header.calibrate(digital, row)
        return values

    return Stream((len(kinds), length), read)


def _cutoff(texts: list[str], key: str) -> float | None:
    """In hertz, where all of these signals state the same one. A time constant is no cutoff."""
    pattern = rf"{key}\s*:\s*(\d+[.,]?\d*)(?![\d.,]|\s*[sk])"
    cutoffs = {_number(match[1]) if (match := re.search(pattern, text)) else None for text in texts}
    return (cutoffs.pop() or None) if len(cutoffs) == 1 else None


def _unique(names: list[str]) -> list[str]:
    """Names that occur twice are numbered, as MNE numbers them."""
    return [
        f"{name}-{names[:row].count(name)}" if name and names.count(name) > 1 else name
        for row, name in enumerate(names)
    ]


def read_edf(file: Path) -> Signal:
    with reading(file, "a BDF file" if file.suffix.lower() == ".bdf" else "an EDF file"):
        header = _read_header(file)
        starts, events = _read_annotations(header)
    rows, electrodes = header.signals, _electrode_rows(header)
    names, count = [header.names[row] for row in rows], max(header.counts[row] for row in electrodes)
    sfreq, kinds = count / header.record_seconds, dict(zip(rows, channel_kinds(names), strict=True))
    if not 0 < sfreq < 1e7:
        raise EegxError(f"{file} is sampled at {sfreq:g} Hz. Check that it is a recording.")
    warnings, pauses = [], {}
    if header.unclosed:
        warnings.append(_UNCLOSED)
    if any(header.counts[row] != count for row in rows):
        warnings.append(_RATES)
    if header.discontinuous and len(starts) == header.n_records:
        lost = np.diff(starts) - header.record_seconds
        pauses = {(int(at) + 1) * count: float(lost[at]) for at in np.flatnonzero(lost * sfreq > 0.99)}
    elif header.discontinuous:
        warnings.append(_UNTIMED)
    filters = [header.filters[row] for row in electrodes]
    signal = Signal(
        _stream(header, count, kinds),
        sfreq,
        _unique(names),
        [header.units[row] for row in rows],
        # What has neither an electrode's name nor the electrodes' rate is another sensor.
        [
            "misc" if kinds[row] == "eeg" and header.counts[row] != count and row not in electrodes else None
            for row in rows
        ],
        list(pauses),
        warnings,
        pauses=pauses,
        highpass=_cutoff(filters, "HP"),
        lowpass=_cutoff(filters, "LP"),
    )
    return add_events(signal, events)


def with_biosemi_pauses(file: Path, signal: Signal) -> Signal:
    """With a break at each pause that Status shows. Unlike `read_edf`, this reads the whole file."""
    if file.suffix.lower() != ".bdf" or "Status" not in signal.names:
        return signal
    with reading(file, "a BDF file"):
        header = _read_header(file)
        status = header.read_signal(header.names.index("Status"))
    # Bit 16 rises with the first record after each pause.
    rises = np.flatnonzero(np.diff(_integers(status) >> 16 & 1) == 1) + 1
    records, within = np.divmod(rises, status.shape[1])
    breaks = (records[within == 0] * (signal.data.shape[1] // header.n_records)).tolist()
    # A bit that rises more often than records begin is noise.
    if not breaks or len(rises) >= header.n_records:
        return signal
    return replace(signal, breaks=[*signal.breaks, *breaks], warnings=[*signal.warnings, GAPS])


def trigger_codes(file: Path) -> np.ndarray:
    """The low 8 bits of a BDF's last signal, whatever it is called. Higher bits are the amplifier's own."""
    with reading(file, "a BDF file"):
        header = _read_header(file)
        row = header.signals[-1]
        if header.counts[row] != max(header.counts[other] for other in header.signals):
            raise ValueError("its last signal has a rate of its own")
        return header.read_signal(row)[..., 0].ravel()
