"""A session's recordings with their trials, from listed stretches or from events."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from eegx import EegxError
from eegx.bids import Event, Period, Recording, Trial
from eegx.bids.helpers import listing

from ..formats.signal import Marker, Signal, overlap_warnings, unbroken_pieces
from ..publisher import label_facts
from .entries import Entry
from .event_trials import choose_events, cut_stretches, match_events, no_trials_error
from .recipe_file import Recipe
from .signals import Source, read_sources

_SHORT = "Some trials end before the recipe's `duration`, and are kept at their own length."
_IN_GAP = "Some trials lie in a gap of their recording. They are shortened, or left out if nothing remains."
_NO_BASELINE = "Some trials have no baseline, because their recording begins or resumes too late for it."
_PAST_END = "Some trials of the table run past the end of their recording, and are left out."
_NO_TRIALS = "Some runs have no event that gives a trial."


def _baselines(signal: Signal, onsets: Mapping[int, int], recipe: Recipe) -> tuple[list[Period], list[str]]:
    """`onsets` are the samples of the trials' events, by trial number."""
    if not (length := round((recipe.baseline or 0) * signal.sfreq)):
        return [], []
    periods = [
        Period(name="baseline", start=onset - length, n_samples=length, trial=number)
        for number, onset in onsets.items()
        if not any(onset - length < resume <= onset for resume in (0, *signal.breaks))
    ]
    return periods, [_NO_BASELINE] if len(periods) < len(onsets) else []


def _without_name(events: Sequence[Marker], subject: str) -> list[Marker]:
    """A note made during a recording can hold the name of the person."""
    words = re.findall(r"[^\W\d_]{3,}", subject) or [subject]
    name = re.compile(rf"(?<![^\W\d_])({'|'.join(map(re.escape, words))})(?![^\W\d_])", re.IGNORECASE)
    return [replace(event, name=name.sub("X", event.name)) for event in events]


def _build_recordings(
    source: Source,
    entry: Entry,
    trials: Sequence[Trial],
    onsets: Mapping[int, int],
    warnings: Sequence[str],
    recipe: Recipe,
) -> list[Recording]:
    signal, trials = source.signal, sorted(trials, key=lambda trial: trial.start)
    periods, lacking = _baselines(signal, onsets, recipe)
    warnings = [*source.recording.warnings, *warnings, *lacking, *overlap_warnings(trials)]
    events = _without_name(signal.events, entry.subject) if recipe.anonymize else signal.events
    recording = replace(
        source.recording,
        events=[Event(event.name, event.start, event.n_samples) for event in events],
        trials=trials,
        periods=periods,
        warnings=list(dict.fromkeys(warnings)),
    )
    return unbroken_pieces(recording, signal.breaks, signal.pauses)


def _listed_trial(
    number: int, entry: Entry, signal: Signal, recipe: Recipe
) -> tuple[Trial | None, list[str]]:
    """The recipe's `start` and `duration` crop whatever stretch the entry names."""
    sfreq, onset = signal.sfreq, round((entry.onset or 0) * signal.sfreq)
    crop, total = round(recipe.start * sfreq), round(signal.seconds_at(signal.data.shape[1]) * sfreq)
    whole = total - onset if entry.duration is None else round(entry.duration * sfreq)
    wanted = whole - crop if recipe.duration is None else round(recipe.duration * sfreq)
    length = min(wanted, whole - crop)
    start, stop = (signal.sample_from((onset + crop + offset) / sfreq) for offset in (0, length))
    if onset + crop + length == total:
        stop = signal.data.shape[1]
    warnings = [_SHORT] if wanted > whole - crop else []
    if entry.duration is not None and stop - start < length:
        warnings.append(_IN_GAP)
    if stop == start and length > 0:
        return None, [_IN_GAP]
    facts = {**label_facts(entry.label), **entry.facts}
    return Trial(number=number, start=start, n_samples=stop - start, facts=facts), warnings


def read_listed(entries: Mapping[int, Entry], recipe: Recipe) -> Iterator[Recording]:
    """The recordings of one file, whose trials are these entries."""
    first = next(iter(entries.values()))
    places: dict[str | None, dict[int | None, list[int]]] = {}
    for number, entry in entries.items():
        places.setdefault(entry.variable, {}).setdefault(entry.layer, []).append(number)
    for variable, layers in places.items():
        sources = read_sources(first.file, variable, list(layers), recipe)
        for numbers, source in zip(layers.values(), sources, strict=True):
            results = [_listed_trial(number, entries[number], source.signal, recipe) for number in numbers]
            trials = [trial for trial, _ in results if trial]
            warnings = [text for _, texts in results for text in texts]
            end = source.signal.data.shape[1]
            inside = [trial for trial in trials if 0 < trial.n_samples <= end - trial.start]
            # If none fits, the unit is more likely wrong than one cell, and the conversion refuses the file.
            if 0 < len(inside) < len(trials):
                trials, warnings = inside, [*warnings, _PAST_END]
            onsets = {
                trial.number: source.signal.sample_from(entries[trial.number].onset or 0) for trial in trials
            }
            pieces = _build_recordings(source, first, trials, onsets, warnings, recipe)
            is_continuous = len(places) == 1 and None in layers
            yield from (piece if is_continuous else replace(piece, offset=None) for piece in pieces)


def read_runs(runs: Sequence[Entry], recipe: Recipe, *, number_runs: bool) -> Iterator[Recording]:
    """The recordings of one session, whose trials are numbered through all of its runs."""
    n_trials, unused = 0, {key for key, label in recipe.labels.items() if label}
    for place, run in enumerate(runs, start=1):
        (source,) = read_sources(run.file, run.variable, [run.layer], recipe)
        if source.signal.is_event_outside and (recipe.start or recipe.duration or recipe.baseline):
            raise EegxError(
                f"The epochs of {run.file} do not hold time 0, so `start`, `duration` and `baseline` cannot "
                "count from their event. Leave out `events`, to count from each epoch's first sample."
            )
        events = choose_events(source.signal, recipe.events or "")
        stretches, warnings = cut_stretches(source.signal, events, recipe, run.label)
        facts = dict(run.facts)
        if run.label and recipe.labels:
            facts["source_label"] = run.label
        if number_runs:
            facts.setdefault("run", str(place))
        trials = [
            Trial(
                number=number,
                start=stretch.start,
                n_samples=stretch.stop - stretch.start,
                facts=label_facts(stretch.label) | facts,
            )
            for number, stretch in enumerate(stretches, start=n_trials + 1)
        ]
        n_trials += len(trials)
        unused -= set(match_events({event.name for event in events}, recipe.labels).values())
        if place == len(runs) and not n_trials:
            raise no_trials_error(run.file, source.signal.events, events, recipe)
        if place == len(runs) and unused:
            warnings.append(f"Some sessions lack events that [labels] lists: {listing(sorted(unused))}.")
        if not trials:
            warnings.append(_NO_TRIALS)
        onsets = {trial.number: stretch.event for trial, stretch in zip(trials, stretches, strict=True)}
        for piece in _build_recordings(source, run, trials, onsets, warnings, recipe):
            # Several arrays of one file are no continuous recording.
            is_whole_file = sum(other.file == run.file for other in runs) == 1
            yield replace(piece, run=place, offset=piece.offset if is_whole_file else None)
