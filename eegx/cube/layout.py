"""How a variable is cut into files and chunks on disk, and into Dask tasks."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from zarr.codecs import BloscCodec, Crc32cCodec, ZstdCodec

from eegx.cube.schema import TRIAL_DIMS

# Reading a few seconds decodes one chunk of about this size, not the whole trial.
_CHUNK_BYTES = 512 * 1024
_FILE_DIMS = ("dataset", *TRIAL_DIMS)


@dataclass(frozen=True)
class Layout:
    """One file per trial, cut into chunks along the axis on which trials are padded."""

    file_shape: tuple[int, ...]
    chunk_shape: tuple[int, ...]
    padded_axis: int | None
    itemsize: int

    def encoding(self) -> dict[str, Any]:
        # LZ4 reads twice as fast as Zstandard on EEG, at about the same size.
        blosc = BloscCodec(cname="lz4", clevel=5, shuffle="shuffle", typesize=self.itemsize)
        shards = {} if self.file_shape == self.chunk_shape else {"shards": self.file_shape}
        return {
            "chunks": self.chunk_shape,
            "compressors": (blosc, Crc32cCodec()),
            "fill_value": np.nan,
            "_FillValue": None,
            **shards,
        }


def table_encoding() -> dict[str, Any]:
    """The encoding of coordinates and other small variables."""
    return {"compressors": (ZstdCodec(), Crc32cCodec())}


def is_per_trial(variable: xr.Variable) -> bool:
    """Whether a variable is bulk data, and not a small table that is read whole."""
    return variable.dtype.kind == "f" and variable.size > 0 and not set(variable.dims) <= set(_FILE_DIMS)


def task_shape(variable: xr.Variable) -> dict[Hashable, int]:
    return {dim: 1 if dim in _FILE_DIMS else size for dim, size in variable.sizes.items()}


def layout_of(variable: xr.Variable) -> Layout:
    file_shape = list(task_shape(variable).values())
    chunk_shape = file_shape.copy()
    axis = next((variable.dims.index(dim) for dim in ("window", "time") if dim in variable.dims), None)
    if axis is not None:
        n_chunks = math.ceil(math.prod(file_shape) * variable.dtype.itemsize / _CHUNK_BYTES)
        chunk_shape[axis] = math.ceil(file_shape[axis] / n_chunks)
        file_shape[axis] = chunk_shape[axis] * math.ceil(file_shape[axis] / chunk_shape[axis])
    return Layout(tuple(file_shape), tuple(chunk_shape), axis, variable.dtype.itemsize)


def present_trials(cube: xr.Dataset, variable: xr.Variable) -> np.ndarray:
    """Where the variable must have a file: true for each task that holds a trial, by task index."""
    tasks = {dim: size if dim in _FILE_DIMS else 1 for dim, size in variable.sizes.items()}
    if "n_samples" not in cube.coords:
        return np.ones(tuple(tasks.values()), dtype=bool)
    present = cube["n_samples"].variable.compute() > 0
    present = present.any([dim for dim in present.dims if dim not in tasks or dim not in _FILE_DIMS])
    return present.set_dims(tasks).to_numpy()
