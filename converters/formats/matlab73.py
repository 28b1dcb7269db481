"""MATLAB's format 7.3, which is HDF5. Only what MATLAB itself writes is admitted. Faults are ValueErrors.

A damaged file can crash or hang the HDF5 library, so this module is first run on it as a script. It therefore
imports nothing of eegx.
"""

import math
import sys
import zlib
from collections.abc import Iterator
from typing import Any

import h5py
import numpy as np

REFUSED = 3
_MAX_CHUNK_BYTES = 2**30
_DEFLATE, _SHUFFLE, _CHECKSUM = h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_FLETCHER32


def _members(group: Any) -> Iterator[tuple[str, Any]]:
    for key in group:
        if not isinstance(group.get(key, getlink=True), h5py.HardLink):
            raise ValueError("it has a link to another file or place, which MATLAB never writes")
        yield key, group[key]


def _children(node: Any) -> Iterator[tuple[str, Any]] | None:
    """A struct is a group, and cells are references. None for an array."""
    if isinstance(node, h5py.Group):
        return _members(node)
    if h5py.check_ref_dtype(node.dtype) is not h5py.Reference:
        return None
    return ((str(place), node.file[link]) for place, link in enumerate(node[()].ravel(), start=1))


def leaves(node: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    """The arrays of a file that passed the check, under names such as `study.eeg` and `trials.3`."""
    if (children := _children(node)) is None:
        yield name, node
        return
    for key, child in children:
        if not key.startswith("#"):
            yield from leaves(child, f"{name}.{key}".lstrip("."))


def value_of(node: Any) -> np.ndarray | str | None:
    if node.attrs.get("MATLAB_empty"):
        return None
    # The axes are stored in reverse.
    values = np.asarray(node[()]).T
    if node.attrs.get("MATLAB_class") == b"char":
        return values.astype("<u2").tobytes().decode("utf-16-le", "replace")
    return values


def _filters(node: Any) -> list[int]:
    settings = node.id.get_create_plist()
    return [settings.get_filter(index)[0] for index in range(settings.get_nfilters())]


def _check_storage(node: Any) -> None:
    if not isinstance(node, h5py.Dataset) or node.shape is None:
        raise ValueError("it holds something other than arrays")
    if node.external or node.is_virtual:
        raise ValueError("it keeps values in another file, which MATLAB never does")
    filters = _filters(node)
    if filters != [code for code in (_SHUFFLE, _DEFLATE, _CHECKSUM) if code in filters]:
        raise ValueError("it is compressed with a filter that MATLAB does not use")
    parts = [node.dtype[field] for field in node.dtype.names or []] or [node.dtype]
    is_numbers = (
        len(parts) <= 2 and node.dtype.itemsize <= 16 and all(part.kind in "fiubcS" for part in parts)
    )
    if not is_numbers and h5py.check_ref_dtype(node.dtype) is not h5py.Reference:
        raise ValueError("it holds a type that MATLAB does not write")
    if math.prod(node.chunks or ()) * node.dtype.itemsize > _MAX_CHUNK_BYTES:
        raise ValueError("it has a chunk past the limit of 1 GB")


def _check_chunks(node: Any) -> None:
    """HDF5 inflates a chunk without bound, and reads past the end of one that is too short."""
    if not (filters := _filters(node)):
        return
    size, chunks = math.prod(node.chunks) * node.dtype.itemsize, list[Any]()
    node.id.chunk_iter(chunks.append)
    for chunk in chunks:
        if chunk.size > 2 * size + 1024:
            raise ValueError("a chunk has an impossible size")
        skipped, content = node.id.read_direct_chunk(chunk.chunk_offset)
        applied = [code for place, code in enumerate(filters) if not skipped >> place & 1]
        content = content[:-4] if _CHECKSUM in applied else content
        if (
            len(zlib.decompressobj().decompress(content, size + 1) if _DEFLATE in applied else content)
            != size
        ):
            raise ValueError("a chunk does not have the length that it states")


def check(file: str, *, values: bool, max_items: int, max_depth: int, max_values: int) -> None:
    """Visit everything that a reader can reach. With `values`, also try the compressed arrays."""
    n_items, sizes = 0, dict[Any, tuple[int, int]]()

    def visit(node: Any, depth: int) -> int:
        """The number of levels in a node. A shared one counts each time, and is walked once."""
        nonlocal n_items
        before = n_items
        count, height = sizes.get(node.id, (1, 0))
        n_items += count
        if n_items > max_items or depth + height > max_depth:
            raise ValueError(
                f"it refers to itself, or is past the limit of {max_items:,} fields and cells "
                f"or {max_depth} levels"
            )
        if node.id in sizes:
            return height
        list(node.attrs.values())
        if not isinstance(node, h5py.Group):
            _check_storage(node)
            is_cell = node.dtype.kind == "O"
            if node.size > (max_items if is_cell else max_values):
                raise ValueError(f"it has an array of shape {node.shape[::-1]}, which is past the limit")
            if values or is_cell:
                _check_chunks(node)
        height = 1 + max((visit(child, depth + 1) for _, child in _children(node) or []), default=0)
        sizes[node.id] = n_items - before, height
        return height

    with h5py.File(file, "r", locking=False) as content:
        visit(content["/"], 0)


if __name__ == "__main__":
    with_values, items, levels, numbers = map(int, sys.argv[2:])
    try:
        check(sys.argv[1], values=bool(with_values), max_items=items, max_depth=levels, max_values=numbers)
    except Exception as error:  # h5py meets a damaged file with any of a dozen error types.
        sys.stdout.buffer.write(str(error)[:200].encode(errors="replace"))
        sys.exit(REFUSED)
