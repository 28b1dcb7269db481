"""Trials from a recording's events."""

import bisect
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from eegx import EegxError
from eegx.bids.helpers import listing, suggestion

from ..formats.markers import event_name, is_housekeeping
from ..formats.signal import ANNOTATIONS, Marker, Signal
from ..publisher import label_word, look_alikes
from .recipe_file import Recipe

# An event that is shorter than this is a pulse, which marks an instant.
_PULSE_SECONDS = 0.1
# A trial is joined across gaps that take no more than this share of it.
_LOST_SHARE = 0.05
_UNFIT = "Some events are left out, because their trial would run past the end or across a gap."
_CUT = "Some trials end early, at a gap or break in their recording."
_CLASH = "Some events of different classes lie on the same sample, and are left out."


@dataclass(frozen=True)
class Stretch:
    """A trial's class and samples, and the sample of its event."""

    label: str
    event: int
    start: int
    stop: int


def _loose(name: str) -> str:
    text = "".join(unicodedata.normalize("NFKC", event_name(name)).lower().split())
    return re.sub(r"^0+(?=\d+$)", "", text)


def _spellings(name: str) -> list[str]:
    """`Stimulus/S  1` can also be called `S 1` or `1`, in any letter case."""
    last = _loose(name.rpartition("/")[2])
    return [_loose(name), last, re.sub(r"^s0*(?=\d+$)", "", last)]


def match_events(names: Collection[str], keys: Iterable[str]) -> dict[str, str]:
    """The key for each event that has one. A key that is an event's exact name stands for no other."""
    exact = {event_name(key): key for key in keys}
    loose = {_loose(key): key for name, key in exact.items() if name not in names}
    matches = {name: exact[name] for name in names if name in exact}
    for name in names:
        if known := [spelling for spelling in _spellings(name) if spelling in loose]:
            matches.setdefault(name, loose[known[0]])
    return matches


def choose_events(signal: Signal, source: str) -> list[Marker]:
    """`annotations` are the events that are in no channel or, if there are none, those that are."""
    if source.lower() != ANNOTATIONS:
        return [event for event in signal.events if event.source.lower() == source.lower()]
    channels = {name.lower() for name in signal.names}
    return [event for event in signal.events if event.source.lower() not in channels] or list(signal.events)


def count_events(events: Iterable[Marker]) -> str:
    counts = Counter(event.name for event in events).most_common()
    return listing((f"{name[:40]} ({count})" for name, count in counts), 20)


def no_trials_error(
    file: Path, events: Sequence[Marker], chosen: Sequence[Marker], recipe: Recipe
) -> EegxError:
    if chosen:
        return EegxError(
            f"The events of {file} give no trial. They are: {count_events(chosen)}. "
            "List some under [labels], and check that `duration` is in seconds and fits the recording."
        )
    sources = list(dict.fromkeys(event.source for event in events))
    remedy = (
        f"{suggestion(recipe.events or '', sources)} It has events in {listing(sources)}. Correct `events`."
        if sources
        else " It has no others either. Leave the file out, or list its onsets in a trials table."
    )
    return EegxError(f"{file} has no events in '{recipe.events}'.{remedy}")


def _classes(names: Collection[str], recipe: Recipe, file_label: str) -> dict[str, str]:
    if recipe.labels:
        return {
            name: label_word(recipe.labels[key]) for name, key in match_events(names, recipe.labels).items()
        }
    ends = match_events(names, map(str, recipe.until or ()))
    return {
        name: label_word(file_label or name)
        for name in names
        if not is_housekeeping(name) and name not in ends
    }


def _reach(signal: Signal, start: int, stop: int) -> int:
    """How far a stretch gets before the end of the recording, a break, or a loss of too many samples."""
    allowed = _LOST_SHARE * (stop - start) / signal.sfreq
    for resume in sorted(resume for resume in signal.breaks if start < resume < stop):
        allowed -= signal.pauses.get(resume) or float("inf")
        if allowed < 0:
            return resume
    return min(stop, signal.data.shape[1])


def _natural_stop(signal: Signal, event: Marker, ends: Sequence[int], recipe: Recipe) -> int:
    """The event's own end or, if it has none, the next event that ends a state."""
    has_length = event.n_samples > 1 and event.n_samples >= _PULSE_SECONDS * signal.sfreq
    if signal.epoch_samples or (has_length and recipe.until is None):
        return event.start + event.n_samples
    following = bisect.bisect_right(ends, event.start)
    return ends[following] if following < len(ends) else signal.data.shape[1]


def cut_stretches(
    signal: Signal, events: Sequence[Marker], recipe: Recipe, file_label: str = ""
) -> tuple[list[Stretch], list[str]]:
    """The trials of one recording in order of time, and warnings. An odd event costs only itself."""
    names = {event.name for event in events}
    classes = _classes(names, recipe, file_label)
    warnings = [] if recipe.labels else look_alikes(sorted(classes.values()))
    enders: Mapping[str, str] = classes | match_events(names, map(str, recipe.until or ()))
    # Another stream's events, such as a keyboard's, end no state.
    sources = {event.source for event in events if recipe.until is None and classes.get(event.name)}
    ends = [
        event.start
        for event in events
        if event.name in enders or (event.source in sources and not is_housekeeping(event.name))
    ]
    by_sample: dict[int, dict[str, Marker]] = {}
    for event in events:
        if classes.get(event.name):
            by_sample.setdefault(event.start, {}).setdefault(classes[event.name], event)
    stretches = []
    for (label, event), *others in (rivals.items() for rivals in by_sample.values()):
        start = event.start + round(recipe.start * signal.sfreq)
        stop = _natural_stop(signal, event, ends, recipe)
        if recipe.duration is not None:
            timed = signal.seconds_at(event.start) + recipe.start + recipe.duration
            fixed = start + round(recipe.duration * signal.sfreq)
            is_unbroken = not any(event.start < resume < fixed for resume in signal.breaks)
            if _reach(signal, event.start, fixed) < (fixed if recipe.until is None else min(fixed, stop)):
                warnings.append(_UNFIT)
                continue
            fixed = fixed if is_unbroken else signal.sample_from(timed)
            stop = fixed if recipe.until is None else min(fixed, stop)
        elif signal.epoch_samples and not (recipe.start or recipe.baseline):
            start -= start % signal.epoch_samples
        elif (reach := _reach(signal, event.start, stop)) < stop:
            stop = reach
            warnings.append(_CUT)
        if others or stop <= start:
            warnings.append(_CLASH if others else _UNFIT)
        else:
            stretches.append(Stretch(label, event.start, start, stop))
    return stretches, warnings
