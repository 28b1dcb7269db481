"""Frequency bands, and the checks that every function taking them shares."""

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


def band_title(name: str, edges: tuple[float, float]) -> str:
    return f"Band '{name}' ({edges[0]:g}-{edges[1]:g} Hz)"


def check_bands(bands: Bands, sfreq: float) -> dict[str, tuple[float, float]]:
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
        if high > sfreq / 2:
            raise EegxError(
                f"{band_title(name, (low, high))} reaches above {sfreq / 2:g} Hz, the limit of a signal "
                f"sampled at {sfreq:g} Hz. Choose bands below that limit."
            )
    return checked


def as_json(bands: Bands) -> dict[str, list[float]]:
    return {name: list(edges) for name, edges in bands.items()}
