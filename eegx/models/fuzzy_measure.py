"""Fuzzy measures and the discrete Choquet integral.

A measure over n sources is an array of 2**n values. Bit i of a position says whether source i is in the set.
"""

import math
from typing import Any

import numpy as np
import scipy.linalg
import scipy.optimize
import scipy.sparse

from eegx.errors import EegxError

# A slight pull towards equal, additive weights settles the sets that the data says nothing about.
_RIDGE = 1e-8


def _layers(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each rise between the sorted values, and the set of sources that reach it."""
    order = np.argsort(values, axis=-1)
    rises = np.diff(np.take_along_axis(values, order, axis=-1), axis=-1, prepend=0)
    return rises, np.cumsum((1 << order)[..., ::-1], axis=-1)[..., ::-1]


def _inclusions(n: int) -> tuple[np.ndarray, np.ndarray]:
    """Every pair of sets that differ by one source, in rising order of the smaller set."""
    smaller, source = np.nonzero((np.arange(2**n)[:, np.newaxis] >> np.arange(n)) & 1 == 0)
    return smaller, smaller | (1 << source)


def choquet_integral(values: Any, measure: Any) -> np.ndarray:
    """The discrete Choquet integral, Σ (f(i) − f(i − 1)) μ(sources from the i-th smallest value up).

    Parameters
    ----------
    values
        (..., n): what each of n sources says.
    measure
        2**n values. Bit i of a position says whether source i is in that set, so for two sources the
        order is: none, the first, the second, both.

    Examples
    --------
    >>> import eegx
    >>> float(eegx.models.choquet_integral([0.25, 0.75], [0, 0.1, 0.5, 1]))
    0.5
    """
    values, measure = np.atleast_1d(np.asarray(values, dtype=float)), np.asarray(measure, dtype=float)
    n = values.shape[-1]
    if measure.shape != (2**n,):
        raise EegxError(
            f"The measure has shape {measure.shape}. Give {2**n} values, one per set of {n} sources."
        )
    smaller, larger = _inclusions(n)
    if measure[0] != 0 or not (measure[smaller] <= measure[larger]).all():
        raise EegxError(
            "The measure is not monotone. Give 0 for the empty set, and no set less than its parts."
        )
    rises, sets = _layers(values)
    return (rises * measure[sets]).sum(axis=-1)


def _least_distance(constraints: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """The shortest z with constraints @ z >= bounds. Its dual is a non-negative least-squares problem."""
    dual = np.vstack([constraints.T, bounds])
    dual /= np.linalg.norm(dual, axis=0)
    goal = np.eye(len(dual))[-1]
    residual = dual @ scipy.optimize.nnls(dual, goal, maxiter=100 * dual.shape[1])[0] - goal
    return -residual[:-1] / residual[-1]


def fit_measure(values: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """The monotone measure whose integrals of (sample, source) values are nearest the targets."""
    n = values.shape[1]
    measure = np.bitwise_count(np.arange(2**n)) / n
    if n == 1:
        return measure
    rises, sets = _layers(values)
    rows = np.repeat(np.arange(len(values)), n)
    design = scipy.sparse.csr_array((rises.ravel(), (rows, sets.ravel())), shape=(len(values), 2**n))
    # The unknowns are the changes to every set but the empty and the whole one.
    free = design[:, 1:-1]
    gram = (free.T @ free).toarray() / len(values)
    root = scipy.linalg.cholesky(gram + _RIDGE * np.eye(len(gram)))
    change = scipy.linalg.cho_solve((root, False), free.T @ (targets - design @ measure) / len(values))

    smaller, larger = _inclusions(n)
    gains = (np.eye(2**n)[larger] - np.eye(2**n)[smaller])[:, 1:-1]
    whitened = scipy.linalg.solve_triangular(root, gains.T, trans="T").T
    change += scipy.linalg.solve_triangular(root, _least_distance(whitened, -1 / n - gains @ change))
    measure[1:-1] = np.clip(measure[1:-1] + change, 0, 1)
    # Rounding may leave a set a hair below one of its parts.
    for part, whole in zip(smaller, larger, strict=True):
        measure[whole] = max(measure[whole], measure[part])
    return measure


def shapley_values(measure: np.ndarray) -> np.ndarray:
    """What each source adds to a set, on average over the orders in which sources can join. They sum to 1."""
    n = len(measure).bit_length() - 1
    smaller, larger = _inclusions(n)
    weights = np.array([1 / (n * math.comb(n - 1, size)) for size in range(n)])[np.bitwise_count(smaller)]
    sources = np.bitwise_count((larger - smaller) - 1)
    return np.bincount(sources, weights * (measure[larger] - measure[smaller]))
