"""Reading and checking a recipe."""

import codecs
import json
import tomllib
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from eegx import EegxError
from eegx.bids.helpers import decode_text, is_undecoded, printable, read_limited, unknown_name

from ..formats.units import microvolts_per
from .patterns import FILE_FIELDS, compile_pattern

VARIABLE_FIELDS = ("trial", "label")
# What a draft has in place of a label that only the user can know.
UNKNOWN_LABEL = "?"


@dataclass(frozen=True, kw_only=True)
class Recipe:
    name: str
    files: str | None = None
    trials: str | None = None
    participants: str | None = None
    encoding: str | None = None
    anonymize: bool = False
    ordered: bool = False
    axes: list[str] | None = None
    sample_bits: int | None = None
    variable: str | None = None
    sfreq: float | None = None
    unit: str | None = None
    channels: list[str] | None = None
    eeg: list[str] | None = None
    rename: dict[str, str] | None = None
    stream: str | None = None
    clock: str | bool | None = None
    events: str | None = None
    until: list[str | int] | None = None
    baseline: float | None = None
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
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e9


def _is_text(value: Any) -> bool:
    return isinstance(value, str) and bool(value.strip()) and "\0" not in value


def _is_encoding(value: Any) -> bool:
    try:
        return b"a,1\n".decode(codecs.lookup(value).name) == "a,1\n"
    except (LookupError, TypeError, ValueError):
        return False


def _is_axes(value: Any) -> bool:
    return isinstance(value, list) and sorted(map(str, value)) in (
        ["channel", "time"],
        ["channel", "time", "trial"],
    )


Rule = tuple[Callable[[Any], bool], str]
_TEXT: Rule = (_is_text, "text in quotes")
_POSITIVE: Rule = (lambda value: _is_number(value) and value > 0, "a number above 0, without quotes")
_RULES: dict[str, Rule] = {
    **dict.fromkeys(
        ["name", "files", "trials", "participants", "variable", "task", "license", "citation"], _TEXT
    ),
    "events": (_is_text, 'the name of a channel or column, or "annotations"'),
    "stream": _TEXT,
    "clock": (lambda value: isinstance(value, bool) or _is_text(value), "the name of a column, or false"),
    "until": (
        lambda value: isinstance(value, list) and all(_is_text(name) or _is_number(name) for name in value),
        'a list of events, such as ["end", 99]',
    ),
    "rename": (
        lambda value: isinstance(value, dict) and all(map(_is_text, value.values())),
        'a table such as { "Left" = "T7" }',
    ),
    **dict.fromkeys(["sfreq", "line_freq", "duration"], _POSITIVE),
    **dict.fromkeys(
        ["redistributable", "simulated", "anonymize", "ordered", "confirmed"],
        (lambda value: isinstance(value, bool), "true or false"),
    ),
    **dict.fromkeys(
        ["start", "baseline"],
        (lambda value: _is_number(value) and value >= 0, "0 or more seconds, without quotes"),
    ),
    "unit": (lambda value: _is_text(value) and microvolts_per(value) is not None, '"V", "mV", "uV" or "nV"'),
    "encoding": (_is_encoding, 'the name of a code page, such as "cp1252" or "gbk"'),
    "axes": (_is_axes, 'an order of "channel", "time" and perhaps "trial", such as ["time", "channel"]'),
    "sample_bits": (lambda value: type(value) is int and value in (16, 32), "16 or 32"),
    **dict.fromkeys(
        ["channels", "eeg"],
        (
            lambda value: isinstance(value, list) and bool(value) and all(map(_is_text, value)),
            'a list of names, such as ["Cz", "Fz"]',
        ),
    ),
    "labels": (
        lambda value: isinstance(value, dict) and all(isinstance(label, str) for label in value.values()),
        'a table of lines such as Relax = "rest", below all other keys',
    ),
}


# Keys that are also usual names of conditions, and so may stand under [labels].
_ALSO_LABELS = ("task", "stream", "clock", "events")


def _check_places(entries: dict[str, Any]) -> None:
    """In TOML, every key below a [table] belongs to it."""
    for table in ("labels", "rename"):
        if not isinstance(entries.get(table), dict):
            continue
        for key, value in entries[table].items():
            # A key that takes no such text, as `start` does not, is the name of an event.
            if key in _RULES and (
                not isinstance(value, str) or (_RULES[key][0](value) and key not in _ALSO_LABELS)
            ):
                raise EegxError(f"`{key}` stands under [{table}]. Move it above that line.")
            if isinstance(value, dict):
                raise EegxError(
                    f"'{key}.{next(iter(value), '')}' under [{table}] has a dot. Put it in quotes."
                )


def _check_trial_keys(entries: dict[str, Any]) -> None:
    if ("files" in entries) == ("trials" in entries):
        raise EegxError(
            'it needs either a pattern such as files = "sub{subject}_{label}.edf", '
            'or a table such as trials = "trials.csv". Give one of the two.'
        )
    if "until" in entries and "events" not in entries:
        raise EegxError('`until` needs `events`. Add it above [labels], as in events = "annotations".')
    if "files" in entries and "subject" not in compile_pattern(entries["files"], FILE_FIELDS).groupindex:
        raise EegxError("`files` has no {subject}. Mark the part of the path that identifies the subject.")
    compile_pattern(entries.get("variable", ""), VARIABLE_FIELDS)


def _build_recipe(entries: dict[str, Any]) -> Recipe:
    _check_places(entries)
    for key, value in entries.items():
        if key not in _RULES:
            raise unknown_name("key", printable(key), _RULES)
        holds, wanted = _RULES[key]
        if not holds(value):
            raise EegxError(f"`{key}` is {repr(value)[:80]}. It must be {wanted}.")
        if is_undecoded(json.dumps(value, ensure_ascii=False)):
            raise EegxError(f"`{key}` has text in a legacy code page. Save the recipe as UTF-8.")
    if not entries.pop("confirmed", True):
        raise EegxError("this is a draft. Check every line, complete it, and set confirmed = true.")
    labels = entries.get("labels", {})
    if unknown := [key for key, label in labels.items() if label.strip() == UNKNOWN_LABEL]:
        raise EegxError(
            f"'{unknown[0]}' under [labels] has no label yet. Replace each \"?\" by its class, "
            'or by "" to leave it out.'
        )
    _check_trial_keys(entries)
    return Recipe(**entries)


def read_recipe(path: Path) -> Recipe:
    text = decode_text(path, read_limited(path, 1, "a recipe"))
    try:
        entries = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise EegxError(
            f"{path} is not valid TOML: {printable(str(error))}. Correct that line: "
            "text needs straight quotes, "
            "numbers a decimal point, and paths forward slashes."
        ) from None
    try:
        lower_case = {key.lower(): value for key, value in entries.items()}
        if len(lower_case) < len(entries):
            raise EegxError("a key stands twice, in different letter case. Keep one.")
        return _build_recipe({"name": path.stem, **lower_case})
    except EegxError as error:
        raise EegxError(f"{path}: {error}") from None
