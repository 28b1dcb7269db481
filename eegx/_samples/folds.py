"""Turning a split into checked folds: outer, inner, and those that calibrate."""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from sklearn.model_selection import BaseCrossValidator, BaseShuffleSplit

from eegx._samples.rows import first_rows, group_codes, trial_codes
from eegx._samples.splits import Fold, KFold, LeaveOut, Split, overlap_error, shares_trials
from eegx.errors import EegxError, listing

Pairs = list[tuple[np.ndarray, np.ndarray]]


def _foreign_pairs(split: Any, coords: pd.DataFrame, y: np.ndarray) -> Pairs:
    if isinstance(split, str) or not hasattr(split, "split"):
        raise EegxError(
            f"{split!r} is not a split. Give a coordinate's name, or one such as KFold('subject')."
        )
    is_known = isinstance(split, BaseCrossValidator | BaseShuffleSplit)
    takes_groups = not is_known or split.get_metadata_routing().consumes("split", ["groups"])
    groups = group_codes(coords, ["subject"]) if takes_groups else None
    return list(split.split(np.zeros((len(y), 1)), y, groups))


def outer_folds(split: Any, coords: pd.DataFrame, y: np.ndarray) -> list[Fold]:
    """The folds of an eegx split, or of any cross-validator, which gets the subjects as its groups."""
    if isinstance(split, Split):
        folds = split._checked(y, coords)
    else:
        folds = [Fold(f"fold {n}", *pair) for n, pair in enumerate(_foreign_pairs(split, coords, y), 1)]
        trials = trial_codes(coords)
        for fold in folds:
            if shares_trials(fold, trials):
                raise overlap_error(fold.name)
    codes, names = pd.factorize(y)
    for fold in folds:
        seen = np.flatnonzero(np.bincount(codes[fold.train]))
        if len(seen) < 2:
            raise EegxError(
                f"With {fold.name} held out, training has only the class {listing(names[seen])}. "
                "Choose a split that leaves at least two classes, such as one over subjects."
            )
    return folds


def inner_folds(coords: pd.DataFrame, y: np.ndarray, cv: Any = None) -> Pairs:
    """Folds inside a training side, for tuning or stacking, that never cut through a trial.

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
        Positions within the training side, as scikit-learn's ``cv`` takes them.
    """
    if cv is not None and not isinstance(cv, Integral):
        return [(fold.train, fold.test) for fold in outer_folds(cv, coords, y)]
    n_classes = len(pd.unique(y))
    for dim, codes in (("subject", group_codes(coords, ["subject"])), ("trial", trial_codes(coords))):
        k = codes.max() + 1
        if np.array_equal(y[first_rows(codes)][codes], y):
            k = np.unique(y[first_rows(codes)], return_counts=True)[1].min()
        if k >= 2:
            pairs = list(KFold(dim, int(min(k, cv or 5))).split(None, y, coords))
            if all(len(pd.unique(y[train])) == n_classes for train, _ in pairs):
                return pairs
    raise EegxError(
        "Tuning needs at least two training trials of each class, so that one can be held out. "
        "Choose a split with a larger training side, or a model that is not tuned."
    )


def _first_trials(coords: pd.DataFrame, y: np.ndarray, count: int) -> Pairs:
    trials = trial_codes(coords)
    classes = pd.Series(y[first_rows(trials)])
    given = (classes.groupby(classes).cumcount() < count).to_numpy()[trials]
    if given.all():
        raise EegxError(
            f"Calibrating on {count} trial(s) of each class leaves none to score. "
            "Use fewer, or a model that needs no calibration."
        )
    return [(np.flatnonzero(given), np.flatnonzero(~given))]


def default_calibration(coords: pd.DataFrame) -> Split | int:
    sessions = coords.groupby("subject", observed=True)["session"].nunique()
    return LeaveOut("session") if sessions.min() > 1 else 1


def with_calibration(fold: Fold, calibration: Split | int, coords: pd.DataFrame, y: np.ndarray) -> Fold:
    """Part each test subject's trials into those whose labels are given and those that are scored."""
    subjects = group_codes(coords.iloc[fold.test], ["subject"])
    parts = []
    for subject in range(subjects.max() + 1):
        rows = fold.test[subjects == subject]
        own = coords.iloc[rows]
        try:
            if isinstance(calibration, Split):
                pairs = list(calibration.split(None, y[rows], own))
            else:
                pairs = _first_trials(own, y[rows], calibration)
        except EegxError as error:
            raise EegxError(f"Subject {own['subject'].iloc[0]} cannot be calibrated. {error}") from None
        parts += [(rows[given], rows[scored]) for given, scored in pairs]
    return replace(fold, test=np.concatenate([scored for _, scored in parts]), calibration=tuple(parts))
