"""Signals from what MNE has read."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF

from eegx.bids import Stream

from .markers import BREAK, place_events
from .signal import Signal, reading

KINDS = ("eog", "ecg", "emg", "stim", "resp", "gsr", "temperature")


def describe_signal(data: np.ndarray | Stream, info: mne.Info, units: Sequence[str] | None = None) -> Signal:
    """With what `info` states. By default, voltages are in volts."""
    sfreq, types = info["sfreq"], info.get_channel_types()
    return Signal(
        data,
        sfreq,
        info["ch_names"],
        units or ["V" if channel["unit"] == FIFF.FIFF_UNIT_V else "" for channel in info["chs"]],
        # A file calls every channel EEG unless it is told otherwise, so there the name decides.
        [None if kind == "eeg" else kind if kind in KINDS else "misc" for kind in types],
        bads=list(info["bads"]),
        # MNE has 0 and half the rate where a file states no filter.
        highpass=info["highpass"] or None,
        lowpass=info["lowpass"] if 0 < info["lowpass"] < 0.999 * sfreq / 2 else None,
        positions={
            channel["ch_name"]: channel["loc"][:3].tolist()
            for channel, kind in zip(info["chs"], types, strict=True)
            if kind == "eeg" and 0.01 < np.linalg.norm(channel["loc"][:3]) < 0.3
        },
    )


def add_events(signal: Signal, events: Sequence[tuple[float, float, str]]) -> Signal:
    """(onset, duration, name) in seconds. Those that mark a break become breaks."""
    breaks = [round(onset * signal.sfreq) for onset, _, name in events if BREAK.fullmatch(name)]
    markers, warnings = place_events(signal, [event for event in events if not BREAK.fullmatch(event[2])])
    return replace(signal, events=markers, breaks=breaks, warnings=[*signal.warnings, *warnings])


def signal_from_raw(
    file: Path, raw: mne.io.BaseRaw, units: Sequence[str] | None = None, gains: Sequence[float] = (1.0,)
) -> Signal:
    """MNE's values are the file's times `gains`."""

    def read(start: int, stop: int) -> np.ndarray:
        with reading(file, "a recording"):
            return raw.get_data(start=start, stop=stop) / np.array(gains)[:, np.newaxis]

    signal = describe_signal(Stream((len(raw.ch_names), int(raw.n_times)), read), raw.info, units)
    marks = raw.annotations
    onsets = marks.onset - raw.first_time
    return add_events(signal, list(zip(onsets, marks.duration, map(str, marks.description), strict=True)))
