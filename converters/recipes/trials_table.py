"""A recipe's trials, from its table."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

from eegx import EegxError
from eegx.bids.helpers import (
    POLARITIES,
    RESERVED,
    Row,
    fact_columns,
    listing,
    read_person,
    read_table,
    suggestion,
)

from ..formats.opening import ARRAYS, has_epochs, suffix_of
from ..participants import People
from ..publisher import label_word
from .entries import Entry, check_type, class_of
from .patterns import list_files, normal_form
from .recipe_file import Recipe

_OWN_COLUMNS = {"file", "subject", "label", "session", "trial", "onset", "duration", "variable", "sex", "age"}


class _Finder:
    """Finds a table's files under the source, whatever their letter case, slashes or upper folders."""

    def __init__(self, source: Path) -> None:
        self.source = source
        self.by_name: dict[str, list[Path]] = {}
        for file in list_files(source):
            self.by_name.setdefault(normal_form(file.name).lower(), []).append(file)

    def find(self, row: Row) -> tuple[Path, EegxError | None]:
        stated = Path(normal_form(row.text("file")).replace("\\", "/"))
        namesakes = self.by_name.get(stated.name.lower(), [])
        exact = [file for file in namesakes if normal_form(str(file.relative_to(self.source))) == str(stated)]
        if exact or (stated.is_absolute() and stated.is_file()):
            return exact[0] if exact else stated, None
        ending = "/" + stated.as_posix().lower()
        matches = [
            file for file in namesakes if normal_form(file.absolute().as_posix()).lower().endswith(ending)
        ]
        if len(matches) > 1:
            raise row.error(f"'{stated}' may be {listing(matches, 2)}. Add the folder to its name.")
        if matches:
            return matches[0], None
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


def _check_columns(table: Path, columns: Sequence[str], recipe: Recipe) -> None:
    for name in set(columns) - _OWN_COLUMNS - {"order"}:
        if name in RESERVED or not re.fullmatch(r"[^\W_][^/\\]*", name) or name == "zarr.json":
            raise EegxError(
                f"{table} has a column `{ascii(name)[1:-1]}`, which cannot name a coordinate. Rename it."
            )
    if recipe.events and (timed := [name for name in ("onset", "duration", "order") if name in columns]):
        raise EegxError(
            f"{table} has a column `{timed[0]}`, and the recipe takes its trials from events. "
            "Remove that column, or `events`."
        )


def _check_times(row: Row, columns: Sequence[str], recipe: Recipe) -> None:
    for column, other in (("onset", "duration"), ("duration", "onset")):
        stands_in = column == "duration" and recipe.duration is not None
        if column in columns and column not in row and other in row and not stands_in:
            raise row.error(
                f"`{column}` is empty. Fill it in, or leave `{other}` empty too for the whole file."
            )


def _lacks_onset(row: Row, columns: Sequence[str]) -> bool:
    """A duration with no onset beside it, or an onset before the recording began."""
    return row.number("onset") < 0 if "onset" in row else "onset" in columns and "duration" in row


def _layer(row: Row) -> int:
    if "trial" not in row or row.whole("trial") < 1:
        raise row.error("this file holds several trials. Give this one's place in it under `trial`, from 1.")
    return row.whole("trial") - 1


def _check_stretches(entries: Sequence[Entry], recipe: Recipe) -> None:
    first_of: dict[object, Entry] = {}
    sharing: dict[object, Entry] = {}
    for entry in entries:
        signal = entry.file, entry.variable, entry.layer
        if (first := first_of.setdefault((signal, entry.onset or 0), entry)) is not entry:
            raise EegxError(
                f"{first.origin} and {entry.origin} list the same stretch. Delete one, or add onsets."
            )
        other = sharing.setdefault(signal, entry)
        if other is not entry and recipe.duration is None and None in (other.duration, entry.duration):
            raise EegxError(
                f"{other.origin} and {entry.origin} share a file, and one has no duration. "
                "Fill in `duration`, in the table or the recipe."
            )


def _order_is_place(entries: Sequence[Entry]) -> bool:
    """Whether `order` numbers each session's trials. It can also name a counterbalancing group."""
    places = [
        (entry.subject, entry.session, entry.facts["order"]) for entry in entries if "order" in entry.facts
    ]
    are_numbers = all(isinstance(place, float) and place.is_integer() and place >= 0 for *_, place in places)
    return are_numbers and len(set(places)) == len(places)


def _settle_order(entries: list[Entry]) -> tuple[list[Entry], list[str]]:
    if _order_is_place(entries):
        shift = any(entry.facts.get("order") == 0 for entry in entries)
        return [
            replace(entry, facts={**entry.facts, "order": float(entry.facts["order"]) + shift})
            if "order" in entry.facts
            else entry
            for entry in entries
        ], []
    renamed = [
        replace(
            entry,
            facts={"source_order" if name == "order" else name: value for name, value in entry.facts.items()},
        )
        for entry in entries
    ]
    return renamed, [
        "The table's `order` does not number each session's trials, and is kept as `source_order`."
    ]


def from_table(recipe: Recipe, table: Path, source: Path) -> tuple[list[Entry], People, list[str]]:
    """The trials, the sex and age that the table gives, and warnings."""
    required = ["file", "subject"] if recipe.events else ["file", "subject", "label"]
    rows = read_table(table, required, aliases={"gender": "sex"}, encoding=recipe.encoding)
    columns = list(dict.fromkeys(name for row in rows for name in row.cells))
    _check_columns(table, columns, recipe)
    warnings = []
    if (odd := [row for row in rows if _lacks_onset(row, columns)]) and len(odd) < len(rows):
        rows = [row for row in rows if not _lacks_onset(row, columns)]
        lines = listing(row.line for row in odd)
        warnings.append(
            f"Some trials of the table are left out, as their `onset` is empty or negative: line {lines}."
        )
    finder, entries, is_epoched = _Finder(source), [], cache(has_epochs)
    people: People = {}
    extra = [name for name in columns if name not in _OWN_COLUMNS]
    for row, facts in zip(rows, fact_columns(rows, extra), strict=True):
        origin, subject = f"{table}, line {row.line},", row.name("subject")
        if recipe.events:
            label = row.name("label") if "label" in row else ""
        elif not (label := class_of(origin, row.name("label"), recipe)):
            continue
        _check_times(row, columns, recipe)
        if "polarity" in facts:
            facts["polarity"] = label_word(str(facts["polarity"]))
            if facts["polarity"] not in POLARITIES:
                raise row.error(
                    f"`polarity` is '{row.text('polarity')}'. Write {listing(POLARITIES)} or nothing."
                )
        file, error = finder.find(row)
        has_layers = "trial" in (recipe.axes or ()) and suffix_of(file) in ARRAYS
        if error is None:
            check_type(file)
            try:
                has_layers |= not recipe.events and is_epoched(file)
            except EegxError as fault:
                error = fault
        stated, of_person = read_person(row)
        warnings += of_person
        for name, value in stated.items():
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
                layer=_layer(row) if has_layers else None,
                onset=_seconds(row, "onset"),
                duration=_seconds(row, "duration"),
                facts=facts,
                origin=origin,
                error=error,
            )
        )
    _check_stretches([entry for entry in entries if not entry.error], recipe)
    entries, of_order = _settle_order(entries)
    return entries, people, warnings + of_order
