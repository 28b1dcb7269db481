"""The trials of an evaluation, in the small form that findings and controls read."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from eegx._samples.rows import Samples, as_text, first_rows, group_codes, trial_codes
from eegx._samples.splits import Fold
from eegx._utils.arrays import ratio_or_nan

_MAX_COLUMNS = 64
SESSION = ("dataset", "subject", "session")


class Trials:
    """One row per trial, and which trials each fold trains on and tests.

    `train` and `test` are masks over (fold, trial). Tuning and calibration count as training, since both
    use labels. `folds` number the rows of `coords`, by default the windows. Without folds, every trial
    counts as being in both sets.
    """

    def __init__(
        self, windows: Samples, folds: Sequence[Fold] = (), coords: pd.DataFrame | None = None
    ) -> None:
        self.windows, self.codes = windows, trial_codes(windows.coords)
        self.first, self.lengths = first_rows(self.codes), np.bincount(self.codes)
        self.starts = np.cumsum(self.lengths) - self.lengths
        # The rows of trial t are rows[starts[t] : starts[t] + lengths[t]].
        self.rows = np.argsort(self.codes, kind="stable")
        self.coords = windows.coords.iloc[self.first].reset_index(drop=True)
        self.subjects = group_codes(self.coords, ["subject"])
        self.sessions = group_codes(self.coords, SESSION)
        self.window_classes, self.classes = pd.factorize(windows.y)
        self.y = self.window_classes[self.first]
        self.have_one_class = np.array_equal(self.y[self.codes], self.window_classes)

        sides = [(np.concatenate([fold.train, fold.validation]), fold.test) for fold in folds]
        sides += [pair for fold in folds for pair in fold.calibration]
        codes = self.codes if coords is None or coords is windows.coords else trial_codes(coords)
        self.train, self.test = np.full((2, max(len(sides), 1), len(self)), not sides)
        for index, (train, test) in enumerate(sides):
            self.train[index, codes[train]] = self.test[index, codes[test]] = True
        self.is_tested = self.test.any(axis=0)

    def __len__(self) -> int:
        return len(self.first)

    def groups(self, name: str, within: Iterable[str] = ()) -> np.ndarray:
        """Number the values of a coordinate. A trial in which it is absent or empty gets -1."""
        if name not in self.coords:
            return np.full(len(self), -1)
        is_known = self.coords[name].notna() & (self.coords[name] != "")
        return np.where(is_known, group_codes(self.coords, [*within, name]), -1)

    def numbers(self, name: str) -> np.ndarray:
        """A numeric coordinate, or NaN."""
        is_numeric = name in self.coords and is_numeric_dtype(self.coords[name])
        return self.coords[name].to_numpy(float) if is_numeric else np.full(len(self), np.nan)

    def seen_in_training(self, groups: np.ndarray) -> np.ndarray:
        """Which trials are tested by a model that was trained on their group, if that has other trials."""
        sizes = np.bincount(groups + 1)
        is_seen = np.zeros(len(self), dtype=bool)
        for train, test in zip(self.train, self.test, strict=True):
            is_seen |= test & (np.bincount(groups[train] + 1, minlength=len(sizes)) > 0)[groups + 1]
        return is_seen & (groups >= 0) & (sizes[groups + 1] > 1)

    def describe(self, trial: int, dims: Sequence[str] = ("subject", "session", "trial")) -> str:
        shown = [dim for dim in dims if dim != "session" or self.coords[dim].nunique() > 1]
        return ", ".join(f"{dim} {as_text(self.coords[dim].iloc[trial])}" for dim in shown)

    def share_of_tested(self, mask: np.ndarray) -> str:
        return f"{mask.sum():,} of {self.is_tested.sum():,} test trials"

    @cached_property
    def values(self) -> np.ndarray:
        """A fixed choice of the columns, with the rows in the order of `rows`."""
        n_columns = self.windows.X.shape[1]
        # Steps of the golden ratio fall on every band and channel, whatever their number.
        chosen = np.sort(np.argsort(np.arange(n_columns) * 0.6180339887498949 % 1)[:_MAX_COLUMNS])
        with np.errstate(over="ignore"):
            values = self.windows.X.take(chosen, axis=1).astype(np.float32, copy=False)
        values[np.isinf(values)] = np.nan
        return values if (np.diff(self.rows) == 1).all() else values[self.rows]

    def leading_rows(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Where each trial's first windows are in `rows` and `values`, and which of them exist."""
        steps, lengths = np.arange(min(count, self.lengths.max())), self.lengths[:, np.newaxis]
        return self.starts[:, np.newaxis] + np.minimum(steps, lengths - 1), steps < lengths

    @cached_property
    def means(self) -> np.ndarray:
        """Each trial's mean `values`, less its session's, in the subject's SDs. A missing value is 0."""
        positions, exists = self.leading_rows(32)
        values = self.values[positions]
        is_known = exists[..., np.newaxis] & ~np.isnan(values)
        means = pd.DataFrame(ratio_or_nan(np.where(is_known, values, 0).sum(1, float), is_known.sum(1)))
        means -= means.groupby(self.sessions).transform("mean")
        spread = np.sqrt((means**2).groupby(self.subjects).transform("mean"))
        return np.nan_to_num(ratio_or_nan(means.to_numpy(), spread.to_numpy()))
