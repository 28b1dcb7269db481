"""Finding trials that hold the same stretch of signal, from their features alone.

Equal windows are found by a hash. A copy that was rescaled, filtered or cut elsewhere has other values, but
they still rise and fall together from one window to the next, which separate recordings do not.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy.sparse
from numpy.lib.stride_tricks import sliding_window_view
from scipy.sparse.csgraph import connected_components

from eegx._samples.codes import first_rows, rows_by_code
from eegx.evaluation.findings.trials import Trials

# A trial's first few changes are sought in the others, and the best match is then checked on more.
_PROBE_LENGTH, _CHECKED_LENGTH = 8, 32
# These bound the cost. A large cube is searched at fewer lags, and a very large one from fewer trials.
_MAX_COMPARISONS, _MAX_POSITIONS, _MAX_PAIRS = 3_000_000, 50_000, 16_000_000
# The changes that are held, and those that are worked on at a time.
_MAX_CHANGES, _CHUNK_CHANGES = 250_000, 16_384
# Trials that start together can share a response to the stimulus, so more is asked of them than at a lag.
_MIN_CORRELATION = {"lagged": 0.2, "aligned": 0.6, "one window": 0.9}
_MIN_LAGGED_LENGTH, _Z_MARGIN = 4, 2.0
# Columns with fewer distinct values change alike by chance more often than Fisher's z allows.
_MIN_LEVELS = 8


@dataclass(frozen=True)
class Sides:
    """Which pairs of trials some fold puts in different sets. Trials with the same folds share a role."""

    roles: np.ndarray
    is_trained_for: np.ndarray

    @classmethod
    def from_masks(cls, train: np.ndarray, test: np.ndarray) -> "Sides":
        keys = pd.factorize(np.array([row.tobytes() for row in np.vstack([train, test]).T], dtype=object))[0]
        first = first_rows(keys)
        return cls(keys, train[:, first].T.astype(np.float32) @ test[:, first].astype(np.float32) > 0)

    def trains_for(self, trial: np.ndarray, other: np.ndarray) -> np.ndarray:
        return self.is_trained_for[self.roles[trial], self.roles[other]]

    def are_apart(self, trial: np.ndarray, other: np.ndarray) -> np.ndarray:
        return (self.trains_for(trial, other) | self.trains_for(other, trial)) & (trial != other)

    def components(self) -> list[np.ndarray]:
        """Groups of trials that no fold links to another group, such as the subjects of a within split."""
        labels = connected_components(self.is_trained_for, directed=False)[1][self.roles]
        return rows_by_code(labels)


def hash_rows(values: np.ndarray) -> np.ndarray:
    multipliers = np.cumprod(np.full(values.shape[1], 0x9E3779B97F4A7C15, dtype=np.uint64))
    return np.einsum("ij,j->i", np.ascontiguousarray(values).view(np.uint32), multipliers)


def hash_windows(trials: Trials, positions: np.ndarray) -> np.ndarray:
    hashes = np.empty(len(positions), dtype=np.uint64)
    for part, values in trials.read_in_chunks(positions):
        hashes[part] = hash_rows(values)
    return hashes


def are_distinctive(trials: Trials, positions: np.ndarray) -> np.ndarray:
    """Whether these windows could not recur by chance, as flat windows, counts and coarse values do."""
    levels, n_rows = trials.levels
    is_continuous = levels - 1 > 0.05 * n_rows
    counts = np.empty(len(positions), dtype=int)
    for part, values in trials.read_in_chunks(positions):
        chosen = values[:, is_continuous]
        chosen = np.sort(np.where(chosen * 64 == np.round(chosen * 64), np.nan, chosen), axis=1)
        counts[part] = (np.diff(chosen, axis=1) > 0).sum(axis=1)
    return counts >= max(2, is_continuous.sum() // 2)


def equal_windows(trials: Trials) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Pairs of trials that have equal windows, and how many."""
    keys = hash_windows(trials, np.arange(len(trials.rows)))
    positions = np.flatnonzero(pd.Index(keys).duplicated(keep=False))
    table = pd.DataFrame({"key": keys[positions], "trial": trials.codes[trials.rows[positions]]}, positions)
    # A window that recurs within one trial is a stuck signal, and no copy.
    table = table[~table["key"].isin(table["key"][table.duplicated()])]
    table = table[are_distinctive(trials, table.index.to_numpy())]
    cells = table["trial"], pd.factorize(table["key"])[0]
    holds = scipy.sparse.csr_array((np.ones(len(table)), cells), shape=(len(trials), len(table) + 1))
    shared = scipy.sparse.triu(holds @ holds.T, k=1, format="coo")
    return shared.row, shared.col, shared.data


def window_changes(trials: Trials, count: int) -> np.ndarray:
    """The first changes between consecutive windows, as (trial, change, column), padded with 0.

    Trials of one window are compared with their subject's mean. The root keeps artefacts from dominating.
    """
    positions, _ = trials.leading_rows(count + 1)
    has_windows = positions.shape[1] > 1
    changes = np.empty((len(trials), positions.shape[1] - has_windows, trials.n_columns), dtype=np.float32)
    for part, values in trials.read_in_chunks(positions):
        changes[part] = np.diff(values, axis=1) if has_windows else values
    for rows in rows_by_code(trials.subjects):
        values = changes[rows]
        if not has_windows:
            values -= pd.DataFrame(values[:, 0]).mean().to_numpy(np.float32)
        values[~np.isfinite(values)] = 0
        sizes = np.sqrt(np.abs(values))
        scales = sizes.sum(axis=(0, 1))
        changes[rows] = np.copysign(sizes, values) / np.where(scales > 0, scales, 1)
    return changes


def _normalize_rows(rows: np.ndarray) -> np.ndarray:
    rows /= np.maximum(np.sqrt(np.einsum("ij,ij->i", rows, rows)), 1e-30)[:, np.newaxis]
    return rows


def _whiten(changes: np.ndarray) -> tuple[np.ndarray, float]:
    """Unit vectors without what the channels have in common, and the mean squared cosine between two.

    The changes are overwritten.
    """
    rows = changes.reshape(-1, changes.shape[-1])
    filled = np.flatnonzero(rows.any(axis=1))
    filled = filled[:: max(1, len(filled) // 4000)]
    sample = _normalize_rows(rows[filled].astype(float))
    variances, axes = np.linalg.eigh(sample.T @ sample * rows.shape[1] / len(sample))
    whitening = axes / np.sqrt(variances + 0.05 + rows.shape[1] / len(sample))
    for chunk in np.array_split(rows, -(-len(rows) // _CHUNK_CHANGES)):
        chunk[:] = _normalize_rows(chunk @ whitening.astype(np.float32))
    moments = rows[filled].T @ rows[filled] / len(filled)
    return rows.reshape(changes.shape), float(np.sum(moments**2))


def _best_matches(
    units: np.ndarray, members: np.ndarray, sides: Sides, n_lags: int, length: int
) -> np.ndarray:
    """For the start of each member, the trial and lag that it is most like: rows of (probe, target, lag)."""
    stretches = sliding_window_view(units[members, : n_lags + length - 1], length, axis=1)
    stretches = stretches.swapaxes(2, 3).reshape(len(members), n_lags, -1)
    targets = _normalize_rows(stretches.reshape(len(members) * n_lags, -1).copy())
    probes = np.arange(0, len(members), -(-(len(members) ** 2) // _MAX_PAIRS))
    matches = []
    for chunk in np.array_split(probes, -(-len(probes) * len(targets) // 1_000_000)):
        likeness = (stretches[chunk, 0] @ targets.T).reshape(len(chunk), len(members), n_lags)
        likeness *= sides.are_apart(members[chunk, np.newaxis], members)[..., np.newaxis]
        target, lag = np.divmod(likeness.reshape(len(chunk), -1).argmax(axis=1), n_lags)
        matches.append(np.column_stack([members[chunk], members[target], lag]))
    return np.concatenate(matches)


def _z_score(probe: np.ndarray, target: np.ndarray, lag: int, variance: float) -> float:
    """Fisher's z of two trials' correlation at a lag, allowing for dependence between windows and columns."""
    probe = probe.astype(float)
    start = max(0, lag - _CHECKED_LENGTH)
    target, lag = target[start : lag + len(probe)].astype(float), lag - start
    # An artefact that both trials have makes their changes alike at any lag.
    cosines = probe @ target.T
    distance = np.abs(np.subtract.outer(np.arange(len(probe)) + lag, np.arange(len(target))))
    if (unaligned := cosines[(distance > 1) & (cosines != 0)]).size > 3:
        variance = max(variance, np.mean(unaligned**2))
    aligned = np.diagonal(cosines, lag)
    first, second, n = probe[aligned != 0], target[lag:][aligned != 0], np.count_nonzero(aligned)
    if lag and n < _MIN_LAGGED_LENGTH and aligned.sum() < _MIN_CORRELATION["one window"] * n:
        return 0.0
    n_effective = n**2 / (variance * max(n, np.sum((first @ first.T) * (second @ second.T))))
    return float(np.arctanh(min(aligned.sum() / n, 1 - 1e-6)) * np.sqrt(max(n_effective - 3, 0)))


def count_lags(sides: Sides) -> int:
    n_pairs = sum(len(members) ** 2 for members in sides.components())
    return max(1, min(_MAX_COMPARISONS // n_pairs, _MAX_POSITIONS // len(sides.roles)))


def correlated_trials(changes: np.ndarray, sides: Sides, *, has_windows: bool) -> np.ndarray:
    """Trials in different sets whose changes agree far beyond chance: rows of (trial, other, lag).

    The changes are overwritten.
    """
    if not changes.any():
        return np.empty((0, 3), dtype=int)
    n_lags = min(count_lags(sides), changes.shape[1])
    units, variance = _whiten(changes)
    n_checked, components = min(_CHECKED_LENGTH, changes.shape[1]), sides.components()
    if (lacking := n_lags + n_checked - 1 - units.shape[1]) > 0:
        units = np.pad(units, ((0, 0), (0, lacking), (0, 0)))
    length = min(_PROBE_LENGTH, n_checked)
    matches = np.concatenate([_best_matches(units, members, sides, n_lags, length) for members in components])
    matches = matches[sides.are_apart(matches[:, 0], matches[:, 1])]
    steps = np.arange(n_checked)
    cosines = np.concatenate(
        [
            np.einsum("ijk,ijk->ij", units[part[:, :1], steps], units[part[:, 1:2], part[:, 2:] + steps])
            for part in np.array_split(matches, 1 + len(matches) * n_checked // _CHUNK_CHANGES)
        ]
    )
    correlation = cosines.sum(axis=1) / np.maximum(np.count_nonzero(cosines, axis=1), 1)
    aligned = _MIN_CORRELATION["aligned" if has_windows else "one window"]
    is_close = correlation >= np.where(matches[:, 2] > 0, _MIN_CORRELATION["lagged"], aligned)
    # The largest of M normal values is near sqrt(2 ln M).
    limit = np.sqrt(2 * np.log(n_lags * sum(len(members) ** 2 for members in components))) + _Z_MARGIN
    matches = matches[is_close]
    z = np.array([_z_score(units[a, steps], units[b], lag, variance) for a, b, lag in matches])
    return matches[z > limit]


def matching_trials(trials: Trials, sides: Sides) -> np.ndarray:
    """Trials in different sets that share signal: rows of (trial, other, 1 if they share only a part)."""
    first, second, n_equal = equal_windows(trials)
    is_part = n_equal < 0.9 * np.maximum(trials.lengths[first], trials.lengths[second])
    equal = np.column_stack([first, second, is_part])[sides.are_apart(first, second)]
    count = min(count_lags(sides) + _CHECKED_LENGTH, max(_PROBE_LENGTH, _MAX_CHANGES // len(trials)))
    changes, (levels, n_rows) = window_changes(trials, count), trials.levels
    changes[..., levels < min(_MIN_LEVELS, n_rows // 4)] = 0
    alike = correlated_trials(changes, sides, has_windows=trials.lengths.max() > 1)
    return np.concatenate([equal, np.column_stack([alike[:, :2], alike[:, 2] > 0])])
