"""Finding runs of windows that are a rescaled copy of others, at any shift and in a cube of any size.

A gain or an offset leaves the sign of every change as it was, so a hash of the signs finds such a copy. That
also serves for features that are too coarse for one equal window, or a correlation, to mean anything.
"""

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from eegx.evaluation.findings.matching import Sides, hash_rows
from eegx.evaluation.findings.trials import MAX_COLUMNS, Trials

# These bound the cost: a run's length and its copies, the runs that are paired, and the pairs checked.
_MAX_LENGTH, _MAX_COPIES, _MAX_RUNS, _MAX_CHECKED = 64, 8, 50_000, 4000
# A run must hold the bits that single out one of all pairs of runs, and this many more.
_SPARE_BITS = 10
# Successive changes depend on each other, so only this share of their bits is counted.
_INDEPENDENT_SHARE = 0.5
_MIN_COSINE = 0.999


def _sign_codes(trials: Trials) -> np.ndarray:
    """A number for each change from one window to the next, equal where all the signs are."""
    hashes, last = [], np.empty((0, trials.n_columns), dtype=np.float32)
    for _, chunk in trials.read_in_chunks(np.arange(len(trials.rows))):
        values, last = np.concatenate([last, chunk]), chunk[-1:]
        bits = np.zeros((len(values) - 1, 2, MAX_COLUMNS), dtype=bool)
        np.greater(values[1:], values[:-1], out=bits[:, 0, : trials.n_columns])
        np.less(values[1:], values[:-1], out=bits[:, 1, : trials.n_columns])
        hashes.append(hash_rows(np.packbits(bits).reshape(-1, MAX_COLUMNS // 4).view(np.uint32)))
    return pd.factorize(np.concatenate(hashes))[0]


def _recurring_runs(codes: np.ndarray) -> tuple[pd.DataFrame, int]:
    """The `start` and `key` of runs of codes that recur although chance would not do it, and their length."""
    counts = np.bincount(codes)
    bits = _INDEPENDENT_SHARE * np.log2(len(codes) / counts)
    least_bits = 2 * np.log2(len(codes)) + _SPARE_BITS
    # Half as long again as a usual run needs, since a code that recurs is worth less than the usual one.
    length = int(min(1.5 * least_bits / max(bits @ counts / len(codes), 1e-9), _MAX_LENGTH, len(codes)))
    starts = np.flatnonzero(sliding_window_view((counts > 1)[codes], length).all(axis=1))
    runs, keys = sliding_window_view(codes.astype(np.uint32), length), np.empty(len(starts), dtype=np.uint64)
    for at in range(0, len(starts), _MAX_RUNS):
        keys[at : at + _MAX_RUNS] = hash_rows(runs[starts[at : at + _MAX_RUNS]])
    keys = pd.factorize(keys)[0]
    copies = np.bincount(keys)
    is_kept = (copies > 1) & (copies <= _MAX_COPIES)
    # Thinning by key keeps a run together with its copies.
    kept = np.flatnonzero(is_kept)[:: 1 + copies[is_kept].sum() // _MAX_RUNS]
    is_kept = np.isin(keys, kept)
    starts, keys = starts[is_kept], keys[is_kept]
    # A smooth or periodic feature repeats its codes, and only the first of each is news.
    ordered = np.sort(runs[starts], axis=1)
    news = bits[ordered[:, 0]] + np.sum(bits[ordered[:, 1:]], axis=1, where=np.diff(ordered) > 0)
    return pd.DataFrame({"start": starts, "key": keys})[news >= least_bits], length


def _are_proportional(trials: Trials, starts: np.ndarray, length: int) -> np.ndarray:
    """Whether the changes of each pair of runs differ only by a factor for each column."""
    is_copy = np.empty(len(starts), dtype=bool)
    for part, values in trials.read_in_chunks(starts[..., np.newaxis] + np.arange(length + 1)):
        with np.errstate(all="ignore"):
            first, second = np.diff(values.astype(float), axis=2).swapaxes(0, 1)
            sizes = np.linalg.norm(first, axis=1) * np.linalg.norm(second, axis=1)
            cosines = np.einsum("ijk,ijk->ik", first, second) / sizes
        is_copy[part] = 2 * np.sum(cosines >= _MIN_COSINE, axis=1) > np.isfinite(cosines).sum(axis=1)
    return is_copy


def trials_with_copied_runs(trials: Trials, sides: Sides) -> np.ndarray:
    """Trials in different sets that hold such a run: rows of (trial, other, 1 if at different places)."""
    if len(trials.rows) < 2:
        return np.empty((0, 3), dtype=int)
    runs, length = _recurring_runs(_sign_codes(trials))
    # A run may pass from one trial to the next, as it must where each trial is one window.
    middle = runs["start"].to_numpy() + length // 2
    owners = trials.codes[trials.rows[middle]]
    runs = runs.assign(trial=owners, place=middle - trials.starts[owners])
    pairs = runs.merge(runs, on="key")
    pairs = pairs[pairs["start_x"] < pairs["start_y"]]
    pairs = pairs[sides.are_apart(pairs["trial_x"].to_numpy(), pairs["trial_y"].to_numpy())]
    pairs = pairs.drop_duplicates(["trial_x", "trial_y"])[:_MAX_CHECKED]
    pairs = pairs[_are_proportional(trials, pairs[["start_x", "start_y"]].to_numpy(), length)]
    return np.column_stack([pairs[["trial_x", "trial_y"]], pairs["place_x"] != pairs["place_y"]])
