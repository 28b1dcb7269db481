"""A recipe's trials, from its file pattern."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from eegx import EegxError
from eegx.bids.helpers import counted, listing

from ..formats.markers import event_name
from ..formats.opening import ARRAYS, SUFFIXES, has_epochs, read_recording, suffix_of
from ..publisher import label_word
from .event_trials import match_events
from .patterns import compile_pattern, list_files, matching_files, normal_form
from .recipe_file import VARIABLE_FIELDS, Recipe
from .signals import signal_variable


@dataclass(frozen=True, kw_only=True)
class Entry:
    """One trial or, in a recipe with events, one run. `layer` is its epoch, or its index along a trial axis.

    With an `error`, the file cannot be read; without a label as well, not even its trials are known.
    """

    file: Path
    subject: str
    session: str
    label: str = ""
    trial: str | None = None
    variable: str | None = None
    layer: int | None = None
    onset: float | None = None
    duration: float | None = None
    facts: Mapping[str, str | float] = field(default_factory=dict)
    origin: str = ""
    error: EegxError | None = None


def check_type(file: Path) -> None:
    if suffix_of(file) not in SUFFIXES:
        raise EegxError(f"{file} is of a type that recipes cannot read. They read {listing(SUFFIXES, 40)}.")


def file_stem(file: Path) -> str:
    return file.name[: file.name.lower().rindex(suffix_of(file))]


def class_of(origin: str, text: str, recipe: Recipe) -> str:
    if not recipe.labels:
        return label_word(text)
    name = event_name(text)
    key = text if text in recipe.labels else match_events([name], recipe.labels).get(name)
    if key is None:
        raise EegxError(
            f"{origin} is labelled '{text}', which [labels] in the recipe lacks. "
            f'Add the line "{text}" = "its-label", or "{text}" = "" to leave such trials out.'
        )
    return label_word(recipe.labels[key])


def _pieces(file: Path, recipe: Recipe) -> Iterator[tuple[str | None, int | None, dict[str, str]]]:
    """The variable, the layer and the captured text of each trial in a file."""
    axes, pattern = recipe.axes or [], recipe.variable or ""
    if not recipe.events and has_epochs(file):
        for layer, event in enumerate(read_recording(file).events):
            yield None, layer, {"trial": str(layer + 1), "event": event.name}
        return
    if suffix_of(file) not in ARRAYS or not ("trial" in axes or re.search(r"[{*]", pattern)):
        yield recipe.variable, None, {}
        return
    shapes = ARRAYS[suffix_of(file)].variable_shapes(file)
    expression = compile_pattern(pattern or signal_variable(file, shapes, len(axes)), VARIABLE_FIELDS)
    if not (matches := [match for name in shapes if (match := expression.fullmatch(name))]):
        raise EegxError(
            f"No variable of {file} matches '{pattern}'. It holds {listing(shapes)}. "
            "Correct `variable` in the recipe, or check that the file is not truncated."
        )
    for match in matches:
        if "trial" in axes and len(shapes[match[0]]) == len(axes):
            for layer in range(shapes[match[0]][axes.index("trial")]):
                yield match[0], layer, {"trial": str(layer + 1), **match.groupdict()}
        else:
            yield match[0], None, match.groupdict()


def _captured_class(file: Path, captured: Mapping[str, str], recipe: Recipe) -> str:
    """Without {label}, [labels] can give the class by an epoch's event, by trial or by file."""
    text = captured.get("label", captured.get("event"))
    if text is None and recipe.labels:
        text = captured.get("trial", normal_form(file_stem(file)))
    if text is None:
        raise EegxError(
            f"Nothing gives {file} a label. Put {{label}} into the recipe's `files` or `variable`, "
            "name its markers with `events`, list each {trial} or file under [labels], or use a table."
        )
    return class_of(str(file), text, recipe)


def _file_entries(file: Path, from_path: dict[str, str], recipe: Recipe) -> Iterator[Entry]:
    check_type(file)
    subject, session = from_path["subject"], from_path.get("session", "1")
    try:
        pieces = list(_pieces(file, recipe))
    except EegxError as error:
        yield Entry(file=file, subject=subject, session=session, error=error)
        return
    for variable, layer, from_inside in pieces:
        captured = from_path | from_inside
        trial = "-".join(part["trial"] for part in (from_path, from_inside) if "trial" in part) or None
        label = captured.get("label", "") if recipe.events else _captured_class(file, captured, recipe)
        if label or recipe.events:
            yield Entry(
                file=file,
                subject=subject,
                session=session,
                label=label,
                trial=trial,
                variable=variable,
                layer=layer,
                facts={} if trial is None else {"source_trial": trial},
                origin=str(file),
            )


def from_pattern(recipe: Recipe, source: Path) -> tuple[list[Entry], list[str]]:
    """The trials, and a warning of files like theirs that do not match."""
    files = list_files(source)
    if not (matches := matching_files(recipe.files or "", source, files)):
        present = listing((file.relative_to(source).as_posix() for file in files), 4) or "no file"
        raise EegxError(
            f"No file in {source} matches '{recipe.files}'. It holds {present}. "
            "Correct `files` or the folder."
        )
    places = {(file.parent, suffix_of(file)) for file in matches}
    others = [
        file
        for file in files
        if file not in matches
        and (file.parent, suffix_of(file)) in places
        and file.name != recipe.participants
        and not re.match("(?i)readme|licen[cs]e", file.name)
    ]
    left_out = f"Left out {counted(len(others), 'file')} that `files` does not match: {listing(others, 3)}."
    entries = [entry for file, text in matches.items() for entry in _file_entries(file, text, recipe)]
    return entries, [left_out] if others else []
