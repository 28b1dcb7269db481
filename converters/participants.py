"""Matching a table of participants to the subjects that were found."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from eegx import EegxError
from eegx.bids import Session
from eegx.bids.helpers import PARTICIPANT_ALIASES, Row, comparable_label, listing, read_person, read_table

from .discovery import side_files

People = dict[str, dict[str, str | float]]

TABLE_ENDING = r"\.(csv|tsv|xlsx?)"


def _number(text: str) -> str | None:
    """The 7 of S07, Subject7 or 007."""
    return match[1] if (match := re.fullmatch(r"\D*(\d+)", comparable_label(text))) else None


def _key(text: str) -> str:
    return re.sub(r"[\W_]", "", comparable_label(text))


def read_participants(
    file: Path, subjects: Iterable[str], encoding: str | None = None
) -> tuple[People, list[str]]:
    """Sex and age by subject, and warnings. No other column is read: they can hold names or health."""
    rows: dict[str, Row] = {}
    for row in read_table(file, ["subject"], aliases=PARTICIPANT_ALIASES, encoding=encoding):
        if "subject" in row and rows.setdefault(_key(row.name("subject")), row) is not row:
            raise row.error("this subject is listed twice. Keep one row.")
    if not any("sex" in row or "age" in row for row in rows.values()):
        raise EegxError(f"{file} has no `sex` or `age`. Name the columns so.")
    people, lacking, warnings, subjects = {}, [], [], list(dict.fromkeys(subjects))
    for subject in subjects:
        # Numbers are compared only where one side is a bare number, since A1 and B1 are two people.
        alike = [
            key
            for key in rows
            if _number(key) and _number(key) == _number(subject) and (key.isdigit() or subject.isdigit())
        ]
        unique = len(alike) == 1 and sum(_number(other) == _number(subject) for other in subjects) == 1
        if match := rows.get(_key(subject), rows[alike[0]] if unique else None):
            people[subject], doubts = read_person(match)
            warnings += doubts
        else:
            lacking.append(subject)
    if lacking:
        warnings.append(f"{file} has no row for subject {listing(lacking)}.")
    return people, warnings


def optional_participants(source: Path, name: str, sessions: Sequence[Session]) -> tuple[People, list[str]]:
    """A publisher's table, which the signals can do without."""
    for file in side_files(source, name + TABLE_ENDING)[:1]:
        try:
            return read_participants(file, (session.subject for session in sessions))
        except EegxError as error:
            return {}, [f"The participants table is left out: {error}"]
    return {}, []
