"""Ridge regressions with many column weightings and penalties, solved over samples rather than columns."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import scipy.linalg

from eegx._samples.rows import group_codes, trial_codes

# The cost grows with the cube of the number of rows, so consecutive windows are averaged to about this many.
_MAX_ROWS = 1500


def run_codes(coords: pd.DataFrame, codes: np.ndarray) -> np.ndarray:
    """Number the runs of consecutive windows that are averaged. A run stays within a trial and a class."""
    trials = pd.Series(trial_codes(coords) * (codes.max() + 1) + codes)
    place = trials.groupby(trials).cumcount() // -(-len(codes) // _MAX_ROWS)
    return group_codes(pd.DataFrame({"trial": trials, "place": place}), ["trial", "place"])


def _solve_dual(kernel: np.ndarray, targets: np.ndarray, penalty: float) -> np.ndarray:
    kernel = kernel.copy()
    kernel[np.diag_indices(len(kernel))] += penalty
    factor = scipy.linalg.cho_factor(kernel.T, lower=True, overwrite_a=True, check_finite=False)
    return scipy.linalg.cho_solve(factor, targets - targets.mean(axis=0), check_finite=False)


def _kernel(rows: np.ndarray, view: np.ndarray) -> np.ndarray:
    weighted = rows.compress(view > 0, axis=1)
    weighted *= np.sqrt(view[view > 0])
    return weighted @ weighted.T


class RidgeFamily:
    """One ridge regression of the one-hot classes for each blend of views and each penalty.

    A view is a weight for each column: a row of `views`. Its kernel is X diag(view) Xᵀ. A blend is a share
    for each view, a row of `blends`, and its kernel is that mixture of the views' kernels. X is overwritten.
    """

    def __init__(
        self,
        X: np.ndarray,
        codes: np.ndarray,
        views: np.ndarray,
        blends: np.ndarray,
        penalties: Sequence[float],
    ) -> None:
        self.centre, self._penalties = X.mean(axis=0), penalties
        self._rows = np.subtract(X, self.centre, out=X)
        self._targets = np.eye(codes.max() + 1, dtype=X.dtype)[codes]
        views, blends = views.astype(X.dtype), blends.astype(X.dtype)
        self._kernels = np.tensordot(blends, [_kernel(self._rows, view) for view in views], axes=1)
        self._column_weights = blends @ views

    def fit(self, train: np.ndarray) -> np.ndarray:
        """Coefficients (column, blend × penalty × class) from these rows, for X less `centre`."""
        per_blend = len(self._penalties) * self._targets.shape[1]
        duals = np.zeros((len(self._rows), len(self._kernels) * per_blend), dtype=self._rows.dtype)
        duals[train] = np.hstack(
            [
                _solve_dual(kernel, self._targets[train], penalty)
                for kernel in (kernel.take(train, axis=0).take(train, axis=1) for kernel in self._kernels)
                for penalty in self._penalties
            ]
        )
        return self._rows.T @ duals * np.repeat(self._column_weights.T, per_blend, axis=1)
