"""Arithmetic in which NaN means undefined, without NumPy's warnings."""

import numpy as np

_MAD_TO_SD = 1.4826


def ratio_or_nan(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return np.divide(top, bottom, out=np.full(np.shape(top), np.nan), where=bottom > 0)


def mean_of_defined(values: np.ndarray, axis: int) -> np.ndarray:
    return ratio_or_nan(np.nansum(values, axis=axis), np.sum(~np.isnan(values), axis=axis))


def median_of_defined(values: np.ndarray, axis: int) -> np.ndarray:
    ordered = np.sort(values, axis=axis)
    count = np.sum(~np.isnan(values), axis=axis, keepdims=True)
    lower = np.take_along_axis(ordered, np.maximum(count - 1, 0) // 2, axis)
    return ((lower + np.take_along_axis(ordered, count // 2, axis)) / 2).squeeze(axis)


def robust_sd(values: np.ndarray, axis: int) -> np.ndarray:
    """The median absolute deviation, scaled to equal the SD of normal data."""
    deviations = np.abs(values - np.expand_dims(median_of_defined(values, axis), axis))
    return _MAD_TO_SD * median_of_defined(deviations, axis)
