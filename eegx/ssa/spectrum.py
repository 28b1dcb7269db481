"""What a decomposition says about a series: its singular spectrum, and how well the components separate."""

import numpy as np
import scipy.special
import xarray as xr

from eegx.cube.operations import compute_feature
from eegx.cube.series import NewDims
from eegx.ssa.components import check_n_components, check_window_length
from eegx.ssa.kernels import eigenpairs, eigenvalues, rebuild, usable_batches


def _singular_values(series: np.ndarray, *, window_length: int) -> np.ndarray:
    result = np.full((len(series), window_length), np.nan)
    n_columns = series.shape[1] - window_length + 1
    if n_columns >= window_length:
        flat = np.ptp(series, axis=1) == 0
        result[flat] = 0
        result[flat, 0] = np.abs(series[flat, 0]) * np.sqrt(window_length * n_columns)
    for rows, part in usable_batches(series, window_length):
        result[rows] = np.sqrt(eigenvalues(part, window_length))
    return result


def _singular_entropy(series: np.ndarray, *, window_length: int) -> np.ndarray:
    result = np.full(len(series), np.nan)
    for rows, part in usable_batches(series, window_length):
        energy = eigenvalues(part, window_length)
        result[rows] = scipy.special.entr(energy / energy.sum(axis=1, keepdims=True)).sum(axis=1)
    return result


def _w_correlation(series: np.ndarray, *, window_length: int, n_components: int) -> np.ndarray:
    result = np.full((len(series), n_components, n_components), np.nan)
    rising = np.arange(1, series.shape[1] + 1)
    weights = np.minimum(np.minimum(rising, rising[::-1]), window_length)
    for rows, part in usable_batches(series, window_length):
        components = np.empty((len(part), n_components, part.shape[1]))
        vectors = eigenpairs(part, window_length)[1][:, :, :n_components]
        rebuild(part, vectors, components, np.arange(len(part)))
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
    window = check_window_length(signal, window_length)
    new_dims: NewDims = {"component": np.arange(1, window + 1)}
    return compute_feature(signal, "singular_spectrum", _singular_values, new_dims, window_length=window)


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
    window = check_window_length(signal, window_length)
    entropy = compute_feature(signal, "singular_entropy", _singular_entropy, window_length=window)
    return entropy.assign_attrs(units="nat")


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
    window = check_window_length(signal, window_length)
    count = check_n_components(n_components, window)
    new_dims: NewDims = dict.fromkeys(["component", "other_component"], np.arange(1, count + 1))
    return compute_feature(
        signal, "w_correlation", _w_correlation, new_dims, window_length=window, n_components=count
    )
