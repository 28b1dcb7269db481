"""What every split is made of: a `Fold`, and the base class that checks the folds."""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.model_selection import BaseCrossValidator

from eegx._samples.codes import trial_codes
from eegx.errors import EegxError

SETS = ("train", "test", "validation")
# With a fold for each of many subjects, the positions can outweigh the features, so large sets take 32 bits.
_MANY_ROWS = 2**18


@dataclass(frozen=True, eq=False)
class Fold:
    """One division of the samples, as a `Split` yields it.

    Attributes
    ----------
    name : str
        What is held out, such as ``subject 3``.
    train, test, validation : numpy.ndarray
        Positions of samples. The validation set is optional, and is used only for tuning.
    """

    name: str
    train: np.ndarray
    test: np.ndarray
    validation: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    # The number of subjects, on the reduced folds of a learning curve.
    train_size: int | None = None
    # Pairs of (labelled rows of a test subject, rows scored with their help).
    calibration: tuple[tuple[np.ndarray, np.ndarray], ...] = ()

    def __post_init__(self) -> None:
        for name in SETS:
            rows = np.asarray(getattr(self, name))
            rows = np.flatnonzero(rows) if rows.dtype == bool or not rows.size else rows
            if rows.size > _MANY_ROWS and rows.dtype == np.int64 and 0 <= rows.min() <= rows.max() < 2**31:
                rows = rows.astype(np.int32)
            object.__setattr__(self, name, rows)


def _check_positions(fold: Fold, n_samples: int) -> None:
    for name in SETS:
        rows = getattr(fold, name)
        if rows.ndim != 1 or rows.dtype.kind not in "iu" or ((rows < 0) | (rows >= n_samples)).any():
            raise EegxError(
                f"The {name} set of {fold.name} is not a list of samples. "
                f"Give positions from 0 to {n_samples - 1}, or a mask."
            )
        if name != "validation" and not len(rows):
            raise EegxError(f"With {fold.name} held out, the {name} set is empty. Choose another split.")


def _shares_trials(fold: Fold, trials: np.ndarray) -> bool:
    seen = np.zeros(trials.max() + 1, dtype=bool)
    seen[trials[fold.train]] = seen[trials[fold.validation]] = True
    return bool(seen[trials[fold.test]].any())


def overlap_error(where: str) -> EegxError:
    return EegxError(
        f"The split puts windows of one trial in both training and test ({where}). A model can then "
        "recognise the trial and score high on any labels. Split by subject, session or trial. To measure "
        "the leak itself, give --allow-trial-overlap, or KFold('window', allow_trial_overlap=True) in Python."
    )


class Split(BaseCrossValidator):
    """The base class of splits. To write your own, subclass it and define `folds`.

    A split is also a scikit-learn cross-validator, whose ``groups`` is the table `Samples.coords`. Its
    folds are refused if they put one trial in both sets, unless `allow_trial_overlap` is true.

    Examples
    --------
    >>> import eegx
    >>> from eegx.evaluation import Fold, Split
    >>> class LaterTrials(Split):
    ...     def folds(self, coords, y):
    ...         yield Fold("trials after 3", train=coords.trial <= 3, test=coords.trial > 3)
    >>> de = eegx.features.differential_entropy(eegx.windows(eegx.simulate(duration=4).eeg, 2))
    >>> eegx.evaluate(de, "ridge", LaterTrials()).held_out.item()
    'trials after 3'
    """

    __metadata_request__split = {"groups": True}  # noqa: RUF012  (scikit-learn's convention)
    allow_trial_overlap: bool = False

    def describe(self) -> str:
        """The split in words, for the report: "leaving out one subject at a time"."""
        return f"with {type(self).__name__}"

    def folds(self, coords: pd.DataFrame, y: np.ndarray | None) -> Iterator[Fold]:
        """Yield each `Fold`, given the samples' coordinates and classes. Its sets may be masks."""
        raise EegxError(f"{type(self).__name__} has no method `folds`. Define it, to yield each Fold.")

    def checked_folds(self, y: Any, groups: Any) -> list[Fold]:
        if not isinstance(groups, pd.DataFrame):
            raise EegxError(f"{self!r} needs each sample's coordinates. Pass groups=samples.coords.")
        folds = list(self.folds(groups, None if y is None else np.asarray(y)))
        if not (folds and all(isinstance(fold, Fold) for fold in folds)):
            raise EegxError(f"{self!r} gave no Fold. Its method `folds` must yield at least one.")
        for fold in folds:
            _check_positions(fold, len(groups))
        if not self.allow_trial_overlap and "trial" in groups:
            trials = trial_codes(groups)
            for fold in folds:
                if _shares_trials(fold, trials):
                    raise overlap_error(fold.name)
        return folds

    def split(self, X: Any = None, y: Any = None, groups: Any = None) -> Iterator[tuple[Any, Any]]:
        """Yield the positions of each fold's training and test samples."""
        return ((fold.train, fold.test) for fold in self.checked_folds(y, groups))

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """The number of folds."""
        return len(self.checked_folds(y, groups))

    def __repr__(self) -> str:
        if not is_dataclass(self):
            return str(super().__repr__())
        settings = ((item.name, getattr(self, item.name), item.default) for item in fields(self))
        shown = (f"{name}={value!r}" for name, value, default in settings if repr(value) != repr(default))
        return f"{type(self).__name__}({', '.join(shown)})"
