"""MATLAB files of any version. Reading one runs nothing, reads no other file, and has bounded cost."""

import math
import os
import struct
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np
import scipy.io

from eegx import EegxError
from eegx.bids.helpers import listing, suggestion

from . import matlab5, matlab73
from .signal import MAX_ARRAY_GIGABYTES, reading

_SIMULATED = b"MATLAB 5.0 MAT-file, SIMULATED by eegx"
_HEADER_TEXT_BYTES = 116
_KIND = "a MATLAB file"
_HDF5 = b"\x89HDF"
_MAX_VALUES = MAX_ARRAY_GIGABYTES * 2**30 // 8
# The trial of a 7.3 file gets this time, and a second more for each megabyte.
_TRIAL_SECONDS = 60


class _Budget:
    """Counts the values that one read holds."""

    def __init__(self, file: Path) -> None:
        self.file, self.n_values = file, 0

    def reserve(self, shape: Sequence[int]) -> None:
        self.n_values += math.prod(shape)
        if self.n_values > _MAX_VALUES:
            raise EegxError(
                f"{self.file} holds arrays past the limit of {MAX_ARRAY_GIGABYTES} GB, such as one of shape "
                f"{tuple(shape)}. Save them in several files."
            )


def _version(stream: BinaryIO) -> float:
    if not (head := stream.read(516)):
        raise ValueError("it is empty")
    stream.seek(0)
    return 7.3 if _HDF5 in (head[:4], head[512:]) else 4 if 0 in head[:4] else 5


@lru_cache(maxsize=1024)
def _try_hdf5(file: Path, size: int, _stamp: tuple[int, ...], *, values: bool) -> None:
    """Check the file in a process of its own, once until the file changes."""
    limits = int(values), matlab5.MAX_ITEMS, matlab5.MAX_DEPTH, _MAX_VALUES
    command = [sys.executable, "-P", matlab73.__file__, str(file), *map(str, limits)]
    settings = {"HDF5_PLUGIN_PRELOAD": "::", "PYTHONPATH": os.pathsep.join(filter(os.path.isabs, sys.path))}
    try:
        trial = subprocess.run(
            command, capture_output=True, timeout=_TRIAL_SECONDS + size / 2**20, env=os.environ | settings
        )
    except subprocess.TimeoutExpired as error:
        raise ValueError(f"HDF5 had not read it after {error.timeout:.0f} s") from None
    if trial.returncode == matlab73.REFUSED:
        raise ValueError(trial.stdout.decode(errors="replace"))
    if trial.returncode:
        raise ValueError(f"a trial of reading it ended with status {trial.returncode}")


def _open_hdf5(file: Path, *, values: bool) -> h5py.File:
    stat = file.stat()
    _try_hdf5(file.absolute(), stat.st_size, (stat.st_ino, stat.st_mtime_ns, stat.st_ctime_ns), values=values)
    return h5py.File(file, "r", locking=False)


def _check_version4(stream: BinaryIO, budget: _Budget) -> None:
    """Its variables are plain matrices, each after five integers and a name."""
    order = "<" if 0 <= int.from_bytes(stream.read(4), "little") <= 5000 else ">"
    start, size = 0, stream.seek(0, 2)
    while start < size:
        stream.seek(start)
        code, n_rows, n_columns, imaginary, name_bytes = struct.unpack(f"{order}5I", stream.read(20))
        width = (8, 4, 4, 2, 2, 1)[code // 10 % 10] * (2 if imaginary == 1 and code % 10 != 2 else 1)
        start += 20 + name_bytes + n_rows * n_columns * width
        if start > size or max(n_rows, n_columns) > size:
            raise ValueError("a variable is cut off")
        budget.reserve((n_rows, n_columns))
    stream.seek(0)


def _leaves(file: Path, names: Sequence[str] | None, *, nested: bool = True) -> Iterator[matlab5.Leaf]:
    """The named variables, fields or cells and all within them. For None, the shapes of everything."""
    budget, chosen = _Budget(file), set(names or [])
    roots, prefixes = {name.partition(".")[0] for name in chosen}, tuple(f"{name}." for name in chosen)

    def wanted(name: str) -> bool:
        return name in chosen or name.startswith(prefixes)

    with reading(file, _KIND), file.open("rb") as stream:
        version = _version(stream)
        if version == 5:
            reader = matlab5.Reader(stream, budget.reserve)
            for header in reader.variables():
                if header.name in roots or (names is None and nested and matlab5.is_container(header)):
                    leaves = reader.leaves(header, wanted)
                    yield from (leaf for leaf in leaves if names is None or wanted(leaf[0]))
                elif names is None and header.name:
                    yield header.name, matlab5.shape_of(header), None
        elif version == 4:
            _check_version4(stream, budget)
            for name, value in scipy.io.loadmat(stream).items():
                if names is None or wanted(name):
                    yield name, value.shape, value if isinstance(value, np.ndarray) else None
        else:
            with _open_hdf5(file, values=names is not None) as content:
                for root in content:
                    if root.startswith("#") or (names is not None and root not in roots):
                        continue
                    for name, node in matlab73.leaves(content[root], root):
                        if wanted(name):
                            budget.reserve(node.shape[::-1])
                            yield name, node.shape[::-1], matlab73.value_of(node)
                        elif names is None:
                            yield name if nested else root, node.shape[::-1], None


def check_file(file: Path) -> None:
    """Refuse a file that SciPy or h5py could not safely load whole. Call it before MNE opens a .set file."""
    budget = _Budget(file)
    with reading(file, _KIND), file.open("rb") as stream:
        version = _version(stream)
        if version == 5:
            reader = matlab5.Reader(stream, budget.reserve)
            for header in reader.variables():
                for _, shape, _ in reader.leaves(header, lambda name: False):
                    budget.reserve(shape)
        elif version == 4:
            _check_version4(stream, budget)
        else:
            with _open_hdf5(file, values=True) as content:
                for _, node in matlab73.leaves(content):
                    budget.reserve(node.shape[::-1])


def variable_shapes(file: Path, *, nested: bool = True) -> dict[str, tuple[int, ...]]:
    """With `nested`, a struct or cell array is listed by its fields and cells, as in `trials.3.eeg`."""
    return {name: shape for name, shape, _ in _leaves(file, None, nested=nested)}


def read_tree(file: Path, *names: str) -> dict[str, matlab5.Value]:
    """These variables, fields or cells and all within them. What is neither numbers nor text is None."""
    return {name: value for name, _, value in _leaves(file, names)}


def _numbers(file: Path, name: str, value: Any) -> np.ndarray:
    if not (isinstance(value, np.ndarray) and value.dtype.kind in "fiu"):
        raise EegxError(
            f"'{name}' in {file} is not an array of real numbers. Name the variable with the signal."
        )
    return value


def read_variables(file: Path, names: Sequence[str]) -> dict[str, np.ndarray]:
    values = read_tree(file, *names)
    if lacking := [name for name in names if name not in values]:
        present = variable_shapes(file)
        raise EegxError(
            f"{file} has no variable '{lacking[0]}'.{suggestion(lacking[0], present)} "
            f"It holds {listing(present) or 'nothing'}. Check the name, and that the file is not truncated."
        )
    return {name: _numbers(file, name, values[name]) for name in names}


def read_variable(file: Path, name: str) -> np.ndarray:
    return read_variables(file, [name])[name]


def read_cells(file: Path, name: str) -> list[np.ndarray]:
    cells = read_tree(file, name)
    if f"{name}.1" not in cells:
        raise EegxError(
            f"{file} has no cell array '{name}'. Check that it is the publisher's, and not truncated."
        )
    return [_numbers(file, key, cell) for key, cell in cells.items()]


def write_simulated(file: Path, variables: Mapping[str, np.ndarray]) -> None:
    """The mark sits in the file's own header, so that it stays with a copy."""
    with file.open("wb") as stream:
        scipy.io.savemat(stream, variables)
        stream.seek(0)
        stream.write(_SIMULATED.ljust(_HEADER_TEXT_BYTES))


def _read_header_text(file: Path) -> bytes:
    with suppress(OSError), file.open("rb") as stream:
        return stream.read(_HEADER_TEXT_BYTES)
    return b""


def is_simulated(file: Path) -> bool:
    return _read_header_text(file).startswith(_SIMULATED)


def has_header(file: Path) -> bool:
    return len(text := _read_header_text(file)) == _HEADER_TEXT_BYTES and text.startswith(b"MATLAB")
