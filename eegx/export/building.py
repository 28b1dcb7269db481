"""A signal cube from trials that are in memory."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from eegx.bids.quality import Survey
from eegx.bids.sources import Channel
from eegx.bids.stretches import Stretch, assemble_cube, collect_channels
from eegx.cube import provenance
from eegx.cube.channels import channel_kinds, standard_names
from eegx.cube.schema import TrialKey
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

    def as_stretch(self, sfreq: float) -> Stretch:
        return Stretch(self.channels, sfreq, self.values.shape[1], partial(np.asarray, self.values))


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


def _check_channels(scalp: list[Channel], others: list[Channel]) -> None:
    if not scalp:
        raise EegxError(
            f"None of the channels {listing(channel.name for channel in others)} is scalp EEG, by its "
            "type or name. Give electrodes the type eeg, and their 10-05 names or names such as ch1."
        )
    uses = Counter(channel.name for channel in [*scalp, *others])
    if twice := [name for name, count in uses.items() if count > 1]:
        raise EegxError(f"The recordings disagree on the type of {listing(twice)}. Give it one type in all.")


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
    facts, participants = tabulate_facts(table, values, sfreq, has_runs_in_order=source == "from_mne")
    baselines = {
        key: before.as_stretch(sfreq) for key, (before, _) in zip(facts, cuts, strict=True) if before
    }
    after_onset = {key: trial for key, (_, trial) in zip(facts, cuts, strict=True)}
    if len(starts := {round(trial.tmin * sfreq) for trial in after_onset.values()}) > 1:
        times = listing(f"{start / sfreq:g}" for start in sorted(starts))
        raise EegxError(f"The trials begin {times} s after their events. Crop them to one start.")
    trials = {key: trial.as_stretch(sfreq) for key, trial in after_onset.items()}
    _check_channels(*collect_channels(trials.values()))
    _warn_of_damage(after_onset)
    attrs = {"dataset": dataset, "license": "", "redistributable": False, "citation": ""}
    about = attrs | {"simulated": bool(simulated), "history": [provenance.step(source)]}
    cube = assemble_cube(trials, facts, {"baseline": baselines}, participants, about)
    if baselines:
        cube["baseline"].attrs[ADJOINS] = True
    if start := starts.pop():
        lengths = real_lengths(cube["eeg"])
        cube = cube.assign_coords(
            time=("time", (np.arange(cube.sizes["time"]) + start) / sfreq, {"units": "s"})
        )
        counts = with_lengths(cube["eeg"], lengths)["n_samples"]
        cube = cube.assign_coords(n_samples=(counts.dims, counts.data, counts.attrs))
    return provenance.seal(provenance.copy_to_variables(cube))
