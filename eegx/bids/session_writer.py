"""Writing one session's recordings as BIDS."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from eegx.bids import brainvision
from eegx.bids.quality import Remark, Survey
from eegx.bids.resampling import resample_recording
from eegx.bids.sidecars import SessionFiles, Setup, head_electrodes
from eegx.bids.sources import DatasetInfo, Recording, Session
from eegx.bids.timing import EventColumns, RecordingNames, fill_order, timing_columns
from eegx.errors import EegxError, listing

# MNE's filters stop at the first name, and its epochs are rejected at the second.
BOUNDARY_EVENTS = ("EDGE boundary", "BAD boundary")
# With more, the events table could pass the limit for reading it back.
_MAX_MARKERS = 100_000


@dataclass
class _Run:
    """Recordings with the same setup, joined in one signal file."""

    file: Path
    setup: Setup
    n_samples: int = 0
    n_markers: int = 0
    starts: list[int] = field(default_factory=list)
    events: list[EventColumns] = field(default_factory=list)
    trials: list[tuple[int | None, EventColumns]] = field(default_factory=list)
    positions: Mapping[str, Sequence[float]] = field(default_factory=dict)

    def _event(self, name: object, start: int, n_samples: int) -> EventColumns:
        start += self.n_samples
        timing = {"onset": start / self.setup.sfreq, "duration": n_samples / self.setup.sfreq}
        return {**timing, "trial_type": name, "sample": start}

    def add(self, recording: Recording, name: str | None) -> list[Remark]:
        events = [self._event(boundary, 0, 0) for boundary in BOUNDARY_EVENTS] if self.starts else []
        recording_start = self.n_samples / self.setup.sfreq - (recording.offset or 0.0)
        for trial in recording.trials:
            facts = {"trial": trial.number, "label": "", **trial.facts}
            event = self._event(facts["label"] or "trial", trial.start, trial.n_samples)
            events.append(event | timing_columns(facts, name, recording_start, event["onset"]))
            self.trials.append((recording.run, events[-1]))
        for period in recording.periods:
            columns = {"trial": period.trial, "period": period.name}
            events.append(self._event(period.name, period.start, period.n_samples) | columns)
        # A marker that a trial repeats would be a second event for whoever reads the tree.
        listed = {(trial.start, str(trial.facts.get("label")).lower()) for trial in recording.trials}
        unlisted = [
            marker for marker in recording.events if (marker.start, marker.name.lower()) not in listed
        ]
        markers = unlisted[: _MAX_MARKERS - self.n_markers]
        events += [self._event(marker.name, marker.start, marker.n_samples) for marker in markers]

        survey = Survey(self.setup.channels)
        brainvision.append_signal(self.file, recording.data, survey.add)
        self.events += sorted(events, key=lambda event: event["sample"])
        self.starts.append(self.n_samples)
        self.n_samples += recording.data.shape[1]
        self.n_markers += len(markers)
        self.positions = {**recording.positions, **self.positions}

        notes = dict.fromkeys(recording.warnings, "")
        if self.setup.bads:
            notes["Channels that the source marks as bad are kept."] = listing(sorted(self.setup.bads), 4)
        if len(markers) < len(unlisted):
            notes[f"Only the first {_MAX_MARKERS:,} markers are in the events table."] = ""
        numbers = [trial.number for trial in recording.trials]
        return [Remark(text, detail, numbers) for text, detail in notes.items()] + survey.remarks(numbers)


def _check_recording(recording: Recording) -> None:
    names, shape = [channel.name for channel in recording.channels], recording.data.shape
    if twice := [name for name in names if names.count(name) > 1]:
        raise EegxError(f"{recording.file} has two channels that both mean {twice[0]}. Rename or drop one.")
    if not any(channel.kind == "eeg" for channel in recording.channels):
        raise EegxError(f"{recording.file} has no scalp channel. Check the channel names and units.")
    if len(shape) != 2 or shape[0] != len(names) or not shape[1]:
        raise EegxError(
            f"{recording.file} holds a signal of shape {shape}, where {len(names)} channels "
            "by samples were expected. Check that it belongs to this dataset."
        )
    spans = [(f"trial {trial.number}", trial.start, trial.n_samples) for trial in recording.trials]
    spans += [(f"its {period.name}", period.start, period.n_samples) for period in recording.periods]
    for name, start, n_samples in spans:
        if not 0 <= start < start + n_samples <= shape[1]:
            raise EegxError(
                f"{recording.file} lasts {shape[1] / recording.sfreq:g} s and does not contain {name}, from "
                f"{start / recording.sfreq:g} to {(start + n_samples) / recording.sfreq:g} s. "
                "Check that the times are in seconds, and that the file is not truncated."
            )


class SignalWriter:
    """Writes one session under `root`, an empty folder. `shared` names the files of several sessions."""

    def __init__(
        self, root: Path, session: Session, info: DatasetInfo, sfreq: float | None, shared: Mapping[Path, str]
    ) -> None:
        self.root, self.session, self.info, self.sfreq = root, session, info, sfreq
        self.names = RecordingNames(session, shared)
        self.runs: dict[Setup, _Run] = {}
        self.is_complete = True

    def _add(self, recording: Recording) -> list[Remark]:
        _check_recording(recording)
        if self.sfreq is not None:
            recording = resample_recording(recording, self.sfreq)
        if (setup := Setup.of(recording)) not in self.runs:
            self.runs[setup] = _Run(self.root / f"run{len(self.runs) + 1}.eeg", setup)
        return self.runs[setup].add(recording, self.names.assign(recording))

    def add_part(self, read: Callable[[], Iterable[Any]]) -> list[Remark]:
        """All of the recordings or, if one fails, none."""
        before = {
            setup: replace(run, starts=[*run.starts], events=[*run.events], trials=[*run.trials])
            for setup, run in self.runs.items()
        }
        try:
            return [remark for recording in read() for remark in self._add(recording)]
        except Exception:
            for setup, run in self.runs.items():
                if setup in before:
                    brainvision.cut_signal(run.file, len(setup.channels), before[setup].n_samples)
                else:
                    run.file.unlink(missing_ok=True)
            self.runs, self.is_complete = before, False
            raise

    def finish(self) -> None:
        runs = list(self.runs.values())
        if not runs:
            raise EegxError(
                f"{listing(self.session.files, 2)} holds no recording. Remove it from the source."
            )
        fill_order([trial for run in runs for trial in run.trials], is_complete=self.is_complete)
        files, headers = SessionFiles(self.root, self.session, self.info), []
        for index, run in enumerate(runs, start=1):
            number = index if len(runs) > 1 else None
            signal = run.file.replace(files.run_file("eeg.eeg", number))
            headers.append(brainvision.write_header(signal, run.setup.channels, run.setup.sfreq, run.starts))
            files.write_sidecars(number, run.setup, run.n_samples, len(run.starts))
            files.write_events(number, run.events)
        files.write_scans(headers)
        names = [channel.name for run in runs for channel in run.setup.channels if channel.kind == "eeg"]
        positions = {
            name: run.positions[name] for run in runs[::-1] for name in names if name in run.positions
        }
        measured = head_electrodes(positions, "Positions as the source states them.") if positions else None
        files.write_electrodes(self.session.electrodes or measured, names)
