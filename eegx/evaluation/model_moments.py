"""Fitting `ridge` and `lda` from statistics that are gathered once, for every fold and every labelling."""

from collections.abc import Sequence
from functools import partial, reduce
from operator import add
from typing import Any

import numpy as np
import scipy.sparse
from sklearn.base import clone

from eegx._samples.blocks import BlockRows, map_rows, take_rows
from eegx._samples.codes import first_rows, group_codes, rows_by_code, trial_codes
from eegx._samples.rows import Samples
from eegx.models.linear import MomentClassifier, Moments, Ridge, ShrinkageLDA

# The scores of a block of test windows under all labellings hold about this many values.
_BLOCK_VALUES = 2**17


def _subject_statistics(X: np.ndarray, trials: np.ndarray) -> tuple[list[np.ndarray], Moments | None]:
    sums = [take_rows(X, rows).sum(axis=0, dtype=np.float64) for rows in rows_by_code(trials)]
    # A scatter matrix is kept only where it is smaller than the rows that it stands for.
    return sums, Moments.of(X) if len(X) >= 2 * X.shape[1] else None


def _best_classes(X: np.ndarray, weights: np.ndarray, intercepts: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """(labelling, row), from each later class's lead over the first: (class, labelling, column)."""
    predicted = np.empty((weights.shape[1], len(X)), dtype=dtype)
    step = max(16, _BLOCK_VALUES // intercepts.size)
    for start in range(0, len(X), step):
        leads = weights.reshape(-1, X.shape[1]) @ X[start : start + step].T.astype(np.float64)
        leads = leads.reshape(*intercepts.shape, -1)
        leads += intercepts[..., np.newaxis]
        highest, best = np.zeros(leads.shape[1:]), np.zeros(leads.shape[1:], dtype)
        for code, lead in enumerate(leads, 1):
            np.maximum(best, (lead > highest) * dtype.type(code), out=best)
            np.maximum(highest, lead, out=highest)
        predicted[:, start : start + step] = best
    return predicted


class SampleStatistics:
    """Each trial's sum, and each subject's `Moments`. Neither depends on the labels or the split.

    The methods take the samples' matrix again, for the rows of a test set or of a part of a subject.
    """

    def __init__(self, samples: Samples) -> None:
        self.trials, self.subjects = trial_codes(samples.coords), group_codes(samples.coords, ["subject"])
        self.first, self.trial_sizes = first_rows(self.trials), np.bincount(self.trials)
        self.trial_sums, self.moments = np.empty((len(self.first), samples.X.shape[1])), {}
        groups = rows_by_code(self.subjects)
        by_subject = map_rows(_subject_statistics, samples.X, groups, (self.trials[rows] for rows in groups))
        for subject, (rows, (sums, moments)) in enumerate(zip(groups, by_subject, strict=True)):
            self.trial_sums[np.unique(self.trials[rows])] = sums
            if moments is not None:
                self.moments[subject] = moments

    @staticmethod
    def suit(steps: Sequence[Any]) -> bool:
        return len(steps) == 1 and type(steps[0]) in (Ridge, ShrinkageLDA)

    def labels_trials(self, codes: np.ndarray) -> bool:
        """Whether the class is the same throughout each trial."""
        return np.array_equal(codes[self.first][self.trials], codes)

    def has_whole_trials(self, rows: np.ndarray) -> bool:
        counts = np.bincount(self.trials[rows], minlength=len(self.first))
        return bool(((counts == 0) | (counts == self.trial_sizes)).all())

    def _moments_of(self, X: Any, rows: np.ndarray) -> Moments:
        counts = np.bincount(self.subjects[rows], minlength=self.subjects.max() + 1)
        whole = [subject for subject, moments in self.moments.items() if counts[subject] == moments.count]
        parts, rest = [self.moments[subject] for subject in whole], rows[~np.isin(self.subjects[rows], whole)]
        if len(rest):
            groups = [rest[part] for part in X[rest].groups()] if isinstance(X, BlockRows) else [rest]
            parts.append(Moments.of_groups(X, groups))
        return reduce(add, parts)

    def _solve(
        self, model: MomentClassifier, X: Any, trial_labels: np.ndarray, train: np.ndarray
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
        return *model.solve(self._moments_of(X, train), counts, sums), counts

    def fit(
        self, model: MomentClassifier, X: Any, codes: np.ndarray, classes: np.ndarray, train: np.ndarray
    ) -> MomentClassifier:
        """What `model.fit` gives on the training rows."""
        weights, intercepts, counts = (
            part[0] for part in self._solve(model, X, codes[np.newaxis, self.first], train)
        )
        model, seen = clone(model), np.flatnonzero(counts)
        model.classes_, model.coef_, model.intercept_ = classes[seen], weights[seen], intercepts[seen]
        model.n_features_in_ = X.shape[1]
        return model

    def predict(
        self, model: MomentClassifier, X: Any, trial_labels: np.ndarray, train: np.ndarray, test: np.ndarray
    ) -> np.ndarray:
        """Predicted class positions (labelling, test row), for class positions (labelling, trial)."""
        weights, intercepts, counts = self._solve(model, X, trial_labels, train)
        # A class that is not in training never wins. If it is the first, a trained one stands in for it.
        first = (counts > 0).argmax(axis=1), np.arange(len(counts))
        weights, intercepts = weights.swapaxes(0, 1), np.where(counts > 0, intercepts, -np.inf).T
        leads = np.ascontiguousarray(weights[1:] - weights[first]), intercepts[1:] - intercepts[first]
        predicted = np.empty((len(trial_labels), len(test)), dtype=trial_labels.dtype)
        groups = rows_by_code(self.subjects[test])
        classify = partial(_best_classes, weights=leads[0], intercepts=leads[1], dtype=trial_labels.dtype)
        for rows, best in zip(groups, map_rows(classify, X, [test[rows] for rows in groups]), strict=True):
            predicted[:, rows] = best
        return np.maximum(predicted, first[0][:, np.newaxis].astype(predicted.dtype), out=predicted)
