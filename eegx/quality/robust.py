"""Statistics that a few outliers do not move, and that skip NaN without a warning."""

import numpy as np

_MAD_TO_SD = 1.4826


def median_of_defined(values: np.ndarray, axis: int) -> np.ndarray:
    ordered = np.sort(values, axis=axis)
    count = np.sum(~np.isnan(values), axis=axis, keepdims=True)
    lower = np.take_along_axis(ordered, np.maximum(count - 1, 0) // 2, axis)
    return ((lower + np.take_along_axis(ordered, count // 2, axis)) / 2).squeeze(axis)


def robust_sd(values: np.ndarray, axis: int) -> np.ndarray:
    """The median absolute deviation, scaled to equal the SD of normal data."""
    deviations = np.abs(values - np.expand_dims(median_of_defined(values, axis), axis))
    return _MAD_TO_SD * median_of_defined(deviations, axis)
