"""What every resampler shares: the factors, and carrying over channels that must not be filtered."""

import math
from fractions import Fraction

import numpy as np

from eegx.errors import EegxError

_LARGEST_DENOMINATOR = 20_000
# The nearest such fraction is this close, which is within the error of an amplifier's clock.
_TOLERANCE = 1 / _LARGEST_DENOMINATOR
_LARGEST_RATIO = 1000
# Codes that fall on one new sample queue up, by at most this many samples.
_LONGEST_DELAY = 4


def resampling_factors(old: float, new: float, source: object = "The signal") -> tuple[int, int]:
    """Whole numbers up and down such that old · up / down is the new rate, within 0.005 %."""
    ratio = Fraction(min(new / old, _LARGEST_RATIO)).limit_denominator(_LARGEST_DENOMINATOR)
    if not math.isclose(ratio * old, new, rel_tol=_TOLERANCE):
        raise EegxError(
            f"{source} is sampled at {old:g} Hz, and cannot be brought to {new:g} Hz by whole factors. "
            "Choose a rate nearer to it, in hertz."
        )
    return ratio.numerator, ratio.denominator


def is_discrete(values: np.ndarray) -> bool:
    """Whether a series behaves like a marker, counter or clock: it nearly always holds or moves one way."""
    steps = np.diff(values[np.isfinite(values)])
    return bool(min(np.sum(steps < 0), np.sum(steps > 0)) <= 0.1 * steps.size)


def pick_samples(values: np.ndarray, up: int, down: int) -> np.ndarray:
    """Resample one series of codes, counts or times without inventing a value.

    A counter or clock gives its latest value. In a series that holds its values, every run keeps at least
    one sample, however short it was. A stretch gives the same as the whole if it starts at a multiple of
    `down` and has ten new samples to spare on each side.
    """
    size = -(-len(values) * up // down)
    is_known = ~np.isnan(values)
    is_change = (values[1:] != values[:-1]) & (is_known[1:] | is_known[:-1])
    if 2 * is_change.sum() > is_change.size:
        return values[np.arange(size) * down // up]
    starts = np.flatnonzero(np.concatenate([[True], is_change]))
    earliest = -(-starts * up // down)
    places = earliest.copy()
    for lag in range(1, _LONGEST_DELAY + 1):
        places[lag:] = np.maximum(places[lag:], earliest[:-lag] + lag)
    # The last runs move forward instead, so that a pulse at the very end survives too.
    n_later = np.arange(len(places))[::-1]
    places = np.minimum(places, size - 1 - np.minimum(n_later, _LONGEST_DELAY))
    return values[starts[np.searchsorted(places, np.arange(size), side="right") - 1]]
