"""Fitting `ridge` and `lda` from statistics that are gathered once, for every fold and every labelling."""

from collections.abc import Sequence
from functools import reduce
from operator import add
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse
from sklearn.base import clone

from eegx._samples.rows import Samples, first_rows, group_codes, trial_codes
from eegx.models.linear import MomentClassifier, Moments, Ridge, ShrinkageLDA

# The scores of a block of test windows under all labellings hold about this many values.
_BLOCK_VALUES = 2**22


def _rows_by_code(codes: np.ndarray) -> list[np.ndarray]:
    return [rows for _, rows in sorted(pd.Series(codes).groupby(codes).indices.items())]


class SampleStatistics:
    """Each trial's sum, and each subject's `Moments`. Neither depends on the labels or the split."""

    def __init__(self, samples: Samples) -> None:
        self.X = samples.X
        self.trials, self.subjects = trial_codes(samples.coords), group_codes(samples.coords, ["subject"])
        self.first, self.trial_sizes = first_rows(self.trials), np.bincount(self.trials)
        self.trial_sums = np.array(
            [self.X[rows].sum(axis=0, dtype=np.float64) for rows in _rows_by_code(self.trials)]
        )
        # A scatter matrix is kept only where it is smaller than the rows that it stands for.
        self.moments = {
            subject: Moments.of(self.X[rows])
            for subject, rows in enumerate(_rows_by_code(self.subjects))
            if len(rows) >= 2 * self.X.shape[1]
        }

    @staticmethod
    def suit(steps: Sequence[Any], *, has_gaps: bool) -> bool:
        return len(steps) == 1 and type(steps[0]) in (Ridge, ShrinkageLDA) and not has_gaps

    def labels_trials(self, codes: np.ndarray) -> bool:
        """Whether the class is the same throughout each trial."""
        return np.array_equal(codes[self.first][self.trials], codes)

    def has_whole_trials(self, rows: np.ndarray) -> bool:
        counts = np.bincount(self.trials[rows], minlength=len(self.first))
        return bool(((counts == 0) | (counts == self.trial_sizes)).all())

    def _moments_of(self, rows: np.ndarray) -> Moments:
        counts = np.bincount(self.subjects[rows], minlength=self.subjects.max() + 1)
        whole = [subject for subject, moments in self.moments.items() if counts[subject] == moments.count]
        parts, rest = [self.moments[subject] for subject in whole], rows[~np.isin(self.subjects[rows], whole)]
        return reduce(add, [*parts, Moments.of(self.X[rest])] if len(rest) else parts)

    def _solve(
        self, model: MomentClassifier, trial_labels: np.ndarray, train: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For class positions (labelling, trial): the weights, the intercepts and the size of each class."""
        trials = np.flatnonzero(np.bincount(self.trials[train]))
        shape = len(trial_labels), int(trial_labels.max()) + 1
        cells = (np.arange(shape[0])[:, np.newaxis] * shape[1] + trial_labels[:, trials]).ravel()
        members = scipy.sparse.csr_array(
            (np.ones(len(cells)), (cells, np.tile(trials, shape[0]))), (shape[0] * shape[1], len(self.first))
        )
        counts = (members @ self.trial_sizes).reshape(shape)
        sums = (members @ self.trial_sums).reshape(*shape, -1)
        return *model.solve(self._moments_of(train), counts, sums), counts

    def fit(
        self, model: MomentClassifier, codes: np.ndarray, classes: np.ndarray, train: np.ndarray
    ) -> MomentClassifier:
        """What `model.fit` gives on the training rows."""
        weights, intercepts, counts = (
            part[0] for part in self._solve(model, codes[np.newaxis, self.first], train)
        )
        model, seen = clone(model), np.flatnonzero(counts)
        model.classes_, model.coef_, model.intercept_ = classes[seen], weights[seen], intercepts[seen]
        model.n_features_in_ = self.X.shape[1]
        return model

    def predict(
        self, model: MomentClassifier, trial_labels: np.ndarray, train: np.ndarray, test: np.ndarray
    ) -> np.ndarray:
        """Predicted class positions (labelling, test row), for class positions (labelling, trial)."""
        weights, intercepts, counts = self._solve(model, trial_labels, train)
        intercepts[counts == 0] = -np.inf
        # With the classes as the outer axis, the best one is found by comparing whole blocks.
        weights = np.ascontiguousarray(weights.swapaxes(0, 1))
        predicted = np.zeros((len(trial_labels), len(test)), dtype=trial_labels.dtype)
        step = max(1, _BLOCK_VALUES // counts.size)
        for start in range(0, len(test), step):
            scores = weights @ self.X[test[start : start + step]].T.astype(np.float64)
            scores += intercepts.T[..., np.newaxis]
            for code in range(1, len(scores)):
                np.putmask(predicted[:, start : start + step], scores[code] > scores[0], code)
                np.maximum(scores[0], scores[code], out=scores[0])
        return predicted
