"""A recipe's trials, from its table. An odd row or cell costs only itself."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from pathlib import Path

from eegx import EegxError
from eegx.bids.helpers import (
    POLARITIES,
    RESERVED,
    Row,
    fact_columns,
    is_undecoded,
    listing,
    read_table,
    suggestion,
)

from ..formats.opening import ARRAYS, has_epochs, suffix_of
from ..participants import People, read_person
from ..publisher import label_word
from .entries import Entry, check_type, class_of
from .patterns import list_files, normal_form
from .recipe_file import Recipe

_OWN_COLUMNS = {"file", "subject", "label", "session", "trial", "onset", "duration", "variable", "sex", "age"}
# In the other columns, a cell in an unknown code page is left out.
_NEEDED = _OWN_COLUMNS - {"sex", "age"} | {"stimulus"}

# Words in the header of a column that was probably meant as `onset` or `duration`.
_TIME_WORDS = {
    "onset": re.compile("onset|(?<![a-z])(start|begin)"),
    "duration": re.compile("duration|(?<![a-z])(dur|length|end|stop|offset)(time)?(?![a-z])"),
}

# The subject and session as the table spells them.
Place = tuple[str, str]


@dataclass
class TrialsTable:
    """`oddities` are lines by warning and place. They are stored, so they quote no cell."""

    entries: list[Entry] = field(default_factory=list)
    people: People = field(default_factory=dict)
    oddities: dict[str, dict[Place, list[int]]] = field(default_factory=dict)

    def note(self, row: Row, warning: str) -> None:
        row = replace(row, fault=None)
        subject, session = (
            row.name(name) if name in row and not is_undecoded(row.cells[name]) else default
            for name, default in (("subject", ""), ("session", "1"))
        )
        self.oddities.setdefault(warning, {}).setdefault((subject, session), []).append(row.line)

    @cached_property
    def _places(self) -> set[Place]:
        return {(entry.subject, entry.session) for entry in self.entries}

    def warnings_of(self, entries: Sequence[Entry]) -> list[str]:
        """For one session's entries. A row that belongs to no known session may belong to any."""
        session_places = {(entry.subject, entry.session) for entry in entries}
        return [
            f"{warning}: line {listing(sorted(line for lines in places.values() for line in lines))}."
            for warning, places in self.oddities.items()
            if any(place in session_places or place not in self._places for place in places)
        ]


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


def _check_columns(table: Path, columns: Sequence[str], recipe: Recipe) -> None:
    if recipe.events and (timed := [name for name in ("onset", "duration", "order") if name in columns]):
        raise EegxError(
            f"{table} has a column `{timed[0]}`, and the recipe takes its trials from events. "
            "Remove that column, or `events`."
        )


def _note_unread_times(
    rows: Sequence[Row], columns: Sequence[str], recipe: Recipe, table: TrialsTable
) -> None:
    """With one row for each file, nothing else would show that the trials were not cut as meant."""
    for name, words in _TIME_WORDS.items():
        if recipe.events or name in columns or (name == "duration" and recipe.duration is not None):
            continue
        for column in filter(words.search, columns):
            for row in (row for row in rows if not is_undecoded(column) and not row.is_blank(column)):
                table.note(
                    row, f"The trials table's `{column}` cuts no trial; a column `{name}` in seconds would"
                )


def _flaw(row: Row, columns: Sequence[str], recipe: Recipe) -> tuple[str, str] | None:
    """Why a row gives no trial, and the remedy. An ambiguous number is an error: only the user can tell."""
    if row.fault:
        return "its cells do not match the header", f"Here, {row.fault}"
    needed = ["file", "subject", *(name for name in ("session", "trial") if name in columns)]
    if not recipe.events:
        needed.append("label")
    for name in needed:
        if name not in row:
            return f"`{name}` is empty", "Fill it in, or delete the row."
    for name, other in (("onset", "duration"), ("duration", "onset")):
        if name not in row:
            if name in columns and other in row and (name == "onset" or recipe.duration is None):
                return f"`{name}` is empty", f"Fill it in, or leave `{other}` empty too for the whole file."
        elif not row.is_number(name):
            return f"`{name}` is not a number", "Write seconds, like 12.5."
        elif not 0 <= row.number(name) < 1e9 or (name == "duration" and not row.number(name)):
            return f"`{name}` is negative, too large or 0", "Give seconds, above 0 for a duration."
    return None


def _drop_flawed_rows(
    rows: Sequence[Row], columns: Sequence[str], recipe: Recipe, table: TrialsTable
) -> list[Row]:
    """Without a run, the later trials of its session could not be numbered, so there no row may be odd."""
    flaws = {row.line: flaw for row in rows if (flaw := _flaw(row, columns, recipe))}
    numbering = "" if "trial" in columns else ", and the others are numbered without it"
    for row in rows:
        if row.line in flaws:
            problem, remedy = flaws[row.line]
            if recipe.events or 2 * len(flaws) > len(rows):
                raise row.error(f"{problem}. {remedy}")
            table.note(row, f"A row of the trials table is left out where {problem}{numbering}")
        elif row.is_uneven:
            table.note(row, "Check for shifted cells where the trials table has more or fewer separators")
    return [row for row in rows if row.line not in flaws]


def _fact_name(column: str) -> str:
    if column not in RESERVED and column != "zarr.json" and re.fullmatch(r"[^\W_][^/\\]*", column):
        return column
    return "source_" + re.sub(r"\W", "_", column).strip("_")


def _read_facts(
    rows: Sequence[Row], columns: Sequence[str], table: TrialsTable
) -> list[dict[str, str | float]]:
    """Each row's cells in the columns that become coordinates."""
    extra, readable = [name for name in columns if name not in _OWN_COLUMNS], []
    for row in rows:
        cells = {
            name: cell for name, cell in row.cells.items() if name in _NEEDED or not is_undecoded(name + cell)
        }
        if len(cells) < len(row.cells):
            table.note(
                row, "Cells of the trials table are left out where `encoding` must name their code page"
            )
        if "polarity" in cells:
            cells["polarity"] = label_word(cells["polarity"])
            if cells["polarity"] not in POLARITIES:
                del cells["polarity"]
                table.note(
                    row,
                    f"The trials table's `polarity` is left out where it is none of {listing(POLARITIES)}",
                )
        readable.append(replace(row, cells=cells))
    for name in extra:
        stated = [row for row in readable if not row.is_blank(name)]
        words = [row for row in stated if not row.is_number(name)]
        if name != "stimulus" and 2 * len(words) < len(stated):
            for row in words:
                table.note(row, f"The trials table's `{name}` is text, because not every cell is a number")
    names = {name: _fact_name(name) for name in extra}
    if twice := [name for name, count in Counter(names.values()).items() if count > 1]:
        raise rows[0].error(f"two columns would be called `{twice[0]}`. Rename one in the header.")
    return [{names[name]: value for name, value in facts.items()} for facts in fact_columns(readable, extra)]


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


def _settle_order(rows: Sequence[Row], table: TrialsTable) -> None:
    is_place = _order_is_place(table.entries)
    shift = any(entry.facts.get("order") == 0 for entry in table.entries)
    for index, (row, entry) in enumerate(zip(rows, table.entries, strict=True)):
        if "order" not in (facts := dict(entry.facts)):
            continue
        if is_place:
            facts["order"] = float(facts["order"]) + shift
        else:
            facts["source_order"] = facts.pop("order")
            table.note(
                row, "The table's `order` does not number each session's trials, and is `source_order`"
            )
        table.entries[index] = replace(entry, facts=facts)


def from_table(recipe: Recipe, path: Path, source: Path) -> TrialsTable:
    required = ["file", "subject"] if recipe.events else ["file", "subject", "label"]
    rows = read_table(path, required, aliases={"gender": "sex"}, encoding=recipe.encoding, keep_faulty=True)
    columns = list(dict.fromkeys(name for row in rows if not row.fault for name in row.cells))
    _check_columns(path, columns, recipe)
    table, finder, is_epoched = TrialsTable(), _Finder(source), cache(has_epochs)
    rows, listed = _drop_flawed_rows(rows, columns, recipe, table), []
    _note_unread_times(rows, columns, recipe, table)
    by_subject: dict[str, list[Row]] = {}
    for row, facts in zip(rows, _read_facts(rows, columns, table), strict=True):
        origin, subject = f"{path}, line {row.line},", row.name("subject")
        if recipe.events:
            label = row.name("label") if "label" in row else ""
        elif not (label := class_of(origin, row.name("label"), recipe)):
            continue
        file, error = finder.find(row)
        has_layers = "trial" in (recipe.axes or ()) and suffix_of(file) in ARRAYS
        if error is None:
            check_type(file)
            try:
                has_layers |= not recipe.events and is_epoched(file)
            except EegxError as fault:
                error = fault
        listed.append(row)
        by_subject.setdefault(subject, []).append(row)
        table.entries.append(
            Entry(
                file=file,
                subject=subject,
                session=row.name("session") if "session" in columns else "1",
                label=label,
                trial=row.name("trial") if "trial" in columns else None,
                variable=row.text("variable") if "variable" in row else recipe.variable,
                layer=_layer(row) if has_layers else None,
                onset=row.number("onset") if "onset" in row else None,
                duration=row.number("duration") if "duration" in row else None,
                facts=facts,
                origin=origin,
                error=error,
            )
        )
    _check_stretches([entry for entry in table.entries if not entry.error], recipe)
    _settle_order(listed, table)
    words = [row for row in listed if "trial" in row and not row.is_number("trial")]
    if 2 * len(words) < len(listed):
        for row in words:
            table.note(row, "A session's trials are numbered anew where the table's `trial` is not a number")
    table.people = {subject: read_person(stated) for subject, stated in by_subject.items()}
    return table
