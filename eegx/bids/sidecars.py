"""The metadata files of one run, written through mne-bids."""

import json
import re
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

import mne
import mne_bids
import numpy as np

from eegx._utils.files import write_text
from eegx._utils.quiet import quiet_mne
from eegx.bids import brainvision
from eegx.bids.sources import Channel, DatasetInfo, Electrodes, Session
from eegx.bids.tsv import write_tsv
from eegx.cube.montage import make_montage
from eegx.cube.schema import DESCRIPTIONS

_EVENT_COLUMNS = {
    "trial_type": "The trial's label, a period's name, or a boundary between signals recorded apart",
    "sample": "First sample of the event, counted from 0",
    "trial": DESCRIPTIONS["trial"],
    "period": "Name of a stretch that is no trial, such as a trial's baseline or a session's rest",
    "label": "Class of the trial",
    "polarity": "The class as positive, neutral or negative",
}


def run_path(root: Path, session: Session, info: DatasetInfo, run: int | None = None) -> mne_bids.BIDSPath:
    task = re.sub(r"[^0-9A-Za-z]", "", info.task) or "task"
    return mne_bids.BIDSPath(
        subject=session.subject, session=session.session, task=task, run=run, datatype="eeg", root=root
    )


def run_file(path: mne_bids.BIDSPath, ending: str) -> Path:
    return Path(path.directory, f"{path.basename}_{ending}")


def write_sidecars(
    path: mne_bids.BIDSPath,
    info: DatasetInfo,
    channels: Sequence[Channel],
    sfreq: float,
    starts: Sequence[int],
    n_samples: int,
) -> None:
    """Everything but the events, with a signal file of one sample that the caller replaces."""
    # The stand-in spares a copy, and keeps the user's path from mne-bids, which mangles any that contains
    # ".eeg" or ".dat". It also lets nothing of a source's header through, such as a patient's name.
    with tempfile.TemporaryDirectory() as folder, quiet_mne():
        stand_in = Path(folder, "run.eeg")
        brainvision.append_signal(stand_in, np.zeros((len(channels), 1)))
        header = brainvision.write_header(stand_in, channels, sfreq, starts)
        raw = mne.io.read_raw_brainvision(header, eog=(), misc=[])
        raw.set_channel_types({channel.name: channel.kind for channel in channels}, on_unit_change="ignore")
        raw.set_annotations(None)
        raw.set_montage(
            make_montage([channel.name for channel in channels if channel.kind == "eeg"]), on_missing="ignore"
        )
        raw.info["line_freq"] = info.line_freq
        mne_bids.write_raw_bids(raw, path, overwrite=True, readme=False)
        sidecar = {
            "SamplingFrequency": sfreq,
            "RecordingDuration": n_samples / sfreq,
            "RecordingType": "discontinuous" if len(starts) > 1 else "continuous",
            # mne-bids infers Brain Products from the file format.
            "Manufacturer": "n/a",
        }
        if info.simulated:
            sidecar["TaskDescription"] = "Simulated by eegx. No person was recorded."
        mne_bids.update_sidecar_json(path.copy().update(suffix="eeg", extension=".json"), sidecar)


def write_electrodes(path: mne_bids.BIDSPath, electrodes: Electrodes, names: Sequence[str]) -> None:
    """Replace the template's positions. mne-bids wants a row for each of the recording's electrodes."""
    folder = Path(path.directory)
    for file in folder.glob("*_space-*"):
        file.unlink()
    stem = f"sub-{path.subject}_ses-{path.session}" + (
        f"_space-{electrodes.space}" if electrodes.space else ""
    )
    places = {name: electrodes.positions.get(name, [None] * 3) for name in names}
    rows = [{"name": name, **dict(zip("xyz", place, strict=True))} for name, place in places.items()]
    write_tsv(folder / f"{stem}_electrodes.tsv", rows)
    write_text(folder / f"{stem}_coordsystem.json", json.dumps(electrodes.coordinate_system, indent=2) + "\n")


def write_events(path: mne_bids.BIDSPath, events: Sequence[Mapping[str, object]]) -> None:
    write_tsv(run_file(path, "events.tsv"), events)
    described: dict[str, dict[str, str]] = {}
    for event in events:
        for column, value in event.items():
            if column not in ("onset", "duration"):
                text = _EVENT_COLUMNS.get(column, f"The trial's {column}")
                about = described.setdefault(column, {"Description": text, "Format": "number"})
                if isinstance(value, str):
                    about["Format"] = "string"
    run_file(path, "events.json").write_text(json.dumps(described, indent=2) + "\n", encoding="utf-8")
