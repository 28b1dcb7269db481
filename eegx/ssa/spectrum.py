"""What a decomposition says about a series: its singular spectrum, and how well the components separate."""

from functools import partial

import numpy as np
import scipy.special
import xarray as xr

from eegx.cube import provenance
from eegx.cube.series import reduce_series
from eegx.ssa.components import checked_count, checked_window
from eegx.ssa.kernels import eigenpairs, eigenvalues, rebuild, usable_batches


def _singular_values(series: np.ndarray, *, window: int) -> np.ndarray:
    result = np.full((len(series), window), np.nan)
    if series.shape[1] >= 2 * window - 1:
        flat = np.ptp(series, axis=1) == 0
        result[flat] = 0
        result[flat, 0] = np.abs(series[flat, 0]) * np.sqrt(window * (series.shape[1] - window + 1))
    for rows, part in usable_batches(series, window):
        result[rows] = np.sqrt(eigenvalues(part, window))
    return result


def _singular_entropy(series: np.ndarray, *, window: int) -> np.ndarray:
    result = np.full(len(series), np.nan)
    for rows, part in usable_batches(series, window):
        energy = eigenvalues(part, window)
        result[rows] = scipy.special.entr(energy / energy.sum(axis=1, keepdims=True)).sum(axis=1)
    return result


def _w_correlation(series: np.ndarray, *, window: int, count: int) -> np.ndarray:
    result = np.full((len(series), count, count), np.nan)
    rising = np.arange(1, series.shape[1] + 1)
    weights = np.minimum(np.minimum(rising, rising[::-1]), window)
    for rows, part in usable_batches(series, window):
        components = np.empty((len(part), count, part.shape[1]))
        rebuild(part, eigenpairs(part, window)[1][:, :, :count], components, np.arange(len(part)))
        products = (components * weights) @ components.swapaxes(1, 2)
        norms = np.sqrt(np.einsum("skk->sk", products))
        result[rows] = products / norms[:, :, np.newaxis] / norms[:, np.newaxis]
    return result


def singular_spectrum(signal: xr.DataArray, window_length: int) -> xr.DataArray:
    """The singular values of each series' trajectory matrix, largest first.

    Parameters
    ----------
    signal, window_length
        As for `decompose`.

    Returns
    -------
    xarray.DataArray
        ``singular_spectrum``, with ``component`` in place of ``time``. Values under about 1e-7 of the
        first are rounding.
    """
    window = checked_window(signal, window_length)
    return reduce_series(
        signal,
        partial(_singular_values, window=window),
        name="singular_spectrum",
        step=provenance.step("singular_spectrum", window_length=window),
        new_dims={"component": np.arange(1, window + 1)},
    )


def singular_entropy(signal: xr.DataArray, window_length: int) -> xr.DataArray:
    """Shannon entropy, in nats, of the components' shares of the squared singular values.

    Parameters
    ----------
    signal, window_length
        As for `decompose`.

    Returns
    -------
    xarray.DataArray
        ``singular_entropy``, without ``time``: near ln(window_length) for white noise, NaN if flat.
    """
    window = checked_window(signal, window_length)
    return reduce_series(
        signal,
        partial(_singular_entropy, window=window),
        name="singular_entropy",
        step=provenance.step("singular_entropy", window_length=window),
    ).assign_attrs(units="nat")


def w_correlation(
    signal: xr.DataArray, window_length: int, *, n_components: int | None = None
) -> xr.DataArray:
    """Correlation between components, each sample weighted by how often the trajectory matrix holds it.

    Components near 0 are well separated. Those near 1 belong in one group, as an oscillation's two do.

    Parameters
    ----------
    signal, window_length, n_components
        As for `decompose`.

    Returns
    -------
    xarray.DataArray
        ``w_correlation``, with ``component`` and ``other_component`` in place of ``time``; NaN if flat.
    """
    window = checked_window(signal, window_length)
    count = checked_count(n_components, window)
    numbers = np.arange(1, count + 1)
    return reduce_series(
        signal,
        partial(_w_correlation, window=window, count=count),
        name="w_correlation",
        step=provenance.step("w_correlation", window_length=window, n_components=count),
        new_dims={"component": numbers, "other_component": numbers},
    )
