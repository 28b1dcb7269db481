"""Writing one session's recordings as BIDS."""

import json
import re
import tempfile
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import mne
import mne_bids
import numpy as np

from eegx.bids import brainvision
from eegx.bids.sources import Channel, DatasetInfo, Recording, Session
from eegx.bids.tsv import write_tsv
from eegx.cube.channels import MONTAGE, positions
from eegx.cube.schema import DESCRIPTIONS
from eegx.errors import EegxError

# MNE's filters stop at the first name, and its epochs are rejected at the second.
_BOUNDARY_EVENTS = ("EDGE boundary", "BAD boundary")
_EVENT_COLUMNS = {
    "trial_type": "The trial's label, or a boundary between signals that were not recorded in one piece",
    "sample": "First sample of the event, counted from 0",
    "trial": DESCRIPTIONS["trial"],
    "label": "Class of the trial",
    "polarity": "The class as positive, neutral or negative",
}
_mne_lock = threading.RLock()


@contextmanager
def quiet_mne() -> Iterator[None]:
    """Call MNE in silence. Its log level and Python's warning filters are global, so threads take turns."""
    with _mne_lock, mne.use_log_level("error"), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        yield


@dataclass
class _Run:
    """Recordings with the same channels, joined in one signal file."""

    file: Path
    channels: Sequence[Channel]
    sfreq: float
    n_samples: int = 0
    starts: list[int] = field(default_factory=list)
    events: list[dict[str, object]] = field(default_factory=list)

    def _add_event(self, name: object, start: int, n_samples: int, **columns: object) -> None:
        timing = {"onset": start / self.sfreq, "duration": n_samples / self.sfreq}
        self.events.append({**timing, "trial_type": name, "sample": start, **columns})

    def add(self, recording: Recording) -> None:
        for name in _BOUNDARY_EVENTS if self.starts else ():
            self._add_event(name, self.n_samples, 0)
        for trial in sorted(recording.trials, key=lambda trial: trial.start):
            facts = {"trial": trial.number, "label": "", **trial.facts}
            self._add_event(facts["label"] or "trial", self.n_samples + trial.start, trial.n_samples, **facts)
        brainvision.append_signal(self.file, recording.data)
        self.starts.append(self.n_samples)
        self.n_samples += recording.data.shape[1]


def _check(recording: Recording) -> None:
    names = [channel.name for channel in recording.channels]
    if twice := [name for name in names if names.count(name) > 1]:
        raise EegxError(f"{recording.file} has two channels that both mean {twice[0]}. Rename or drop one.")
    if not any(channel.kind == "eeg" for channel in recording.channels):
        raise EegxError(f"{recording.file} has no scalp channel. Check the channel names.")
    if recording.data.ndim != 2 or len(recording.data) != len(names):
        raise EegxError(
            f"{recording.file} holds a signal of shape {recording.data.shape}, where {len(names)} channels "
            "by samples were expected. Check that it belongs to this dataset."
        )
    for trial in recording.trials:
        if not 0 <= trial.start < trial.start + trial.n_samples <= recording.data.shape[1]:
            raise EegxError(
                f"{recording.file} lasts {recording.data.shape[1] / recording.sfreq:g} s and does not "
                f"contain trial {trial.number}, which starts at {trial.start / recording.sfreq:g} s. "
                "Check the trial's times, and that the file is complete."
            )


def _template_montage(channels: Sequence[Channel]) -> mne.channels.DigMontage | None:
    places = positions(channel.name for channel in channels if channel.kind == "eeg")
    if not places:
        return None
    template = mne.channels.make_standard_montage(MONTAGE).get_positions()
    return mne.channels.make_dig_montage(**{**template, "ch_pos": places})


def _write_run(run: _Run, path: mne_bids.BIDSPath, info: DatasetInfo) -> None:
    # mne-bids gets a one-sample stand-in and the signal is moved in afterwards. That spares a copy, and
    # keeps the user's path from mne-bids, which mangles any that contains ".eeg" or ".dat".
    with tempfile.TemporaryDirectory() as folder, quiet_mne():
        stand_in = Path(folder, run.file.name)
        brainvision.append_signal(stand_in, np.zeros((len(run.channels), 1)))
        header = brainvision.write_header(stand_in, run.channels, run.sfreq, run.starts)
        raw = mne.io.read_raw_brainvision(header, eog=(), misc=[])
        raw.set_channel_types(
            {channel.name: channel.kind for channel in run.channels}, on_unit_change="ignore"
        )
        raw.set_annotations(None)
        raw.set_montage(_template_montage(run.channels), on_missing="ignore")
        raw.info["line_freq"] = info.line_freq
        mne_bids.write_raw_bids(raw, path, overwrite=True, readme=False)
        sidecar = {
            "SamplingFrequency": run.sfreq,
            "RecordingDuration": run.n_samples / run.sfreq,
            "RecordingType": "discontinuous" if len(run.starts) > 1 else "continuous",
            # mne-bids infers Brain Products from the file format.
            "Manufacturer": "n/a",
        }
        if info.simulated:
            sidecar["TaskDescription"] = "Simulated by eegx. No person was recorded."
        mne_bids.update_sidecar_json(path.copy().update(suffix="eeg", extension=".json"), sidecar)
    run.file.replace(path.copy().update(suffix="eeg", extension=".eeg").fpath)

    events = Path(path.copy().update(suffix="events", extension=".tsv").fpath)
    write_tsv(events, run.events)
    described: dict[str, dict[str, str]] = {}
    for event in run.events:
        for column, value in event.items():
            if column not in ("onset", "duration"):
                text = _EVENT_COLUMNS.get(column, f"The trial's {column}")
                described[column] = {
                    "Description": text,
                    "Format": "string" if isinstance(value, str) else "number",
                }
    events.with_suffix(".json").write_text(json.dumps(described, indent=2) + "\n", encoding="utf-8")


def write_session(session: Session, info: DatasetInfo, root: Path) -> tuple[Path, list[tuple[str, str]]]:
    """Write a session under `root`, an empty folder. Returns its folder, and (warning, file name) pairs."""
    runs: list[_Run] = []
    remarks = []
    for recording in session.read():
        _check(recording)
        channels, sfreq = tuple(recording.channels), float(recording.sfreq)
        if not runs or (runs[-1].channels, runs[-1].sfreq) != (channels, sfreq):
            runs.append(_Run(root / f"run{len(runs) + 1}.eeg", channels, sfreq))
        runs[-1].add(recording)
        remarks += [(warning, recording.file.name) for warning in recording.warnings]
    task = re.sub(r"[^0-9A-Za-z]", "", info.task) or "task"
    path = mne_bids.BIDSPath(
        subject=session.subject, session=session.session, task=task, datatype="eeg", root=root
    )
    for number, run in enumerate(runs, start=1):
        _write_run(run, path.copy().update(run=number if len(runs) > 1 else None), info)
    return Path(path.directory).parent, remarks
