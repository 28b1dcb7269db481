"""Scores from predictions. Classes are positions in the sorted list of their names."""

from collections.abc import Sequence

import numpy as np

from eegx._samples.splits import Fold
from eegx._utils.arrays import mean_of_defined, ratio_or_nan

METRICS = ("accuracy", "balanced_accuracy", "macro_f1", "sensitivity", "specificity")
LEVELS = ("window", "trial")
_BACKGROUND = ("neutral", "low", "negative", "rest", "baseline", "control")


def positive_class(classes: Sequence[str], asked: Sequence[str] | None) -> str | None:
    """Of two classes, the one whose recall is the sensitivity."""
    if len(classes) != 2:
        return None
    if asked is not None and str(asked[-1]) in classes:
        return str(asked[-1])
    background = next((name for name in _BACKGROUND if name in classes), classes[0])
    return next(name for name in classes if name != background)


def confusions(groups: np.ndarray, truth: np.ndarray, said: np.ndarray, n_groups: int, k: int) -> np.ndarray:
    """Counts by (group, true class, predicted class)."""
    return np.bincount((groups * k + truth) * k + said, minlength=n_groups * k * k).reshape(n_groups, k, k)


def metrics(confusion: np.ndarray, positive: int | None) -> np.ndarray:
    """(..., true, predicted) to (..., metric). Means over classes take the classes that truly occur."""
    hits = np.diagonal(confusion, axis1=-2, axis2=-1)
    true, said = confusion.sum(-1), confusion.sum(-2)
    total = true.sum(-1, keepdims=True)
    recall = ratio_or_nan(hits, true)
    rejection = ratio_or_nan(total - true - said + hits, total - true)
    f1 = np.where(true > 0, ratio_or_nan(2 * hits, true + said), np.nan)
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


def votes(groups: np.ndarray, said: np.ndarray, probability: np.ndarray) -> np.ndarray:
    """Each group's commonest prediction. A tie goes to the higher mean probability, then the first class."""
    k, sizes = probability.shape[1], np.bincount(groups)
    counts = np.bincount(groups * k + said, minlength=len(sizes) * k).reshape(-1, k)
    support = np.stack([np.bincount(groups, np.nan_to_num(each)) for each in probability.T], axis=1)
    return np.argmax(counts + 0.5 * support / sizes[:, np.newaxis], axis=1)


def fold_accuracies(truth: np.ndarray, said: np.ndarray, folds: Sequence[Fold]) -> np.ndarray:
    """`truth` and `said` hold the folds' test sides, one after another."""
    index = np.repeat(np.arange(len(folds)), [len(fold.test) for fold in folds])
    return np.bincount(index, truth == said) / np.bincount(index)


def majority_baseline(y: np.ndarray, subjects: np.ndarray, folds: Sequence[Fold]) -> np.ndarray:
    """The predictions of the best guess that ignores the signal.

    That is one class throughout, or the commonest class in training: the subject's own, if they are there.
    """
    k, learned = y.max() + 1, []
    for fold in folds:
        cells = subjects[fold.train] * k + y[fold.train]
        counts = np.bincount(cells, minlength=(subjects.max() + 1) * k).reshape(-1, k)
        commonest = np.where(counts.any(axis=1), counts.argmax(axis=1), counts.sum(axis=0).argmax())
        learned.append(commonest[subjects[fold.test]])
    truth = np.concatenate([y[fold.test] for fold in folds])
    guesses = [*(np.full(len(truth), code) for code in range(k)), np.concatenate(learned)]
    return max(guesses, key=lambda guess: round(fold_accuracies(truth, guess, folds).mean(), 12))
