"""Changing a recording's rate, one stretch at a time."""

import math
from dataclasses import replace
from fractions import Fraction
from typing import TypeVar

import numpy as np

from eegx.bids.sources import Period, Recording, Stream, Trial, read_stretch
from eegx.errors import EegxError

Span = TypeVar("Span", Trial, Period)


def _stream(recording: Recording, up: int, down: int) -> Stream:
    from scipy.signal import resample_poly

    data, length = recording.data, recording.data.shape[1]
    # With the filter's whole reach on either side, stretches join as if filtered in one piece.
    margin = down * math.ceil((10 * max(up, down) / up + 1) / down)
    # The filter would turn an amplifier's large constant offset into ripple.
    level = np.nan_to_num(read_stretch(data, 0, 1).astype(np.float64))
    codes = [row for row, channel in enumerate(recording.channels) if channel.kind == "stim"]

    def read(start: int, stop: int) -> np.ndarray:
        first, last = start // up * down - margin, math.ceil(stop / up) * down + margin
        piece = read_stretch(data, max(first, 0), min(last, length))
        padding = ((0, 0), (max(-first, 0), max(last - length, 0)))
        padded = np.pad(piece - level, padding, mode="reflect", reflect_type="odd")
        skipped = start % up + margin * up // down
        result = resample_poly(padded, up, down, axis=1)[:, skipped : skipped + stop - start] + level
        result[codes] = piece[codes][:, np.arange(start, stop) * down // up - max(first, 0)]
        return result

    return Stream((data.shape[0], math.ceil(length * up / down)), read)


def resample_recording(recording: Recording, sfreq: float) -> Recording:
    """Polyphase resampling with an anti-aliasing filter. Trigger codes are picked, not filtered."""
    ratio = Fraction(sfreq / recording.sfreq).limit_denominator(20_000)
    if not math.isclose(ratio * recording.sfreq, sfreq, rel_tol=1e-6):
        raise EegxError(
            f"{recording.file} is sampled at {recording.sfreq:g} Hz, which stands in no simple ratio to "
            f"{sfreq:g} Hz. Choose another rate."
        )
    if ratio == 1:
        return replace(recording, sfreq=sfreq)
    stream = _stream(recording, ratio.numerator, ratio.denominator)

    def moved(span: Span) -> Span:
        start = min(round(span.start * ratio), stream.shape[1] - 1)
        n_samples = max(1, min(round(span.n_samples * ratio), stream.shape[1] - start))
        return replace(span, start=start, n_samples=n_samples)

    trials, periods = list(map(moved, recording.trials)), list(map(moved, recording.periods))
    return replace(recording, data=stream, sfreq=sfreq, trials=trials, periods=periods)
