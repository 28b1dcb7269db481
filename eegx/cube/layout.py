"""How a variable is cut into files and chunks on disk, and into Dask tasks."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from zarr.codecs import BloscCodec, Crc32cCodec, ZstdCodec

from eegx.cube.schema import TRIAL_DIMS, time_dims
from eegx.cube.shards import BLOSC, Shard

CHECKSUMS = "checksums"
# What an archive holds beside the store.
SUMS, DATA_CARD, MANIFEST = "SHA256SUMS", "README.md", "manifest.json"
FILE_DIMS = ("dataset", *TRIAL_DIMS)
# Reading a few seconds decodes one chunk of about this size, not the whole trial.
_CHUNK_BYTES = 512 * 1024


def is_per_trial(variable: xr.Variable) -> bool:
    """Whether a variable is bulk data, and not a small table that is read whole."""
    return variable.dtype.kind == "f" and variable.size > 0 and not set(variable.dims) <= set(FILE_DIMS)


def task_shape(variable: xr.Variable) -> dict[Hashable, int]:
    return {dim: 1 if dim in FILE_DIMS else size for dim, size in variable.sizes.items()}


def is_padded(dim: Hashable) -> bool:
    """Whether trials can differ in length along a dimension."""
    return dim == "window" or bool(time_dims([dim]))


def shard_of(variable: xr.Variable) -> Shard:
    """One file per trial, cut into chunks along the axis on which trials are padded."""
    shape = list(task_shape(variable).values())
    inner = [axis for axis, dim in enumerate(variable.dims) if dim not in FILE_DIMS]
    axis = max(
        inner, key=lambda axis: (variable.dims[axis] == "window", is_padded(variable.dims[axis]), shape[axis])
    )
    extent = shape[axis]
    shape[axis] = math.ceil(extent / math.ceil(math.prod(shape) * variable.dtype.itemsize / _CHUNK_BYTES))
    return Shard(tuple(shape), axis, math.ceil(extent / shape[axis]), variable.dtype.newbyteorder("<"))


def bulk_encoding(shard: Shard) -> dict[str, Any]:
    blosc = BloscCodec(
        cname=BLOSC.cname, clevel=BLOSC.clevel, shuffle="shuffle", typesize=shard.dtype.itemsize
    )
    return {
        "chunks": shard.chunk_shape,
        "shards": shard.shape,
        "compressors": (blosc, Crc32cCodec()),
        "fill_value": np.nan,
        "_FillValue": None,
    }


def table_encoding() -> dict[str, Any]:
    return {"compressors": (ZstdCodec(), Crc32cCodec())}


def file_key(name: str, task: Sequence[int]) -> str:
    return "/".join([name, "c", *map(str, task)])


def trial_name(labels: Mapping[Hashable, Any]) -> str:
    """Such as "subject 2, session 1, trial 7"."""
    return ", ".join(f"{dim} {labels[dim]}" for dim in FILE_DIMS if dim in labels)
