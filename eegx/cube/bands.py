"""Frequency bands, and the checks that every function taking them shares."""

import re
from collections.abc import Mapping

from eegx.errors import EegxError

Bands = Mapping[str, tuple[float, float]]

DEFAULT_BANDS: Bands = {
    "delta": (1, 3),
    "theta": (4, 7),
    "alpha": (8, 13),
    "beta": (14, 30),
    "gamma": (31, 50),
}
COVARIANCE_BANDS: Bands = {"theta": (4, 8), "alpha": (8, 13), "beta": (13, 30), "gamma": (30, 45)}
# A rate this close to a whole number, as a share of it, is that number measured by an imperfect clock.
_CLOCK_ERROR = 1e-3
_NUMBER = r"(\d+(?:\.\d*)?|\.\d+)"


def parse_bands(text: str) -> dict[str, tuple[float, float]]:
    """`alpha=8-13,14-30`, or default bands by name. A band without a name is named by its edges."""
    if text == "default":
        return dict(DEFAULT_BANDS)
    bands = {}
    for item in map(str.strip, text.split(",")):
        if match := re.fullmatch(rf"(?:([^=]+)=)?{_NUMBER}-{_NUMBER}", item):
            name, edges = match[1] or item, (float(match[2]), float(match[3]))
        elif item in DEFAULT_BANDS:
            name, edges = item, DEFAULT_BANDS[item]
        else:
            raise EegxError(f"'{item}' is not a band. Write bands as alpha=8-13,beta=14-30, in hertz.")
        if name in bands:
            raise EegxError(f"The band '{name}' is given twice. Give each its own name.")
        bands[name] = edges
    return bands


def nominal_rate(sfreq: float) -> float:
    """The rate by which frequencies are assigned to bands, so that 8 Hz at 255.9999 Hz is still alpha."""
    return float(round(sfreq)) if abs(sfreq - round(sfreq)) <= _CLOCK_ERROR * sfreq else sfreq


def band_title(name: str, edges: tuple[float, float]) -> str:
    return f"Band '{name}' ({edges[0]:g}-{edges[1]:g} Hz)"


def check_bands(bands: Bands | str, sfreq: float) -> dict[str, tuple[float, float]]:
    bands = parse_bands(bands) if isinstance(bands, str) else bands
    try:
        checked = {str(name): (float(low), float(high)) for name, (low, high) in bands.items()}
    except (AttributeError, TypeError, ValueError):
        checked = {}
    if not checked:
        raise EegxError(f"bands is {bands!r}. Give names and edges in hertz, such as {{'alpha': (8, 13)}}.")
    for name, (low, high) in checked.items():
        if not 0 <= low <= high:
            raise EegxError(
                f"{band_title(name, (low, high))} is empty. Give its lower edge first, at 0 Hz or more."
            )
        if high > max(sfreq, nominal_rate(sfreq)) / 2:
            raise EegxError(
                f"{band_title(name, (low, high))} reaches above {sfreq / 2:g} Hz, the limit of a signal "
                f"sampled at {sfreq:g} Hz. Choose bands below that limit."
            )
    return checked


def as_json(bands: Bands) -> dict[str, list[float]]:
    return {name: list(edges) for name, edges in bands.items()}
