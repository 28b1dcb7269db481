"""Reading and checking a recipe."""

import math
import tomllib
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from eegx.errors import EegxError, unknown_name

from .patterns import compile_pattern
from .units import microvolts_per

FILE_FIELDS = ("subject", "session", "trial", "label")
VARIABLE_FIELDS = ("trial", "label")


@dataclass(frozen=True, kw_only=True)
class Recipe:
    name: str
    files: str
    variable: str | None = None
    sfreq: float | None = None
    unit: str | None = None
    channels: list[str] | None = None
    line_freq: float | None = None
    start: float = 0
    duration: float | None = None
    labels: dict[str, str] = field(default_factory=dict)
    task: str = "emotion"
    license: str = ""
    citation: str = ""
    redistributable: bool = False
    simulated: bool = False


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def _is_text(value: Any) -> bool:
    return isinstance(value, str) and bool(value.strip())


Rule = tuple[Callable[[Any], bool], str]
_TEXT: Rule = (_is_text, "text in quotes")
_POSITIVE: Rule = (lambda value: _is_number(value) and value > 0, "a number above 0, without quotes")
_RULES: dict[str, Rule] = {
    **dict.fromkeys(["name", "files", "variable", "task", "license", "citation"], _TEXT),
    **dict.fromkeys(["sfreq", "line_freq", "duration"], _POSITIVE),
    **dict.fromkeys(
        ["redistributable", "simulated"], (lambda value: isinstance(value, bool), "true or false")
    ),
    "start": (lambda value: _is_number(value) and value >= 0, "0 or more seconds, without quotes"),
    "unit": (lambda value: _is_text(value) and microvolts_per(value) is not None, '"V", "mV", "uV" or "nV"'),
    "channels": (
        lambda value: isinstance(value, list) and bool(value) and all(map(_is_text, value)),
        'a list of names, such as ["Cz", "Fz"]',
    ),
    "labels": (
        lambda value: isinstance(value, dict) and all(isinstance(label, str) for label in value.values()),
        'a table of lines such as Relax = "rest", below all other keys',
    ),
}


def _checked(entries: dict[str, Any]) -> Recipe:
    for key, value in entries.items():
        if key not in _RULES:
            raise unknown_name("key", key, _RULES)
        holds, wanted = _RULES[key]
        if not holds(value):
            raise EegxError(f"`{key}` is {value!r}. It must be {wanted}.")
    if misplaced := [key for key in entries.get("labels", {}) if key in _RULES and key != "task"]:
        raise EegxError(f"`{misplaced[0]}` stands under [labels]. Move it above that line.")
    if "files" not in entries:
        raise EegxError('`files` is missing. Add a pattern such as files = "sub{subject}_{label}.edf".')
    if "subject" not in compile_pattern(entries["files"], FILE_FIELDS).groupindex:
        raise EegxError("`files` has no {subject}. Mark the part of the path that identifies the subject.")
    compile_pattern(entries.get("variable", ""), VARIABLE_FIELDS)
    return Recipe(**entries)


def read_recipe(path: Path) -> Recipe:
    content = path.read_bytes()
    try:
        text = content.decode("utf-16" if content.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig")
        return _checked({"name": path.stem, **tomllib.loads(text)})
    except UnicodeDecodeError:
        raise EegxError(f"{path} is not UTF-8 text. Save the recipe as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise EegxError(f"{path} is not valid TOML: {error}. Correct that line; text needs quotes.") from None
    except EegxError as error:
        raise EegxError(f"{path}: {error}") from None
