"""Choosing columns by a t-test."""

from typing import Any, Self

import numpy as np
import scipy.stats
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from eegx.errors import EegxError


class TTestSelector(SelectorMixin, BaseEstimator):
    """Keep the columns whose means differ between the classes.

    The test is Student's for two classes, and one-way ANOVA, its generalisation, for more. It treats
    windows as independent, so its p-values rank columns and are no evidence of an effect.

    Parameters
    ----------
    alpha
        The largest p-value that is kept. If no column passes, the best one is kept.

    Attributes
    ----------
    pvalues_ : numpy.ndarray
        One per column; 1 for a constant column.
    """

    def __init__(self, alpha: float = 0.05) -> None:
        self.alpha = alpha

    def fit(self, X: Any, y: Any) -> Self:
        if not 0 < self.alpha <= 1:
            raise EegxError(f"The t-test's level is {self.alpha!r}. Give a p-value such as 0.05.")
        X, y = validate_data(self, X, y, dtype=[np.float64, np.float32], ensure_min_samples=2)
        classes, codes = np.unique(y, return_inverse=True)
        between, within = np.zeros((2, X.shape[1]))
        mean = X.mean(axis=0, dtype=np.float64)
        for code in range(len(classes)):
            members = X[codes == code]
            between += len(members) * (members.mean(axis=0, dtype=np.float64) - mean) ** 2
            within += len(members) * members.var(axis=0, dtype=np.float64)
        dof = len(classes) - 1, len(X) - len(classes)
        with np.errstate(divide="ignore", invalid="ignore"):
            p = scipy.stats.f.sf(between * dof[1] / (within * dof[0]), *dof)
        self.pvalues_ = np.where(np.isnan(p) | (np.ptp(X, axis=0) == 0), 1.0, p)
        return self

    def _get_support_mask(self) -> np.ndarray:
        check_is_fitted(self)
        kept = self.pvalues_ <= self.alpha
        kept[np.argmin(self.pvalues_)] = True
        return kept

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
