"""NumPy's .npy and .npz files. Pickled objects inside them are never loaded."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np

from eegx.errors import EegxError, listing, suggestion

from .signal import check_array_size, reading

_KIND = "a NumPy file"
# What the one array of a .npy file is called in messages.
_ONLY = "array"


@contextmanager
def _member(file: Path, name: str) -> Iterator[IO[bytes]]:
    if file.suffix.lower() == ".npy":
        with file.open("rb") as stream:
            yield stream
    else:
        with zipfile.ZipFile(file) as archive, archive.open(f"{name}.npy") as stream:
            yield stream


def _header(file: Path, name: str) -> tuple[tuple[int, ...], bool, np.dtype]:
    with _member(file, name) as stream:
        if np.lib.format.read_magic(stream) == (1, 0):
            return np.lib.format.read_array_header_1_0(stream)
        return np.lib.format.read_array_header_2_0(stream)


def _names(file: Path) -> list[str]:
    if file.suffix.lower() == ".npy":
        return [_ONLY]
    with zipfile.ZipFile(file) as archive:
        return [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]


def variable_shapes(file: Path) -> dict[str, tuple[int, ...]]:
    with reading(file, _KIND):
        return {name: _header(file, name)[0] for name in _names(file)}


def read_variable(file: Path, name: str, kinds: str = "fiu") -> np.ndarray:
    """`kinds` are the kinds of NumPy type that are accepted."""
    with reading(file, _KIND):
        if name not in (held := _names(file)):
            raise EegxError(
                f"{file} has no variable '{name}'.{suggestion(name, held)} It holds {listing(held)}. "
                "Check the name."
            )
        shape, _, dtype = _header(file, name)
        if dtype.kind not in kinds:
            raise EegxError(
                f"'{name}' in {file} is of the type {dtype}, and is refused unread. "
                "Save plain arrays of numbers."
            )
        check_array_size(file, shape)
        with _member(file, name) as stream:
            return np.lib.format.read_array(stream, allow_pickle=False)
