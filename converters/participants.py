"""Matching a table of participants to the subjects that were found. An odd cell costs only itself."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from eegx import EegxError
from eegx.bids import Plan
from eegx.bids.helpers import Row, comparable_label, person, read_table

from .discovery import side_files

Person = dict[str, str | float]
# By subject: sex and age, and warnings that name no file and no person.
People = dict[str, tuple[Person, list[str]]]

TABLE_ENDING = r"\.(csv|tsv|xlsx?)"
_ALIASES = {
    **dict.fromkeys(
        ["participant_id", "participant", "subject_id", "subjects", "sub", "id", "no", "no."], "subject"
    ),
    "gender": "sex",
    **dict.fromkeys(["age_(years)", "age_years"], "age"),
}
_WANTED = {"sex": "F, M or O", "age": "one number in a known unit"}
_NO_ROW = "The participants table has no row for some subjects, so their sex and age are left out."


def _key(text: str) -> str:
    """A form in which sub-S_07 and s7 are equal."""
    return re.sub(r"[\W_]", "", comparable_label(text))


def _number(text: str) -> str | None:
    """The 7 of S07, Subject7 or 007."""
    return str(int(match[1])) if (match := re.fullmatch(r"\D*(\d{1,20})", text)) else None


def _subject(row: Row) -> str:
    """Spreadsheets write 4 as 4.0."""
    return re.sub(r"^sub-|(?<=\d)[.,]00?$", "", row.cells.get("subject", ""))


def read_person(
    rows: Iterable[Row], decode: Callable[[Row, str], str] = Row.text
) -> tuple[Person, list[str]]:
    """What one subject's rows state. `decode` gives the cell of `sex` as a word, and of `age` in years."""
    facts: Person = {}
    warnings, rows = [], list(rows)
    for column, wanted in _WANTED.items():
        stated = set()
        for row in rows:
            try:
                if row.fault or not row.is_blank(column):
                    stated |= set(person(replace(row, cells={column: decode(row, column)})).values())
            except EegxError:
                warnings.append(f"The participant's {column} is not {wanted}, and is left out.")
        if len(stated) > 1:
            warnings.append(f"The participant's rows disagree on the {column}, which is left out.")
        elif stated:
            facts[column] = stated.pop()
    return facts, list(dict.fromkeys(warnings))


def participant_rows(file: Path, *, encoding: str | None = None, is_bids: bool = False) -> list[Row]:
    """No rows if none has a sex or an age. No other column is read: they can hold names or health."""
    rows = read_table(
        file, ["subject"], aliases=_ALIASES, encoding=encoding, is_bids=is_bids, keep_faulty=True
    )
    return rows if any("sex" in row or "age" in row for row in rows) else []


def match_people(
    rows: Sequence[Row], subjects: Iterable[str], decode: Callable[[Row, str], str] = Row.text
) -> People:
    """Each subject's rows are those with its label, or else with another spelling of it."""
    exact: dict[str, list[Row]] = {subject: [] for subject in subjects}
    alike: dict[str, list[Row]] = {}
    for row in rows:
        label = _subject(row)
        (exact[label] if label in exact else alike.setdefault(_key(label), [])).append(row)
    people, numbers = {}, list(map(_number, exact))
    for subject, number in zip(exact, numbers, strict=True):
        matches = exact[subject] or alike.get(_key(subject))
        if not matches and number and numbers.count(number) == 1:
            # Numbers are compared only where one side is a bare number, since A1 and B1 are two people.
            keys = [key for key in alike if _number(key) == number and (key.isdigit() or subject.isdigit())]
            matches = alike[keys[0]] if len(keys) == 1 else None
        people[subject] = read_person(matches, decode) if matches else ({}, [_NO_ROW])
    return people


def read_participants(file: Path, subjects: Iterable[str], encoding: str | None = None) -> People:
    if not (rows := participant_rows(file, encoding=encoding)):
        raise EegxError(f"{file} has no `sex` or `age`. Name the columns so.")
    return match_people(rows, subjects)


def with_people(plan: Plan, people: Mapping[str, tuple[Person, Sequence[str]]]) -> Plan:
    """The plan with these subjects' facts in place of its own, and their warnings in their sessions."""
    sessions = [
        replace(session, warnings=[*session.warnings, *people.get(session.subject, ({}, []))[1]])
        for session in plan.sessions
    ]
    known = {
        subject: {**plan.participants.get(subject, {}), **facts} for subject, (facts, _) in people.items()
    }
    return replace(plan, sessions=sessions, participants={**plan.participants, **known})


def with_optional_people(plan: Plan, read: Callable[[list[str]], People]) -> Plan:
    """The signals can do without a table that cannot be read. `read` takes the subjects."""
    subjects = list(dict.fromkeys(session.subject for session in plan.sessions))
    try:
        return with_people(plan, read(subjects))
    except EegxError as error:
        plan = replace(plan, warnings=[*plan.warnings, f"The participants table is left out: {error}"])
        stored = "The participants table cannot be read, so its sex and age are left out."
        return with_people(plan, {subject: ({}, [stored]) for subject in subjects})


def with_publishers_people(plan: Plan, source: Path, name: str) -> Plan:
    """From the table of this name, if it lies in or beside the source."""
    tables = side_files(source, name + TABLE_ENDING)
    return with_optional_people(
        plan, lambda subjects: read_participants(tables[0], subjects) if tables else {}
    )
