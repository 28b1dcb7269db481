"""Signals from what MNE has read."""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF

from eegx import EegxError
from eegx.bids import Stream
from eegx.bids.helpers import quiet_mne, read_stretch

from .clocks import GAPS
from .markers import OUTSIDE, add_events
from .signal import Signal, reading

KINDS = ("eog", "ecg", "emg", "stim", "resp", "gsr", "temperature")
_SKIP = "BAD_ACQ_SKIP"
_LOSSES = {
    r"Omitted \d+ annotation|\d+ events have an onset": OUTSIDE,
    "Could not parse the XML": "Some files of events are damaged, and their events are left out.",
}


@contextmanager
def watched_mne() -> Iterator[list[warnings.WarningMessage]]:
    """Call MNE in silence, and collect its warnings."""
    with (
        quiet_mne(),
        warnings.catch_warnings(record=True, action="always") as caught,
        mne.use_log_level("warning"),
        mne.utils.catch_logging(),
    ):
        yield caught


def lost_events(caught: Sequence[warnings.WarningMessage]) -> list[str]:
    """MNE drops events that it cannot use, and tells of that only in its warnings."""
    return [
        text for sign, text in _LOSSES.items() if any(re.match(sign, str(item.message)) for item in caught)
    ]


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


def _without_skips(signal: Signal, skips: Sequence[tuple[float, float, str]]) -> Signal:
    """MNE fills a pause in the acquisition with zeros, and may mark it half a sample early."""
    data, is_real = signal.data, np.ones(signal.data.shape[1], bool)
    for onset, duration, _ in skips:
        first = max(0, int(onset * signal.sfreq + 0.75))
        is_real[first : first + round(duration * signal.sfreq)] = False
    if is_real.all() or not is_real.any():
        return signal
    kept = np.flatnonzero(is_real)
    lost = np.diff(kept, prepend=-1) - 1
    pauses = {int(resume): float(lost[resume] / signal.sfreq) for resume in np.flatnonzero(lost)}

    def read(start: int, stop: int) -> np.ndarray:
        edges = [start, *(resume for resume in pauses if start < resume < stop), stop]
        return np.hstack(
            [read_stretch(data, kept[first], kept[last - 1] + 1) for first, last in pairwise(edges)]
        )

    stream = Stream((data.shape[0], len(kept)), read)
    return replace(signal, data=stream, breaks=list(pauses), pauses=pauses, warnings=[GAPS])


def real_values(file: Path, values: np.ndarray) -> np.ndarray:
    """MNE can store an analytic signal, whose imaginary part a cast would drop."""
    if np.iscomplexobj(values):
        raise EegxError(f"{file} holds complex numbers. Save their real part or their envelope.")
    return values


def signal_from_raw(
    file: Path, raw: mne.io.BaseRaw, units: Sequence[str] | None = None, gains: Sequence[float] = (1.0,)
) -> Signal:
    """MNE's values are the file's times `gains`."""

    def read(start: int, stop: int) -> np.ndarray:
        with reading(file, "a recording"):
            return real_values(file, raw.get_data(start=start, stop=stop)) / np.array(gains)[:, np.newaxis]

    signal = describe_signal(Stream((len(raw.ch_names), int(raw.n_times)), read), raw.info, units)
    marks = raw.annotations
    events = list(zip(marks.onset - raw.first_time, marks.duration, map(str, marks.description), strict=True))
    if skips := [event for event in events if event[2] == _SKIP]:
        signal = _without_skips(signal, skips)
    return add_events(signal, [event for event in events if event[2] != _SKIP])
