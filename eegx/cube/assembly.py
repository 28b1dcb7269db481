"""Building a cube's lazy variables from one loader per trial."""

import itertools
import uuid
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from eegx.cube.schema import TRIAL_DIMS, TrialKey

TrialLoader = Callable[[], np.ndarray]
# Copying in pieces that fit the processor's cache is several times faster when the source is transposed.
_PIECE = 1024


def _load_padded(load: TrialLoader | None, shape: tuple[int, ...], axis: int) -> np.ndarray:
    if load is None:
        return np.broadcast_to(np.float32(np.nan), shape)
    block = np.empty(shape, dtype=np.float32)
    values, target = np.moveaxis(load(), axis, -1), np.moveaxis(block, axis, -1)
    length = values.shape[-1]
    for start in range(0, length, _PIECE):
        target[..., start : min(start + _PIECE, length)] = values[..., start : start + _PIECE]
    target[..., length:] = np.nan
    return block


def lazy_blocks(
    frame: xr.Dataset,
    dims: Sequence[str],
    inner_shape: tuple[int, ...],
    loaders: Mapping[Any, TrialLoader],
    padded_axis: int = -1,
) -> da.Array:
    """A Dask array with a chunk per combination of `dims`. One with no loader is NaN.

    A loader returns `inner_shape`, or less along `padded_axis`, which is counted from the end.
    """
    outer_shape = tuple(frame.sizes[dim] for dim in dims)
    block_shape = (1,) * len(dims) + inner_shape
    name = f"trial-{uuid.uuid4().hex}"
    keys = itertools.product(*(frame[dim].to_numpy().tolist() for dim in dims))
    graph = {
        (name, *index, *(0,) * len(inner_shape)): (
            partial(_load_padded, loaders.get(key), block_shape, padded_axis),
        )
        for index, key in zip(np.ndindex(outer_shape), keys, strict=True)
    }
    return da.Array(graph, name, chunks=block_shape, shape=outer_shape + inner_shape, dtype=np.float32)


def lazy_signal(frame: xr.Dataset, n_channels: int, loaders: Mapping[TrialKey, TrialLoader]) -> da.Array:
    """A Dask array with a chunk per trial. A loader returns (channel, time); a trial with none is absent."""
    return lazy_blocks(frame, TRIAL_DIMS, (n_channels, frame.sizes["time"]), loaders)
