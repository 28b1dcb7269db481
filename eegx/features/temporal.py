"""Features of the waveform. Each is NaN for a series that holds NaN."""

from functools import partial

import numpy as np
import xarray as xr

from eegx._utils.checks import true_or_false
from eegx.cube.operations import ArrayFunction, compute_feature, in_float64_batches
from eegx.cube.schema import strings
from eegx.cube.series import NewDims, remove_mean


@in_float64_batches
def _apply_formula(series: np.ndarray, *, formula: ArrayFunction, **settings: bool) -> np.ndarray:
    values = formula(series, **settings)
    values[~np.isfinite(series.sum(axis=1))] = np.nan
    return np.where(np.isfinite(values), values, np.nan)


def _feature(
    signal: xr.DataArray, formula: ArrayFunction, new_dims: NewDims | None = None, **settings: bool
) -> xr.DataArray:
    kernel = partial(_apply_formula, formula=formula)
    return compute_feature(signal, formula.__name__.lstrip("_"), kernel, new_dims, **settings)


def _energy(series: np.ndarray) -> np.ndarray:
    return np.einsum("st,st->s", series, series)


def _variance(series: np.ndarray, ddof: int = 0) -> np.ndarray:
    if series.shape[1] < 2:
        return np.full(len(series), np.nan)
    return _energy(remove_mean(series)) / (series.shape[1] - ddof)


def _zero_crossing_rate(series: np.ndarray) -> np.ndarray:
    return np.count_nonzero(np.diff(series < 0), axis=1) / series.shape[1]


def _mean(series: np.ndarray) -> np.ndarray:
    return series.mean(axis=1)


def _standard_deviation(series: np.ndarray) -> np.ndarray:
    return np.sqrt(_variance(series, ddof=1))


def _root_mean_square(series: np.ndarray) -> np.ndarray:
    return np.sqrt(_energy(series) / series.shape[1])


def _skewness(series: np.ndarray) -> np.ndarray:
    rest = remove_mean(series)
    return np.einsum("st,st,st->s", rest, rest, rest) / series.shape[1] / _variance(series, ddof=1) ** 1.5


def _hjorth(series: np.ndarray) -> np.ndarray:
    activity, slope, curvature = (_variance(np.diff(series, order)) for order in range(3))
    mobility = np.sqrt(slope / activity)
    return np.stack([activity, mobility, np.sqrt(curvature / slope) / mobility], axis=1)


def _katz_dimension(series: np.ndarray, planar: bool = False) -> np.ndarray:
    n_steps = series.shape[1] - 1
    steps, distances = np.abs(np.diff(series)), np.abs(series - series[:, :1])
    if planar:
        steps, distances = np.hypot(1, steps), np.hypot(np.arange(n_steps + 1), distances)
    mean_step = steps.sum(axis=1) / n_steps
    return np.log(n_steps) / np.log(distances.max(axis=1) / mean_step)


def _log_variance(series: np.ndarray) -> np.ndarray:
    return np.log(_variance(series))


def _power(series: np.ndarray) -> np.ndarray:
    total = _energy(np.diff(series))
    return np.log(np.where(total > 0, total, np.nan))


def _inverse_power(series: np.ndarray) -> np.ndarray:
    return 1 / (1 + _power(series))


def zero_crossing_rate(signal: xr.DataArray) -> xr.DataArray:
    """Changes of sign per sample. Zero counts as positive, and the mean is not removed.

    Parameters
    ----------
    signal
        Windows or whole trials.

    Returns
    -------
    xarray.DataArray
        ``zero_crossing_rate``, without ``time``.
    """
    return _feature(signal, _zero_crossing_rate)


def mean(signal: xr.DataArray) -> xr.DataArray:
    """The mean of each series.

    Parameters
    ----------
    signal
        Windows or whole trials.

    Returns
    -------
    xarray.DataArray
        ``mean``, without ``time``.
    """
    return _feature(signal, _mean)


def standard_deviation(signal: xr.DataArray) -> xr.DataArray:
    """The standard deviation, with divisor n − 1.

    Parameters
    ----------
    signal
        Windows or whole trials.

    Returns
    -------
    xarray.DataArray
        ``standard_deviation``, without ``time``.
    """
    return _feature(signal, _standard_deviation)


def root_mean_square(signal: xr.DataArray) -> xr.DataArray:
    """The root mean square, √(Σx² / n).

    Parameters
    ----------
    signal
        Windows or whole trials.

    Returns
    -------
    xarray.DataArray
        ``root_mean_square``, without ``time``.
    """
    return _feature(signal, _root_mean_square)


def energy(signal: xr.DataArray) -> xr.DataArray:
    """The sum of squares, Σx².

    Parameters
    ----------
    signal
        Windows or whole trials.

    Returns
    -------
    xarray.DataArray
        ``energy``, without ``time``.
    """
    return _feature(signal, _energy)


def skewness(signal: xr.DataArray) -> xr.DataArray:
    """The third central moment over the cube of the standard deviation (divisor n − 1).

    Parameters
    ----------
    signal
        Windows or whole trials.

    Returns
    -------
    xarray.DataArray
        ``skewness``, without ``time``. It is NaN for a flat series.
    """
    return _feature(signal, _skewness)


def hjorth(signal: xr.DataArray) -> xr.DataArray:
    """Hjorth's activity (the variance), mobility (per sample) and complexity.

    Parameters
    ----------
    signal
        Windows or whole trials.

    Returns
    -------
    xarray.DataArray
        ``hjorth``, with ``parameter`` in place of ``time``. A flat series has only an activity, of 0.
    """
    return _feature(signal, _hjorth, {"parameter": strings(["activity", "mobility", "complexity"])})


def katz_dimension(signal: xr.DataArray, *, planar: bool = False) -> xr.DataArray:
    """Katz's fractal dimension: ln(n − 1) / ln(farthest distance from the first sample / mean step).

    Parameters
    ----------
    signal
        Windows or whole trials.
    planar
        Measure distances in the plane of sample number and amplitude, so that a step is √(1 + Δx²). The
        result then depends on the signal's unit and rate. By default only amplitudes count, as in antropy.

    Returns
    -------
    xarray.DataArray
        ``katz_dimension``, without ``time``. For a flat series it is NaN, or 1 in the plane.
    """
    if true_or_false("planar", planar):
        return _feature(signal, _katz_dimension, planar=True)
    return _feature(signal, _katz_dimension)


def log_variance(signal: xr.DataArray) -> xr.DataArray:
    """The natural log of the variance (divisor n): WCMF's variance feature.

    Parameters
    ----------
    signal
        Windows or whole trials.

    Returns
    -------
    xarray.DataArray
        ``log_variance``, without ``time``. It is NaN for a flat series.
    """
    return _feature(signal, _log_variance)


def power(signal: xr.DataArray) -> xr.DataArray:
    """WCMF's power feature: the natural log of the sum of squared steps, ln Σ Δx².

    Parameters
    ----------
    signal
        Windows or whole trials.

    Returns
    -------
    xarray.DataArray
        ``power``, without ``time``. It is NaN for a flat series.
    """
    return _feature(signal, _power)


def inverse_power(signal: xr.DataArray) -> xr.DataArray:
    """WCMF's inverse power: 1 / (1 + ln Σ Δx²). It is meant for microvolts, and changes sign in volts.

    Parameters
    ----------
    signal
        Windows or whole trials.

    Returns
    -------
    xarray.DataArray
        ``inverse_power``, without ``time``. It is NaN for a flat series.
    """
    return _feature(signal, _inverse_power)
