"""Making the cube from a BIDS tree that eegx wrote."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from eegx.bids import brainvision
from eegx.bids.description import read_participants
from eegx.bids.sources import Channel, DatasetInfo
from eegx.bids.tsv import read_tsv
from eegx.cube import provenance
from eegx.cube.assembly import lazy_signal
from eegx.cube.schema import (
    TRIAL_DIMS,
    Fact,
    TrialKey,
    TrialRow,
    coordinates,
    natural_key,
    signal_cube,
    strings,
)
from eegx.errors import EegxError, listing, warn

_NOT_FACTS = {"onset", "duration", "trial_type", "sample", "trial"}


@dataclass(frozen=True)
class _Stretch:
    """Where one trial lies in a signal file."""

    file: Path
    channels: tuple[Channel, ...]
    sfreq: float
    start: int
    row: TrialRow

    def read(self, names: Sequence[str]) -> np.ndarray:
        data = brainvision.read_signal(self.file, len(self.channels), self.start, self.row.n_samples)
        rows = {channel.name: index for index, channel in enumerate(self.channels)}
        if list(rows) == list(names):
            return data
        signal = data[[rows.get(name, 0) for name in names]]
        signal[[name not in rows for name in names]] = np.nan
        return signal


def _read_channels(path: Path) -> tuple[Channel, ...]:
    return tuple(
        Channel(row["name"], row["type"].lower(), row.get("units", "").replace("µ", "u"))
        for row in read_tsv(path, ["name", "type"])
    )


def _read_run(file: Path) -> list[tuple[int, _Stretch]]:
    def beside(suffix: str) -> Path:
        return file.with_name(file.name.removesuffix("eeg.eeg") + suffix)

    current = beside("eeg.json")
    try:
        sfreq = float(json.loads(current.read_bytes())["SamplingFrequency"])
        channels = _read_channels(current := beside("channels.tsv"))
        columns = json.loads((current := beside("events.json")).read_bytes())
        numeric = {name for name, about in columns.items() if about.get("Format") == "number"}
        stretches = []
        for event in read_tsv(current := beside("events.tsv"), ["onset", "duration", "trial"]):
            if "trial" in event:
                facts: dict[str, Fact] = {
                    name: float(cell) if name in numeric else cell
                    for name, cell in event.items()
                    if name not in _NOT_FACTS
                }
                start, n_samples = (round(float(event[name]) * sfreq) for name in ("onset", "duration"))
                stretch = _Stretch(file, channels, sfreq, start, TrialRow(n_samples, facts))
                stretches.append((int(event["trial"]), stretch))
    except EegxError:
        raise
    except (KeyError, ValueError, OSError) as error:
        raise EegxError(
            f"{current} cannot be used ({error!r}). Correct it, or convert again with --overwrite."
        ) from error
    return stretches


def _find_trials(root: Path) -> dict[TrialKey, _Stretch]:
    trials: dict[TrialKey, _Stretch] = {}
    for file in sorted(root.glob("sub-*/ses-*/eeg/sub-*_eeg.eeg"), key=lambda path: natural_key(str(path))):
        subject, session = (part.split("-", 1)[1] for part in file.parts[-4:-2])
        for number, stretch in _read_run(file):
            if trials.setdefault((subject, session, number), stretch) is not stretch:
                raise EegxError(
                    f"The events beside {file} list trial {number} twice. Give each its own number."
                )
    if not trials:
        raise EegxError(f"The events tables under {root} list no trial. Convert again with --overwrite.")
    return trials


def _common_rate(trials: Mapping[TrialKey, _Stretch]) -> float:
    examples = {stretch.sfreq: key for key, stretch in trials.items()}
    if len(examples) > 1:
        rates = listing(f"{rate:g} Hz (subject {key[0]}, session {key[1]})" for rate, key in examples.items())
        raise EegxError(
            f"The recordings differ in rate: {rates}. A cube has one rate; convert each rate apart."
        )
    return next(iter(examples))


def _warn_of_lacking_channels(trials: Mapping[TrialKey, _Stretch], scalp: Sequence[str]) -> None:
    lacking: dict[str, None] = {}
    for (subject, session, _), stretch in trials.items():
        held = {channel.name for channel in stretch.channels}
        if names := [name for name in scalp if name not in held]:
            lacking[f"subject {subject}, session {session} ({listing(names, 4)})"] = None
    if lacking:
        warn(f"Channels that a recording lacks are NaN in the cube: {listing(lacking, 4)}.")


def build_cube(root: Path, info: DatasetInfo, done: provenance.Step) -> xr.Dataset:
    """The lazy cube of every session under `root`."""
    trials = _find_trials(root)
    channels = {channel.name: channel for stretch in trials.values() for channel in stretch.channels}
    scalp = [name for name, channel in channels.items() if channel.kind == "eeg"]
    others = [name for name in channels if name not in scalp]
    rows = {key: stretch.row for key, stretch in trials.items()}
    frame = coordinates(
        rows, channels=scalp, sfreq=_common_rate(trials), participants=read_participants(root)
    )
    _warn_of_lacking_channels(trials, scalp)

    def signal(names: Sequence[str]) -> object:
        return lazy_signal(
            frame, len(names), {key: partial(stretch.read, names) for key, stretch in trials.items()}
        )

    facts = {name: getattr(info, name) for name in ("license", "redistributable", "citation", "simulated")}
    cube = signal_cube(frame, signal(scalp), {"dataset": info.name, **facts, "history": [done]})
    if not others:
        return cube
    about = {"comment": "Sensors other than scalp EEG, each in its aux_unit"}
    return cube.assign(aux=((*TRIAL_DIMS, "aux_channel", "time"), signal(others), about)).assign_coords(
        aux_channel=strings(others),
        aux_type=("aux_channel", strings(channels[name].kind for name in others)),
        aux_unit=("aux_channel", strings(channels[name].unit for name in others)),
    )
