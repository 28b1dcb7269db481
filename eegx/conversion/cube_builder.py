"""Making the signal cube from a BIDS tree that eegx wrote."""

from collections.abc import Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any

import xarray as xr

from eegx._tables.reading import read_table
from eegx.bids import brainvision
from eegx.bids.events import EventRow, read_events
from eegx.bids.sources import Channel
from eegx.bids.stretches import PERIODS, Stretch, assemble_cube, collect_channels
from eegx.conversion import ledger
from eegx.conversion.description import read_participants
from eegx.errors import EegxError, listing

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


def _check_one_rate(stretches: Mapping[Any, Stretch]) -> None:
    examples = {stretch.sfreq: key for key, stretch in stretches.items()}
    if len(examples) > 1:
        rates = listing(f"{rate:g} Hz (sub-{key[0]} ses-{key[1]})" for rate, key in examples.items())
        raise EegxError(
            f"The recordings differ in rate: {rates}. A cube has one rate: "
            f"convert again with --resample {min(examples):g} --overwrite."
        )


def build_cube(root: Path, attrs: Mapping[str, Any]) -> xr.Dataset:
    """The lazy cube of every session under `root`."""
    events = read_events(root, "eeg.eeg", ledger.untimed_sessions(root))
    trials = _locate_stretches(events[None])
    scalp, _ = collect_channels(trials.values())
    if odd := [channel.name for channel in scalp if channel.unit != "uV"]:
        raise EegxError(
            f"The channels tables under {root} call {listing(odd)} EEG, which is no voltage. Undo that."
        )
    _check_one_rate(trials)
    present, periods = {*trials, *(key[:2] for key in trials)}, {}
    for name in PERIODS:
        periods[name] = _locate_stretches({key: row for key, row in events[name].items() if key in present})
        _check_one_rate(trials | {(*key, name): stretch for key, stretch in periods[name].items()})
    facts = {key: event.facts for key, event in events[None].items()}
    return assemble_cube(trials, facts, periods, read_participants(root), attrs)
