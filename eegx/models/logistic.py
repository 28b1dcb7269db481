"""scikit-learn's logistic regression on standardised columns, fitted from each subject's gradient."""

from typing import Any

import numpy as np
import scipy.optimize
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression

from eegx._samples.blocks import BlockRows, map_rows
from eegx._samples.moments import column_moments
from eegx.models.scaling import Standardize

_FREE_SETTINGS = {"C", "alpha", "max_iter", "random_state", "tol"}
# So many values stay in the processor's cache between the two products.
_BATCH_VALUES = 2**18
_FEW_CLASSES = 4


def is_plain_logistic(steps: list[Any]) -> bool:
    if [type(step) for step in steps] != [Standardize, LogisticRegression]:
        return False
    given, plain = steps[1].get_params(), LogisticRegression().get_params()
    return all(name in _FREE_SETTINGS or given[name] == value for name, value in plain.items())


def _product(by_class: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """BLAS repacks the matrix for a product with another, which does not pay for a few rows."""
    return (
        np.array([row @ matrix for row in by_class]) if len(by_class) <= _FEW_CLASSES else by_class @ matrix
    )


def _loss_and_gradient(
    X: np.ndarray, codes: np.ndarray, mean: np.ndarray, weights: np.ndarray, intercepts: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """The log loss of one subject's rows, and its gradient by the weights and by the intercepts."""
    loss, by_weight, by_intercept = 0.0, np.zeros(weights.shape), np.zeros(len(intercepts))
    size = max(32, _BATCH_VALUES // X.shape[1])
    for start in range(0, len(X), size):
        centred = X[start : start + size] - mean
        true = codes[start : start + size], np.arange(len(centred))
        if np.isnan((scores := _product(weights, centred.T)).sum()):
            scores = _product(weights, np.nan_to_num(centred, copy=False).T)
        logits = scores + intercepts[:, np.newaxis]
        logits -= logits.max(axis=0)
        errors = np.exp(logits)
        totals = errors.sum(axis=0)
        errors /= totals
        errors[true] -= 1
        loss += np.log(totals).sum() - logits[true].sum()
        by_weight += _product(errors.astype(X.dtype), centred)
        by_intercept += errors.sum(axis=1)
    return loss, by_weight, by_intercept


def fit_logistic(steps: list[Any], X: BlockRows, y: np.ndarray) -> list[Any]:
    """Fitted copies of `Standardize` and `LogisticRegression`, by the latter's objective and optimiser."""
    standardize, model = map(clone, steps)
    standardize.mean_, standardize.scale_ = mean, scale = column_moments(X)
    model.classes_, codes = np.unique(y, return_inverse=True)
    settings, groups = model.get_params(), X.groups()
    penalty = settings["alpha"] if "alpha" in settings else 1 / settings["C"]
    # Of two classes, the first has no coefficients of its own.
    n_fixed = int(len(model.classes_) == 2)
    shape = len(model.classes_) - n_fixed, X.shape[1] + 1

    def objective(flat: np.ndarray) -> tuple[float, np.ndarray]:
        coef = np.pad(flat.reshape(shape), ((n_fixed, 0), (0, 0)))
        weights = coef[:, :-1]
        shared = mean.astype(X.dtype), (weights / scale).astype(X.dtype), coef[:, -1]
        own_codes, repeated = (codes[rows] for rows in groups), ([value] * len(groups) for value in shared)
        parts = map_rows(_loss_and_gradient, X, groups, own_codes, *repeated)
        loss, by_weight, by_intercept = map(sum, zip(*parts, strict=True))
        gradient = np.column_stack([by_weight / scale + penalty * weights, by_intercept])[n_fixed:]
        return (loss + penalty / 2 * np.sum(weights**2)) / len(X), gradient.ravel() / len(X)

    options = {"maxiter": model.max_iter, "maxls": 50, "gtol": model.tol, "ftol": 64 * np.finfo(float).eps}
    result = scipy.optimize.minimize(
        objective, np.zeros(shape).ravel(), method="L-BFGS-B", jac=True, options=options
    )
    coef = result.x.reshape(shape).astype(X.dtype)
    model.coef_, model.intercept_, model.n_iter_ = (
        coef[:, :-1].copy(),
        coef[:, -1].copy(),
        np.array([result.nit]),
    )
    standardize.n_features_in_ = model.n_features_in_ = X.shape[1]
    return [standardize, model]
