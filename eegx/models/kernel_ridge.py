"""Ridge regressions with many column weightings and penalties, solved over samples rather than columns."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import scipy.linalg
import scipy.sparse

from eegx._samples.rows import first_rows, group_codes, trial_codes

# The cost grows with the cube of the number of rows, so consecutive windows are averaged to about this many.
_MAX_ROWS = 1500


def _run_codes(coords: pd.DataFrame, codes: np.ndarray) -> np.ndarray:
    """Number the runs of consecutive windows that are averaged. A run stays within a trial and a class."""
    trials = pd.Series(trial_codes(coords) * (codes.max() + 1) + codes)
    place = trials.groupby(trials).cumcount() // -(-len(codes) // _MAX_ROWS)
    return group_codes(pd.DataFrame({"trial": trials, "place": place}), ["trial", "place"])


def _solve_dual(kernel: np.ndarray, targets: np.ndarray, penalty: float) -> np.ndarray:
    kernel = kernel.copy()
    kernel[np.diag_indices(len(kernel))] += penalty
    factor = scipy.linalg.cho_factor(kernel.T, lower=True, overwrite_a=True, check_finite=False)
    return scipy.linalg.cho_solve(factor, targets - targets.mean(axis=0), check_finite=False)


class RidgeFamily:
    """One ridge regression of the one-hot classes for each blend of views and each penalty.

    A view is a weight for each column: a row of `views`. Its kernel is X diag(view) Xᵀ. A blend is a share
    for each view, a row of `blends`, and its kernel is that mixture of the views' kernels.
    """

    def __init__(
        self,
        X: np.ndarray,
        codes: np.ndarray,
        coords: pd.DataFrame,
        views: np.ndarray,
        blends: np.ndarray,
        penalties: Sequence[float],
    ) -> None:
        self._runs, self._penalties = _run_codes(coords, codes), penalties
        members = pd.Series(self._runs).groupby(self._runs).indices
        self._rows = np.array([X[members[run]].mean(axis=0) for run in range(len(members))])
        self.centre = self._rows.mean(axis=0)
        self._rows -= self.centre
        self._targets = np.eye(codes.max() + 1, dtype=X.dtype)[codes[first_rows(self._runs)]]
        views, blends = views.astype(X.dtype), blends.astype(X.dtype)
        kernels = [self._rows[:, view > 0] * view[view > 0] @ self._rows[:, view > 0].T for view in views]
        self._kernels, self._column_weights = np.tensordot(blends, kernels, axes=1), blends @ views

    def fit(self, train: np.ndarray | slice) -> np.ndarray:
        """Coefficients (column, blend × penalty × class) from these samples, for X less `centre`."""
        runs = np.unique(self._runs[train])
        duals = [
            _solve_dual(kernel, self._targets[runs], penalty)
            for kernel in (kernel[runs][:, runs] for kernel in self._kernels)
            for penalty in self._penalties
        ]
        per_blend = len(self._penalties) * self._targets.shape[1]
        return self._rows[runs].T @ np.hstack(duals) * np.repeat(self._column_weights.T, per_blend, axis=1)
