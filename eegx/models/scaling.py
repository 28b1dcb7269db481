"""Standardising features: by the training side, or by each person's own signals."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from eegx.errors import EegxError, unknown_name

_GROUPS = {
    "subject": ["dataset", "subject"],
    "session": ["dataset", "subject", "session"],
    "dataset": ["dataset"],
}
# Blocks of this many values stay in the processor's cache.
_BLOCK = 2**16


def column_moments(X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each column's mean and SD, skipping NaN. An empty column has mean 0; a constant one has SD 1."""
    rows = max(1, _BLOCK // X.shape[1])
    # Sums about a value of the column itself lose no precision to a large offset.
    origin = np.nan_to_num(np.fmax.reduce(X[:rows], axis=0).astype(np.float64))
    count, total, squares = np.zeros((3, X.shape[1]))
    for start in range(0, len(X), rows):
        block = X[start : start + rows] - origin
        sums = block.sum(axis=0)
        count += len(block)
        if np.isnan(sums).any():
            gaps = np.isnan(block)
            block[gaps] = 0
            count -= gaps.sum(axis=0)
            sums = block.sum(axis=0)
        total += sums
        squares += np.einsum("ij,ij->j", block, block)
    shift = total / np.maximum(count, 1)
    spread = np.sqrt(np.maximum(squares / np.maximum(count, 1) - shift**2, 0))
    mean = origin + shift
    is_constant = spread <= np.finfo(np.result_type(X.dtype, np.float32)).eps * np.abs(mean)
    return mean, np.where(is_constant, 1.0, spread)


def validate_input(estimator: Any, X: Any, *, reset: bool) -> np.ndarray:
    return validate_data(
        estimator, X, reset=reset, dtype=[np.float64, np.float32], ensure_all_finite="allow-nan"
    )


def groups_of(coords: pd.DataFrame | None, by: str, size: int) -> list[np.ndarray]:
    """The rows of each subject, session or dataset. Without coordinates, all rows are one group."""
    if by not in _GROUPS:
        raise unknown_name("normalisation", by, _GROUPS)
    names = [] if coords is None else [name for name in _GROUPS[by] if name in coords]
    if coords is None or not names:
        return [np.arange(size)]
    return list(coords.groupby(names, observed=True, sort=False).indices.values())


class AcceptsGaps(TransformerMixin, BaseEstimator):
    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


class Standardize(OneToOneFeatureMixin, AcceptsGaps):
    """Scale each column by the training side's mean and SD, and set NaN to that mean.

    On complete data it equals scikit-learn's `StandardScaler`, without its full-size temporary arrays.

    Attributes
    ----------
    mean_, scale_ : numpy.ndarray
        What is subtracted from each column, and what it is then divided by.
    """

    def fit(self, X: Any, y: Any = None) -> Self:
        self.mean_, self.scale_ = column_moments(validate_input(self, X, reset=True))
        return self

    def transform(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        X = validate_input(self, X, reset=False)
        scaled = X - self.mean_.astype(X.dtype)
        scaled /= self.scale_.astype(X.dtype)
        return np.nan_to_num(scaled, copy=False) if np.isnan(scaled.sum()) else scaled


class PersonalZScore(OneToOneFeatureMixin, AcceptsGaps):
    """Z-score each column within each subject, session or dataset, using no labels.

    Covariance matrices are left as they are, and NaN stays NaN.

    Parameters
    ----------
    by
        ``"subject"``, ``"session"`` (of one subject) or ``"dataset"``.
    """

    test_access = "unlabelled"
    stateless = True

    def __init__(self, by: str = "subject") -> None:
        self.by = by

    def fit(self, X: Any, y: Any = None) -> Self:
        validate_input(self, X, reset=True)
        return self

    def transform(
        self, X: Any, coords: pd.DataFrame | None = None, columns: pd.DataFrame | None = None
    ) -> np.ndarray:
        X = validate_input(self, X, reset=False)
        is_matrix = columns is not None and (columns["feature"] == "covariance").to_numpy()
        scaled = np.empty_like(X)
        for rows in groups_of(coords, self.by, len(X)):
            if len(rows) < 2 and coords is not None:
                raise EegxError(
                    f"A {self.by} has one sample, which a z-score would erase. "
                    "Use shorter windows, or leave out the normalisation."
                )
            own = X[rows]
            mean, spread = column_moments(own)
            own -= np.where(is_matrix, 0, mean).astype(X.dtype)
            own /= np.where(is_matrix, 1, spread).astype(X.dtype)
            scaled[rows] = own
        return scaled
