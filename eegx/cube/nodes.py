"""The arrays that a store describes: only what is known to be safe, and within the limits."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from eegx.cube import limits
from eegx.cube.layout import CHECKSUMS, FILE_DIMS
from eegx.cube.limits import check_size
from eegx.errors import EegxError

# Zarr loads a codec by the name that a store gives, so a stranger's store may name only these.
_CODECS = {"bytes", "vlen-utf8", "transpose", "sharding_indexed", "blosc", "zstd", "gzip", "crc32c"}
_NUMBER = re.compile(r"bool|u?int(8|16|32|64)|float(16|32|64)|complex(64|128)")
# A larger data variable of integers or booleans stays on disk, as floats do.
_LARGEST_TABLE = 64 * limits.MIB


@dataclass(frozen=True)
class Node:
    """An array's geometry. `file_shape` is that of a shard, or of a chunk if there are no shards."""

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    file_shape: tuple[int, ...]
    chunk_shape: tuple[int, ...]
    data_type: str
    item_bytes: int

    def nbytes(self, shape: tuple[int, ...]) -> int:
        return math.prod(max(size, 1) for size in shape) * self.item_bytes

    def count_chunks(self, shape: tuple[int, ...]) -> int:
        return math.prod(max(1, -(-size // step)) for size, step in zip(shape, self.chunk_shape, strict=True))

    @property
    def trial_shape(self) -> tuple[int, ...]:
        return tuple(1 if dim in FILE_DIMS else size for dim, size in zip(self.dims, self.shape, strict=True))

    @property
    def is_bulk(self) -> bool:
        if 0 in self.shape or set(self.dims) <= set(FILE_DIMS) or not _NUMBER.fullmatch(self.data_type):
            return False
        return self.data_type.startswith("float") or self.nbytes(self.shape) > _LARGEST_TABLE


def is_safe_name(name: str) -> bool:
    """Whether a path stays inside the store."""
    return all(re.fullmatch(r"[^\\:\0]+", part) and part.strip(".") for part in name.split("/"))


def _codec_names(codecs: list[dict[str, Any]]) -> Iterator[str]:
    for codec in codecs:
        yield codec["name"]
        settings = codec.get("configuration", {})
        yield from _codec_names([*settings.get("codecs", []), *settings.get("index_codecs", [])])


def _parse_shape(values: Any, least: int) -> tuple[int, ...]:
    if len(values) > 32 or not all(type(size) is int and size >= least for size in values):
        raise ValueError(f"{values!s:.80} is not a shape")
    return tuple(values)


def _parse_data_type(entry: Mapping[str, Any]) -> tuple[str, int]:
    data_type = entry["data_type"]
    name = data_type if isinstance(data_type, str) else data_type["name"]
    if _NUMBER.fullmatch(name):
        return name, np.dtype(name).itemsize
    if name == "string":
        return name, 16 + len(str(entry["fill_value"]).encode())
    if name in ("fixed_length_utf32", "null_terminated_bytes"):
        return name, _parse_shape([data_type["configuration"]["length_bytes"]], 1)[0]
    if name in ("numpy.datetime64", "numpy.timedelta64"):
        return name, 8
    raise LookupError(f"the data type '{name}'")


def _parse_array(entry: Mapping[str, Any]) -> Node:
    """Raises a plain LookupError that names what is not allowed."""
    codecs = list(_codec_names(entry["codecs"]))
    if foreign := set(codecs) - _CODECS:
        raise LookupError(f"the codec '{foreign.pop()}'")
    if entry["chunk_grid"]["name"] != "regular" or entry.get("storage_transformers"):
        raise LookupError("an extension of Zarr")
    if entry["chunk_key_encoding"]["name"] not in ("default", "v2"):
        raise LookupError("an unknown way of naming files")
    shape = _parse_shape(entry["shape"], 0)
    chunk_shape = file_shape = _parse_shape(
        entry["chunk_grid"]["configuration"]["chunk_shape"], 0 not in shape
    )
    if "sharding_indexed" in codecs:
        settings = entry["codecs"][0].get("configuration", {})
        index_codecs = set(_codec_names(settings.get("index_codecs", [])))
        if len(entry["codecs"]) > 1 or "sharding_indexed" in codecs[1:] or index_codecs - {"bytes", "crc32c"}:
            raise LookupError("shards that are nested or compressed whole")
        chunk_shape = _parse_shape(settings["chunk_shape"], 1)
    dims = tuple(entry.get("dimension_names") or ())
    if len({dim for dim in dims if isinstance(dim, str)}) < len(dims):
        raise ValueError("an array's dimensions lack names of their own")
    if not len(dims) == len(shape) == len(chunk_shape) == len(file_shape) or len(codecs) > 10:
        raise ValueError("an array's shape, chunks, codecs and dimension names do not agree")
    return Node(
        dims, shape, file_shape, tuple(max(1, size) for size in chunk_shape), *_parse_data_type(entry)
    )


def parse_arrays(entries: Mapping[str, Any], where: str) -> dict[str, Node]:
    """The arrays at the root and in `checksums`. Other groups are no part of a cube, and are never read."""
    check_size(where, len(entries), limits.ARRAYS, "arrays")
    arrays = {}
    for name, entry in entries.items():
        if not is_safe_name(name):
            raise EegxError(f"{where} names '{name}', which lies outside the store. Ask for a new copy.")
        try:
            if entry["zarr_format"] != 3:
                raise LookupError(f"Zarr {entry['zarr_format']}")
            if entry["node_type"] != "group" and name.rpartition("/")[0] in ("", CHECKSUMS):
                arrays[name] = _parse_array(entry)
        except LookupError as error:
            if type(error) is not LookupError:
                raise
            raise EegxError(
                f"`{name}` in {where} needs {error}, which is not part of the cube format and will not be "
                "run. Ask for a copy written by eegx.save."
            ) from None
    for dim in {dim for node in arrays.values() for dim in node.dims} & {*FILE_DIMS} & arrays.keys():
        if arrays[dim].dims != (dim,):
            raise EegxError(f"`{dim}` in {where} does not lie along the dimension of that name. Rename it.")
    return arrays


def find_coordinates(root_attrs: Mapping[str, Any], entries: Mapping[str, Any]) -> set[str]:
    """The names that are dimensions, or that xarray or eegx listed as coordinates."""
    names = set(entries.get(CHECKSUMS, {}).get("attributes", {}).get("coordinates", []))
    names.update(str(root_attrs.get("coordinates", "")).split())
    for name, entry in entries.items():
        if name.partition("/")[0] != CHECKSUMS:
            names.update(entry.get("dimension_names") or ())
            names.update(str(entry.get("attributes", {}).get("coordinates", "")).split())
    return names


def check_limits(arrays: Mapping[str, Node], lazy: set[str], where: str) -> None:
    """Refuse, before anything is allocated, a store whose declared sizes would exhaust memory or time."""
    table_bytes = table_chunks = tasks = 0
    grid: dict[str, int] = {}
    for name, node in arrays.items():
        what = f"`{name}` in {where}"
        grid |= {
            dim: max(size, 1) for dim, size in zip(node.dims, node.shape, strict=True) if dim in FILE_DIMS
        }
        check_size(f"A chunk of {what}", node.nbytes(node.chunk_shape), limits.CHUNK_BYTES)
        check_size(f"A shard of {what}", node.count_chunks(node.file_shape), limits.TRIAL_CHUNKS, "chunks")
        if name in lazy:
            check_size(f"A trial of {what}", node.nbytes(node.trial_shape), limits.TRIAL_BYTES)
            check_size(
                f"A trial of {what}", node.count_chunks(node.trial_shape), limits.TRIAL_CHUNKS, "chunks"
            )
            tasks += math.prod(node.shape) // math.prod(node.trial_shape)
        else:
            table_bytes += max(node.nbytes(node.shape), node.nbytes(node.file_shape))
            table_chunks += node.count_chunks(node.shape)
        check_size(where, math.prod(grid.values()), limits.TRIALS, "trials")
        check_size(where, tasks, limits.TASKS, "trials times variables")
        tables = f"With `{name}`, what is loaded on opening {where}"
        check_size(tables, table_bytes, limits.TABLE_BYTES)
        check_size(tables, table_chunks, limits.TABLE_CHUNKS, "chunks")
