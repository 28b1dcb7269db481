"""Reading the command's `name:key=value,key=value` texts."""

import inspect
from collections.abc import Callable
from typing import Any

from eegx._utils.checks import parse_value
from eegx.errors import EegxError, listing, suggestion

_NOT_FROM_TEXT = ("bands", "method", "groups")


def settings_of(function: Callable[..., Any]) -> dict[str, Any]:
    """The parameters that a text can set, with their defaults."""
    parameters = list(inspect.signature(function).parameters.values())[1:]
    return {
        parameter.name: parameter.default for parameter in parameters if parameter.name not in _NOT_FROM_TEXT
    }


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
            [tuple(pair.split("-")) for pair in value.split("/")] if key == "pairs" else parse_value(value)
        )
    for key, default in known.items():
        if default is inspect.Parameter.empty and key not in settings:
            raise EegxError(f"{name} needs a value for {key}. Write {name}:{key.replace('_', '-')}=VALUE.")
    return settings
