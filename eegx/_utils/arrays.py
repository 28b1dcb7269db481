"""Arithmetic in which NaN means undefined, without NumPy's warnings."""

import numpy as np


def ratio_or_nan(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return np.divide(top, bottom, out=np.full(np.shape(top), np.nan), where=bottom > 0)


def mean_of_defined(values: np.ndarray, axis: int) -> np.ndarray:
    return ratio_or_nan(np.nansum(values, axis=axis), np.sum(~np.isnan(values), axis=axis))
