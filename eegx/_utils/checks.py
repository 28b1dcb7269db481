"""Checks of numeric arguments, shared by preprocessing, SSA and the features."""

import math
from numbers import Integral, Real
from typing import Any

from eegx.errors import EegxError


def whole_number(name: str, value: Any, least: int = 1, most: int | None = None) -> int:
    is_whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not (is_whole and least <= value <= (most or math.inf)):
        span = f"from {least} to {most}" if most else f"of {least} or more"
        raise EegxError(f"{name} is {value!r}. Give a whole number {span}.")
    return int(value)


def positive_number(name: str, value: Any, meaning: str = "a number", most: float = math.inf) -> float:
    is_number = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    if not (is_number and 0 < value <= most):
        limit = f" and at most {most:g}" if math.isfinite(most) else ""
        raise EegxError(f"{name} is {value!r}. Give {meaning} above 0{limit}.")
    return float(value)


def in_samples(name: str, seconds: Any, sfreq: float, least: int) -> int:
    if not (isinstance(seconds, Real) and math.isfinite(seconds) and round(float(seconds) * sfreq) >= least):
        raise EegxError(
            f"A {name} of {seconds!r} s cannot be used at {sfreq:g} Hz. Give at least {least / sfreq:g} s."
        )
    return round(float(seconds) * sfreq)
