"""Building a cube's lazy signal from one loader per trial."""

import itertools
import uuid
from collections.abc import Callable, Mapping
from functools import partial

import dask.array as da
import numpy as np
import xarray as xr

from eegx.cube.schema import TRIAL_DIMS, TrialKey

TrialLoader = Callable[[], np.ndarray]


def _padded(load: TrialLoader | None, shape: tuple[int, ...]) -> np.ndarray:
    if load is None:
        return np.broadcast_to(np.float32(np.nan), shape)
    signal = load()
    block = np.empty(shape, dtype=np.float32)
    block[..., : signal.shape[-1]] = signal
    block[..., signal.shape[-1] :] = np.nan
    return block


def lazy_signal(frame: xr.Dataset, n_channels: int, loaders: Mapping[TrialKey, TrialLoader]) -> da.Array:
    """A Dask array with a chunk per trial. A loader returns (channel, time); a trial with none is absent."""
    shape = (*(frame.sizes[dim] for dim in TRIAL_DIMS), n_channels, frame.sizes["time"])
    block_shape = (1, 1, 1, *shape[3:])
    name = f"trial-{uuid.uuid4().hex}"
    keys = itertools.product(*(frame[dim].to_numpy().tolist() for dim in TRIAL_DIMS))
    graph = {
        (name, *index, 0, 0): (partial(_padded, loaders.get(key), block_shape),)
        for index, key in zip(np.ndindex(shape[:3]), keys, strict=True)
    }
    return da.Array(graph, name, chunks=block_shape, shape=shape, dtype=np.float32)
