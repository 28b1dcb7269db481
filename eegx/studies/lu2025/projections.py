"""SSA-EMS features of pairs of trials, as Lu and Chen (2025) define them. They need both trials' labels.

A pair's epochs are cut into five folds. Each fold is projected by the filter of the other four, and the
pair's two rows are the mean projection of each trial. Projection is linear, so a trial is reduced once to
its folds' sums and denoised means, and all pairs then follow from matrix products.
"""

import numpy as np
import xarray as xr

import eegx
from eegx.cube.timing import real_lengths, sampling_rate

FOLDS = 5
_EPSILON = 1e-10


def _summary(trial: np.ndarray, length: int, *, size: int, window_length: int, rank: int) -> np.ndarray:
    count = length // size
    summary = np.zeros((2, FOLDS, len(trial), size))
    if count >= FOLDS:
        epochs = trial[:, : count * size].reshape(len(trial), count, size)
        folds = np.array_split(epochs, FOLDS, axis=1)
        sums = np.array([fold.sum(axis=1, dtype=np.float64) for fold in folds])
        # A channel with a gap adds nothing.
        sums[:, ~np.isfinite(sums).all(axis=(0, 2))] = 0
        others = np.array([count - fold.shape[1] for fold in folds])[:, np.newaxis, np.newaxis]
        means = (sums.sum(axis=0) - sums) / others
        signal = xr.DataArray(means, {"time": np.arange(size)}, ("fold", "channel", "time"))
        summary[:] = sums / count, eegx.ssa.denoise(signal, window_length, rank=rank).to_numpy()
    return summary


def trial_summaries(signal: xr.DataArray, *, window_length: int = 4, rank: int = 3) -> xr.DataArray:
    """For the 1 s epochs of each trial: each fold's part of the mean, and the others' denoised mean.

    Folds are consecutive runs of epochs. A trial with fewer epochs than folds is all zero.
    """
    size = round(sampling_rate(signal))
    return xr.apply_ufunc(
        lambda trial, length: _summary(trial, length, size=size, window_length=window_length, rank=rank),
        signal.chunk(channel=-1, time=-1) if signal.chunks else signal,
        real_lengths(signal),
        input_core_dims=[["channel", "time"], []],
        output_core_dims=[["part", "fold", "channel", "sample"]],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {"part": 2, "fold": FOLDS, "sample": size}},
    )


def pair_features(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Two lists of summaries to (2, first trial, second trial, time): each pair's two rows."""
    rows = np.zeros((first.shape[-1], 2, len(first), len(second)))
    for time, row in enumerate(rows):
        # Each is (fold, trial, channel).
        (own_a, mean_a), (own_b, mean_b) = (
            np.ascontiguousarray(side[..., time].transpose(1, 2, 0, 3)) for side in (first, second)
        )
        scale = _across(np.vecdot(mean_a, mean_a), np.vecdot(mean_b, mean_b))
        squares = scale - 2 * mean_a @ mean_b.mT
        # Two trials that are equal up to rounding have no filter.
        weights = (squares > 1e-13 * scale) / (np.sqrt(np.abs(squares)) + _EPSILON)
        row[0] = (weights * (np.vecdot(own_a, mean_a)[:, :, np.newaxis] - own_a @ mean_b.mT)).sum(axis=0)
        row[1] = (weights * (mean_a @ own_b.mT - np.vecdot(own_b, mean_b)[:, np.newaxis])).sum(axis=0)
    return np.moveaxis(rows, 0, -1)


def _across(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return first[:, :, np.newaxis] + second[:, np.newaxis]
