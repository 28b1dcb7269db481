"""Making the signal cube from a BIDS tree that eegx wrote."""

from collections.abc import Mapping, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import xarray as xr

from eegx._tables.reading import read_table
from eegx.bids import brainvision
from eegx.bids.events import EventRow, read_events
from eegx.bids.sources import Channel
from eegx.bids.stretches import PERIODS, Stretch, collect_channels, stack_stretches, with_aux, with_period
from eegx.conversion import ledger
from eegx.conversion.description import read_participants
from eegx.cube.schema import TRIAL_DIMS, TrialRow, coordinates, signal_cube
from eegx.errors import EegxError, listing, warn

_MNE_KINDS = {"trig": "stim", "temp": "temperature", "heog": "eog", "veog": "eog"}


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


def _locate_stretches(events: Mapping[tuple, EventRow]) -> dict[Any, Stretch]:
    """Where each trial or period lies in its signal file."""
    read_run, stretches = cache(_read_run), {}
    for key, event in events.items():
        channels, sfreq = read_run(event.file)
        start, n_samples = event.samples(sfreq)
        load = partial(brainvision.read_signal, event.file, len(channels), start, n_samples)
        stretches[key] = Stretch(channels, sfreq, n_samples, load)
    return stretches


def _common_rate(stretches: Mapping[Any, Stretch]) -> float:
    examples = {stretch.sfreq: key for key, stretch in stretches.items()}
    if len(examples) > 1:
        rates = listing(f"{rate:g} Hz (sub-{key[0]} ses-{key[1]})" for rate, key in examples.items())
        raise EegxError(
            f"The recordings differ in rate: {rates}. A cube has one rate: "
            f"convert again with --resample {min(examples):g} --overwrite."
        )
    return next(iter(examples))


def _warn_of_lacking_channels(trials: Mapping[Any, Stretch], scalp: Sequence[Channel]) -> None:
    lacking = []
    for subject, session, cap in dict.fromkeys(
        (*key[:2], stretch.channels) for key, stretch in trials.items()
    ):
        if names := [channel.name for channel in scalp if channel not in cap]:
            lacking.append(f"sub-{subject} ses-{session} ({listing(names, 4)})")
    if lacking:
        warn(f"Channels that a recording lacks are NaN in the cube: {listing(lacking, 4)}.")


def build_cube(root: Path, attrs: Mapping[str, Any]) -> xr.Dataset:
    """The lazy cube of every session under `root`."""
    events = read_events(root, "eeg.eeg", ledger.untimed_sessions(root))
    trials = _locate_stretches(events[None])
    scalp, others = collect_channels(trials.values())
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

    cube = signal_cube(frame, stack_stretches(frame, TRIAL_DIMS, trials, scalp), attrs)
    cube = with_aux(cube, trials, others)
    present = {*trials, *(key[:2] for key in trials)}
    for name in PERIODS:
        if periods := _locate_stretches({key: row for key, row in events[name].items() if key in present}):
            _common_rate(trials | {(*key, name): stretch for key, stretch in periods.items()})
            cube = with_period(cube, name, periods, scalp, others)
    return cube
