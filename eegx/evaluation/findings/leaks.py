"""The same signal in the training and test sets: `overlapping-trials` and `duplicate-recordings`."""

import numpy as np
import pandas as pd

from eegx.errors import listing
from eegx.evaluation.findings.finding import Finding
from eegx.evaluation.findings.matching import Sides, matching_trials
from eegx.evaluation.findings.runs import trials_with_copied_runs
from eegx.evaluation.findings.trials import Trials

EFFECT = "A model can recognise that signal and score high on any labels."


def _overlapping_spans(trials: Trials) -> np.ndarray:
    """Pairs of trials whose stretches of one recording intersect, by their coordinates."""
    # A rejected first window does not count, and a recording is never two people's.
    start = trials.numbers("onset") + np.nan_to_num(trials.numbers("window"))
    end, recordings = trials.numbers("trial_end"), trials.groups("recording", within=["subject"])
    known = np.flatnonzero((recordings >= 0) & np.isfinite(start + end))
    known = known[np.lexsort((start[known], recordings[known]))]
    pairs = [np.empty((0, 2), dtype=int)]
    for step in range(1, len(known)):
        earlier, later = known[:-step], known[step:]
        overlaps = (recordings[earlier] == recordings[later]) & (start[later] < end[earlier] - 1e-6)
        if not overlaps.any():
            break
        pairs.append(np.column_stack([earlier, later])[overlaps])
    return np.concatenate(pairs)


def _describe_affected(trials: Trials, sides: Sides, pairs: np.ndarray) -> str:
    mask = np.zeros(len(trials), dtype=bool)
    for train, test in (pairs.T, pairs.T[::-1]):
        mask[test[sides.trains_for(train, test)]] = True
    return trials.share_of_tested(mask)


def _describe_pair(trials: Trials, pairs: np.ndarray) -> str:
    return " and ".join(f"({trials.describe(trial)})" for trial in sorted(pairs[0]))


def _find_overlap(trials: Trials, sides: Sides, stated: np.ndarray, measured: np.ndarray) -> Finding | None:
    if (is_split := (trials.train & trials.test).any(axis=0)).any():
        observation = f"{trials.share_of_tested(is_split)} have windows in the training set too."
        remedy = "Keep each trial in one set: use `--k-fold trial`, without `--allow-trial-overlap`."
    elif len(stated):
        observation = (
            f"{_describe_affected(trials, sides, stated)} share a stretch of their recording with a "
            f"training trial, such as {_describe_pair(trials, stated)}."
        )
        remedy = "Add `--purge` to drop those training trials, or use `--leave-out subject`."
    elif len(measured):
        observation = (
            f"Judging by their values, at least {_describe_affected(trials, sides, measured)} share a "
            f"stretch of signal with a training trial, such as {_describe_pair(trials, measured)}."
        )
        remedy = "Use `--leave-out subject`, or convert again so that onsets are kept and add `--purge`."
    else:
        return None
    return Finding("overlapping-trials", observation, EFFECT, remedy)


def _find_duplicates(trials: Trials, sides: Sides, pairs: np.ndarray) -> Finding | None:
    if not len(pairs):
        return None
    across = pairs[trials.subjects[pairs[:, 0]] != trials.subjects[pairs[:, 1]]]
    remedy = "Convert again without the copies, or keep them in one set with `--leave-out subject`."
    if len(across):
        copies = pd.unique(trials.coords["subject"].to_numpy()[np.sort(across.max(axis=1))])
        remedy = (
            f"Leave out the copies (in subject {listing(copies)}) with `eegx convert --subjects`, "
            "or with `cube.drop_sel` in Python."
        )
    observation = (
        f"At least {_describe_affected(trials, sides, pairs)} hold the same signal as a training trial "
        f"under another name, such as {_describe_pair(trials, across if len(across) else pairs)}."
    )
    return Finding("duplicate-recordings", observation, EFFECT, remedy)


def find_leaks(trials: Trials) -> list[Finding | None]:
    sides = Sides.from_masks(trials.train, trials.test)
    stated = _overlapping_spans(trials)
    stated = stated[sides.are_apart(*stated.T)]
    matches = np.concatenate([matching_trials(trials, sides), trials_with_copied_runs(trials, sides)])
    pairs = np.sort(matches[:, :2], axis=1)
    keys = [len(trials), 1]
    is_new = ~np.isin(pairs @ keys, np.sort(stated, axis=1) @ keys)
    is_overlap = (matches[:, 2] > 0) & (trials.subjects[pairs[:, 0]] == trials.subjects[pairs[:, 1]])
    # A pair that is seen to share a part is no whole copy, however alike its starts are.
    is_overlap = np.isin(pairs @ keys, pairs[is_overlap] @ keys)
    return [
        _find_overlap(trials, sides, stated, pairs[is_overlap]),
        _find_duplicates(trials, sides, pairs[is_new & ~is_overlap]),
    ]
