"""NumPy's .npy and .npz files. Pickled objects inside them are never loaded."""

import io
import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np

from eegx import EegxError
from eegx.bids.helpers import listing, read_npy, suggestion

from .signal import AGAIN, check_array_size, reading

_KIND = "a NumPy file"
# What the one array of a .npy file is called in messages.
_ONLY = "array"
_MAX_HEADER_BYTES = 2**14
_MAX_ARRAYS = 2000


@contextmanager
def _open_array(file: Path, name: str) -> Iterator[tuple[IO[bytes], int]]:
    """An array's bytes, and their number."""
    if file.suffix.lower() == ".npy":
        with file.open("rb") as stream:
            yield stream, file.stat().st_size
        return
    with zipfile.ZipFile(file) as archive, archive.open(member := archive.getinfo(f"{name}.npy")) as stream:
        # Python unpacks the other methods without a bound.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise EegxError(f"{file} is compressed in a way that NumPy never uses. Save it with numpy.savez.")
        yield stream, member.file_size


def _header(file: Path, name: str) -> tuple[tuple[int, ...], bool, np.dtype]:
    with _open_array(file, name) as (stream, _):
        # NumPy would read a header of any stated length before it checks that length.
        head = io.BytesIO(stream.read(_MAX_HEADER_BYTES))
    if np.lib.format.read_magic(head) == (1, 0):
        return read_npy(head, np.lib.format.read_array_header_1_0)
    return read_npy(head, np.lib.format.read_array_header_2_0)


def _names(file: Path) -> list[str]:
    if file.suffix.lower() == ".npy":
        return [_ONLY]
    with zipfile.ZipFile(file) as archive:
        names = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
    if len(names) > _MAX_ARRAYS:
        raise EegxError(
            f"{file} holds more than {_MAX_ARRAYS:,} arrays, the limit. Save it in several files."
        )
    return names


def variable_shapes(file: Path) -> dict[str, tuple[int, ...]]:
    with reading(file, _KIND):
        return {name: _header(file, name)[0] for name in _names(file)}


def read_variable(file: Path, name: str, kinds: str = "fiu") -> np.ndarray:
    """`kinds` are the kinds of NumPy type that are accepted."""
    with reading(file, _KIND):
        if name not in (names := _names(file)):
            raise EegxError(
                f"{file} has no variable '{name}'.{suggestion(name, names)} It holds {listing(names)}. "
                "Check the name."
            )
        shape, _, dtype = _header(file, name)
        if dtype.kind not in kinds:
            raise EegxError(
                f"'{name}' in {file} is of the type {dtype}, and is refused unread. "
                "Save plain arrays of numbers."
            )
        # An item of text can be of any size.
        check_array_size(file, (*shape, -(-dtype.itemsize // 8)) if dtype.itemsize > 8 else shape)
        with _open_array(file, name) as (stream, n_bytes):
            if min(shape, default=0) < 0 or math.prod(shape) * dtype.itemsize > n_bytes:
                raise EegxError(
                    f"{file} is truncated: '{name}' ends before its stated shape {shape}. {AGAIN}"
                )
            return read_npy(stream)
