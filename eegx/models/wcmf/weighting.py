"""The four weights, on plain arrays.

Each takes one session's rows of two classes, which of them are of the second class, and their trials.
It returns one weight per column.
"""

from collections.abc import Callable

import numpy as np
import scipy.optimize
import scipy.special

from eegx._samples.codes import rows_by_code
from eegx._samples.moments import ColumnMoments
from eegx._utils.checks import check_known
from eegx.models.wcmf.layout import class_pairs, standardize
from eegx.models.wcmf.memory import memoize

_LEVEL = 0.05
_MIN_P = 1e-290
# The paper names the DNN weight's two thresholds, and gives neither a value.
_MIN_ACCURACY = 0.7
_MIN_SHARE = 0.5
_UNIT_PENALTY = 0.01


def log10_p(t: np.ndarray, df: np.ndarray) -> np.ndarray:
    """The log of Student's two-sided p-value, also where the p-value itself underflows."""
    half, x = df / 2, df / (df + t**2)
    p = 2 * scipy.special.stdtr(df, -np.abs(t))
    # p is the incomplete beta function I(x; half, 1/2), whose series is all but geometric this far out.
    tail = (
        half * np.log(x)
        + 0.5 * np.log(np.maximum(1 - x, _MIN_P))
        - np.log(half)
        - scipy.special.betaln(half, 0.5)
        - np.log1p(-x * (half + 0.5) / (half + 1))
    )
    return np.where(p > _MIN_P, np.log(np.maximum(p, _MIN_P)), tail) / np.log(10)


def _z_scores(X: np.ndarray) -> np.ndarray:
    """NaN stays NaN, and a column that varies only by rounding becomes 0."""
    scores = np.where(np.isnan(X), np.nan, standardize(X))
    return np.where(np.nansum(scores**2, axis=0) > 0.5, scores, 0 * scores)


def _scale_to_one(weights: np.ndarray) -> np.ndarray:
    return weights / (np.abs(weights).max() or 1)


def corrected(X: np.ndarray, is_second: np.ndarray, trials: np.ndarray) -> np.ndarray:
    X = _z_scores(X)
    first, second = ColumnMoments.of(X[~is_second]), ColumnMoments.of(X[is_second])
    n, m = first.count, second.count
    is_testable = (n > 0) & (m > 0) & (n + m > 2)
    df = np.maximum(n + m - 2, 1)
    # Classes that differ and do not vary get a finite t, larger than any other.
    variance = np.maximum((first.squares + second.squares) / df, np.finfo(float).eps ** 2)
    error = np.sqrt(variance * (1 / np.maximum(n, 1) + 1 / np.maximum(m, 1)))
    t = np.where(is_testable, (second.mean - first.mean) / error, 0)
    surprise = -log10_p(t, df)
    return _scale_to_one(
        np.where(surprise >= -np.log10(_LEVEL), np.sign(t) * np.log10(np.maximum(surprise, 1)), 0)
    )


def t_test(X: np.ndarray, is_second: np.ndarray, trials: np.ndarray) -> np.ndarray:
    return np.abs(corrected(X, is_second, trials))


def classification(X: np.ndarray, is_second: np.ndarray, trials: np.ndarray) -> np.ndarray:
    X, side = _z_scores(X), is_second.astype(int)
    folds = 4 * trials + 2 * side
    for rows in (np.flatnonzero(~is_second), np.flatnonzero(is_second)):
        if np.ptp(trials[rows]) == 0:  # A class's only trial is held out half by half.
            folds[rows[len(rows) // 2 :]] += 1
    folds = np.unique(folds, return_inverse=True)[1]
    known, values = ~np.isnan(X), np.nan_to_num(X)
    in_fold, in_class = np.eye(folds.max() + 1)[:, folds], np.eye(2)[:, side]
    sums, counts = in_class @ values, in_class @ known
    left = counts[side] - (in_fold @ known)[folds]
    class_mean = (sums[side] - (in_fold @ values)[folds]) / np.maximum(left, 1)
    other = (sums / np.maximum(counts, 1))[1 - side]
    hits = known & (left > 0) & (np.abs(values - class_mean) < np.abs(values - other))
    accuracy = (in_class @ hits / np.maximum(counts, 1)).mean(axis=0)
    return np.where(accuracy > 0.5, accuracy, 0)


def logistic_unit(X: np.ndarray, is_second: np.ndarray) -> tuple[np.ndarray, float]:
    """Coefficients and bias, with both classes weighing the same and a penalty that ignores their sizes.

    scikit-learn's own checks would take several times longer than these small fits.
    """
    sides = np.where(is_second, 1.0, -1.0)
    shares = 0.5 / np.where(is_second, is_second.sum(), (~is_second).sum())

    def loss(unit: np.ndarray) -> tuple[float, np.ndarray]:
        edges = unit[:-1]
        margins = sides * (X @ edges + unit[-1])
        pull = -shares * sides * scipy.special.expit(-margins)
        value = shares @ np.logaddexp(0, -margins) + _UNIT_PENALTY / 2 * edges @ edges
        return value, np.append(pull @ X + _UNIT_PENALTY * edges, pull.sum())

    best = scipy.optimize.minimize(loss, np.zeros(X.shape[1] + 1), jac=True, method="L-BFGS-B", tol=1e-4).x
    return best[:-1], best[-1]


@memoize
def dnn(X: np.ndarray, is_second: np.ndarray, trials: np.ndarray) -> np.ndarray:
    X = np.nan_to_num(_z_scores(X))
    weights, left = np.zeros(X.shape[1]), np.flatnonzero(X.any(axis=0))
    rises = X[is_second].mean(axis=0) > X[~is_second].mean(axis=0)
    while len(left):
        edges, bias = logistic_unit(X[:, left], is_second)
        is_right = (X[:, left] @ edges + bias > 0) == is_second
        if (is_right[is_second].mean() + is_right[~is_second].mean()) / 2 < _MIN_ACCURACY:
            break
        edges = _scale_to_one(edges)
        taken = (edges >= _MIN_SHARE) & rises[left]
        if taken.any():
            weights[left[taken]] = edges[taken]
            weights[weights > 0] += 1
        # Strong channels that fall with the label go too, or they would keep the rounds from ever ending.
        left = left[np.abs(edges) < _MIN_SHARE]
    return _scale_to_one(weights)


Weighting = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
WEIGHTS: dict[str, Weighting] = {
    "classification": classification,
    "dnn": dnn,
    "t-test": t_test,
    "corrected": corrected,
}


def session_weights(
    kind: str, X: np.ndarray, y: np.ndarray, n_classes: int, sessions: np.ndarray, trials: np.ndarray
) -> np.ndarray:
    """(session, pair, column), and NaN where a session lacks a class of the pair. All codes count from 0."""
    check_known("weight", WEIGHTS, kind)
    pairs = class_pairs(n_classes)
    weights = np.full((sessions.max() + 1, len(pairs), X.shape[1]), np.nan)
    for session, session_rows in enumerate(rows_by_code(sessions)):
        for index, (first, second) in enumerate(pairs):
            rows = session_rows[(y[session_rows] == first) | (y[session_rows] == second)]
            is_second = y[rows] == second
            if is_second.any() and not is_second.all():
                own_trials = np.unique(trials[rows], return_inverse=True)[1]
                weights[session, index] = WEIGHTS[kind](X[rows], is_second, own_trials)
    return weights


def merge_sessions(weights: np.ndarray, counts: np.ndarray | float = 1) -> np.ndarray:
    """The mean over the first axis where all signs agree, and otherwise 0. NaN takes no part."""
    counts = np.where(np.isnan(weights), 0, counts)
    total = counts.sum(axis=0)
    agree = np.abs((np.sign(np.nan_to_num(weights)) * counts).sum(axis=0)) == total
    mean = (np.nan_to_num(weights) * counts).sum(axis=0) / np.maximum(total, 1)
    return np.where(total > 0, np.where(agree, mean, 0), np.nan)
