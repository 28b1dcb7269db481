"""One trial's file: a Zarr 3 shard of Blosc chunks, each followed by its CRC-32C, then the shard's index.

zarr-python reads these files too. Reading them here lets every chunk be compared with the checksum that the
store recorded, which also catches a lost, swapped or rewritten file.
"""

import math
from dataclasses import dataclass
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import Blosc

from eegx.cube.locations import DamagedFileError, Files

# LZ4 reads twice as fast as Zstandard on EEG, at about the same size.
BLOSC = Blosc(cname="lz4", clevel=5, shuffle=Blosc.SHUFFLE)
_NOT_STORED = np.iinfo(np.uint64).max


def _crc(data: Any) -> bytes:
    return google_crc32c.value(data).to_bytes(4, "little")


def blosc_size(frame: bytes | memoryview) -> int:
    """The size that a Blosc frame unpacks to. Blosc would read past the end of a short one."""
    if len(frame) < 16 or int.from_bytes(frame[12:16], "little") != len(frame):
        raise DamagedFileError("a Blosc frame has the wrong length")
    return int.from_bytes(frame[4:8], "little")


def _index(sizes: np.ndarray) -> bytes:
    sizes = sizes.astype("<u8")
    entries = np.stack([np.cumsum(sizes) - sizes, sizes], axis=1).astype("<u8")
    entries[sizes == 0] = _NOT_STORED
    return entries.tobytes() + _crc(entries.tobytes())


@dataclass(frozen=True)
class Shard:
    """The geometry of a variable's files. A record is (chunk, 2): size in bytes and CRC, or 0 and 0."""

    chunk_shape: tuple[int, ...]
    axis: int
    n_chunks: int
    dtype: np.dtype

    @property
    def step(self) -> int:
        return self.chunk_shape[self.axis]

    @property
    def shape(self) -> tuple[int, ...]:
        return self._shape_with(self.step * self.n_chunks)

    def _shape_with(self, extent: int) -> tuple[int, ...]:
        return (*self.chunk_shape[: self.axis], extent, *self.chunk_shape[self.axis + 1 :])

    def _along(self, start: int, stop: int) -> tuple[slice, ...]:
        return (*[slice(None)] * self.axis, slice(start, stop))

    def _is_chunk(self, values: np.ndarray) -> bool:
        """Whether Blosc can work on these values where they are."""
        return values.shape == self.chunk_shape and values.dtype == self.dtype and values.flags.c_contiguous

    def encode(self, block: np.ndarray) -> tuple[list[bytes], np.ndarray]:
        """The file's parts and its record. A chunk of NaN alone is left out, so padding takes no disk."""
        parts: list[bytes] = []
        record = np.zeros((self.n_chunks, 2), dtype=np.uint32)
        chunk = np.empty(self.chunk_shape, dtype=self.dtype)
        for number in range(self.n_chunks):
            values = block[self._along(number * self.step, (number + 1) * self.step)]
            if np.isnan(values.flat[0]) and np.isnan(values).all():
                continue
            if not self._is_chunk(values):
                chunk[self._along(0, values.shape[self.axis])] = values
                chunk[self._along(values.shape[self.axis], self.step)] = np.nan
                values = chunk
            packed = BLOSC.encode(values)
            parts += [packed, _crc(packed)]
            record[number] = len(packed) + 4, int.from_bytes(parts[-1], "little")
        return [*parts, _index(record[:, 0])] if parts else [], record

    def read(self, files: Files, key: str, record: np.ndarray, start: int, stop: int) -> np.ndarray:
        """The values from `start` to `stop` along the axis, fetching only the chunks that hold them."""
        sizes = record[:, 0].astype(np.int64)
        ends = np.cumsum(sizes)
        first, last = start // self.step, (stop - 1) // self.step
        offset, end = int(ends[first] - sizes[first]), int(ends[last])
        # Blosc adds at most 16 bytes to a chunk, and the CRC 4.
        if sizes.max() > math.prod(self.chunk_shape) * self.dtype.itemsize + 20:
            raise DamagedFileError(key)
        data = b""
        if end > offset:
            index = _index(sizes) if end == ends[-1] else b""
            file_size = int(ends[-1]) + 16 * self.n_chunks + 4
            data = files.read(key, file_size, None if index and not offset else (offset, end + len(index)))
            if len(data) != end + len(index) - offset or not data.endswith(index):
                raise DamagedFileError(key)
        result = np.empty(self._shape_with(stop - start), dtype=self.dtype)
        chunk = np.empty(self.chunk_shape, dtype=self.dtype)
        for number in range(first, last + 1):
            low, high = max(start, number * self.step), min(stop, (number + 1) * self.step)
            target = result[self._along(low - start, high - start)]
            if not sizes[number]:
                target[...] = np.nan
                continue
            chunk_end = ends[number] - offset
            # A slice of bytes is a copy, and some releases of google-crc32c refuse a memoryview.
            packed = np.frombuffer(data, np.uint8)[chunk_end - sizes[number] : chunk_end - 4]
            intact = (
                _crc(packed) == data[chunk_end - 4 : chunk_end] == record[number, 1].astype("<u4").tobytes()
            )
            if not intact or blosc_size(packed.data) != chunk.nbytes:
                raise DamagedFileError(key)
            if self._is_chunk(target):
                BLOSC.decode(packed, target)
            else:
                BLOSC.decode(packed, chunk)
                target[...] = chunk[self._along(low - number * self.step, high - number * self.step)]
        return result
