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
from eegx.cube.schema import TRIAL_DIMS, strings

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


def stack_stretches(
    frame: xr.Dataset, dims: Sequence[str], stretches: Mapping[Any, Stretch], channels: Sequence[Channel]
) -> Any:
    """A Dask array (*dims, channel, time), padded with NaN."""
    loaders = {key: partial(stretch.read, channels) for key, stretch in stretches.items()}
    longest = max(stretch.n_samples for stretch in stretches.values())
    return lazy_blocks(frame, dims, (len(channels), longest), loaders)


def with_aux(cube: xr.Dataset, trials: Mapping[Any, Stretch], others: Sequence[Channel]) -> xr.Dataset:
    """With the other sensors, if there are any. One that was recorded in two units gets a row for each."""
    if not others:
        return cube
    uses = Counter(channel.name for channel in others)
    names = [aux.name if uses[aux.name] == 1 else f"{aux.name} ({aux.unit or aux.kind})" for aux in others]
    values = stack_stretches(cube, TRIAL_DIMS, trials, others)
    attrs = {"comment": "Sensors other than scalp EEG, each in its aux_unit"}
    return cube.assign(aux=((*TRIAL_DIMS, "aux_channel", "time"), values, attrs)).assign_coords(
        aux_channel=strings(names),
        aux_type=("aux_channel", strings(channel.kind for channel in others)),
        aux_unit=("aux_channel", strings(channel.unit for channel in others)),
    )


def with_period(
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
    variables = {name: ((*dims, "channel", time), stack_stretches(cube, dims, stretches, scalp), attrs)}
    if others:
        values = stack_stretches(cube, dims, stretches, others)
        attrs = {"comment": f"{comment}, on the other sensors"}
        variables[f"{name}_aux"] = (*dims, "aux_channel", time), values, attrs
    return cube.assign(variables).assign_coords(
        {
            time: (time, np.arange(lengths.max()) / sfreq, {"units": "s"}),
            f"{name}_n_samples": (dims, lengths, {"sfreq": sfreq}),
        }
    )
