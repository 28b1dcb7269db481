"""The metadata files of a session.

They are written here because mne-bids states defaults as facts: cutoffs of 0 Hz and half the rate, every
channel good, and Brain Products as the manufacturer.
"""

import json
import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from eegx._utils.quiet import quiet_mne
from eegx.bids.sources import Channel, DatasetInfo, Electrodes, Recording, Session
from eegx.bids.tsv import write_tsv
from eegx.cube.montage import make_info
from eegx.cube.schema import DESCRIPTIONS

_EVENT_COLUMNS = {
    "trial_type": "A trial's label, a period's name, a marker of the source, or a boundary between pieces",
    "sample": "First sample of the event, counted from 0",
    "period": "Name of a stretch that is no trial, such as a trial's baseline or a session's rest",
    "label": "Class of the trial",
    "polarity": "The class as positive, neutral or negative",
    "recording_start": "Seconds to subtract from onset to get the time since the recording began",
    **{name: DESCRIPTIONS[name] for name in ("trial", "recording", "order")},
}
_TYPES = (
    {"stim": "TRIG", "temperature": "TEMP"}
    | {kind: kind.upper() for kind in ("eeg", "eog", "ecg", "emg", "resp", "gsr", "eyegaze", "pupil")}
    | {kind: kind.upper() for kind in ("seeg", "ecog", "dbs")}
)
_COUNTS = {"EEG": "EEG", "EOG": "EOG", "ECG": "ECG", "EMG": "EMG", "MISC": "MISC", "TRIG": "Trigger"}


@dataclass(frozen=True)
class Setup:
    """What recordings must share to be joined in one signal file, so that its sidecars hold for all."""

    channels: tuple[Channel, ...]
    sfreq: float
    bads: frozenset[str]
    highpass: float | None
    lowpass: float | None
    sidecar_json: str

    @classmethod
    def of(cls, recording: Recording) -> "Setup":
        sidecar = {"EEGReference": recording.reference or "n/a", **recording.sidecar}
        return cls(
            channels=tuple(recording.channels),
            sfreq=float(recording.sfreq),
            bads=frozenset(recording.bads) & {channel.name for channel in recording.channels},
            highpass=recording.highpass,
            lowpass=recording.lowpass,
            sidecar_json=json.dumps(sidecar, sort_keys=True),
        )


def _write_json(path: Path, content: Mapping[str, Any]) -> None:
    path.write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")


def _task_label(info: DatasetInfo) -> str:
    return re.sub(r"[^0-9A-Za-z]", "", info.task) or "task"


class SessionFiles:
    """Names and writes one session's files under a BIDS root."""

    def __init__(self, root: Path, session: Session, info: DatasetInfo) -> None:
        self.info, self.stem = info, f"sub-{session.subject}_ses-{session.session}"
        self.folder = root / f"sub-{session.subject}" / f"ses-{session.session}" / "eeg"
        self.folder.mkdir(parents=True)

    def run_file(self, ending: str, run: int | None = None) -> Path:
        entities = f"task-{_task_label(self.info)}" + (f"_run-{run}" if run else "")
        return self.folder / f"{self.stem}_{entities}_{ending}"

    def write_sidecars(self, run: int | None, setup: Setup, n_samples: int, n_pieces: int) -> None:
        types = [_TYPES.get(channel.kind, "MISC") for channel in setup.channels]
        unmarked = "good" if setup.bads else None
        rows = [
            {
                "name": channel.name,
                "type": bids_type,
                "units": channel.unit.replace("uV", "µV"),
                "low_cutoff": setup.highpass if bids_type == "EEG" else None,
                "high_cutoff": setup.lowpass if bids_type == "EEG" else None,
                "sampling_frequency": setup.sfreq,
                "status": "bad" if channel.name in setup.bads else unmarked,
            }
            for channel, bids_type in zip(setup.channels, types, strict=True)
        ]
        write_tsv(self.run_file("channels.tsv", run), rows)
        counts = Counter(types)
        sidecar = {
            "TaskName": _task_label(self.info),
            "Manufacturer": "n/a",
            "PowerLineFrequency": self.info.line_freq or "n/a",
            "SoftwareFilters": "n/a",
            **json.loads(setup.sidecar_json),
            "SamplingFrequency": setup.sfreq,
            "RecordingDuration": n_samples / setup.sfreq,
            "RecordingType": "discontinuous" if n_pieces > 1 else "continuous",
            **{f"{name}ChannelCount": counts[bids_type] for bids_type, name in _COUNTS.items()},
        }
        if self.info.simulated:
            sidecar["TaskDescription"] = "Simulated by eegx. No person was recorded."
        _write_json(self.run_file("eeg.json", run), sidecar)

    def write_scans(self, headers: Sequence[Path]) -> None:
        rows = [{"filename": f"eeg/{header.name}", "acq_time": None} for header in headers]
        write_tsv(self.folder.parent / f"{self.stem}_scans.tsv", rows)

    def write_electrodes(self, electrodes: Electrodes | None, names: Sequence[str]) -> None:
        """A row for each name. Without `electrodes`, the template's positions, if it has any."""
        names = list(dict.fromkeys(names))
        electrodes = electrodes or _template_electrodes(names)
        if not electrodes.positions:
            return
        stem = self.stem + (f"_space-{electrodes.space}" if electrodes.space else "")
        rows = [
            {"name": name, **dict(zip("xyz", electrodes.positions.get(name, [None] * 3), strict=True))}
            for name in names
        ]
        write_tsv(self.folder / f"{stem}_electrodes.tsv", rows)
        _write_json(self.folder / f"{stem}_coordsystem.json", electrodes.coordinate_system)

    def write_events(self, run: int | None, events: Sequence[Mapping[str, object]]) -> None:
        if not events:
            return
        write_tsv(self.run_file("events.tsv", run), events)
        columns: dict[str, dict[str, str]] = {}
        for event in events:
            for column, value in event.items():
                if column not in ("onset", "duration"):
                    text = _EVENT_COLUMNS.get(column, f"The trial's {column}")
                    entry = columns.setdefault(column, {"Description": text, "Format": "number"})
                    if isinstance(value, str):
                        entry["Format"] = "string"
        _write_json(self.run_file("events.json", run), columns)


def head_electrodes(positions: Mapping[str, Sequence[float]], origin: str) -> Electrodes:
    """Positions in metres in MNE's head frame, which BIDS calls CapTrak."""
    known = {
        name: [float(value) for value in place]
        for name, place in positions.items()
        if all(map(math.isfinite, place))
    }
    system = {
        "EEGCoordinateSystem": "CapTrak",
        "EEGCoordinateUnits": "m",
        "EEGCoordinateSystemDescription": f"{origin} X points to the right ear, Y to the nasion, and Z up.",
    }
    return Electrodes(positions=known, coordinate_system=system, space="CapTrak")


def _template_electrodes(names: Sequence[str]) -> Electrodes:
    with quiet_mne():
        channels = make_info(names, 1.0)["chs"]
    positions = {channel["ch_name"]: channel["loc"][:3] for channel in channels}
    return head_electrodes(positions, "Positions of a template, not measurements.")
