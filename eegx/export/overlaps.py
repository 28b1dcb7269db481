"""Finding, from their samples, trials that were cut from one recording with overlap.

Features cannot show it where the trials' windows are out of step, so it is put into `recording` and `onset`.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from eegx.errors import counted, warn

# A stretch is known by whether the signal rose in each of so many steps, which no baseline or gain changes.
# At more steps a second, successive ones would mostly agree.
_KEY_LENGTH, _STEPS_PER_SECOND = 32, 128
_MAX_CHANNELS, _MAX_CANDIDATES = 8, 64
# Short stretches of a smooth signal look alike by chance, so shared samples must include many peaks.
_MIN_CORRELATION, _MIN_TURNS = 0.99999, 32


def _stretch_keys(trial: np.ndarray, step: int) -> np.ndarray:
    """A hash of the stretch that begins at each sample."""
    keys = np.packbits(trial[:, step:] > trial[:, :-step], axis=0)[0].astype(np.uint64)
    multiplier, length = 0x9E3779B97F4A7C15, 1
    while length < _KEY_LENGTH:
        keys = keys[: -length * step] * np.uint64(multiplier) + keys[length * step :]
        multiplier, length = multiplier**2 % 2**64, 2 * length
    return keys


def _continues(earlier: np.ndarray, later: np.ndarray, shift: int) -> bool:
    size = min(earlier.shape[1] - shift, later.shape[1])
    with np.errstate(all="ignore"):
        tail, head = (np.diff(part.astype(float)) for part in (earlier[:, shift:][:, :size], later[:, :size]))
        if np.sum(tail[:, 1:] * tail[:, :-1] < 0) < _MIN_TURNS:
            return False
        correlations = np.vecdot(tail, head) / np.sqrt(np.vecdot(tail, tail) * np.vecdot(head, head))
    correlations = correlations[np.isfinite(correlations)]
    return bool(correlations.size and np.median(correlations) >= _MIN_CORRELATION)


def _starts_within(trials: Sequence[np.ndarray], sfreq: float) -> Iterator[tuple[int, int, int]]:
    """(earlier, later, shift) wherever a trial may begin inside another."""
    longest = max(trial.shape[1] for trial in trials)
    step = max(1, min(round(sfreq / _STEPS_PER_SECOND), longest // (4 * _KEY_LENGTH)))
    size = _KEY_LENGTH * step + 1
    rows = [row for row, trial in enumerate(trials) if trial.shape[1] >= size]
    starts: dict[int, list[int]] = {}
    for row in rows:
        starts.setdefault(int(_stretch_keys(trials[row][:, :size], step)[0]), []).append(row)
    wanted = pd.Index(np.array(list(starts), dtype=np.uint64))
    for earlier in rows:
        keys = _stretch_keys(trials[earlier], step)
        shifts = np.flatnonzero(wanted.get_indexer(keys) >= 0)
        # A stretch that recurs within a trial is flat or periodic, and places nothing.
        shifts = shifts[~pd.Index(keys[shifts]).duplicated(keep=False) & (shifts > 0)]
        for shift in shifts[:_MAX_CANDIDATES].tolist():
            yield from ((earlier, later, shift) for later in starts[int(keys[shift])][:_MAX_CANDIDATES])


def _chain_trials(trials: Sequence[np.ndarray], sfreq: float) -> tuple[np.ndarray, np.ndarray]:
    """Each trial's chain of overlapping trials, and its first sample in that chain."""
    trials = [trial[:: -(-len(trial) // _MAX_CHANNELS)] for trial in trials]
    chains, starts = np.arange(len(trials)), np.zeros(len(trials), dtype=int)
    for earlier, later, shift in _starts_within(trials, sfreq):
        is_new = chains[earlier] != chains[later] and len(trials[earlier]) == len(trials[later])
        if is_new and _continues(trials[earlier], trials[later], shift):
            moved = chains == chains[later]
            starts[moved] += starts[earlier] + shift - starts[later]
            chains[moved] = chains[earlier]
    return chains, starts - pd.Series(starts).groupby(chains).transform("min").to_numpy()


def place_overlapping_trials(trials: Sequence[np.ndarray], table: pd.DataFrame, sfreq: float) -> pd.DataFrame:
    """The table, with `recording` and `onset` for trials (channel, time) that had none and share samples."""
    recordings = table["recording"] if "recording" in table else pd.Series("", table.index, dtype=object)
    onsets = table["onset"] if "onset" in table else pd.Series(np.nan, table.index)
    chains, starts = pd.Series(table.index), np.zeros(len(table))
    for rows in table[onsets.isna()].groupby(["subject", "session"]).groups.values():
        session_chains, starts[rows] = _chain_trials([trials[row] for row in rows], sfreq)
        chains[rows] = rows[session_chains]
    if not (is_shared := chains.duplicated(keep=False)).any():
        return table
    recordings = recordings.mask(is_shared & (recordings == ""), "chain" + (chains + 1).astype(str))
    # A named recording can be timed only if it is one whole chain.
    names = recordings.groupby([table["subject"], table["session"], recordings]).ngroup()
    is_placed = is_shared & (chains.groupby(names).transform("nunique") == 1)
    is_placed &= names.groupby(chains).transform("nunique") == 1
    warn(
        f"{counted(int(is_shared.sum()), 'trial')} share samples with another trial, and a split between "
        "those is data leakage. "
        + (
            "`recording` and `onset` were set from the samples, so that evaluation can tell."
            if is_placed.equals(is_shared)
            else "Give each trial's `onset` in its `recording`, so that evaluation can tell."
        )
    )
    if not is_placed.any():
        return table
    return table.assign(recording=recordings, onset=onsets.mask(is_placed, starts / sfreq))
