"""Which channels of a recording are EEG, judged by stated type, name, unit and content."""

from collections.abc import Mapping, Sequence

import numpy as np

from eegx.bids import Stream
from eegx.bids.helpers import channel_kinds, is_site, listing, numbered_rows, read_stretch

_SAMPLED_VALUES = 2**22
_MIN_SAMPLES = 50
_MAX_CODES = 256
# How far a channel's SD may lie from the electrodes' median, as a factor.
_SD_FACTOR = 30
_NO_VOLTAGE = "Some electrodes have a unit that is no voltage, and are in `aux` instead of `eeg`."
_ADVICE = "A recipe's `eeg` lists the electrodes."


def _content(values: np.ndarray) -> str:
    """One of signal, flat, codes, steps (a slow sensor or a score) and counter."""
    finite = values[np.isfinite(values)].astype(float)
    if len(values) < _MIN_SAMPLES:
        return "signal"
    if len(finite) < 2 or np.ptp(finite) == 0:
        return "flat"
    steps = np.diff(finite)
    changes = steps[steps != 0]
    is_whole = bool((finite == np.round(finite)).all())
    if len(changes) >= _MIN_SAMPLES / 2 and np.mean(changes > 0) > 0.95:
        return "counter"
    if len(changes) < 0.2 * len(values) or len(np.unique(finite)) <= 2:
        return "codes" if is_whole and finite.min() >= 0 and len(np.unique(finite)) <= _MAX_CODES else "steps"
    return "signal"


def _by_content(
    data: np.ndarray | Stream, names: Sequence[str], candidates: Mapping[int, float]
) -> tuple[dict[int, str], list[str]]:
    """The kinds of the candidates that are no EEG, and warnings. `candidates` have their gains."""
    numbered = set(numbered_rows(names))
    sites = [row for row in candidates if is_site(names[row])]
    doubtful = [row for row in candidates if row not in sites]
    if not doubtful or not data.shape[1]:
        return {}, []
    values = read_stretch(data, 0, _SAMPLED_VALUES // len(names))
    contents = {row: _content(values[row]) for row in candidates}
    if "signal" not in contents.values():
        return {}, []
    electrodes = sites or [row for row in doubtful if row in numbered]
    sds = {
        row: gain * np.std(values[row][np.isfinite(values[row])])
        for row, gain in candidates.items()
        if contents[row] == "signal"
    }
    typical = np.median([sds[row] for row in electrodes if row in sds] or list(sds.values()))
    moved, kept = {}, []
    for row in doubtful:
        content = contents[row]
        if content in ("codes", "counter"):
            moved[row] = "stim" if content == "codes" else "misc"
        # A numbered electrode that is flat or saturated is a bad electrode, and stays.
        elif electrodes and row not in numbered:
            if content == "signal" and typical / _SD_FACTOR <= sds[row] <= typical * _SD_FACTOR:
                kept.append(names[row])
            else:
                moved[row] = "misc"
    warnings = []
    if moved:
        shown = listing(names[row] for row in moved)
        warnings.append(f"By their values, these channels are no EEG and are in `aux`: {shown}. {_ADVICE}")
    if kept:
        warnings.append(
            f"These channels have no electrode's name, and count as EEG: {listing(kept)}. {_ADVICE}"
        )
    return moved, warnings


def judge_channels(
    data: np.ndarray | Stream,
    names: Sequence[str],
    stated: Sequence[str | None] | None,
    gains: Sequence[float | None],
    scalp: Sequence[str] | None,
) -> tuple[list[str], list[str]]:
    """Each channel's kind, and warnings of what is doubtful.

    `gains` give microvolts, and are None for what is no voltage. Only `scalp` can be EEG, if it is given.
    """
    stated = stated or [None] * len(names)
    kinds = [kind or guess for kind, guess in zip(stated, channel_kinds(names), strict=True)]
    warnings, candidates = [], {}
    for row, name in enumerate(names):
        if kinds[row] != "eeg":
            continue
        if scalp is not None and name not in scalp:
            kinds[row] = "misc"
        elif (gain := gains[row]) is None:
            kinds[row] = "misc"
            if is_site(name) or stated[row]:
                warnings = [_NO_VOLTAGE]
        elif scalp is None and not stated[row]:
            candidates[row] = gain
    moved, doubts = _by_content(data, names, candidates)
    return [moved.get(row, kind) for row, kind in enumerate(kinds)], warnings + doubts
