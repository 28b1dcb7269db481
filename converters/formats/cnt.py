"""NeuroScan's continuous files.

The header's sample count is unreliable, and nothing states the sample width. Both are checked here against
the file's size, its table of events and its values.
"""

import struct
from functools import partial
from pathlib import Path

import numpy as np

from eegx import EegxError
from eegx.bids import Stream

from .markers import add_events
from .signal import AGAIN, MAX_CHANNELS, Signal, reading

_HEADER_BYTES = 900
# So little after the stated end is a stub of a table, and no further signal.
_SPARE_BYTES = 100
_ELECTRODE = np.dtype(
    {
        "names": ["name", "baseline", "sensitivity", "calibration"],
        "formats": ["S10", "<i2", "<f4", "<f4"],
        "offsets": [0, 47, 59, 71],
        "itemsize": 75,
    }
)
_TABLE = struct.Struct("<BII")
# By the kind of table.
_EVENT_BYTES = {1: 8, 2: 19, 3: 19}
_MAX_EVENTS = 100_000
_FLAG_NAMES = {0xC: "BAD_reject", 0xD: "BAD_reject_end"}
_WRONG_COUNT = "Some .cnt headers state a wrong length, so it was taken from the file's size."


def _table_size(file: Path, place: int) -> int | None:
    """The number of events in the table at this place, or None if there is no table."""
    with file.open("rb") as stream:
        stream.seek(place)
        head = stream.read(_TABLE.size)
    if len(head) < _TABLE.size:
        return None
    kind, size, offset = _TABLE.unpack(head)
    if kind not in _EVENT_BYTES or offset or size % _EVENT_BYTES[kind]:
        return None
    return size // _EVENT_BYTES[kind] if place + _TABLE.size + size <= file.stat().st_size else None


def _counted_end(file: Path, first: int, last: int, n_values: int, bits: int | None) -> int:
    """In a file that was saved again, an old table and other bytes can follow the counted samples."""
    ends = [first + n_values * width for width in (4, 2)]
    if n_values <= 0 or last in ends:
        return last
    candidates = [first + n_values * bits // 8] if bits else ends
    for end in candidates:
        n_events = _table_size(file, end) if end < last else None
        # A few zeros in the signal look like an empty table.
        if n_events or (n_events == 0 and _table_size(file, last) == 0):
            return end
    return last


def _read_events(file: Path, place: int, first: int, frame_bytes: int) -> list[tuple[int, str]]:
    """Each event's sample and name. Names are those that MNE gives."""
    if not (count := _table_size(file, place)):
        return []
    if count > _MAX_EVENTS:
        raise EegxError(f"{file} has {count:,} events, and the limit is {_MAX_EVENTS:,}. Export it in parts.")
    with file.open("rb") as stream:
        stream.seek(place)
        kind = stream.read(_TABLE.size)[0]
        table = stream.read(count * _EVENT_BYTES[kind])
    events, previous, wraps = [], 0, 0
    for code, key, flags, offset in struct.iter_unpack(f"<HBBI{_EVENT_BYTES[kind] - 8}x", table):
        # Offsets have 32 bits too.
        wraps, previous = wraps + (previous - offset > 2**31), offset
        # An event points just past its sample: in samples in a table of kind 3, and otherwise in bytes.
        after = offset if kind == 3 else (offset + wraps * 2**32 - first) // frame_bytes
        sample = after - 1 if after else 0
        if flags & 0x0F:
            events.append((sample, f"KeyPad Response {flags & 0x0F}"))
        elif key or code:
            events.append((sample, f"KeyBoard Response {key}" if key else str(code)))
        elif flags >> 4 in _FLAG_NAMES:
            events.append((sample, _FLAG_NAMES[flags >> 4]))
    return events


def _table_place(file: Path, stated: int, first: int, n_values: int) -> int:
    """Where the table of events begins, or else the file's end. The header can have that place wrong."""
    size = file.stat().st_size
    with file.open("rb") as stream:
        # The stated place has 32 bits, and wraps in a file past 4 GB.
        for place in reversed(range(stated, size + 1, 2**32)):
            stream.seek(place)
            table = stream.read(9)
            is_table = len(table) == 9 and table[0] in (1, 2, 3) and table[5:] == bytes(4)
            fits = is_table and place + int.from_bytes(table[1:5], "little") <= size
            counted = table[:1] in (b"\1", b"\2", b"\3") and place - first in (2 * n_values, 4 * n_values)
            if place > first and (fits or counted or size - place < _SPARE_BYTES):
                return place
    if size < stated < 2**31:
        raise EegxError(f"{file} is truncated: it has {size:,} of at least {stated:,} bytes. {AGAIN}")
    return size


def _looks_32_bit(file: Path, first: int, last: int, n_channels: int) -> bool | None:
    """Read as 16-bit, such a signal has a high half that barely moves beside every low half."""
    middle = first + (last - first) // (8 * n_channels) * 4 * n_channels
    count = min((last - middle) // (4 * n_channels), 2000) * n_channels * 2
    halves = np.fromfile(file, "<i2", count=count, offset=middle).reshape(-1, n_channels, 2).astype(float)
    if len(halves) < 2:
        return None
    low, high = np.median(np.abs(np.diff(halves, axis=0)).mean(axis=0), axis=0)
    return bool(high < 0.25 * low) if low else None


def _sample_bytes(file: Path, first: int, last: int, n_channels: int, count: int, bits: int | None) -> int:
    implied = next((width for width in (2, 4) if count * n_channels * width == last - first), None)
    wide = _looks_32_bit(file, first, last, n_channels)
    width = bits // 8 if bits else implied
    # Values that fill all 32 bits look narrow, so a stated width stands unless the header speaks against it.
    doubted = wide if width == 2 else wide is False and (implied == 2 or not bits)
    if width is None or doubted:
        by_header = f"{8 * implied} bits" if implied else "none"
        raise EegxError(
            f"{file} leaves its sample width in doubt: its header implies {by_header}, "
            f"and its values look like {32 if wide else 16} bits. Check that the file is complete; "
            "in a recipe, state sample_bits = 16 or 32."
        )
    return width


def _read(
    file: Path, first: int, dtype: np.dtype, electrodes: np.ndarray, block: int, start: int, stop: int
) -> np.ndarray:
    """Each channel has `block` samples in a row."""
    skipped, n_blocks = start % block, -(-stop // block) - start // block
    offset = first + (start - skipped) * len(electrodes) * dtype.itemsize
    with reading(file, "a NeuroScan file"):
        values = np.fromfile(file, dtype, count=n_blocks * block * len(electrodes), offset=offset)
        frames = (
            values.reshape(n_blocks, len(electrodes), block).transpose(0, 2, 1).reshape(-1, len(electrodes))
        )
    gains = electrodes["sensitivity"].astype(float) * electrodes["calibration"] / 204.8
    microvolts = np.subtract(frames[skipped : skipped + stop - start], electrodes["baseline"], dtype=float)
    microvolts *= gains
    return microvolts.T


def read_cnt(file: Path, bits: int | None = None) -> Signal:
    with reading(file, "a NeuroScan file"), file.open("rb") as stream:
        header = stream.read(_HEADER_BYTES)
        if header.startswith((b"RIFF", b"RF64")):
            raise EegxError(f"{file} is ANT Neuro's .cnt, not NeuroScan's. Export it as BrainVision.")
        n_channels, sfreq = struct.unpack_from("<H4xH", header, 370)
        (count,) = struct.unpack_from("<i", header, 864)
        stated_table, block_bytes = struct.unpack_from("<I4xi", header, 886)
        if not (0 < n_channels <= MAX_CHANNELS and sfreq):
            raise ValueError(f"{n_channels} channels at {sfreq} Hz")
        electrodes = np.frombuffer(
            stream.read(n_channels * _ELECTRODE.itemsize), _ELECTRODE, count=n_channels
        )
        first = stream.tell()
        table = _table_place(file, stated_table, first, count * n_channels)
        last = _counted_end(file, first, table, count * n_channels, bits)
        width = _sample_bytes(file, first, last, n_channels, count, bits)
        events = _read_events(
            file, last if _table_size(file, table) is None else table, first, n_channels * width
        )
    block = max(1, block_bytes // width)
    n_samples = (last - first) // (n_channels * width * block) * block
    names = [name.partition(b"\0")[0].decode("latin-1") for name in electrodes["name"]]
    data = Stream(
        (n_channels, n_samples), partial(_read, file, first, np.dtype(f"<i{width}"), electrodes, block)
    )
    warnings = [] if count == n_samples else [_WRONG_COUNT]
    signal = Signal(data, sfreq, names, ["uV"] * n_channels, warnings=warnings)
    return add_events(signal, [(sample / sfreq, 0, name) for sample, name in events])
