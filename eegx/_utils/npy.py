"""NumPy arrays in streams. `numpy.load` allocates whatever a header declares, so check the header first."""

import io
import math
import zipfile
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any

import numpy as np

_MAX_HEADER_BYTES = 2**16
_MAX_EMPTY_EXTENT = 10**6
_RETRIES = 5


def open_member(archive: zipfile.ZipFile, name: str) -> IO[bytes]:
    # Python's other decompressors cannot be told where to stop.
    if archive.getinfo(name).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{name} has an unusual compression")
    return archive.open(name)


def read_npy(stream: IO[bytes], read: Callable[[IO[bytes]], Any] = np.lib.format.read_array) -> Any:
    """The array, without pickles, or what another of NumPy's readers gives. It is safe in threads.

    NumPy parses the header as Python, and early releases of Python 3.11 and 3.12 raise a SystemError if
    another thread parses at that moment (CPython's gh-106905).
    """
    start = stream.tell()
    for _ in range(_RETRIES):
        with suppress(SystemError):
            return read(stream)
        stream.seek(start)
    return read(stream)


def check_array_header(stream: IO[bytes], size: int) -> None:
    """An array of `size` bytes must declare exactly those, and hold no objects. Faults are ValueErrors."""
    head = io.BytesIO(stream.read(_MAX_HEADER_BYTES))
    is_first_version = np.lib.format.read_magic(head) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
    shape, _, dtype = read_npy(head, read)
    n_bytes = math.prod(shape) * dtype.itemsize
    if dtype.hasobject or min(shape, default=0) < 0 or head.tell() + n_bytes != size:
        raise ValueError("an array does not have the size that it declares")
    if not n_bytes and math.prod(filter(None, shape)) > _MAX_EMPTY_EXTENT:
        raise ValueError("an empty array has a huge shape")
