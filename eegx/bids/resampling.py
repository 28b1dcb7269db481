"""Changing a recording's rate, one stretch at a time."""

import math
from dataclasses import replace
from typing import TypeVar

import numpy as np

from eegx._utils.resampling import is_discrete, pick_samples, resampling_factors
from eegx.bids.sources import Event, Period, Recording, Stream, Trial, read_stretch

Span = TypeVar("Span", Trial, Period, Event)
_SAMPLES_TO_JUDGE = 10_000


def _stream(recording: Recording, up: int, down: int) -> Stream:
    from scipy.signal import resample_poly

    data, length = recording.data, recording.data.shape[1]
    # With the filter's whole reach on either side, stretches join as if filtered in one piece.
    margin = down * math.ceil((10 * max(up, down) / up + 1) / down)
    # The filter would turn an amplifier's large constant offset into ripple.
    opening = read_stretch(data, 0, _SAMPLES_TO_JUDGE)
    level = np.nan_to_num(opening[:, :1].astype(np.float64))
    unfiltered = [
        row
        for row, channel in enumerate(recording.channels)
        if channel.kind == "stim" or (channel.kind == "misc" and is_discrete(opening[row].astype(np.float64)))
    ]

    def read(start: int, stop: int) -> np.ndarray:
        first, last = start // up * down - margin, math.ceil(stop / up) * down + margin
        piece = read_stretch(data, max(first, 0), min(last, length))
        padding = ((0, 0), (max(-first, 0), max(last - length, 0)))
        padded = np.pad(piece - level, padding, mode="reflect", reflect_type="odd")
        skipped = start % up + margin * up // down
        result = resample_poly(padded, up, down, axis=1)[:, skipped : skipped + stop - start] + level
        for row in unfiltered:
            picked = pick_samples(np.pad(piece[row].astype(np.float64), padding[1], mode="edge"), up, down)
            result[row] = picked[skipped : skipped + stop - start]
        return result

    return Stream((data.shape[0], math.ceil(length * up / down)), read)


def resample_recording(recording: Recording, sfreq: float) -> Recording:
    """Polyphase resampling with an anti-aliasing filter. Codes and counters are picked, not filtered."""
    up, down = resampling_factors(recording.sfreq, sfreq, recording.file)
    if up == down:
        return replace(recording, sfreq=sfreq)
    stream = _stream(recording, up, down)

    def move(span: Span) -> Span:
        start = min(round(span.start * up / down), stream.shape[1] - 1)
        n_samples = min(round(span.n_samples * up / down), stream.shape[1] - start)
        return replace(span, start=start, n_samples=max(n_samples, min(span.n_samples, 1)))

    return replace(
        recording,
        data=stream,
        sfreq=sfreq,
        trials=[move(trial) for trial in recording.trials],
        periods=[move(period) for period in recording.periods],
        events=[move(event) for event in recording.events],
        lowpass=recording.lowpass and min(recording.lowpass, sfreq / 2),
    )
