"""Any EEG-BIDS dataset, with its events as trials."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from eegx import EegxError
from eegx.bids import Converter, Part, Period, Plan, Recording, Request, Session, Trial
from eegx.bids.helpers import counted, listing, read_table, unknown_name

from . import publisher
from .bids_events import EventReader, RunEvents, Span, spell_classes
from .bids_layout import (
    DESCRIPTION,
    entities,
    find_nearest_table,
    find_recordings,
    find_root,
    read_json,
    read_sidecar,
)
from .bids_metadata import (
    apply_channels_table,
    carried_entries,
    check_rate,
    dataset_info,
    find_electrodes,
    read_people,
)
from .formats.edf import with_biosemi_pauses
from .formats.markers import OUTSIDE, place_events
from .formats.mne_files import companions
from .formats.opening import measure_recording, read_recording
from .formats.signal import Signal, overlap_warnings, recording_of, unbroken_pieces
from .participants import with_optional_people

_PAST_END = "Events that start in a gap, or end after their recording, are no trials."


def _place(span: Span, clock: Signal) -> tuple[int, int] | None:
    """The first sample and the length, or None for a span that the recording does not hold."""
    length, start = clock.data.shape[1], clock.sample_at(span.onset)
    if span.duration is None or start is None:
        return None if start is None else (0, length)
    n_samples = round(span.duration * clock.sfreq)
    if any(start < resume < start + n_samples for resume in clock.pauses):
        n_samples = clock.sample_from(span.onset + span.duration) - start
    # Times are often rounded so that the last event ends one sample after the recording.
    if start + n_samples == length + 1:
        n_samples -= 1
    return (start, n_samples) if start < start + n_samples <= length else None


def _read(
    file: Path,
    channels: Path | None,
    events: RunEvents,
    sidecar: Mapping[str, Any],
    run: int | None,
    by_eegx: bool,
) -> Iterator[Recording]:
    if not file.exists():
        raise EegxError(f"{file} is a link to content that is not there. Fetch it, as with `datalad get`.")
    signal = with_biosemi_pauses(file, read_recording(file))
    if channels is not None:
        signal = apply_channels_table(signal, channels)
    markers, outside = place_events(signal, events.markers)
    trials = [
        Trial(number=span.number or 0, start=place[0], n_samples=place[1], facts=span.facts)
        for span in events.trials
        if (place := _place(span, signal))
    ]
    periods = [
        Period(name=span.name, start=place[0], n_samples=place[1], trial=span.number)
        for span in events.periods
        if (place := _place(span, signal))
    ]
    warnings = [*events.warnings, *outside, *check_rate(sidecar, signal.sfreq)]
    if len(trials) < len(events.trials):
        seconds = signal.data.shape[1] / signal.sfreq
        if not trials and len(events.trials) > 1:
            raise EegxError(
                f"{file} lasts {seconds:g} s and holds none of its trials. "
                "Check that the times are in seconds, and that the file is not truncated."
            )
        warnings.append(_PAST_END)
    # The table is the record of events, where there is one; the file's own would only repeat it.
    if events.markers or events.trials[0].duration is not None:
        signal = replace(
            signal, events=markers, warnings=[text for text in signal.warnings if text != OUTSIDE]
        )
    recording = recording_of(file, signal)
    recording = replace(
        recording,
        trials=trials,
        periods=periods,
        warnings=[*recording.warnings, *warnings, *overlap_warnings(trials)],
        sidecar=carried_entries(sidecar),
        run=run,
        # A file that eegx wrote joins recordings, and its events say which is which.
        offset=None if by_eegx else recording.offset,
    )
    breaks = [*signal.breaks, *map(signal.sample_from, events.breaks)]
    yield from unbroken_pieces(recording, breaks, signal.pauses)


def _run_order(files: Sequence[Path]) -> dict[Path, int]:
    """The place of each recording of a session, by the times in scans.tsv or else by one task's runs."""
    times = {}
    for table in files[0].parent.parent.glob("sub-*_scans.tsv"):
        with suppress(EegxError):
            for row in read_table(table, ["filename", "acq_time"], is_bids=True, keep_faulty=True):
                name = Path(row.cells.get("filename", "")).name
                times[name] = None if row.fault else row.cells.get("acq_time")
    keys: list[Any] = [times.get(file.name) for file in files]
    if len(set(keys) - {None}) < len(files) and len({entities(file).get("task") for file in files}) == 1:
        keys = [int(run) if (run := entities(file).get("run", "")).isdecimal() else None for file in files]
    if len(set(keys) - {None}) < len(files):
        return {}
    return {file: sorted(keys).index(key) + 1 for file, key in zip(files, keys, strict=True)}


class _Source:
    """The recordings of a request, each with its events or the error that its table gave."""

    def __init__(self, root: Path, request: Request, *, by_eegx: bool) -> None:
        self.root, self.reader = root, EventReader(request, by_eegx=by_eegx)
        self.files = find_recordings(root, request.task)
        empty: list[str] = []
        self.tables = {file: find_nearest_table(file, root, "events.tsv", empty) for file in self.files}
        self.runs = {file: self._read_events(file) for file in self.files if self.tables[file]}
        is_unreadable = any(isinstance(events, EegxError) for events in self.runs.values())
        is_eventless = self.reader.column == "trial_type" and not (self.reader.has_events or is_unreadable)
        self.is_whole = not self.reader.names and (is_eventless or self.reader.column == "task")
        if self.is_whole:
            self.runs = {file: self._whole_recording(file) for file in self.files}
        self.varied = [
            name
            for name in ("task", "acq", "run")
            if len({entities(file).get(name) for file in self.runs}) > 1
        ]
        readable = [events for events in self.runs.values() if isinstance(events, RunEvents)]
        self.labels, self.warnings = spell_classes(span.name for events in readable for span in events.trials)
        self.warnings = [*self.warnings, *empty[:1]]

    def _read_events(self, file: Path, *, markers_only: bool = False) -> RunEvents | EegxError:
        """Errors wait until the session is read, so that --subjects and --skip-bad can pass over it."""
        try:
            sidecar = read_sidecar(file, self.root, "events.json")
        except EegxError:
            sidecar = None
        try:
            events = self.reader.read(self.tables[file][0], sidecar or {}, markers_only=markers_only)
        except EegxError as error:
            return error
        if sidecar is None:
            events.warnings.append("events.json cannot be read, and is left out.")
        return events

    def _whole_recording(self, file: Path) -> RunEvents | EegxError:
        events = self._read_events(file, markers_only=True) if self.tables[file] else RunEvents()
        label = self.reader.class_of(entities(file).get("task", "recording"))
        if isinstance(events, RunEvents) and label is not None:
            events.trials, events.periods = [Span(0, self.reader.duration, label)], []
        return events

    def _part(self, file: Path, events: RunEvents, numbers: Iterator[int], run: int | None) -> Part:
        stated = {name: entities(file).get(name, "") for name in self.varied}
        trials = [
            replace(
                span,
                number=span.number or next(numbers),
                facts={
                    **publisher.label_facts(publisher.label_word(span.name)),
                    "label": self.labels[span.name],
                    **stated,
                    **span.facts,
                },
            )
            for span in events.trials
        ]
        events = replace(events, trials=trials, warnings=list(dict.fromkeys(events.warnings)))
        try:
            sidecar = read_sidecar(file, self.root, "eeg.json")
        except EegxError:
            sidecar = {}
            events.warnings.append("eeg.json cannot be read, so its reference and filters are left out.")
        channels = find_nearest_table(file, self.root, "channels.tsv", events.warnings)
        return Part(
            files=[*companions(file), *self.tables[file], *channels],
            read=partial(_read, file, next(iter(channels), None), events, sidecar, run, self.reader.by_eegx),
            measure=partial(measure_recording, file),
            trials=[span.number or 0 for span in trials],
        )

    def _parts(self, files: Sequence[Path]) -> list[Part]:
        runs = {}
        for file in files:
            if isinstance(events := self.runs[file], EegxError):
                tables = [table for file in files for table in self.tables[file]]
                return [publisher.failing_part([*files, *tables], events)]
            if events.trials:
                runs[file] = events
        taken = [span.number or 0 for events in runs.values() for span in events.trials]
        numbers = itertools.count(max(taken, default=0) + 1)
        order = {} if self.reader.by_eegx or not runs else _run_order(list(runs))
        return [self._part(file, events, numbers, order.get(file)) for file, events in runs.items()]

    def sessions(self) -> Iterator[Session]:
        grouped: dict[tuple[str, str], list[Path]] = {}
        for file in self.runs:
            grouped.setdefault((entities(file)["sub"], entities(file).get("ses", "1")), []).append(file)
        for (subject, session), files in grouped.items():
            if parts := self._parts(files):
                electrodes, warnings = find_electrodes(self.root, files[0])
                yield Session(
                    subject=subject, session=session, parts=parts, electrodes=electrodes, warnings=warnings
                )


def _check_trials(source: _Source, sessions: Sequence[Session]) -> None:
    reader = source.reader
    if reader.names and (unknown := [name for name in reader.classes or () if name not in reader.chosen]):
        raise unknown_name("event", unknown[0], reader.names)
    if not sessions:
        remedy = (
            "Give every trial a length with --duration"
            if reader.n_instants
            else "Choose a column with --label"
        )
        raise EegxError(
            f"The events in {source.root} have no row with a `{reader.column}`, an onset and a duration. "
            f"{remedy}, or take each recording whole with --label task."
        )


def _plan(request: Request) -> Plan:
    root = find_root(request.source)
    description = read_json(root / DESCRIPTION)
    source = _Source(root, request, by_eegx="'eegx'" in str(description.get("GeneratedBy")))
    sessions, reader, warnings = list(source.sessions()), source.reader, []
    _check_trials(source, sessions)
    used = {file for session in sessions for file in session.files}
    if unused := [file.name for file in source.files if file not in used]:
        warnings.append(
            f"Left out {counted(len(unused), 'recording')} with no trial: {listing(unused, 3)}. "
            "--label task takes each recording whole."
        )
    if reader.n_instants:
        warnings.append(
            f"Left out {counted(reader.n_instants, 'event')} with no duration; --duration gives one."
        )
    notes = []
    if source.is_whole:
        notes.append("Each recording is one trial, and its task is its class.")
    elif not request.label:
        notes.append("Classes are taken from the events' trial_type. --label chooses another column.")
    plan = Plan(
        info=dataset_info(root, description, list(source.runs)),
        sessions=[replace(session, warnings=[*session.warnings, *source.warnings]) for session in sessions],
        settings={
            "label": reader.column,
            "only task": request.task,
            "duration": request.duration,
            "classes": request.classes,
        },
        notes=notes,
        warnings=warnings,
    )
    return with_optional_people(plan, partial(read_people, root))


converter = Converter(
    title="EEG-BIDS",
    plan=_plan,
    facts={"summary": "any EEG-BIDS dataset; its events are the trials, and --label names their classes"},
    options=("label", "task", "duration", "classes"),
)
