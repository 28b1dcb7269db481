"""Turning a split into checked folds: outer, inner, and those that calibrate."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from sklearn.model_selection import BaseCrossValidator, BaseShuffleSplit

from eegx._samples.codes import first_rows, group_codes, group_rows, has_one_label, trial_codes
from eegx._samples.split_base import Fold, Split
from eegx._samples.splits import KFold, LeaveOut
from eegx.errors import EegxError, listing

Pairs = list[tuple[np.ndarray, np.ndarray]]


@dataclass(repr=False)
class _CrossValidator(Split):
    """Another library's cross-validator, which gets the subjects as its groups."""

    inner: Any

    def describe(self) -> str:
        return f"with {type(self.inner).__name__}"

    def __repr__(self) -> str:
        return repr(self.inner)

    def folds(self, coords: pd.DataFrame, y: np.ndarray | None) -> Iterator[Fold]:
        is_known = isinstance(self.inner, BaseCrossValidator | BaseShuffleSplit)
        takes_groups = not is_known or self.inner.get_metadata_routing().consumes("split", ["groups"])
        groups = group_codes(coords, ["subject"]) if takes_groups else None
        for number, (train, test) in enumerate(self.inner.split(np.zeros((len(coords), 1)), y, groups), 1):
            yield Fold(f"fold {number}", train, test)


def as_split(split: Any) -> Split:
    """A split from a coordinate's name, an eegx split or any cross-validator."""
    if isinstance(split, str):
        return LeaveOut(split)
    if isinstance(split, type) or not hasattr(split, "split"):
        raise EegxError(
            f"{split!r} is not a split. Give a coordinate's name, or one such as KFold('subject')."
        )
    return split if isinstance(split, Split) else _CrossValidator(split)


def outer_folds(split: Any, coords: pd.DataFrame, y: np.ndarray) -> list[Fold]:
    """The folds of a split, each of which leaves at least two classes to train on."""
    folds = as_split(split).checked_folds(y, coords)
    codes, names = pd.factorize(y)
    for fold in folds:
        seen = np.flatnonzero(np.bincount(codes[fold.train]))
        if len(seen) < 2:
            raise EegxError(
                f"With {fold.name} held out, training has only the class {listing(names[seen])}. "
                "Choose a split that leaves at least two classes, such as one over subjects."
            )
    return folds


def ignores_labels(split: Split, coords: pd.DataFrame, folds: list[Fold]) -> bool:
    """Whether the split gives these same folds when it is told no labels."""
    try:
        return all(
            np.array_equal(getattr(fold, name), getattr(other, name))
            for fold, other in zip(folds, split.folds(coords, None), strict=True)
            for name in ("train", "test", "validation")
        )
    except Exception:  # Another's split may fail in any way without labels, or give more folds or fewer.
        return False


def inner_folds(coords: pd.DataFrame, y: np.ndarray, cv: Any = None) -> Pairs:
    """Folds inside a training set, for tuning or stacking, that never cut through a trial.

    Parameters
    ----------
    coords, y
        The training samples' coordinates and classes.
    cv
        A split, or the largest number of folds, by default 5. A number gives folds of subjects where
        there are several, and otherwise folds of trials.

    Returns
    -------
    list of (train, test)
        Positions within the training set, as scikit-learn's ``cv`` takes them.
    """
    if cv is not None and not isinstance(cv, Integral):
        return [(fold.train, fold.test) for fold in outer_folds(cv, coords, y)]
    n_classes = len(pd.unique(y))
    for dim, codes in (("subject", group_codes(coords, ["subject"])), ("trial", trial_codes(coords))):
        k = codes.max() + 1
        if has_one_label(codes, y):
            k = np.unique(y[first_rows(codes)], return_counts=True)[1].min()
        if k >= 2:
            pairs = list(KFold(dim, int(min(k, cv or 5))).split(None, y, coords))
            if all(len(pd.unique(y[train])) == n_classes for train, _ in pairs):
                return pairs
    raise EegxError(
        "Tuning needs at least two training trials of each class, so that one can be held out. "
        "Choose a split with a larger training set, or a model that is not tuned."
    )


def calibration_parts(calibration: Split | int, coords: pd.DataFrame, y: np.ndarray) -> Pairs:
    """One subject's (given, scored) rows: by a split of their trials, or the first so many of each class."""
    if isinstance(calibration, Split):
        return list(calibration.split(None, y, coords))
    trials = trial_codes(coords)
    classes = pd.Series(y[first_rows(trials)])
    given = (classes.groupby(classes).cumcount() < calibration).to_numpy()[trials]
    if given.all():
        raise EegxError(
            f"Calibrating on {calibration} trial(s) of each class leaves none to score. "
            "Use fewer, or a model that needs no calibration."
        )
    return [(np.flatnonzero(given), np.flatnonzero(~given))]


def default_calibration(coords: pd.DataFrame) -> Split | int:
    sessions = coords.groupby("subject", observed=True)["session"].nunique()
    return LeaveOut("session") if sessions.min() > 1 else 1


def with_calibration(fold: Fold, calibration: Split | int, coords: pd.DataFrame, y: np.ndarray) -> Fold:
    """Divide each test subject's trials into those whose labels are given and those that are scored."""
    parts = []
    for positions in group_rows(coords.iloc[fold.test], ["subject"]):
        rows = fold.test[positions]
        try:
            pairs = calibration_parts(calibration, coords.iloc[rows], y[rows])
        except EegxError as error:
            name = coords["subject"].iloc[rows[0]]
            raise EegxError(f"Subject {name} cannot be calibrated. {error}") from None
        parts += [(rows[given], rows[scored]) for given, scored in pairs]
    return replace(fold, test=np.concatenate([scored for _, scored in parts]), calibration=tuple(parts))
