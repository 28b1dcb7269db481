"""Ridge regression solved over samples rather than columns, since tangent vectors are long."""

import numpy as np
import pandas as pd
import scipy.linalg

from eegx._samples.codes import group_codes, trial_codes

# The cost grows with the cube of the number of rows, so consecutive windows are averaged to about this many.
_MAX_ROWS = 1500


def run_codes(coords: pd.DataFrame, codes: np.ndarray) -> np.ndarray:
    """Number the runs of consecutive windows that are averaged. A run stays within a trial and a class."""
    trials = pd.Series(trial_codes(coords) * (codes.max() + 1) + codes)
    place = trials.groupby(trials).cumcount() // -(-len(codes) // _MAX_ROWS)
    return group_codes(pd.DataFrame({"trial": trials, "place": place}), ["trial", "place"])


class DualRidge:
    """Ridge regression of the one-hot classes with the kernel X diag(weights) Xᵀ. X is overwritten."""

    def __init__(self, X: np.ndarray, codes: np.ndarray, weights: np.ndarray, penalty: float) -> None:
        self.centre, self._scale = X.mean(axis=0), np.sqrt(weights).astype(X.dtype)
        X -= self.centre
        X *= self._scale
        self._rows, self._targets = X, np.eye(codes.max() + 1, dtype=X.dtype)[codes]
        self._kernel = X @ X.T
        self._kernel[np.diag_indices(len(X))] += penalty

    def fit(self, train: np.ndarray) -> np.ndarray:
        """Coefficients (column, class) from these rows, for X less `centre`."""
        kernel, targets = self._kernel.take(train, axis=0).take(train, axis=1), self._targets[train]
        factor = scipy.linalg.cho_factor(kernel.T, lower=True, overwrite_a=True, check_finite=False)
        duals = np.zeros_like(self._targets)
        duals[train] = scipy.linalg.cho_solve(factor, targets - targets.mean(axis=0), check_finite=False)
        return self._rows.T @ duals * self._scale[:, np.newaxis]
