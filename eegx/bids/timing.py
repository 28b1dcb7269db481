"""Which recording each trial of a session was cut from, when, and in what order."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from eegx.bids.sources import Recording, Session

EventColumns = dict[str, Any]


def name_shared_files(sessions: Sequence[Session]) -> dict[Path, str]:
    """One name for each file that several sessions read, so that its trials can be compared in time."""
    names: dict[Path, str] = {}
    shared = {}
    for session in sessions:
        for number, file in enumerate(session.files, start=1):
            if file in names:
                shared[file] = names[file]
            names.setdefault(file, f"sub-{session.subject}_ses-{session.session}_file-{number}")
    return shared


class RecordingNames:
    """Names a session's continuous recordings by number, since a file's name can be a person's."""

    def __init__(self, session: Session, shared: Mapping[Path, str]) -> None:
        self.prefix, self.shared = f"sub-{session.subject}_ses-{session.session}_recording-", shared
        self.numbers: dict[object, int] = {}

    def assign(self, recording: Recording) -> str | None:
        """None for a lone trial that came cut out, as nothing tells from where."""
        if recording.offset is None and len(recording.trials) < 2:
            return None
        if recording.offset is not None and recording.file in self.shared:
            return self.shared[recording.file]
        key = object() if recording.offset is None else recording.file
        return f"{self.prefix}{self.numbers.setdefault(key, len(self.numbers) + 1)}"


def timing_columns(facts: Mapping[str, Any], name: str | None, start: float, onset: float) -> EventColumns:
    """A trial's facts with its recording. `start` and `onset` are seconds in the written signal file."""
    columns = dict(facts)
    if "onset" in columns:
        # The converter knows better, as when it reads a tree that eegx wrote.
        columns["recording_start"] = round(onset - columns.pop("onset"), 9)
        return columns
    if "recording" in columns:
        columns["source_recording"] = columns.pop("recording")
    return columns | {"recording": name, "recording_start": round(start, 9)} if name else columns


def fill_order(trials: Sequence[tuple[int | None, EventColumns]], *, is_complete: bool) -> None:
    """Number a session's (run, trial) pairs in the order shown, where that is known and not yet stated."""
    stated = [trial["order"] for _, trial in trials if "order" in trial]
    if stated and len(set(stated)) == len(stated) and not any(isinstance(place, str) for place in stated):
        return
    for _, trial in trials:
        # A column of that name that repeats or holds words means something else, such as a group.
        if "order" in trial:
            trial["source_order"] = trial.pop("order")
    runs = {trial.get("recording"): run for run, trial in trials}
    is_single = len(runs) == 1 and is_complete
    if None not in runs and (is_single or len(set(runs.values()) - {None}) == len(runs)):
        timed = sorted(trials, key=lambda pair: (pair[0] or 0, pair[1]["onset"] - pair[1]["recording_start"]))
        for place, (_, trial) in enumerate(timed, start=1):
            trial["order"] = place
