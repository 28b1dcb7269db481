"""FACED's continuous recordings: the signals in data.bdf, and the events in evt.bdf."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

import eegx_catalog
from eegx import EegxError
from eegx.bids import Period, Recording, Trial
from eegx.bids.helpers import listing, quiet_mne, read_stretch

from . import publisher
from .formats.edf import read_edf
from .formats.signal import Signal, channel_names, reading, recording_of
from .formats.units import microvolts_per

_FACTS = eegx_catalog.load("faced")
_MAX_EVENT_MEGABYTES = 20
_TOLERANCE_SECONDS = 2
# No EEG moves by this many microvolts from one sample to the next.
_IMPOSSIBLE_STEP = 1e4


def _true_unit(signal: Signal, stated: str) -> str:
    """Some headers have lost the µ of µV."""
    gain = microvolts_per(stated)
    if gain is None:
        return "uV"
    if gain < 1e6:
        return stated
    middle = signal.data.shape[1] // 2
    step = np.median(np.abs(np.diff(read_stretch(signal.data, middle, middle + 1000))))
    return "uV" if step * gain > _IMPOSSIBLE_STEP else stated


def _read_signals(file: Path) -> Recording:
    signal = read_edf(file)
    names = [_FACTS["raw_names"].get(name.upper(), name) for name in channel_names(signal)]
    kinds = dict.fromkeys(_FACTS["channels"], "eeg") | dict.fromkeys(_FACTS["mastoids"], "misc")
    true_units = {unit: _true_unit(signal, unit) for unit in set(signal.units)}
    units = [
        true_units[unit] if name in kinds else unit for name, unit in zip(names, signal.units, strict=True)
    ]
    signal = replace(signal, names=names, units=units, kinds=[kinds.get(name) for name in names])
    recording = recording_of(file, signal, scalp=_FACTS["channels"])
    return publisher.scalp_first(recording, _FACTS["channels"], _FACTS)


def _read_showings(file: Path) -> list[tuple[int, float, float]]:
    """Each clip's number, start and end in seconds. Another task's starts have no end."""
    import mne

    with reading(file, "a BDF file of events"), quiet_mne():
        if file.stat().st_size > _MAX_EVENT_MEGABYTES * 2**20:
            raise EegxError(
                f"{file} is past the limit of {_MAX_EVENT_MEGABYTES} MB for events. Get the publisher's file."
            )
        events = mne.read_annotations(file, encoding="latin-1")
    numbers = {str(number): number for number in range(1, len(_FACTS["clips"]) + 1)}
    showings, announced, started = [], None, None
    for onset, code in zip(events.onset.tolist(), map(str.strip, events.description), strict=True):
        if code in numbers:
            announced = numbers[code]
        elif code == _FACTS["markers"]["start"]:
            started = (announced, onset) if announced else None
        elif code == _FACTS["markers"]["end"] and started:
            showings.append((*started, onset))
            announced = started = None
    if not showings:
        raise EegxError(
            f"{file} marks no clip with its number, 101 at its start and 102 at its end. "
            "Get the publisher's file."
        )
    return showings


def read_raw(
    file: Path, events_file: Path, clips: Mapping[int, Mapping[str, str | float]]
) -> Iterator[Recording]:
    recording, showings = _read_signals(file), _read_showings(events_file)
    times = {number: (start, end) for number, start, end in showings}
    shown, warnings = sorted(times, key=times.__getitem__), list(recording.warnings)
    if len(times) < len(showings):
        warnings.append("Some clips were shown twice. The last showing is the trial.")
    if lacking := sorted(clips.keys() - times.keys()):
        warnings.append(f"Some recordings have no markers for clip {listing(lacking)}, which is left out.")
    stated = [float(clips[number].get("order", 0)) for number in shown]
    if contradicted := stated != sorted(stated):
        warnings.append(
            "Some events give another order of clips than After_remarks.mat. The events' is kept."
        )
    trials, periods = [], []
    fixation = round(_FACTS["seconds"]["fixation"] * recording.sfreq)
    for order, number in enumerate(shown, start=1):
        start, end = (round(edge * recording.sfreq) for edge in times[number])
        facts = {**clips[number], "order": order} if contradicted or not lacking else clips[number]
        trials.append(Trial(number=number, start=start, n_samples=end - start, facts=facts))
        if start >= fixation:
            periods.append(Period(name="baseline", start=start - fixation, n_samples=fixation, trial=number))
        published = np.array(_FACTS["clips"][number - 1]["seconds"])
        if np.abs(published - (end - start) / recording.sfreq).min() > _TOLERANCE_SECONDS:
            warnings.append(publisher.other_lengths(_FACTS))
    yield replace(recording, trials=trials, periods=periods, warnings=list(dict.fromkeys(warnings)))
