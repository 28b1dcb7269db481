"""Checks of arguments, and reading their values from text."""

import math
from collections.abc import Collection, Iterable
from numbers import Integral, Real
from typing import Any

from eegx.errors import EegxError, unknown_name

_TRUTH = {"true": True, "yes": True, "false": False, "no": False}


def parse_value(text: str) -> Any:
    """A whole number, a number, true or false (also yes or no), a list written 1/2/4, or else the text."""
    if "/" in text:
        return [parse_value(part) for part in text.split("/") if part]
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            pass
    return _TRUTH.get(text.strip().lower(), text)


def one_or_many(value: Any) -> list[Any]:
    """The items of a collection, or a list of one text or number."""
    is_many = isinstance(value, Iterable) and not isinstance(value, str) and getattr(value, "ndim", 1) > 0
    return list(value) if is_many else [value]


def name_list(name: str, value: Any) -> list[str]:
    """One name or several, each once."""
    names = one_or_many(value)
    if not all(isinstance(item, str) for item in names):
        raise EegxError(f"{name} is {value!r}. Give a name, or a list of names.")
    return list(dict.fromkeys(map(str, names)))


def check_known(kind: str, known: Collection[str], *names: object) -> None:
    """Refuse the first of `names` that is not among the known ones."""
    for name in names:
        if not (isinstance(name, str) and name in known):
            raise unknown_name(kind, name, known)


def true_or_false(name: str, value: Any) -> bool:
    if not (isinstance(value, bool) or (getattr(value, "dtype", None) == "bool" and value.ndim == 0)):
        raise EegxError(f"{name} is {value!r}. Give true or false.")
    return bool(value)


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
