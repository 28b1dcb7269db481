"""MATLAB files of any version, read one variable at a time."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from eegx.errors import EegxError, listing, suggestion

from .signal import check_array_size, reading

_SIMULATED = b"MATLAB 5.0 MAT-file, SIMULATED by eegx"
_HEADER_TEXT_BYTES = 116
_KIND = "a MATLAB file"
_HDF5 = b"\x89HDF"


def _is_hdf5(file: Path) -> bool:
    with file.open("rb") as stream:
        head = stream.read(516)
    return _HDF5 in (head[:4], head[512:])


def _hdf5_value(node: Any) -> Any:
    """Version 7.3 stores arrays with their axes reversed, and cells as references."""
    import h5py

    if isinstance(node, h5py.Group) or node.attrs.get("MATLAB_class") == b"char":
        return None
    if node.attrs.get("MATLAB_empty"):
        return np.empty((0, 0))
    values = np.asarray(node[()]).T
    if values.dtype.kind == "O":
        for index in np.ndindex(values.shape):
            values[index] = _hdf5_value(node.file[values[index]])
    return values


def _hdf5_shapes(file: Path) -> dict[str, tuple[int, ...]]:
    import h5py

    shapes = {}

    def note(name: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset) and not name.startswith("#"):
            shapes[name.replace("/", ".")] = node.shape[::-1]

    with h5py.File(file, "r", locking=False) as content:
        content.visititems(note)
    return shapes


def _fields(name: str, value: Any) -> dict[str, Any]:
    """A struct's fields under dotted names, or the value itself."""
    if not (isinstance(value, np.ndarray) and value.dtype.names and value.size == 1):
        return {name: value}
    parts = (_fields(f"{name}.{field}", value[field].item()) for field in value.dtype.names)
    return {key: item for part in parts for key, item in part.items()}


def _loaded(file: Path, names: Sequence[str]) -> dict[str, Any]:
    if _is_hdf5(file):
        import h5py

        with h5py.File(file, "r", locking=False) as content:
            nodes = {name: content.get(name.replace(".", "/")) for name in names}
            for node in nodes.values():
                check_array_size(file, getattr(node, "shape", ()))
            return {name: _hdf5_value(node) for name, node in nodes.items() if node is not None}
    roots = list({name.partition(".")[0] for name in names})
    with file.open("rb") as stream:
        held = scipy.io.loadmat(stream, variable_names=roots)
    return {key: item for root in roots if root in held for key, item in _fields(root, held[root]).items()}


def variable_shapes(file: Path) -> dict[str, tuple[int, ...]]:
    """A struct's fields are listed as `struct.field`."""
    with reading(file, _KIND):
        if _is_hdf5(file):
            return _hdf5_shapes(file)
        with file.open("rb") as stream:
            listed = scipy.io.whosmat(stream)
        shapes = {name: shape for name, shape, kind in listed if kind != "struct"}
        structs = [name for name, _, kind in listed if kind == "struct"]
        fields = _loaded(file, structs) if structs else {}
        return shapes | {name: np.shape(value) for name, value in fields.items()}


def _values(file: Path, names: Sequence[str]) -> dict[str, Any]:
    with reading(file, _KIND):
        values = _loaded(file, names)
    for name in names:
        if name not in values:
            held = variable_shapes(file)
            raise EegxError(
                f"{file} has no variable '{name}'.{suggestion(name, held)} "
                f"It holds {listing(held) or 'nothing'}. Check the name, and that the file is not truncated."
            )
    return values


def _numbers(file: Path, name: str, value: Any) -> np.ndarray:
    if not (isinstance(value, np.ndarray) and value.dtype.kind in "fiu"):
        raise EegxError(
            f"'{name}' in {file} is not an array of real numbers. Name the variable with the signal."
        )
    return value


def read_variables(file: Path, names: Sequence[str]) -> dict[str, np.ndarray]:
    values = _values(file, names)
    return {name: _numbers(file, name, values[name]) for name in names}


def read_variable(file: Path, name: str) -> np.ndarray:
    return read_variables(file, [name])[name]


def read_cells(file: Path, name: str) -> list[np.ndarray]:
    cells = _values(file, [name])[name]
    if not (isinstance(cells, np.ndarray) and cells.dtype.kind == "O"):
        raise EegxError(f"'{name}' in {file} is not a cell array. Restore the publisher's file.")
    return [_numbers(file, name, cell) for cell in cells.ravel()]


def write_simulated(file: Path, variables: Mapping[str, np.ndarray]) -> None:
    """The mark sits in the file's own header, so that it stays with a copy."""
    with file.open("wb") as stream:
        scipy.io.savemat(stream, variables)
        stream.seek(0)
        stream.write(_SIMULATED.ljust(_HEADER_TEXT_BYTES))


def is_simulated(file: Path) -> bool:
    with suppress(OSError), file.open("rb") as stream:
        return stream.read(len(_SIMULATED)) == _SIMULATED
    return False


def has_header(file: Path) -> bool:
    with suppress(OSError), file.open("rb") as stream:
        return len(head := stream.read(_HEADER_TEXT_BYTES)) == _HEADER_TEXT_BYTES and head.startswith(
            b"MATLAB"
        )
    return False
