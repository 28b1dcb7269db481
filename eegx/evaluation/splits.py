"""The public splits. Those that models need too are defined a layer below; these narrow another split."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from eegx._samples.codes import first_rows, group_codes, trial_codes
from eegx._samples.folds import as_split, inner_folds
from eegx._samples.split_base import Fold, Split
from eegx._samples.splits import Fixed, KFold, LeaveOut, RandomDraws
from eegx.errors import EegxError

__all__ = [
    "Fixed",
    "Fold",
    "KFold",
    "LearningCurve",
    "LeaveOut",
    "Purged",
    "RandomDraws",
    "Split",
    "UnseenStimuli",
    "inner_folds",
]


@dataclass(repr=False)
class _Narrowing(Split):
    base: Any

    def __post_init__(self) -> None:
        self.allow_trial_overlap = as_split(self.base).allow_trial_overlap

    def describe(self) -> str:
        return as_split(self.base).describe()


@dataclass(repr=False)
class LearningCurve(_Narrowing):
    """Repeat each fold of a split with fewer training subjects, then with all of them.

    Parameters
    ----------
    base
        The split whose training sets are reduced.
    sizes
        Numbers of training subjects. A fold's smaller sets lie inside its larger ones.
    seed
        The seed of the choice of subjects.
    """

    sizes: Sequence[int]
    seed: int = field(default=0, kw_only=True)

    def folds(self, coords: pd.DataFrame, y: np.ndarray | None) -> Iterator[Fold]:
        random = np.random.default_rng(self.seed)
        subjects = group_codes(coords, ["dataset", "subject"])
        for fold in as_split(self.base).folds(coords, y):
            order = random.permutation(np.unique(subjects[fold.train]))
            for size in sorted(set(np.ravel(self.sizes).tolist())):
                if not (isinstance(size, int | float) and size % 1 == 0 and 1 <= size <= len(order)):
                    raise EegxError(
                        f"The learning curve asks for {size} training subjects, and the fold that tests "
                        f"{fold.name} has {len(order)}. Give sizes from 1 to {len(order)}."
                    )
                if size < len(order):
                    train = fold.train[np.isin(subjects[fold.train], order[: int(size)])]
                    yield replace(fold, train=train, train_size=int(size))
            yield fold


@dataclass(repr=False)
class UnseenStimuli(_Narrowing):
    """Hold out the test set's stimuli too, so that a model cannot score by recognising a film clip.

    Each fold of `base` is repeated for `k` folds of stimuli, which are stratified by class. It tests
    those stimuli and trains on the others, so every test sample of `base` is still scored once.

    Parameters
    ----------
    base
        A split, such as ``KFold("subject", 10)``, or a coordinate to leave out.
    k, seed
        The number of folds of stimuli, and the seed of the deal.
    """

    k: int = 3
    seed: int = field(default=0, kw_only=True)

    def describe(self) -> str:
        return f"{super().describe()}, with the test stimuli held out too ({self.k} folds of stimuli)"

    def folds(self, coords: pd.DataFrame, y: np.ndarray | None) -> Iterator[Fold]:
        if "stimulus" not in coords:
            raise EegxError(
                "The cube has no `stimulus`, so stimuli cannot be held out. Add a coordinate of that name, "
                "or a column to the table of trials, that says what each trial showed."
            )
        # Folds of stimuli come first, so that a learning curve's reduced folds stay beside their whole one.
        folds = list(as_split(self.base).folds(coords, y))
        for stimuli in KFold("stimulus", self.k, seed=self.seed).folds(coords, y):
            is_held_out = np.isin(np.arange(len(coords)), stimuli.test)
            for fold in folds:
                if is_held_out[fold.test].any():
                    yield replace(
                        fold,
                        name=f"{fold.name}, {stimuli.name}",
                        train=fold.train[~is_held_out[fold.train]],
                        test=fold.test[is_held_out[fold.test]],
                        validation=fold.validation[~is_held_out[fold.validation]],
                    )


@dataclass(repr=False)
class Purged(_Narrowing):
    """Drop the training trials that overlap a test trial, or lie near one, in the same recording.

    It reads the coordinates ``recording`` and ``onset``. A trial whose time is unknown counts as near.

    Parameters
    ----------
    base
        A split, such as ``KFold("trial", 5, within="subject")``, or a coordinate to leave out.
    gap
        The least distance in seconds between a training trial and a test trial. With ``math.inf``, no
        recording is in both sets.
    """

    gap: float = 0.0

    def describe(self) -> str:
        near = "that overlap" if self.gap == 0 else f"within {self.gap:g} s of"
        near = "from the recording of" if self.gap == math.inf else near
        return f"{super().describe()}, without the training trials {near} a test trial"

    def folds(self, coords: pd.DataFrame, y: np.ndarray | None) -> Iterator[Fold]:
        if not (isinstance(self.gap, Real) and not self.gap < 0 and not math.isnan(self.gap)):
            raise EegxError(f"gap is {self.gap!r}. Give 0 or more seconds.")
        names = coords["recording"].astype(object).fillna("") if "recording" in coords else None
        if names is None or (names == "").all():
            raise EegxError(
                "The cube does not say which `recording` each trial was cut from, so overlapping trials "
                "cannot be found. Convert it again, or split by subject or session."
            )
        trials = trial_codes(coords)
        first = first_rows(trials)
        # In seconds from the start of each trial's recording, or NaN.
        start, end = coords.reindex(columns=["onset", "trial_end"]).to_numpy(float)[first].T
        recordings = np.where(names == "", -1, group_codes(coords, ["dataset", "recording"]))[first]
        for fold in as_split(self.base).folds(coords, y):
            is_near = np.zeros(len(start), dtype=bool)
            for trial in np.unique(trials[fold.test]):
                if recordings[trial] >= 0:
                    distance = np.maximum(start - end[trial], start[trial] - end)
                    is_near |= (recordings == recordings[trial]) & ~(distance >= self.gap - 1e-6)
            train, validation = (rows[~is_near[trials[rows]]] for rows in (fold.train, fold.validation))
            if not len(train):
                raise EegxError(
                    f"With {fold.name} held out, every training trial is too near a test trial. "
                    "Use a smaller gap or more folds, or split by recording, session or subject."
                )
            yield replace(fold, train=train, validation=validation)
