"""What a folder's signal files show: channels, rate, amplitude and events."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from eegx import EegxError
from eegx.bids.helpers import counted, is_site, listing, natural_key, numbered_rows, read_stretch

from ..formats.markers import code_events, is_housekeeping, join_intervals, read_rows
from ..formats.mne_files import companions
from ..formats.opening import ARRAYS, TEXTS, read_recording, suffix_of
from ..formats.signal import ANNOTATIONS, Marker, Signal, recording_of
from ..formats.text_signals import TextOptions, read_text
from ..formats.xdf import read_xdf
from .event_trials import count_events
from .naming import variable_pattern
from .patterns import compile_pattern
from .recipe_file import VARIABLE_FIELDS

# Events are counted in this many files, or in as many as fit into this size.
_EVENT_FILES, _EVENT_BYTES = 20, 2**28
_STATE_COLUMNS = ("label", "labels", "class", "condition", "target", "emotion", "state")


@dataclass
class Insight:
    """Lines for the user, keys for the recipe, and the keys that only the user can give."""

    findings: list[str] = field(default_factory=list)
    keys: dict[str, Any] = field(default_factory=dict)
    needed: list[str] = field(default_factory=list)
    trials: list[str] = field(default_factory=list)
    events: list[Marker] = field(default_factory=list)
    electrodes: set[str] = field(default_factory=set)
    n_numbered: int = 0
    has_epochs: bool = False
    event_source: str | None = None


def _describe_amplitude(values: np.ndarray, unit: str = "") -> str:
    with np.errstate(all="ignore"):
        sds = [np.std(row[np.isfinite(row)]) for row in values[:, :10_000] if np.isfinite(row).any()]
    return f"Typical SD: {np.median(sds) if sds else 0:.3g}{unit}. Scalp EEG has 5 to 100 µV."


def _long_axis_last(values: np.ndarray) -> np.ndarray:
    return np.moveaxis(values, np.argmax(values.shape), -1).reshape(-1, max(values.shape))


def _likely_source(events: Sequence[Marker]) -> str | None:
    """Where one file has several events that can be trials: its annotations, or else the fullest source."""
    names: dict[str, list[str]] = {}
    for event in events:
        if not is_housekeeping(event.name):
            names.setdefault(event.source, []).append(event.name)
    counts = Counter({source: len(listed) for source, listed in names.items()})
    sources = [source for source, count in counts.most_common() if count > 1]
    # One name gives no classes.
    sources = [source for source in sources if len(set(names[source])) > 1] or sources
    if ANNOTATIONS in sources and 10 * counts[ANNOTATIONS] > counts[sources[0]]:
        return ANNOTATIONS
    return next(iter(sources), None)


def _inspect_signal(file: Path, signal: Signal, default_unit: str | None = None) -> Insight:
    stated = list(dict.fromkeys(filter(None, signal.units)))
    # Judging channels needs some rate and unit, and the findings use neither.
    judged = recording_of(file, replace(signal, sfreq=1, units=[unit or "uV" for unit in signal.units]))
    rows = [row for row, channel in enumerate(judged.channels) if channel.kind == "eeg"]
    others = [channel.name for channel in judged.channels if channel.kind != "eeg"]
    n_channels, n_samples = signal.data.shape
    length = (
        f"at {signal.sfreq:g} Hz for {n_samples / signal.sfreq:g} s" if signal.sfreq else "at an unknown rate"
    )
    findings = [
        f"{counted(n_channels, 'channel')} {length}. Units: {listing(stated) or default_unit or 'none'}.",
        f"EEG: {listing((judged.channels[row].name for row in rows), 70) or 'none'}.",
        f"Other channels: {listing(others, 70) or 'none'}.",
        _describe_amplitude(read_stretch(judged.data, 0, 10_000)[rows], " µV" if stated else ""),
        *judged.warnings,
    ]
    if signal.epoch_samples:
        findings.append(
            f"{counted(len(signal.events), 'epoch')} of {signal.epoch_samples / signal.sfreq:g} s."
        )
    events = list(signal.events)
    triggers = [
        row
        for row, channel in enumerate(judged.channels)
        if channel.kind == "stim" or channel.name.lower() in _STATE_COLUMNS
    ]
    for row, codes in read_rows(signal.data, triggers).items():
        # Between pulses, 0 is no event. Among lasting states, it may be one.
        is_state = 0.2 < np.mean(np.nan_to_num(codes) != 0) < 1
        markers = code_events(codes, judged.channels[row].name, ["0"] if is_state else [])
        events += join_intervals(markers or [], signal)
    known = {"sfreq": signal.sfreq, "unit": stated or default_unit}
    return Insight(
        findings,
        needed=[key for key, value in known.items() if not value],
        events=events,
        electrodes={signal.names[row] for row in rows},
        event_source=_likely_source(events),
        n_numbered=0 if any(is_site(signal.names[row]) for row in rows) else len(numbered_rows(signal.names)),
        has_epochs=bool(signal.epoch_samples),
    )


def _inspect_array(file: Path) -> Insight:
    reader = ARRAYS[suffix_of(file)]
    shapes = reader.variable_shapes(file)
    signals = [name for name, shape in shapes.items() if len(shape) in (2, 3) and min(shape) > 1]
    if not signals:
        raise EegxError(f"{file} holds no matrix, only {listing(shapes) or 'nothing'}.")
    largest = max(signals, key=lambda name: np.prod(shapes[name]))
    variables = listing(f"{name} {shapes[name]}" for name in sorted(shapes, key=natural_key))
    amplitude = _describe_amplitude(_long_axis_last(reader.read_variable(file, largest)))
    insight = Insight([f"Variables: {variables}.", amplitude], needed=["sfreq", "unit", "channels"])
    if pattern := variable_pattern(signals):
        expression = compile_pattern(pattern, VARIABLE_FIELDS)
        insight.keys["variable"] = pattern
        insight.trials = [match["trial"] for name in shapes if (match := expression.fullmatch(name))]
    elif len(signals) > 1:
        insight.keys["variable"] = largest
    if len(shapes[largest]) == 3:
        insight.needed.append("axes")
    return insight


def _inspect_text(file: Path) -> Insight:
    text = read_text(file, TextOptions(events=_STATE_COLUMNS))
    signal, program = text.signal, text.layout.program
    if signal.names:
        insight = _inspect_signal(file, signal, text.layout.unit)
        insight.findings.insert(
            0, f"{counted(signal.data.shape[1], 'row')}{f', as {program} writes them' if program else ''}."
        )
        return insight
    values = np.asarray(signal.data)
    findings = [
        f"{counted(len(values), 'row')} of {counted(values.shape[1], 'column')}. There are no channel names.",
        _describe_amplitude(_long_axis_last(values)),
    ]
    return Insight(findings, needed=["unit", "channels"] if signal.sfreq else ["sfreq", "unit", "channels"])


def _inspect_file(file: Path) -> Insight:
    suffix = suffix_of(file)
    if suffix in ARRAYS:
        return _inspect_array(file)
    if suffix in TEXTS:
        return _inspect_text(file)
    if suffix == ".xdf":
        return _inspect_signal(file, read_xdf(file), "uV")
    return _inspect_signal(file, read_recording(file))


def _add_events(insight: Insight, files: Sequence[Path]) -> None:
    """The first file's events are in the insight already."""
    n_files, n_bytes = 1, 0
    for file in files[1:_EVENT_FILES]:
        n_bytes += sum(part.stat().st_size for part in companions(file) if part.exists())
        if n_bytes > _EVENT_BYTES:
            break
        with suppress(EegxError):
            # A list of markers or a motion sensor's file can have the same ending.
            if (other := _inspect_file(file)).electrodes & insight.electrodes:
                insight.events += other.events
                insight.event_source = insight.event_source or other.event_source
                n_files += 1
    for source in dict.fromkeys(event.source for event in insight.events):
        counts = count_events(event for event in insight.events if event.source == source)
        insight.findings.append(f"Events in {source}, counted in {counted(n_files, 'file')}: {counts}.")


def inspect_files(files: Sequence[Path]) -> Insight:
    """From the first file that can be read, of files of one type."""
    errors = []
    for place, file in enumerate(files[:3]):
        try:
            insight = _inspect_file(file)
        except EegxError as error:
            errors.append(str(error))
            continue
        insight.findings[:0] = [*errors, f"In {file.name}:"]
        if suffix_of(file) not in ARRAYS:
            _add_events(insight, files[place:])
        return insight
    return Insight(errors, needed={".cnt": ["sample_bits"], ".xdf": ["stream"]}.get(suffix_of(files[0]), []))
