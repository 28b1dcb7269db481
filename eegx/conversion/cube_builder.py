"""Making the signal cube from a BIDS tree that eegx wrote."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from eegx._tables.reading import read_table
from eegx.bids import brainvision
from eegx.bids.events import EventRow, read_events
from eegx.bids.sources import Channel
from eegx.conversion import ledger
from eegx.conversion.description import read_participants
from eegx.cube.assembly import lazy_blocks
from eegx.cube.schema import TRIAL_DIMS, TrialRow, coordinates, signal_cube, strings
from eegx.errors import EegxError, listing, warn

_PERIODS = {
    "baseline": (TRIAL_DIMS, "The stretch just before each trial"),
    "rest": (TRIAL_DIMS[:2], "Each session's rest period"),
}
_MNE_KINDS = {"trig": "stim", "temp": "temperature", "heog": "eog", "veog": "eog"}


@dataclass(frozen=True)
class _Stretch:
    """Where one trial or period lies in a signal file."""

    file: Path
    channels: tuple[Channel, ...]
    sfreq: float
    start: int
    n_samples: int

    def read(self, wanted: Sequence[Channel]) -> np.ndarray:
        data = brainvision.read_signal(self.file, len(self.channels), self.start, self.n_samples)
        if self.channels == tuple(wanted):
            return data
        rows = {channel: index for index, channel in enumerate(self.channels)}
        frames = data.T.take([rows.get(channel, 0) for channel in wanted], axis=1)
        frames[:, [channel not in rows for channel in wanted]] = np.nan
        return frames.T


def _read_run(file: Path) -> tuple[tuple[Channel, ...], float]:
    """The header gives order, units and rate, so that sorting the channels table cannot swap signals."""
    table = file.with_name(file.name.removesuffix("eeg.eeg") + "channels.tsv")
    try:
        units, sfreq = brainvision.read_header(file)
    except (ValueError, OSError) as error:
        raise EegxError(
            f"{file.with_suffix('.vhdr')} cannot be used ({error}). Convert again with --overwrite."
        ) from error
    rows = read_table(table, ["name", "type"], is_bids=True)
    kinds = {row.cells.get("name"): row.text("type").lower() for row in rows}
    if odd := kinds.keys() ^ units.keys():
        raise EegxError(
            f"{table} and the header beside it disagree on the channel {listing(sorted(map(str, odd)))}. "
            "Restore its row and name; to keep a channel out of `eeg`, set its type to MISC."
        )
    named = (Channel(name, _MNE_KINDS.get(kinds[name], kinds[name]), unit) for name, unit in units.items())
    return tuple(named), sfreq


def _stretches(
    events: Mapping[tuple, EventRow], runs: dict[Path, tuple[tuple[Channel, ...], float]]
) -> dict[Any, _Stretch]:
    for file in {event.file for event in events.values()} - runs.keys():
        runs[file] = _read_run(file)
    return {
        key: _Stretch(event.file, *runs[event.file], *event.samples(runs[event.file][1]))
        for key, event in events.items()
    }


def _common_rate(stretches: Mapping[Any, _Stretch]) -> float:
    examples = {stretch.sfreq: key for key, stretch in stretches.items()}
    if len(examples) > 1:
        rates = listing(f"{rate:g} Hz (sub-{key[0]} ses-{key[1]})" for rate, key in examples.items())
        raise EegxError(
            f"The recordings differ in rate: {rates}. A cube has one rate: "
            f"convert again with --resample {min(examples):g} --overwrite."
        )
    return next(iter(examples))


def _warn_of_lacking_channels(trials: Mapping[Any, _Stretch], scalp: Sequence[Channel]) -> None:
    lacking = []
    for subject, session, cap in dict.fromkeys(
        (*key[:2], stretch.channels) for key, stretch in trials.items()
    ):
        if names := [channel.name for channel in scalp if channel not in cap]:
            lacking.append(f"sub-{subject} ses-{session} ({listing(names, 4)})")
    if lacking:
        warn(f"Channels that a recording lacks are NaN in the cube: {listing(lacking, 4)}.")


def _aux_coordinates(others: Sequence[Channel]) -> dict[str, Any]:
    """A sensor that was recorded in two units gets a row for each."""
    uses = Counter(channel.name for channel in others)
    names = [aux.name if uses[aux.name] == 1 else f"{aux.name} ({aux.unit or aux.kind})" for aux in others]
    return {
        "aux_channel": strings(names),
        "aux_type": ("aux_channel", strings(channel.kind for channel in others)),
        "aux_unit": ("aux_channel", strings(channel.unit for channel in others)),
    }


def _signal(
    frame: xr.Dataset, dims: Sequence[str], stretches: Mapping[Any, _Stretch], rows: Sequence[Channel]
) -> Any:
    loaders = {key: partial(stretch.read, rows) for key, stretch in stretches.items()}
    longest = max(stretch.n_samples for stretch in stretches.values())
    return lazy_blocks(frame, dims, (len(rows), longest), loaders)


def _with_period(
    cube: xr.Dataset,
    name: str,
    stretches: Mapping[Any, _Stretch],
    scalp: Sequence[Channel],
    others: Sequence[Channel],
) -> xr.Dataset:
    (dims, comment), time, sfreq = _PERIODS[name], f"{name}_time", cube.attrs["sfreq"]
    lengths = np.zeros([cube.sizes[dim] for dim in dims], dtype=np.int64)
    for key, stretch in stretches.items():
        place = tuple(cube.indexes[dim].get_loc(part) for dim, part in zip(dims, key, strict=True))
        lengths[place] = stretch.n_samples
    variable_attrs = {"units": "uV", "comment": f"{comment}; NaN after {name}_n_samples"}
    variables = {name: ((*dims, "channel", time), _signal(cube, dims, stretches, scalp), variable_attrs)}
    if others:
        variable_attrs = {"comment": f"{comment}, on the other sensors"}
        variables[f"{name}_aux"] = (
            (*dims, "aux_channel", time),
            _signal(cube, dims, stretches, others),
            variable_attrs,
        )
    return cube.assign(variables).assign_coords(
        {
            time: (time, np.arange(lengths.max()) / sfreq, {"units": "s"}),
            f"{name}_n_samples": (dims, lengths, {"sfreq": sfreq}),
        }
    )


def build_cube(root: Path, attrs: Mapping[str, Any]) -> xr.Dataset:
    """The lazy cube of every session under `root`."""
    events = read_events(root, "eeg.eeg", ledger.untimed_sessions(root))
    runs: dict[Path, tuple[tuple[Channel, ...], float]] = {}
    trials = _stretches(events[None], runs)
    # The fullest recording sets the order, so that one with a channel missing does not.
    caps = sorted(dict.fromkeys(stretch.channels for stretch in trials.values()), key=len, reverse=True)
    channels = dict.fromkeys(channel for cap in caps for channel in cap)
    scalp = [channel for channel in channels if channel.kind == "eeg"]
    others = [channel for channel in channels if channel.kind != "eeg"]
    if odd := [channel.name for channel in scalp if channel.unit != "uV"]:
        raise EegxError(
            f"The channels tables under {root} call {listing(odd)} EEG, which is no voltage. Undo that."
        )
    frame = coordinates(
        {key: TrialRow(stretch.n_samples, events[None][key].facts) for key, stretch in trials.items()},
        channels=[channel.name for channel in scalp],
        sfreq=_common_rate(trials),
        participants=read_participants(root),
    )
    _warn_of_lacking_channels(trials, scalp)

    cube = signal_cube(frame, _signal(frame, TRIAL_DIMS, trials, scalp), attrs)
    if others:
        variable_attrs = {"comment": "Sensors other than scalp EEG, each in its aux_unit"}
        aux = (
            (*TRIAL_DIMS, "aux_channel", "time"),
            _signal(frame, TRIAL_DIMS, trials, others),
            variable_attrs,
        )
        cube = cube.assign(aux=aux).assign_coords(_aux_coordinates(others))
    present = {*trials, *(key[:2] for key in trials)}
    for name in _PERIODS:
        if periods := _stretches({key: row for key, row in events[name].items() if key in present}, runs):
            _common_rate(trials | {(*key, name): stretch for key, stretch in periods.items()})
            cube = _with_period(cube, name, periods, scalp, others)
    return cube
