"""MATLAB files of any version, read one variable at a time."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.io

from eegx.errors import EegxError, listing, suggestion

from .signal import check_array_size, reading

_SIMULATED = b"MATLAB 5.0 MAT-file, SIMULATED by eegx"
_HEADER_TEXT_BYTES = 116
_KIND = "a MATLAB file"
_MAX_DEPTH = 12
_HDF5 = b"\x89HDF"


def _is_hdf5(file: Path) -> bool:
    with file.open("rb") as stream:
        head = stream.read(516)
    return _HDF5 in (head[:4], head[512:])


def _hdf5_leaves(name: str, node: Any, depth: int = 0) -> Iterator[tuple[str, Any]]:
    """Version 7.3 stores a struct as a group, and cells as references."""
    if hasattr(node, "keys"):
        children = {key: node[key] for key in node if not key.startswith("#")}
    elif node.dtype.kind == "O":
        children = {str(place): node.file[link] for place, link in enumerate(node[()].ravel(), start=1)}
    else:
        yield name, node
        return
    for key, child in children.items() if depth < _MAX_DEPTH else ():
        yield from _hdf5_leaves(f"{name}.{key}".lstrip("."), child, depth + 1)


def _hdf5_value(file: Path, node: Any) -> np.ndarray | None:
    if node.attrs.get("MATLAB_class") == b"char" or node.attrs.get("MATLAB_empty"):
        return None
    check_array_size(file, node.shape)
    # The axes are stored in reverse.
    return np.asarray(node[()]).T


def _leaves(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """What a variable holds, under names such as `study.eeg` for a field and `trials.3` for a cell."""
    if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _leaves(f"{name}.{field}", value[field].item())
    elif isinstance(value, np.ndarray) and value.dtype.kind in "OV":
        items = value.ravel(order="F")
        for index, item in enumerate(items):
            yield from _leaves(f"{name}.{index + 1}", items[index : index + 1] if value.dtype.names else item)
    else:
        yield name, value


def _loaded(file: Path, names: Sequence[str]) -> dict[str, Any]:
    """These variables, or their fields and cells."""
    roots = list({name.partition(".")[0] for name in names})
    if _is_hdf5(file):
        with h5py.File(file, "r", locking=False) as content:
            leaves = (leaf for root in roots if root in content for leaf in _hdf5_leaves(root, content[root]))
            return {
                name: _hdf5_value(file, node)
                for name, node in leaves
                if name in names or name.partition(".")[0] in names
            }
    with file.open("rb") as stream:
        held = scipy.io.loadmat(stream, variable_names=roots)
    return dict(leaf for root in roots if root in held for leaf in _leaves(root, held[root]))


def variable_shapes(file: Path, *, nested: bool = True) -> dict[str, tuple[int, ...]]:
    """With `nested`, structs and cell arrays are read, to list their fields and cells."""
    with reading(file, _KIND):
        if _is_hdf5(file):
            with h5py.File(file, "r", locking=False) as content:
                leaves = _hdf5_leaves("", content)
                return {name if nested else name.partition(".")[0]: node.shape[::-1] for name, node in leaves}
        with file.open("rb") as stream:
            listed = scipy.io.whosmat(stream)
        containers = [name for name, _, kind in listed if nested and kind in ("struct", "cell")]
        shapes = {name: shape for name, shape, _ in listed if name not in containers}
        inner = _loaded(file, containers) if containers else {}
        return shapes | {name: np.shape(value) for name, value in inner.items()}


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


def read_tree(file: Path, name: str) -> dict[str, Any]:
    with reading(file, _KIND):
        return _loaded(file, [name])


def read_cells(file: Path, name: str) -> list[np.ndarray]:
    with reading(file, _KIND):
        cells = _loaded(file, [name])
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
