"""Standardising features: by the training set, or by each person's own signals."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from eegx._samples.moments import column_moments
from eegx.errors import EegxError
from eegx.models.references import reference_blocks


def validate_input(estimator: Any, X: Any, *, reset: bool) -> np.ndarray:
    return validate_data(
        estimator, X, reset=reset, dtype=[np.float64, np.float32], ensure_all_finite="allow-nan"
    )


class AcceptsGaps(TransformerMixin, BaseEstimator):
    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


class Standardize(OneToOneFeatureMixin, AcceptsGaps):
    """Scale each column by the training set's mean and SD, and set NaN to that mean.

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


class Adaptation(AcceptsGaps):
    """A step that measures each person's windows from a reference of their own, and uses no labels."""

    stateless = True
    # Also the value in saved models that are older than the parameter.
    reference = "all"

    def __init__(self, by: str = "subject", reference: str = "all") -> None:
        self.by = by
        self.reference = reference

    @property
    def test_access(self) -> str:
        return "none" if self.reference == "none" else "unlabelled"

    def fit(self, X: Any, y: Any = None) -> Self:
        validate_input(self, X, reset=True)
        return self

    def blocks(self, coords: pd.DataFrame | None, size: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Pairs of (reference rows, rows to adapt)."""
        for source, rows in reference_blocks(coords, self.by, self.reference, size):
            if len(source) < 2 and self.reference == "all" and coords is not None:
                raise EegxError(
                    f"A {self.by} has one sample, which adapting to it would erase. "
                    "Use shorter windows, or leave out the normalisation."
                )
            yield source, rows


class PersonalZScore(OneToOneFeatureMixin, Adaptation):
    """Z-score each column within each subject, session or dataset, using no labels.

    Covariance matrices are left as they are, and NaN stays NaN.

    Parameters
    ----------
    by
        ``"subject"``, ``"session"`` (of one subject) or ``"dataset"``.
    reference
        Which of their windows give the mean and SD: ``"all"``; ``"running"``, those recorded so far;
        ``"given"``, those marked by the coordinate ``is_reference``; or ``"none"``, which adapts nothing.
    """

    def transform(
        self, X: Any, coords: pd.DataFrame | None = None, columns: pd.DataFrame | None = None
    ) -> np.ndarray:
        X = validate_input(self, X, reset=False)
        if self.reference == "none":
            return X
        is_matrix = columns is not None and (columns["feature"] == "covariance").to_numpy()
        scaled = np.empty_like(X)
        for source, rows in self.blocks(coords, len(X)):
            mean, sd = column_moments(X[source])
            block = X[rows]
            block -= np.where(is_matrix, 0, mean).astype(X.dtype)
            block /= np.where(is_matrix, 1, sd).astype(X.dtype)
            scaled[rows] = block
        return scaled
