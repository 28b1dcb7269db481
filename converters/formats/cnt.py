"""NeuroScan's continuous files.

They are read here because the header's sample count is unreliable and nothing states the sample width, so
that general readers give a short or senseless signal without a word.
"""

import struct
from functools import partial
from pathlib import Path

import numpy as np

from eegx.bids import Stream
from eegx.errors import EegxError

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
_WRONG_COUNT = "Some .cnt headers state a wrong length, so it was taken from the file's size."


def _end_of_signal(file: Path, stated: int, first: int, n_values: int) -> int:
    """The signal ends where the table of events begins. The header can have that place wrong."""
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
        events, block_bytes = struct.unpack_from("<I4xi", header, 886)
        if not (0 < n_channels <= MAX_CHANNELS and sfreq):
            raise ValueError(f"{n_channels} channels at {sfreq} Hz")
        electrodes = np.frombuffer(
            stream.read(n_channels * _ELECTRODE.itemsize), _ELECTRODE, count=n_channels
        )
        first = stream.tell()
        last = _end_of_signal(file, events, first, count * n_channels)
        width = _sample_bytes(file, first, last, n_channels, count, bits)
    block = max(1, block_bytes // width)
    n_samples = (last - first) // (n_channels * width * block) * block
    names = [name.partition(b"\0")[0].decode("latin-1") for name in electrodes["name"]]
    data = Stream(
        (n_channels, n_samples), partial(_read, file, first, np.dtype(f"<i{width}"), electrodes, block)
    )
    return Signal(data, sfreq, names, ["uV"] * n_channels, warnings=[_WRONG_COUNT] * (count != n_samples))
