"""Scores from predictions. Classes are positions in the sorted list of their names."""

import math
from collections.abc import Sequence, Set
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eegx._samples.codes import as_text, count_votes, first_rows, group_codes, trial_codes
from eegx._samples.split_base import Fold
from eegx._utils.arrays import mean_of_defined, ratio_or_nan
from eegx.evaluation import statistics

METRICS = ("accuracy", "balanced_accuracy", "macro_f1", "sensitivity", "specificity")
LEVELS = ("window", "trial")
_BACKGROUND = ("neutral", "low", "negative", "rest", "baseline", "control")


def positive_class(classes: Sequence[str], asked: Sequence[str] | None) -> str | None:
    """Of two classes, the one whose recall is the sensitivity."""
    if len(classes) != 2:
        return None
    # A set has no last class.
    if not isinstance(asked, Set | None) and (last := as_text(list(asked)[-1])) in classes:
        return last
    background = next((name for name in _BACKGROUND if name in classes), classes[0])
    return next(name for name in classes if name != background)


def metrics(confusion: np.ndarray, positive: int | None) -> np.ndarray:
    """(..., true, predicted) to (..., metric). Means over classes take the classes that truly occur."""
    hits = np.diagonal(confusion, axis1=-2, axis2=-1)
    true, predicted = confusion.sum(-1), confusion.sum(-2)
    total = true.sum(-1, keepdims=True)
    recall = ratio_or_nan(hits, true)
    rejection = ratio_or_nan(total - true - predicted + hits, total - true)
    f1 = np.where(true > 0, ratio_or_nan(2 * hits, true + predicted), np.nan)
    has_several = np.where((true > 0).sum(-1) > 1, 1, np.nan)
    balanced = mean_of_defined(recall, -1) * has_several
    return np.stack(
        [
            ratio_or_nan(hits.sum(-1), total[..., 0]),
            balanced,
            mean_of_defined(f1, -1) * has_several,
            balanced if positive is None else recall[..., positive],
            mean_of_defined(rejection, -1) * has_several if positive is None else rejection[..., positive],
        ],
        axis=-1,
    )


def fold_accuracies(
    y_true: np.ndarray, y_pred: np.ndarray, folds: Sequence[Fold], sizes: np.ndarray | None = None
) -> np.ndarray:
    """`y_true` and `y_pred` hold the folds' test sets, one after another.

    With `sizes`, each position that the folds number stands for so many samples.
    """
    index = np.repeat(np.arange(len(folds)), [len(fold.test) for fold in folds])
    weights = None if sizes is None else np.concatenate([sizes[fold.test] for fold in folds])
    hits = y_true == y_pred
    return np.bincount(index, hits if weights is None else hits * weights) / np.bincount(index, weights)


def majority_baseline(
    y: np.ndarray, subjects: np.ndarray, folds: Sequence[Fold], sizes: np.ndarray | None = None
) -> np.ndarray:
    """The predictions of the best guess that ignores the signal.

    That is one class throughout, or the commonest class in training: the subject's own, if they are there.
    """
    k, learned = int(y.max()) + 1, []
    cells, n_cells = subjects * k + y, (subjects.max() + 1) * k
    for fold in folds:
        weights = None if sizes is None else sizes[fold.train]
        counts = np.bincount(cells[fold.train], weights, n_cells).reshape(-1, k)
        commonest = np.where(counts.any(axis=1), counts.argmax(axis=1), counts.sum(axis=0).argmax())
        learned.append(commonest[subjects[fold.test]])
    y_true = np.concatenate([y[fold.test] for fold in folds])
    guesses = [*(np.full(len(y_true), code) for code in range(k)), np.concatenate(learned)]
    return max(guesses, key=lambda guess: round(fold_accuracies(y_true, guess, folds, sizes).mean(), 12))


class ChanceLevels:
    """The accuracy of `majority_baseline` under labellings that give each trial one class."""

    def __init__(self, coords: pd.DataFrame, folds: Sequence[Fold]) -> None:
        self._subjects, self._folds = group_codes(coords, ["subject"]), list(folds)
        trials = trial_codes(coords)
        self._first, self._sizes = first_rows(trials), np.bincount(trials)
        # If these folds keep trials whole, a trial can stand for its windows.
        counts = [
            [np.bincount(trials[rows], minlength=len(self._sizes)) for rows in (f.train, f.test)]
            for f in folds
        ]
        are_whole = all(((side == 0) | (side == self._sizes)).all() for pair in counts for side in pair)
        self._of_trials = [Fold("", train > 0, test > 0) for train, test in counts] if are_whole else None

    def __call__(self, y: np.ndarray, folds: Sequence[Fold]) -> float:
        subjects, sizes = self._subjects, None
        if self._of_trials and list(folds) == self._folds:
            y, subjects, folds, sizes = y[self._first], subjects[self._first], self._of_trials, self._sizes
        y_true = np.concatenate([y[fold.test] for fold in folds])
        return fold_accuracies(y_true, majority_baseline(y, subjects, folds, sizes), folds, sizes).mean()


def _group_means(
    groups: np.ndarray, values: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each group's weighted mean and total weight."""
    groups = np.unique(groups, return_inverse=True)[1]
    totals = np.bincount(groups, weights)
    return np.bincount(groups, weights * values) / totals, totals


@dataclass(frozen=True)
class Scores:
    """One model's `confusion` (level, true, predicted) and `by_subject` (subject, level, metric).

    `mean`, `low` and `high` are (level, metric).
    """

    confusion: np.ndarray
    by_subject: np.ndarray
    mean: np.ndarray
    low: np.ndarray
    high: np.ndarray


class Scorer:
    """Scores predictions for the folds' test sets, given one after another.

    Every fold has the same weight, so the mean of the window accuracy is the mean over folds.
    """

    def __init__(self, coords: pd.DataFrame, y: np.ndarray, folds: Sequence[Fold]) -> None:
        subjects, trials = group_codes(coords, ["subject"]), trial_codes(coords)
        self.folds, self.rows = folds, np.concatenate([fold.test for fold in folds])
        self.fold_index = np.repeat(np.arange(len(folds)), [len(fold.test) for fold in folds])
        self.y_true, self.baseline = y[self.rows], majority_baseline(y, subjects, folds)
        tested, self._subjects = np.unique(subjects[self.rows], return_inverse=True)
        self.subject_names = coords["subject"].to_numpy()[first_rows(subjects)][tested]
        self._n_classes, self._trials = int(y.max()) + 1, trials[self.rows]
        self.n_trials = len(np.unique(self._trials))

        is_trained = np.zeros(len(y), dtype=bool)
        self.tests_seen_subjects = crosses_subjects = False
        for fold in folds:
            is_trained[fold.train] = True
            in_training = np.bincount(subjects[fold.train], minlength=subjects.max() + 1) > 0
            self.tests_seen_subjects |= bool(in_training[subjects[fold.test]].any())
            crosses_subjects |= bool(in_training[tested].sum() > in_training[subjects[fold.test]].all())
        self.subject_inflation = statistics.CROSS_VALIDATION_INFLATION if crosses_subjects else 1.0
        self._trial_inflation = statistics.CROSS_VALIDATION_INFLATION if is_trained[self.rows].any() else 1.0

    def _weights(self, chosen: np.ndarray | slice) -> np.ndarray:
        folds = self.fold_index[chosen]
        return 1 / (len(self.folds) * np.bincount(folds)[folds])

    def _trial_variance(self, values: np.ndarray, chosen: np.ndarray | slice) -> float:
        """Subjects who agree more closely than their own trials allow do so by luck, so this is a floor."""
        trials = self._trials[chosen]
        strata = (self._subjects * self._n_classes + self.y_true)[chosen][first_rows(trials)]
        means, weights = _group_means(trials, values, self._weights(chosen))
        return self._trial_inflation * statistics.stratified_variance(means, weights, strata)

    def _score_level(self, y_pred: np.ndarray, chosen: np.ndarray | slice, positive: int | None) -> tuple:
        k, y_true = self._n_classes, self.y_true[chosen]
        cells, shape = (self._subjects[chosen] * k + y_true) * k + y_pred, (len(self.subject_names), k, k)
        counts, weighted = (
            np.bincount(cells, weights, math.prod(shape)).reshape(shape)
            for weights in (None, self._weights(chosen))
        )
        floor = self._trial_variance(y_pred == y_true, chosen)
        estimates = [
            statistics.estimate_mean(scores, weighted.sum(axis=(1, 2)), self.subject_inflation, floor)
            for scores in metrics(weighted, positive).T
        ]
        mean = np.array([estimate.mean for estimate in estimates])
        # Where every subject has one class, some scores exist only for all subjects together.
        mean = np.where(np.isnan(mean), metrics(weighted.sum(0), positive), mean)
        low, high = np.array([estimate.interval(self.n_trials) for estimate in estimates]).T
        return counts.sum(0), metrics(counts, positive), mean, low, high

    def score(self, y_pred: np.ndarray, probability: np.ndarray, positive: int | None) -> Scores:
        """Every metric, per window and per trial."""
        keys = (self.fold_index * (self._trials.max() + 1) + self._trials) * self._n_classes + self.y_true
        _, first, trials = np.unique(keys, return_index=True, return_inverse=True)
        by_window = self._score_level(y_pred, slice(None), positive)
        by_trial = self._score_level(count_votes(trials, y_pred, probability).argmax(axis=1), first, positive)
        confusion, by_subject, *means = map(np.array, zip(by_window, by_trial, strict=True))
        return Scores(confusion, by_subject.swapaxes(0, 1), *means)

    def fold_accuracies(self, y_pred: np.ndarray) -> np.ndarray:
        return fold_accuracies(self.y_true, y_pred, self.folds)

    def is_correct(self, y_pred: np.ndarray) -> np.ndarray:
        return (y_pred == self.y_true).astype(float)

    def estimate(self, values: np.ndarray, units: np.ndarray | None = None) -> statistics.Estimate:
        """The mean of a value per test sample. The units are the subjects, or codes such as the stimuli's."""
        everything = slice(None)
        groups = self._subjects if units is None else units[self.rows]
        return statistics.estimate_mean(
            *_group_means(groups, values, self._weights(everything)),
            self.subject_inflation if units is None else self._trial_inflation,
            self._trial_variance(values, everything),
        )

    def compare(self, y_pred: np.ndarray, other: np.ndarray, *, two_sided: bool = False) -> float:
        """The p-value that `y_pred` is the more accurate.

        The t-test allows for shared training data, and the signed-rank test for few or skewed scores, so
        the larger of their p-values holds in both cases.
        """
        gain = self.is_correct(y_pred) - self.is_correct(other)
        by_subject, _ = _group_means(self._subjects, gain, self._weights(slice(None)))
        p_student = self.estimate(gain).p_value(two_sided=two_sided)
        return float(np.maximum(p_student, statistics.signed_rank(by_subject, two_sided=two_sided)))
