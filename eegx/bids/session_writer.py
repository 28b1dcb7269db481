"""Writing one session's recordings as BIDS."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from eegx.bids import brainvision, sidecars
from eegx.bids.quality import Remark, Survey
from eegx.bids.resampling import resample_recording
from eegx.bids.sources import Channel, DatasetInfo, Recording, Session
from eegx.errors import EegxError

# MNE's filters stop at the first name, and its epochs are rejected at the second.
BOUNDARY_EVENTS = ("EDGE boundary", "BAD boundary")


@dataclass
class _Run:
    """Recordings with the same channels, joined in one signal file."""

    file: Path
    channels: Sequence[Channel]
    sfreq: float
    n_samples: int = 0
    starts: list[int] = field(default_factory=list)
    events: list[dict[str, Any]] = field(default_factory=list)

    def _event(self, name: object, start: int, n_samples: int, /, **columns: object) -> dict[str, Any]:
        start += self.n_samples
        timing = {"onset": start / self.sfreq, "duration": n_samples / self.sfreq}
        return {**timing, "trial_type": name, "sample": start, **columns}

    def add(self, recording: Recording) -> list[Remark]:
        events = [self._event(name, 0, 0) for name in BOUNDARY_EVENTS if self.starts]
        for trial in recording.trials:
            facts = {"trial": trial.number, "label": "", **trial.facts}
            events.append(self._event(facts["label"] or "trial", trial.start, trial.n_samples, **facts))
        for period in recording.periods:
            columns = {"trial": period.trial, "period": period.name}
            events.append(self._event(period.name, period.start, period.n_samples, **columns))
        survey = Survey(self.channels)
        brainvision.append_signal(self.file, recording.data, survey.add)
        self.events += sorted(events, key=lambda event: event["sample"])
        self.starts.append(self.n_samples)
        self.n_samples += recording.data.shape[1]
        numbers = [trial.number for trial in recording.trials]
        return [Remark(text, trials=numbers) for text in recording.warnings] + survey.remarks(numbers)


def _check(recording: Recording) -> None:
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
    """Writes one session under `root`, an empty folder."""

    def __init__(self, root: Path, session: Session, info: DatasetInfo, sfreq: float | None) -> None:
        self.root, self.session, self.info, self.sfreq = root, session, info, sfreq
        self.runs: dict[tuple[tuple[Channel, ...], float], _Run] = {}

    def _add(self, recording: Recording) -> list[Remark]:
        _check(recording)
        if self.sfreq is not None:
            recording = resample_recording(recording, self.sfreq)
        key = tuple(recording.channels), float(recording.sfreq)
        if key not in self.runs:
            self.runs[key] = _Run(self.root / f"run{len(self.runs) + 1}.eeg", *key)
        return self.runs[key].add(recording)

    def add_part(self, recordings: Iterable[Any]) -> list[Remark]:
        """All of the recordings or, if one fails, none."""
        before = {
            key: replace(run, starts=[*run.starts], events=[*run.events]) for key, run in self.runs.items()
        }
        try:
            return [remark for recording in recordings for remark in self._add(recording)]
        except Exception:
            for key, run in self.runs.items():
                if key in before:
                    brainvision.cut_signal(run.file, len(run.channels), before[key].n_samples)
                else:
                    run.file.unlink(missing_ok=True)
            self.runs = before
            raise

    def finish(self) -> None:
        for number, run in enumerate(self.runs.values(), start=1):
            path = sidecars.run_path(
                self.root, self.session, self.info, number if len(self.runs) > 1 else None
            )
            sidecars.write_sidecars(path, self.info, run.channels, run.sfreq, run.starts, run.n_samples)
            run.file.replace(sidecars.run_file(path, "eeg.eeg"))
            sidecars.write_events(path, run.events)
        if self.session.electrodes:
            names = [one.name for run in self.runs.values() for one in run.channels if one.kind == "eeg"]
            sidecars.write_electrodes(path, self.session.electrodes, names)
