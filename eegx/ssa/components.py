"""Splitting series into SSA components, and putting some of them together again."""

from collections.abc import Iterable, Mapping
from functools import partial

import numpy as np
import xarray as xr

from eegx._utils.checks import positive_number, whole_number
from eegx.cube import provenance
from eegx.cube.schema import strings
from eegx.cube.series import map_series
from eegx.cube.timing import longest_length
from eegx.errors import EegxError
from eegx.ssa.kernels import eigenpairs, rebuild, usable_batches


def check_window_length(signal: xr.DataArray, window_length: int) -> int:
    window, longest = whole_number("window_length", window_length, least=2), longest_length(signal)
    if longest and longest < 2 * window - 1:
        raise EegxError(
            f"window_length is {window} samples, over half of a series of {longest}. "
            f"Give at most {(longest + 1) // 2}; a longer window gives no new component."
        )
    return window


def check_n_components(n_components: int | None, window: int) -> int:
    return window if n_components is None else whole_number("n_components", n_components, most=window)


def _start_result(series: np.ndarray, window: int, holds_first: np.ndarray) -> np.ndarray:
    """The result for the series that need no decomposition. A flat one is exactly its first component."""
    result = np.empty((len(series), len(holds_first), series.shape[1]), dtype=series.dtype)
    spans = np.ptp(series, axis=1) if series.shape[1] >= 2 * window - 1 else np.full(len(series), np.nan)
    result[~np.isfinite(spans)] = np.nan
    result[spans == 0] = series[spans == 0, np.newaxis] * holds_first[:, np.newaxis]
    return result


def _components(series: np.ndarray, *, window: int, count: int) -> np.ndarray:
    result = _start_result(series, window, np.arange(count) == 0)
    for rows, part in usable_batches(series, window):
        rebuild(part, eigenpairs(part, window)[1][:, :, :count], result, rows)
    return result


def _sum_groups(series: np.ndarray, *, window: int, groups: np.ndarray) -> np.ndarray:
    result = _start_result(series, window, groups[:, 0])
    for rows, part in usable_batches(series, window):
        rebuild(part, eigenpairs(part, window)[1][:, :, : groups.shape[1]], result, rows, groups)
    return result


def _leading_rank(series: np.ndarray, *, window: int, rank: int) -> np.ndarray:
    return _sum_groups(series, window=window, groups=np.ones((1, rank)))[:, 0]


def _leading_energy(series: np.ndarray, *, window: int, energy: float) -> np.ndarray:
    result = _start_result(series, window, np.ones(1))
    for rows, part in usable_batches(series, window):
        values, vectors = eigenpairs(part, window)
        earlier = np.cumsum(values, axis=1) - values
        needed = (earlier < energy * values.sum(axis=1, keepdims=True)) | (energy == 1)
        rebuild(part, vectors, result, rows, needed[:, np.newaxis].astype(np.float64))
    return result[:, 0]


def decompose(signal: xr.DataArray, window_length: int, *, n_components: int | None = None) -> xr.DataArray:
    """Split each series into its SSA components, which sum to it. The mean is not removed.

    Parameters
    ----------
    signal
        Windows or whole trials.
    window_length
        The embedding window in samples, from 2 to half the series. It is also the number of components.
    n_components
        Keep only this many, which is faster.

    Returns
    -------
    xarray.DataArray
        The signal with a new dimension ``component``, numbered from 1 by falling singular value. A flat
        series is its own first component. One that holds NaN or is too short is NaN throughout.

    Examples
    --------
    >>> import eegx
    >>> windows = eegx.windows(eegx.simulate().eeg, length=4)
    >>> eegx.features.sample_entropy(eegx.ssa.decompose(windows, window_length=10)).dims[-3:]
    ('window', 'channel', 'component')
    """
    window = check_window_length(signal, window_length)
    count = check_n_components(n_components, window)
    return map_series(
        signal,
        partial(_components, window=window, count=count),
        step=provenance.step("ssa_decompose", window_length=window, n_components=count),
        new_dims={"component": np.arange(1, count + 1)},
    )


def reconstruct(
    signal: xr.DataArray, window_length: int, *, groups: Mapping[str, Iterable[int]]
) -> xr.DataArray:
    """Sums of chosen SSA components, computed without making each component.

    Parameters
    ----------
    signal, window_length
        As for `decompose`.
    groups
        Name to component numbers, which start at 1.

    Returns
    -------
    xarray.DataArray
        The signal with a new dimension ``component``, labelled by the names.

    Examples
    --------
    >>> import eegx
    >>> groups = {"slow": [1, 2], "rest": range(3, 11)}
    >>> eegx.ssa.reconstruct(eegx.simulate().eeg, 10, groups=groups).component.values.tolist()
    ['slow', 'rest']
    """
    window = check_window_length(signal, window_length)
    members = {}
    if isinstance(groups, Mapping) and all(isinstance(group, Iterable) for group in groups.values()):
        members = {
            str(name): [whole_number(f"A component of '{name}'", number, most=window) for number in group]
            for name, group in groups.items()
        }
    if not (members and all(members.values())):
        raise EegxError(
            f"groups is {groups!r}. Give names and component numbers, such as {{'slow': [1, 2]}}."
        )
    numbers = np.arange(1, max(map(max, members.values())) + 1)
    weights = np.array([np.isin(numbers, group) for group in members.values()], dtype=np.float64)
    return map_series(
        signal,
        partial(_sum_groups, window=window, groups=weights),
        step=provenance.step("ssa_reconstruct", window_length=window, groups=members),
        new_dims={"component": strings(members)},
    )


def denoise(
    signal: xr.DataArray, window_length: int, *, rank: int | None = None, energy: float | None = None
) -> xr.DataArray:
    """Keep the sum of each series' leading SSA components.

    Parameters
    ----------
    signal, window_length
        As for `decompose`.
    rank
        How many components to keep.
    energy
        In place of `rank`: keep, for each series, the fewest whose squared singular values make up this
        share of the total. An offset counts as energy, so high-pass the signal first.

    Returns
    -------
    xarray.DataArray
        The signal, with the same dimensions.
    """
    window = check_window_length(signal, window_length)
    if (rank is None) == (energy is None):
        raise EegxError("Give either `rank`, a number of components, or `energy`, a share such as 0.9.")
    if rank is not None:
        rank = whole_number("rank", rank, most=window)
        kernel = partial(_leading_rank, window=window, rank=rank)
    else:
        energy = positive_number("energy", energy, "a share", most=1)
        kernel = partial(_leading_energy, window=window, energy=energy)
    step = provenance.step("ssa_denoise", window_length=window, rank=rank, energy=energy)
    return map_series(signal, kernel, step=step)
