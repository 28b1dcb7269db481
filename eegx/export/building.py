"""A signal cube from trials that are in memory."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eegx.bids.quality import Survey
from eegx.bids.sources import Channel
from eegx.cube import provenance
from eegx.cube.assembly import lazy_blocks
from eegx.cube.channels import channel_kinds, standard_names
from eegx.cube.schema import TRIAL_DIMS, TrialKey, TrialRow, coordinates, signal_cube, strings
from eegx.cube.timing import real_lengths, with_lengths
from eegx.errors import EegxError, listing, warn
from eegx.export.trial_facts import tabulate_facts

# The attribute of a `baseline` that ends where its trial begins, so that the two can be joined again.
ADJOINS = "adjoins_trial"


@dataclass(frozen=True, eq=False)
class Segment:
    """One trial's values, (channel, time) as float32, of which the first lies `tmin` after its onset."""

    values: np.ndarray
    channels: tuple[Channel, ...]
    tmin: float = 0.0

    def read(self, wanted: Sequence[Channel]) -> np.ndarray:
        if self.channels == tuple(wanted):
            return self.values
        rows = {channel: row for row, channel in enumerate(self.channels)}
        values = self.values[[rows.get(channel, 0) for channel in wanted]]
        values[[channel not in rows for channel in wanted]] = np.nan
        return values


def name_channels(names: Sequence[str], kinds: Sequence[str], units: Sequence[str]) -> tuple[Channel, ...]:
    """Standard names. A channel stated to be EEG is not if its name shows another sensor."""
    standard = standard_names(names)
    if twice := [name for name, count in Counter(standard).items() if count > 1]:
        same = [name for name, spelled in zip(names, standard, strict=True) if spelled == twice[0]]
        raise EegxError(f"The channels {listing(same)} are all {twice[0]}. Give each its own name.")
    kinds = [
        by_name if kind == "eeg" else kind
        for kind, by_name in zip(kinds, channel_kinds(standard), strict=True)
    ]
    return tuple(map(Channel, standard, kinds, units))


def _split_at_onset(segment: Segment, sfreq: float) -> tuple[Segment | None, Segment]:
    n_before = round(-segment.tmin * sfreq)
    if n_before < 0 or segment.values.shape[1] - n_before < 2:
        return None, segment
    before = replace(segment, values=segment.values[:, :n_before]) if n_before else None
    return before, Segment(segment.values[:, n_before:], segment.channels)


def _collect_channels(segments: Mapping[TrialKey, Segment]) -> tuple[list[Channel], list[Channel]]:
    caps = {segment.channels: key for key, segment in segments.items()}
    channels = dict.fromkeys(channel for cap in sorted(caps, key=len, reverse=True) for channel in cap)
    scalp = [channel for channel in channels if channel.kind == "eeg"]
    others = [channel for channel in channels if channel.kind != "eeg"]
    if not scalp:
        raise EegxError(
            f"None of the channels {listing(channel.name for channel in others)} is scalp EEG, by its "
            "type or name. Give electrodes the type eeg, and their 10-05 names or names such as ch1."
        )
    if twice := [name for name, count in Counter(channel.name for channel in channels).items() if count > 1]:
        raise EegxError(f"The recordings disagree on the type of {listing(twice)}. Give it one type in all.")
    lacking = {
        f"subject {key[0]} ({listing(names, 4)})": None
        for cap, key in caps.items()
        if (names := [channel.name for channel in scalp if channel not in cap])
    }
    if lacking:
        warn(f"Channels that a recording lacks, or marks as bad, are NaN in the cube: {listing(lacking, 4)}.")
    return scalp, others


def _warn_of_damage(segments: Mapping[TrialKey, Segment]) -> None:
    surveys: dict[tuple[str, tuple[Channel, ...]], Survey] = {}
    for key, segment in segments.items():
        if (key[0], segment.channels) not in surveys:
            surveys[key[0], segment.channels] = Survey(segment.channels)
        surveys[key[0], segment.channels].add(segment.values.T)
    places: dict[str, list[str]] = {}
    for (subject, _), survey in surveys.items():
        for remark in survey.remarks(()):
            places.setdefault(remark.text, []).append(f"subject {subject} ({remark.detail})")
    for text, where in places.items():
        warn(f"{text} See {listing(where, 4)}.")


def _lazy_variable(
    frame: xr.Dataset, segments: Mapping[TrialKey, Segment], channels: Sequence[Channel]
) -> Any:
    loaders = {key: partial(segment.read, channels) for key, segment in segments.items()}
    longest = max(segment.values.shape[1] for segment in segments.values())
    return lazy_blocks(frame, TRIAL_DIMS, (len(channels), longest), loaders)


def _add_baseline(
    cube: xr.Dataset,
    segments: Mapping[TrialKey, Segment],
    scalp: Sequence[Channel],
    others: Sequence[Channel],
) -> xr.Dataset:
    sfreq, lengths = cube.attrs["sfreq"], np.zeros(cube["n_samples"].shape, dtype=np.int64)
    for key, segment in segments.items():
        place = tuple(cube.indexes[dim].get_loc(part) for dim, part in zip(TRIAL_DIMS, key, strict=True))
        lengths[place] = segment.values.shape[1]
    about = {"units": "uV", "comment": "The stretch just before each trial", ADJOINS: True}
    cube["baseline"] = (*TRIAL_DIMS, "channel", "baseline_time"), _lazy_variable(cube, segments, scalp), about
    if others:
        dims = (*TRIAL_DIMS, "aux_channel", "baseline_time")
        cube["baseline_aux"] = dims, _lazy_variable(cube, segments, others)
    return cube.assign_coords(
        baseline_time=("baseline_time", np.arange(lengths.max()) / sfreq, {"units": "s"}),
        baseline_n_samples=(TRIAL_DIMS, lengths, {"sfreq": sfreq}),
    )


def build_cube(
    segments: Sequence[Segment],
    table: pd.DataFrame,
    sfreq: float,
    *,
    source: str,
    dataset: str,
    simulated: bool,
) -> xr.Dataset:
    """The lazy cube of these trials. `table` has a row of facts for each."""
    if not isinstance(dataset, str):
        raise EegxError(f"dataset is {dataset!r}. Give the dataset's name as text.")
    cuts = [_split_at_onset(segment, sfreq) for segment in segments]
    values = [trial.values for _, trial in cuts]
    keys, facts, participants = tabulate_facts(table, values, sfreq, has_runs_in_order=source == "from_mne")
    parts = dict(zip(keys, cuts, strict=True))
    trials = {key: trial for key, (_, trial) in parts.items()}
    baselines = {key: before for key, (before, _) in parts.items() if before is not None}
    if len(starts := {round(trial.tmin * sfreq) for trial in trials.values()}) > 1:
        times = listing(f"{start / sfreq:g}" for start in sorted(starts))
        raise EegxError(f"The trials begin {times} s after their events. Crop them to one start.")
    scalp, others = _collect_channels(trials)
    _warn_of_damage(trials)
    rows = {key: TrialRow(trials[key].values.shape[1], fact) for key, fact in zip(keys, facts, strict=True)}
    names = [channel.name for channel in scalp]
    frame = coordinates(rows, channels=names, sfreq=sfreq, participants=participants)
    attrs = {"dataset": dataset, "license": "", "redistributable": False, "citation": ""}
    about = attrs | {"simulated": bool(simulated), "history": [provenance.step(source)]}
    cube = signal_cube(frame, _lazy_variable(frame, trials, scalp), about)
    if others:
        comment = {"comment": "Sensors other than scalp EEG, each in its aux_unit"}
        cube["aux"] = (*TRIAL_DIMS, "aux_channel", "time"), _lazy_variable(frame, trials, others), comment
        cube = cube.assign_coords(
            aux_channel=strings(channel.name for channel in others),
            aux_type=("aux_channel", strings(channel.kind for channel in others)),
            aux_unit=("aux_channel", strings(channel.unit for channel in others)),
        )
    if baselines:
        cube = _add_baseline(cube, baselines, scalp, others)
    if start := starts.pop():
        lengths = real_lengths(cube["eeg"])
        cube = cube.assign_coords(
            time=("time", (np.arange(cube.sizes["time"]) + start) / sfreq, {"units": "s"})
        )
        counts = with_lengths(cube["eeg"], lengths)["n_samples"]
        cube = cube.assign_coords(n_samples=(counts.dims, counts.data, counts.attrs))
    return provenance.seal(provenance.copy_to_variables(cube))
