"""Linear classifiers that need only the class sums and the scatter matrix of the training set."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any, Self

import numpy as np
import scipy.linalg
from scipy.special import softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from eegx._samples.blocks import BlockRows, map_rows, sum_rows
from eegx._samples.moments import ColumnMoments
from eegx._utils.checks import positive_number

_BLOCK_ROWS = 4096
_FLOATS = [np.float64, np.float32]


@dataclass(frozen=True)
class Moments:
    """The number of rows, their mean, and the sum of outer products about that mean."""

    count: int
    mean: np.ndarray
    scatter: np.ndarray

    @classmethod
    def of(cls, X: np.ndarray) -> "Moments":
        mean = X.mean(axis=0, dtype=np.float64)
        scatter = np.zeros((len(mean), len(mean)))
        for start in range(0, len(X), _BLOCK_ROWS):
            block = X[start : start + _BLOCK_ROWS] - mean
            scatter += block.T @ block
        return cls(len(X), mean, scatter)

    @classmethod
    def of_groups(cls, X: Any, groups: Sequence[np.ndarray]) -> "Moments":
        return sum_rows(cls.of, X, groups, 8 * X.shape[1] ** 2)

    def __add__(self, other: "Moments") -> "Moments":
        count, shift = self.count + other.count, other.mean - self.mean
        between = np.outer(shift, shift * (self.count * other.count / count))
        return Moments(
            count, self.mean + shift * (other.count / count), self.scatter + other.scatter + between
        )

    def scale(self) -> np.ndarray:
        return ColumnMoments(np.asarray(self.count), self.mean, np.diag(self.scatter)).scale(np.float32)


def class_sums(X: np.ndarray, codes: np.ndarray, n_classes: int) -> np.ndarray:
    """(class, column), in double precision."""
    sums = np.zeros((n_classes, X.shape[1]))
    for start in range(0, len(X), _BLOCK_ROWS):
        rows = slice(start, start + _BLOCK_ROWS)
        sums += np.eye(n_classes)[codes[rows]].T @ X[rows]
    return sums


def _solve(matrix: np.ndarray, ridge: float, right: np.ndarray) -> np.ndarray:
    """(matrix + ridge × I)⁻¹ right. The matrix is overwritten."""
    matrix[np.diag_indices(len(matrix))] += ridge
    return scipy.linalg.cho_solve(scipy.linalg.cho_factor(matrix.T, lower=True, overwrite_a=True), right)


class MomentClassifier(ClassifierMixin, BaseEstimator):
    """A linear classifier of standardised columns, fitted from `Moments` and sums per class."""

    def solve(self, moments: Moments, counts: np.ndarray, sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Weights (..., class, column) and intercepts (..., class).

        `counts` is (..., class) and `sums` (..., class, column). Leading axes hold several labellings of
        the same rows.
        """
        raise NotImplementedError

    def fit(self, X: Any, y: Any) -> Self:
        if isinstance(X, BlockRows):
            return self._fit_by_subject(X, y)
        X, y = validate_data(self, X, y, dtype=_FLOATS)
        check_classification_targets(y)
        self.classes_, codes, counts = np.unique(y, return_inverse=True, return_counts=True)
        self.coef_, self.intercept_ = self.solve(Moments.of(X), counts, class_sums(X, codes, len(counts)))
        return self

    def _fit_by_subject(self, X: BlockRows, y: np.ndarray) -> Self:
        self.classes_, codes, counts = np.unique(y, return_inverse=True, return_counts=True)
        groups, self.n_features_in_ = X.groups(), X.shape[1]
        sums = map_rows(class_sums, X, groups, (codes[rows] for rows in groups), [len(counts)] * len(groups))
        moments = Moments.of_groups(X, groups)
        self.coef_, self.intercept_ = self.solve(moments, counts, reduce(add, sums))
        return self

    def _scores(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        return validate_data(self, X, reset=False, dtype=_FLOATS) @ self.coef_.T + self.intercept_

    def decision_function(self, X: Any) -> np.ndarray:
        scores = self._scores(X)
        return scores[:, 1] - scores[:, 0] if scores.shape[1] == 2 else scores

    def predict(self, X: Any) -> np.ndarray:
        best = self._scores(X).argmax(axis=1)
        return self.classes_[best]


class Ridge(MomentClassifier):
    """Ridge regression of one-hot classes on standardised columns. The highest score wins.

    Parameters
    ----------
    penalty
        What is added to the diagonal of the columns' correlation matrix. It is scikit-learn's ``alpha``
        divided by the number of samples, so it means the same for any size of training set.
    """

    def __init__(self, penalty: float = 0.1) -> None:
        self.penalty = penalty

    def solve(self, moments: Moments, counts: np.ndarray, sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        penalty, scale = positive_number("penalty", self.penalty), moments.scale()
        correlation = moments.scatter / np.outer(scale, scale * moments.count)
        with_classes = (sums - counts[..., np.newaxis] * moments.mean) / (scale * moments.count)
        weights = _solve(correlation, penalty, with_classes.reshape(-1, len(scale)).T).T / scale
        weights = weights.reshape(sums.shape)
        return weights, counts / moments.count - weights @ moments.mean


class ShrinkageLDA(MomentClassifier):
    """Linear discriminant analysis of standardised columns, with a shrunk within-class covariance.

    Parameters
    ----------
    shrinkage
        The weight of a multiple of the identity in the covariance, above 0 and at most 1. It is not
        estimated by Ledoit and Wolf's formula, which would count a trial's windows as independent.
    equal_priors
        Treat the classes as equally likely, since an experiment's design sets their shares. If false,
        the priors are the shares of the training set.
    """

    def __init__(self, shrinkage: float = 0.3, *, equal_priors: bool = True) -> None:
        self.shrinkage = shrinkage
        self.equal_priors = equal_priors

    def solve(self, moments: Moments, counts: np.ndarray, sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if counts.ndim > 1:
            weights, intercepts = zip(*map(self.solve, [moments] * len(counts), counts, sums), strict=True)
            return np.array(weights), np.array(intercepts)
        shrinkage, scale = positive_number("shrinkage", self.shrinkage, most=1), moments.scale()
        shares = counts / moments.count
        means = (sums / np.maximum(counts, 1)[:, np.newaxis] - moments.mean) / scale
        within = moments.scatter / np.outer(scale, scale * moments.count) - means.T * shares @ means
        # The floor serves a training set of one row per class, which has no spread within classes.
        variance = max(np.trace(within) / len(within), 1e-9)
        weights = _solve((1 - shrinkage) * within, shrinkage * variance, means.T).T
        with np.errstate(divide="ignore"):
            log_priors = np.log(shares > 0 if self.equal_priors else shares, dtype=np.float64)
        intercepts = log_priors - 0.5 * np.sum(weights * means, axis=1)
        return weights / scale, intercepts - weights / scale @ moments.mean

    def predict_proba(self, X: Any) -> np.ndarray:
        return softmax(self._scores(X), axis=1)
