"""The trials of an evaluation, in the small form that findings and controls read."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from eegx._samples.codes import SESSION, as_text, first_rows, group_codes, has_one_label, trial_codes
from eegx._samples.rows import Samples, with_columns
from eegx._samples.split_base import Fold
from eegx._utils.arrays import ratio_or_nan

MAX_COLUMNS = 64
# The windows whose values are kept, and in a larger cube those that are read at a time.
_MAX_KEPT_ROWS, _CHUNK_ROWS = 200_000, 16_384


def _as_finite(values: np.ndarray) -> np.ndarray:
    """A copy's values as float32, with NaN for infinity."""
    with np.errstate(over="ignore"):
        values = values.astype(np.float32, copy=False)
    values[np.isinf(values)] = np.nan
    return values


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
        self.have_one_class = has_one_label(self.codes, self.window_classes)

        codes = self.codes if coords is None or coords is windows.coords else trial_codes(coords)

        def mark(*parts: np.ndarray) -> np.ndarray:
            return np.bincount(codes[np.concatenate(parts)], minlength=len(self)) > 0

        sides = [(mark(fold.train, fold.validation), mark(fold.test)) for fold in folds]
        sides += [(mark(train), mark(test)) for fold in folds for train, test in fold.calibration]
        self.train, self.test = np.stack(sides, axis=1) if sides else np.ones((2, 1, len(self)), dtype=bool)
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
    def _columns(self) -> np.ndarray:
        # Steps of the golden ratio fall on every band and channel, whatever their number.
        return np.sort(np.argsort(np.arange(self.windows.X.shape[1]) * 0.6180339887498949 % 1)[:MAX_COLUMNS])

    @cached_property
    def _kept(self) -> np.ndarray:
        return _as_finite(self.windows.X.take(self._columns, axis=1))

    @cached_property
    def _unread(self) -> Any:
        return with_columns(self.windows, self._columns).X

    @property
    def n_columns(self) -> int:
        return len(self._columns)

    def read(self, positions: np.ndarray) -> np.ndarray:
        """The windows at these positions in `rows`, with a fixed choice of columns as a last axis."""
        rows = self.rows[positions]
        if len(self.rows) <= _MAX_KEPT_ROWS:
            return self._kept.take(rows, axis=0)
        if isinstance(self.windows.X, np.ndarray):
            return _as_finite(self.windows.X[rows[..., np.newaxis], self._columns])
        return _as_finite(np.asarray(self._unread[rows.ravel()])).reshape(*rows.shape, self.n_columns)

    def read_in_chunks(self, positions: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """`read` for one part of the first axis after another, so that memory does not grow with the cube."""
        step = max(1, _CHUNK_ROWS // positions[:1].size) if positions.size else 1
        for start in range(0, len(positions), step):
            part = slice(start, start + step)
            yield part, self.read(positions[part])

    @cached_property
    def levels(self) -> tuple[np.ndarray, int]:
        """The number of each column's distinct values in a sample of windows, and the size of that sample."""
        sample = np.sort(self.read(np.arange(0, len(self.rows), max(1, len(self.rows) // 2000))), axis=0)
        return 1 + (np.diff(sample, axis=0) > 0).sum(axis=0), len(sample)

    def leading_rows(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Where each trial's first windows are in `rows`, and which of them exist."""
        steps, lengths = np.arange(min(count, self.lengths.max())), self.lengths[:, np.newaxis]
        return self.starts[:, np.newaxis] + np.minimum(steps, lengths - 1), steps < lengths

    @cached_property
    def means(self) -> np.ndarray:
        """Each trial's mean values, less its session's, in the subject's SDs. A missing value is 0."""
        positions, exists = self.leading_rows(32)
        averages = np.empty((len(self), self.n_columns))
        for part, values in self.read_in_chunks(positions):
            is_known = exists[part, :, np.newaxis] & ~np.isnan(values)
            averages[part] = ratio_or_nan(np.where(is_known, values, 0).sum(1, float), is_known.sum(1))
        means = pd.DataFrame(averages)
        means -= means.groupby(self.sessions).transform("mean")
        sd = np.sqrt((means**2).groupby(self.subjects).transform("mean"))
        return np.nan_to_num(ratio_or_nan(means.to_numpy(), sd.to_numpy()))
