"""Arrays that wait on disk, in a file without a name, which the system removes even after a kill."""

import math
import mmap
import tempfile
import threading
import weakref
from dataclasses import dataclass

import dask
import numpy as np

from eegx.errors import EegxError


class ScratchFile:
    """A temporary file that lasts as long as any of its arrays. Threads may add to it at once."""

    def __init__(self) -> None:
        named = dask.config.get("temporary-directory", None)
        self._folder = named or tempfile.gettempdir()
        self._setting = "Dask's setting temporary-directory" if named else "the environment variable TMPDIR"
        try:
            self._file = tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
        except OSError as error:
            raise self._refusal(error) from error
        self._lock, self._size = threading.Lock(), 0
        weakref.finalize(self, self._file.raw.close if hasattr(self._file, "raw") else self._file.close)

    def _refusal(self, error: OSError) -> EegxError:
        return EegxError(
            f"The samples are too many for memory, and cannot wait in {self._folder} ({error.strerror}). "
            f"Free space there, or name another folder in {self._setting}."
        )

    def add(self, values: np.ndarray) -> "ScratchArray":
        with self._lock:
            offset = self._size
            self._size += math.ceil(values.nbytes / mmap.ALLOCATIONGRANULARITY) * mmap.ALLOCATIONGRANULARITY
            try:
                self._file.seek(offset)
                self._file.write(np.ascontiguousarray(values).data)
                self._file.flush()
            except OSError as error:
                raise self._refusal(error) from error
        return ScratchArray(self, offset, values.shape, values.dtype)

    def map(self, offset: int, size: int) -> mmap.mmap:
        return mmap.mmap(self._file.fileno(), size, offset=offset, access=mmap.ACCESS_READ)


@dataclass(frozen=True, eq=False)
class ScratchArray:
    file: ScratchFile
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype

    def open(self) -> np.ndarray:
        """The values, read-only. They take memory only while the result is in use."""
        size = math.prod(self.shape) * self.dtype.itemsize
        return np.frombuffer(self.file.map(self.offset, size), self.dtype).reshape(self.shape)
