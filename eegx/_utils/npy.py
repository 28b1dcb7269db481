"""Checking a zipped NumPy array before it is read. `numpy.load` allocates whatever a header declares."""

import io
import math
import zipfile
from typing import IO

import numpy as np

_MAX_HEADER_BYTES = 2**16
_MAX_EMPTY_EXTENT = 10**6


def open_member(archive: zipfile.ZipFile, name: str) -> IO[bytes]:
    # Python's other decompressors cannot be told where to stop.
    if archive.getinfo(name).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{name} has an unusual compression")
    return archive.open(name)


def check_array_header(stream: IO[bytes], size: int) -> None:
    """An array of `size` bytes must declare exactly those, and hold no objects. Faults are ValueErrors."""
    head = io.BytesIO(stream.read(_MAX_HEADER_BYTES))
    is_first_version = np.lib.format.read_magic(head) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
    shape, _, dtype = read(head)
    n_bytes = math.prod(shape) * dtype.itemsize
    if dtype.hasobject or min(shape, default=0) < 0 or head.tell() + n_bytes != size:
        raise ValueError("an array does not have the size that it declares")
    if not n_bytes and math.prod(filter(None, shape)) > _MAX_EMPTY_EXTENT:
        raise ValueError("an empty array has a huge shape")
