"""A recipe's trials, from its file pattern or its table."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from eegx._tables.people import person
from eegx._tables.reading import Row, fact_columns, read_table
from eegx.bids.events import RESERVED
from eegx.cube.schema import POLARITIES
from eegx.errors import EegxError, counted, listing, suggestion

from ..discovery import source_files
from ..formats.opening import ARRAYS, SUFFIXES, suffix_of
from ..participants import People
from ..publisher import label_word
from .patterns import compile_pattern
from .recipe_file import FILE_FIELDS, VARIABLE_FIELDS, Recipe

_OWN_COLUMNS = {"file", "subject", "label", "session", "trial", "onset", "duration", "variable", "sex", "age"}


@dataclass(frozen=True, kw_only=True)
class Entry:
    """One trial: where it is, and what is said of it. `layer` is its index along an array's trial axis.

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


def _check_type(file: Path) -> None:
    if suffix_of(file) not in SUFFIXES:
        raise EegxError(f"{file} is of a type that recipes cannot read. They read {listing(SUFFIXES, 20)}.")


def _label(origin: str, text: str, recipe: Recipe) -> str:
    if not recipe.labels:
        return label_word(text)
    by_lower_case = {key.lower(): label for key, label in recipe.labels.items()}
    label = recipe.labels.get(text, by_lower_case.get(text.lower()))
    if label is None and text.isdecimal():
        label = recipe.labels.get(str(int(text)))
    if label is None:
        raise EegxError(
            f"{origin} is labelled '{text}', which [labels] in the recipe lacks. "
            f'Add the line "{text}" = "its-label", or "{text}" = "" to leave such trials out.'
        )
    return label_word(label)


def matching_files(pattern: str, source: Path, files: Sequence[Path]) -> dict[Path, dict[str, str]]:
    """The files that match, with their captured text."""
    expression = compile_pattern(pattern, FILE_FIELDS)
    depth = pattern.replace("\\", "/").removeprefix("./").count("/") + 1
    return {
        file: match.groupdict()
        for file in files
        if (
            match := expression.fullmatch(
                "/".join((source.resolve().name, *file.relative_to(source).parts)[-depth:])
            )
        )
    }


def signal_variable(file: Path, shapes: Mapping[str, tuple[int, ...]], n_axes: int) -> str:
    """The one variable that can be a signal."""
    found = [name for name, shape in shapes.items() if len(shape) == n_axes and min(shape) > 1]
    if len(shapes) != 1 and len(found) != 1:
        raise EegxError(
            f"{file} holds {listing(shapes) or 'no variable'}. Name the signal with `variable` in the recipe."
        )
    return found[0] if found else next(iter(shapes))


def _pieces(file: Path, recipe: Recipe) -> Iterator[tuple[str | None, int | None, dict[str, str]]]:
    """The variable, the layer and the captured text of each trial in a file."""
    axes, pattern = recipe.axes or [], recipe.variable or ""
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


def _file_entries(file: Path, from_path: dict[str, str], recipe: Recipe) -> Iterator[Entry]:
    _check_type(file)
    subject, session = from_path["subject"], from_path.get("session", "1")
    try:
        pieces = list(_pieces(file, recipe))
    except EegxError as error:
        yield Entry(file=file, subject=subject, session=session, error=error)
        return
    for variable, layer, from_inside in pieces:
        captured = from_path | from_inside
        # Where no placeholder names the label, [labels] can give it by trial.
        text = captured.get("label", captured.get("trial") if recipe.labels else None)
        if text is None:
            raise EegxError(
                f"Nothing gives {file} a label. Put {{label}} into the recipe's `files` or `variable`, "
                "list labels by {trial} under [labels], or use a trials table."
            )
        trial = "-".join(part["trial"] for part in (from_path, from_inside) if "trial" in part) or None
        if label := _label(str(file), text, recipe):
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
    files = source_files(source)
    if not (matches := matching_files(recipe.files or "", source, files)):
        held = listing((file.relative_to(source).as_posix() for file in files), 4) or "no file"
        raise EegxError(
            f"No file in {source} matches '{recipe.files}'. It holds {held}. Correct `files` or the folder."
        )
    places = {(file.parent, suffix_of(file)) for file in matches}
    others = [
        file
        for file in files
        if file not in matches
        and (file.parent, suffix_of(file)) in places
        and file.name != recipe.participants
    ]
    left_out = f"Left out {counted(len(others), 'file')} that `files` does not match: {listing(others, 3)}."
    entries = [entry for file, text in matches.items() for entry in _file_entries(file, text, recipe)]
    return entries, [left_out] if others else []


class _Finder:
    """Finds a table's files under the source, whatever their letter case, slashes or upper folders."""

    def __init__(self, source: Path) -> None:
        self.source = source
        self.by_name: dict[str, list[Path]] = {}
        for file in source_files(source):
            self.by_name.setdefault(file.name.lower(), []).append(file)

    def find(self, row: Row) -> tuple[Path, EegxError | None]:
        stated = Path(row.text("file").replace("\\", "/"))
        namesakes = self.by_name.get(stated.name.lower(), [])
        if self.source / stated in namesakes or (stated.is_absolute() and stated.is_file()):
            return self.source / stated, None
        ending = "/" + stated.as_posix().lower()
        found = [file for file in namesakes if file.absolute().as_posix().lower().endswith(ending)]
        if len(found) > 1:
            raise row.error(f"'{stated}' may be {listing(found, 2)}. Add the folder to its name.")
        if found:
            return found[0], None
        hint = suggestion(stated.name, (files[0].name for files in self.by_name.values()))
        return self.source / stated, row.error(
            f"{self.source} has no file '{stated}'.{hint} Correct the name or the folder."
        )


def _seconds(row: Row, column: str) -> float | None:
    if column not in row:
        return None
    if not 0 <= (value := row.number(column)) < 1e9 or (column == "duration" and not value):
        raise row.error(f"`{column}` is {value:g}. Give seconds, above 0 for a duration.")
    return value


def from_table(recipe: Recipe, table: Path, source: Path) -> tuple[list[Entry], People]:
    """The trials, and the sex and age that the table gives."""
    rows = read_table(
        table, ["file", "subject", "label"], aliases={"gender": "sex"}, encoding=recipe.encoding
    )
    columns = list(dict.fromkeys(name for row in rows for name in row.cells))
    extra = [name for name in columns if name not in _OWN_COLUMNS]
    for name in extra:
        if name in RESERVED or not re.fullmatch(r"[^\W_][^/\\]*", name) or name == "zarr.json":
            raise EegxError(
                f"{table} has a column `{ascii(name)[1:-1]}`, which cannot name a coordinate. Rename it."
            )
    finder, entries = _Finder(source), []
    people: People = {}
    for row, facts in zip(rows, fact_columns(rows, extra), strict=True):
        origin, subject = f"{table}, line {row.line},", row.name("subject")
        if not (label := _label(origin, row.name("label"), recipe)):
            continue
        for column, other in (("onset", "duration"), ("duration", "onset")):
            stands_in = column == "duration" and recipe.duration is not None
            if column in columns and column not in row and other in row and not stands_in:
                raise row.error(
                    f"`{column}` is empty. Fill it in, or leave `{other}` empty too for the whole file."
                )
        if "polarity" in facts:
            facts["polarity"] = label_word(str(facts["polarity"]))
            if facts["polarity"] not in POLARITIES:
                raise row.error(
                    f"`polarity` is '{row.text('polarity')}'. Write {listing(POLARITIES)} or nothing."
                )
        file, error = finder.find(row)
        if error is None:
            _check_type(file)
        for name, value in person(row).items():
            if people.setdefault(subject, {}).setdefault(name, value) != value:
                raise row.error(f"`{name}` differs from this subject's earlier rows. Give one value.")
        entries.append(
            Entry(
                file=file,
                subject=subject,
                session=row.name("session") if "session" in columns else "1",
                label=label,
                trial=row.name("trial") if "trial" in columns else None,
                variable=row.text("variable") if "variable" in row else recipe.variable,
                onset=_seconds(row, "onset"),
                duration=_seconds(row, "duration"),
                facts=facts,
                origin=origin,
                error=error,
            )
        )
    return entries, people
