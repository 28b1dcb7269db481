"""Putting a cube on other axes. Unlike `reindex`, this keeps one task per trial and marks gaps as absent."""

from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize

from eegx._utils.tasks import from_tasks
from eegx.cube.layout import FILE_DIMS, is_padded, is_per_trial, task_shape
from eegx.errors import EegxError

# For each dimension, where each new position comes from; -1 where it has no source.
Sources = Mapping[Hashable, np.ndarray]


def _absent(dtype: np.dtype) -> Any:
    return {"b": False, "i": 0, "u": 0, "O": "", "U": "", "T": ""}.get(dtype.kind, np.nan)


def _rearrange(values: np.ndarray, *, dims: tuple[Hashable, ...], sources: Sources) -> np.ndarray:
    for axis, dim in enumerate(dims):
        if dim in sources:
            values = values.take(sources[dim], axis=axis)
            np.moveaxis(values, axis, 0)[sources[dim] < 0] = _absent(values.dtype)
    return values


def _rearrange_lazily(variable: xr.Variable, sources: Sources) -> da.Array:
    data = variable.chunk(task_shape(variable)).data
    dims = variable.dims
    shape = tuple(len(sources[dim]) if dim in sources else size for dim, size in variable.sizes.items())
    block = tuple(1 if dim in FILE_DIMS else size for dim, size in zip(dims, shape, strict=True))
    inner = {dim: source for dim, source in sources.items() if dim not in FILE_DIMS}
    name = f"align-{tokenize(data, dict(sources))}"
    rearrange = partial(_rearrange, dims=dims, sources=inner)
    absent = partial(np.broadcast_to, np.array(np.nan, dtype=data.dtype), block)
    layer: Any = {}
    for task in np.ndindex(*(size // part for size, part in zip(shape, block, strict=True))):
        source = [
            int(sources[dim][index]) if dim in sources and dim in FILE_DIMS else index
            for dim, index in zip(dims, task, strict=True)
        ]
        layer[name, *task] = (absent,) if min(source) < 0 else (rearrange, (data.name, *source))
    return from_tasks(name, layer, data, da.core.normalize_chunks(block, shape), data.dtype)


def _sources(cube: xr.Dataset, dim: Hashable, axis: np.ndarray) -> np.ndarray:
    if is_padded(dim):
        positions = np.arange(len(axis))
        return np.where(positions < cube.sizes[dim], positions, -1)
    if not cube.indexes[dim].is_unique:
        raise EegxError(f"A cube names the same {dim} twice, so it cannot be matched by name. Drop one.")
    return cube.indexes[dim].get_indexer(axis)


def _clip_lengths(cube: xr.Dataset) -> xr.Dataset:
    """A selection along time can leave `n_samples` beyond the axis, where padding is about to go."""
    if "n_samples" not in cube.coords or "valid" in cube.coords:
        return cube
    n_samples = cube["n_samples"].variable
    rate, start = n_samples.attrs.get("sfreq"), n_samples.attrs.get("start", 0)
    end = cube.sizes["time"] if rate is None else round((float(cube["time"][-1]) - start) * rate) + 1
    return cube.assign_coords(n_samples=n_samples.copy(data=np.minimum(n_samples.to_numpy(), end)))


def align_to_axes(cube: xr.Dataset, axes: Mapping[Hashable, np.ndarray]) -> xr.Dataset:
    """The cube on these axes: matched by label, or, along time and windows, padded at the end."""
    sources = {dim: _sources(cube, dim, axis) for dim, axis in axes.items()}
    sources = {
        dim: source for dim, source in sources.items() if not np.array_equal(source, range(cube.sizes[dim]))
    }
    if "time" in sources:
        cube = _clip_lengths(cube)

    def move(name: Hashable) -> xr.Variable:
        variable = cube[name].variable
        if name in axes:
            return xr.Variable(variable.dims, axes[name], variable.attrs)
        along = {dim: source for dim, source in sources.items() if dim in variable.dims}
        if not along:
            return variable
        if variable.chunks is not None and is_per_trial(variable):
            return xr.Variable(variable.dims, _rearrange_lazily(variable, along), variable.attrs)
        return xr.Variable(
            variable.dims, _rearrange(variable.to_numpy(), dims=variable.dims, sources=along), variable.attrs
        )

    return xr.Dataset(
        {name: move(name) for name in cube.data_vars},
        {name: move(name) for name in cube.coords},
        cube.attrs,
    )
