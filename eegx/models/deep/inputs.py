"""From rows of columns to a network's input: its shape, its order of channels and its scale."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from eegx._samples.codes import as_text, first_rows, group_codes, trial_codes
from eegx._samples.splits import KFold
from eegx.cube.scalp import lateral_pairs
from eegx.errors import EegxError, listing

# In SDs of the training set. One artefact would otherwise dominate a batch's statistics.
CLIP = 20.0
_VALIDATION_FOLDS = 5
# With fewer, holding out a subject costs too much of the training set.
_MIN_SUBJECTS = 4


@dataclass(frozen=True)
class Layout:
    """`positions` has the shape of one input, and holds the column of each value."""

    positions: np.ndarray
    channels: list[str] | None = None
    sfreq: float | None = None


def find_layout(columns: pd.DataFrame) -> Layout:
    """The cube's own dimensions, with `channel` first and `time` last."""
    columns = columns.dropna(axis=1, how="all")
    dims = [dim for dim in columns if dim != "feature" or columns[dim].nunique() > 1 or columns.shape[1] == 1]
    dims.sort(key=lambda dim: (dim != "channel", dim == "time"))
    codes, labels = zip(*(pd.factorize(columns[dim], sort=dim == "time") for dim in dims), strict=True)
    shape = tuple(map(len, labels))
    if np.prod(shape, dtype=float) != len(columns) or columns.duplicated(dims).any():
        raise EegxError(
            f"A network needs a value for every combination of {listing(dims)}, and some are absent. "
            "Give one whole variable, with no step that selects columns."
        )
    positions = np.empty(shape, dtype=np.int64)
    positions[codes] = np.arange(len(columns))
    channels = [as_text(name) for name in labels[0]] if dims[0] == "channel" else None
    if dims[-1] != "time" or shape[-1] < 2:
        return Layout(positions, channels)
    return Layout(positions, channels, round((shape[-1] - 1) / float(labels[-1][-1] - labels[-1][0]), 6))


def order_by_hemisphere(layout: Layout) -> Layout:
    """The left channels, then their mirror images in the same order. Other channels are left out."""
    names = layout.channels or []
    if not (pairs := lateral_pairs(names)):
        raise EegxError(
            f"tsception compares the hemispheres, and the channels ({listing(names) or 'unnamed'}) hold no "
            "left-right pair such as F3 and F4. Give the channels their 10-05 names, or use eegnet."
        )
    channels = [name for side in zip(*pairs, strict=True) for name in side]
    return Layout(layout.positions[[names.index(name) for name in channels]], channels, layout.sfreq)


def _deviations(values: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The deviations from the mean along an axis, which are 0 for missing values, the mean and the SD."""
    is_known = np.isfinite(values)
    counts = np.maximum(is_known.sum(axis=axis, keepdims=True), 1)
    mean = values.sum(axis=axis, keepdims=True, where=is_known, dtype=np.float64) / counts
    deviations = np.where(is_known, values - mean, 0)
    sd = np.sqrt(np.square(deviations).sum(axis=axis, keepdims=True) / counts)
    return deviations, mean, np.where(sd > 1e-12 * np.abs(mean), sd, 0)


def fit_scaling(rows: np.ndarray, positions: np.ndarray, *, is_signal: bool) -> tuple[np.ndarray, np.ndarray]:
    """The mean to subtract from an input, and the gain to multiply it by.

    A signal's gain comes from the median SD of each channel's windows. What never varies gets a gain of 0.
    """
    means: list[Any] = []
    sds: list[Any] = []
    for series in positions.reshape(-1, positions.shape[-1]):
        _, mean, sd = _deviations(rows[:, series], axis=1 if is_signal else 0)
        means.append(0.0 if is_signal else mean)
        sds.append(np.median(sd[sd > 0]) if is_signal and sd.any() else sd.max(axis=0).squeeze())
    mean, sd = (np.reshape(values, (*positions.shape[:-1], -1)) for values in (means, sds))
    return mean, np.divide(1, sd, out=np.zeros_like(sd), where=sd > 0)


def scale_inputs(values: np.ndarray, mean: np.ndarray, gain: np.ndarray, *, is_signal: bool) -> np.ndarray:
    """Standardise a batch. A signal loses each window's own mean, which is the amplifier's offset."""
    values = _deviations(values, axis=-1)[0] if is_signal else np.where(np.isfinite(values), values - mean, 0)
    return np.clip(values * gain, -CLIP, CLIP)


def hold_out(coords: pd.DataFrame, y: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray, str]:
    """The rows to train on, those to validate on, and whether the latter are subjects, trials or none.

    `y` holds class positions. Training keeps every class, and validation has at least two.
    """
    units = ("subject", group_codes(coords, ["subject"]), _MIN_SUBJECTS), ("trial", trial_codes(coords), 2)
    for dim, codes, fewest in units:
        n_units, labels = codes.max() + 1, y[first_rows(codes)]
        n_folds = np.sort(np.bincount(labels, minlength=2))[-2] if (labels[codes] == y).all() else n_units
        if n_units < fewest or n_folds < 2:
            continue
        # Numbered units are dealt across subjects, whatever their names in the cube.
        split = KFold("subject", int(min(n_folds, _VALIDATION_FOLDS)), seed=seed)
        for fold in split.folds(pd.DataFrame({"subject": codes, "session": 0, "trial": 0}), y):
            if len(np.unique(y[fold.train])) == y.max() + 1 and len(np.unique(y[fold.test])) > 1:
                return fold.train, fold.test, f"{dim}s"
    return np.arange(len(y)), np.arange(0), "none"
