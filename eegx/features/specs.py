"""Reading the command's `name:key=value,key=value` texts."""

import inspect
import re
from collections.abc import Callable
from typing import Any

from eegx.errors import EegxError, listing, suggestion

_NUMBER = r"(\d+(?:\.\d*)?|\.\d+)"


def parse_bands(text: str) -> dict[str, tuple[float, float]]:
    """`alpha=8-13,14-30`, or default bands by name. A band without a name is named by its edges."""
    from eegx.cube.bands import DEFAULT_BANDS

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


def _value(text: str) -> Any:
    if "/" in text:
        return [_value(part) for part in text.split("/") if part]
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            pass
    return {"true": True, "false": False}.get(text.lower(), text)


def settings_of(function: Callable[..., Any]) -> dict[str, Any]:
    """The parameters that a text can set, with their defaults."""
    parameters = list(inspect.signature(function).parameters.values())[1:]
    return {each.name: each.default for each in parameters if each.name not in ("bands", "method", "groups")}


def parse_settings(spec: str, function: Callable[..., Any]) -> dict[str, Any]:
    """The keyword arguments after the colon. A list is written 1/2/4."""
    name, _, text = spec.partition(":")
    known = settings_of(function)
    settings = {}
    for item in filter(None, text.split(",")):
        written, _, value = map(str.strip, item.partition("="))
        key = written.replace("-", "_")
        if key not in known:
            options = [option.replace("_", "-") for option in known]
            raise EegxError(
                f"{name} has no parameter '{written}'.{suggestion(written, options)} "
                f"It takes {listing(options) or 'none'}."
            )
        if not value or key in settings:
            raise EegxError(f"'{spec}' must give {written} one value. Write {name}:{written}=VALUE.")
        settings[key] = (
            [tuple(pair.split("-")) for pair in value.split("/")] if key == "pairs" else _value(value)
        )
    for key, default in known.items():
        if default is inspect.Parameter.empty and key not in settings:
            raise EegxError(f"{name} needs a value for {key}. Write {name}:{key.replace('_', '-')}=VALUE.")
    return settings
