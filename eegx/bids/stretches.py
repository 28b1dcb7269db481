"""A lazy signal cube from the stretches of signal that are its trials and periods."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from eegx.bids.sources import Channel
from eegx.cube.assembly import lazy_blocks
from eegx.cube.schema import TRIAL_DIMS, Fact, TrialKey, TrialRow, coordinates, signal_cube, strings
from eegx.errors import listing, warn

PERIODS = {
    "baseline": (TRIAL_DIMS, "The stretch just before each trial"),
    "rest": (TRIAL_DIMS[:2], "Each session's rest period"),
}


@dataclass(frozen=True)
class Stretch:
    """One trial or period. `load` gives its values, (channel, time) as float32."""

    channels: tuple[Channel, ...]
    sfreq: float
    n_samples: int
    load: Callable[[], np.ndarray]

    def read(self, wanted: Sequence[Channel]) -> np.ndarray:
        """The wanted channels, with NaN for those that it lacks."""
        values = self.load()
        if self.channels == tuple(wanted):
            return values
        row_of = {channel: row for row, channel in enumerate(self.channels)}
        rows = [row_of.get(channel, 0) for channel in wanted]
        # Values from a file lie sample by sample, and are copied faster in that order.
        values = values.T.take(rows, axis=1).T if values.flags.f_contiguous else values[rows]
        values[[channel not in row_of for channel in wanted]] = np.nan
        return values


def collect_channels(stretches: Iterable[Stretch]) -> tuple[list[Channel], list[Channel]]:
    """The scalp channels and the others. The fullest recording sets their order."""
    caps = sorted(dict.fromkeys(stretch.channels for stretch in stretches), key=len, reverse=True)
    channels = dict.fromkeys(channel for cap in caps for channel in cap)
    scalp = [channel for channel in channels if channel.kind == "eeg"]
    return scalp, [channel for channel in channels if channel.kind != "eeg"]


def _stack_stretches(
    frame: xr.Dataset, dims: Sequence[str], stretches: Mapping[Any, Stretch], channels: Sequence[Channel]
) -> Any:
    """A Dask array (*dims, channel, time), padded with NaN."""
    loaders = {key: partial(stretch.read, channels) for key, stretch in stretches.items()}
    longest = max(stretch.n_samples for stretch in stretches.values())
    return lazy_blocks(frame, dims, (len(channels), longest), loaders)


def _with_aux(cube: xr.Dataset, trials: Mapping[Any, Stretch], others: Sequence[Channel]) -> xr.Dataset:
    """With the other sensors, if there are any. One that was recorded in two units gets a row for each."""
    if not others:
        return cube
    uses = Counter(channel.name for channel in others)
    names = [aux.name if uses[aux.name] == 1 else f"{aux.name} ({aux.unit or aux.kind})" for aux in others]
    values = _stack_stretches(cube, TRIAL_DIMS, trials, others)
    attrs = {"comment": "Sensors other than scalp EEG, each in its aux_unit"}
    return cube.assign(aux=((*TRIAL_DIMS, "aux_channel", "time"), values, attrs)).assign_coords(
        aux_channel=strings(names),
        aux_type=("aux_channel", strings(channel.kind for channel in others)),
        aux_unit=("aux_channel", strings(channel.unit for channel in others)),
    )


def _with_period(
    cube: xr.Dataset,
    name: str,
    stretches: Mapping[Any, Stretch],
    scalp: Sequence[Channel],
    others: Sequence[Channel],
) -> xr.Dataset:
    """With the variables and coordinates of one of the `PERIODS`."""
    (dims, comment), time, sfreq = PERIODS[name], f"{name}_time", cube.attrs["sfreq"]
    lengths = np.zeros([cube.sizes[dim] for dim in dims], dtype=np.int64)
    for key, stretch in stretches.items():
        place = tuple(cube.indexes[dim].get_loc(part) for dim, part in zip(dims, key, strict=True))
        lengths[place] = stretch.n_samples
    attrs = {"units": "uV", "comment": f"{comment}; NaN after {name}_n_samples"}
    variables = {name: ((*dims, "channel", time), _stack_stretches(cube, dims, stretches, scalp), attrs)}
    if others:
        values = _stack_stretches(cube, dims, stretches, others)
        attrs = {"comment": f"{comment}, on the other sensors"}
        variables[f"{name}_aux"] = (*dims, "aux_channel", time), values, attrs
    return cube.assign(variables).assign_coords(
        {
            time: (time, np.arange(lengths.max()) / sfreq, {"units": "s"}),
            f"{name}_n_samples": (dims, lengths, {"sfreq": sfreq}),
        }
    )


def _warn_of_lacking_channels(trials: Mapping[TrialKey, Stretch], scalp: Sequence[Channel]) -> None:
    caps = dict.fromkeys((*key[:2], stretch.channels) for key, stretch in trials.items())
    has_sessions = len({session for _, session, _ in caps}) > 1
    lacking = [
        f"subject {subject}{f' session {session}' if has_sessions else ''} ({listing(names, 4)})"
        for subject, session, cap in caps
        if (names := [channel.name for channel in scalp if channel not in cap])
    ]
    if lacking:
        warn(f"Channels that a recording lacks are NaN in the cube: {listing(lacking, 4)}.")


def assemble_cube(
    trials: Mapping[TrialKey, Stretch],
    facts: Mapping[TrialKey, Mapping[str, Fact]],
    periods: Mapping[str, Mapping[Any, Stretch]],
    participants: Mapping[str, Mapping[str, Fact]],
    attrs: Mapping[str, Any],
) -> xr.Dataset:
    """The lazy cube of stretches that share one rate. `periods` are by their name in `PERIODS`."""
    scalp, others = collect_channels(trials.values())
    _warn_of_lacking_channels(trials, scalp)
    rows = {key: TrialRow(stretch.n_samples, facts[key]) for key, stretch in trials.items()}
    names, sfreq = [channel.name for channel in scalp], next(iter(trials.values())).sfreq
    frame = coordinates(rows, channels=names, sfreq=sfreq, participants=participants)
    cube = signal_cube(frame, _stack_stretches(frame, TRIAL_DIMS, trials, scalp), attrs)
    cube = _with_aux(cube, trials, others)
    for name, stretches in periods.items():
        cube = _with_period(cube, name, stretches, scalp, others) if stretches else cube
    return cube
