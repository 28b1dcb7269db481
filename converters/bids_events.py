"""A BIDS events table as trials, periods, markers and breaks. An odd row or cell costs only itself."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from eegx import EegxError
from eegx.bids import Request
from eegx.bids.helpers import (
    POLARITIES,
    RESERVED,
    Row,
    column_name,
    fact_columns,
    is_undecoded,
    listing,
    read_table,
)

from .bids_layout import column_entry
from .formats.markers import BREAK, is_housekeeping
from .publisher import label_word, look_alikes

_LEFT_OUT = "are left out, and the trials are numbered without them."
_ODD_TIME = f"Events with a missing, negative or unreadable onset or duration {_LEFT_OUT}"
_ODD_ROW = f"Events with more cells than the header {_LEFT_OUT}"
_UNEVEN = "Some events have more or fewer tabs than the others. Check that their cells have not shifted."
_ODD_UNIT = "events.json gives times in another unit. They are read as seconds, which BIDS requires."
_ODD_CELL = "Some cells of the events are not UTF-8, and are left out."
_ODD_CLASS = f"Events whose class is not UTF-8 {_LEFT_OUT} Save events.tsv as UTF-8 to keep them."
_SECONDS_PER = {"ms": 1e-3, "msec": 1e-3, "millisecond": 1e-3, "milliseconds": 1e-3}


@dataclass(frozen=True)
class Span:
    """A trial or a period that eegx marked, in seconds. Without a duration, it is the whole recording."""

    onset: float
    duration: float | None
    name: str
    number: int | None = None
    facts: Mapping[str, str | float] = field(default_factory=dict)


@dataclass
class RunEvents:
    """`markers` are (onset, duration, name) of the rows that are no trials under their own name."""

    trials: list[Span] = field(default_factory=list)
    periods: list[Span] = field(default_factory=list)
    markers: list[tuple[float, float, str]] = field(default_factory=list)
    breaks: list[float] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def spell_classes(names: Iterable[str]) -> tuple[dict[str, str], list[str]]:
    """Each name's label, in lower case unless that would merge two classes, and a warning if so."""
    groups: dict[str, list[str]] = {}
    for name in dict.fromkeys(names):
        groups.setdefault(label_word(name), []).append(name)
    labels = {
        name: word if len(group) == 1 and word != "n/a" else name
        for word, group in groups.items()
        for name in group
    }
    if alike := [" and ".join(group) for group in groups.values() if len(group) > 1]:
        return labels, [
            f"These classes differ only in case, and stay apart: {listing(alike)}. --classes merges them."
        ]
    return labels, look_alikes(groups)


def _number(row: Row, column: str) -> float | None:
    try:
        return row.number(column)
    except EegxError:
        return None


def _read_usable_rows(table: Path, warnings: list[str]) -> list[Row]:
    """The rows whose cells match the header. Where most onsets are unreadable, the table is at fault."""
    rows = read_table(table, ["onset"], is_bids=True, keep_faulty=True)
    odd = [row for row in rows if not row.is_blank("onset") and _number(row, "onset") is None]
    if 2 * len(odd) > len(rows):
        odd[0].number("onset")
    warnings += [_ODD_ROW if row.fault else _UNEVEN for row in rows if row.fault or row.is_uneven]
    return [row for row in rows if not row.fault]


def _fact_name(column: str) -> str:
    if column == "stim_file":
        return "stimulus"
    name = re.sub(r"\W", "_", column).strip("_")
    return f"source_{name}" if name in RESERVED or name in ("label", "") else name


def _fact_names(columns: Iterable[str]) -> dict[str, str]:
    """A name for each column. Where two would share one, `stim_file` comes first, and then the exact name."""
    names: dict[str, str] = {}
    for column in sorted(columns, key=lambda column: (column != "stim_file", column != _fact_name(column))):
        name = _fact_name(column)
        while name in names.values():
            name = f"source_{name}"
        names[column] = name
    return names


class EventReader:
    """Reads each run's events, and keeps count of what it saw and left out."""

    def __init__(self, request: Request, *, by_eegx: bool) -> None:
        self.column = column_name(request.label or "trial_type")
        self.duration, self.classes, self.by_eegx = request.duration, request.classes, by_eegx
        self.n_instants, self.has_events = 0, False
        self.names: dict[str, None] = {}
        self.chosen: set[str] = set()

    def class_of(self, name: str) -> str | None:
        """None for an event that `classes` leaves out. Case matters only where `classes` tells it apart."""
        self.names[name] = None
        if self.classes is None:
            return name
        matches = [event for event in self.classes if label_word(event) == label_word(name)]
        if name in matches or len(matches) == 1:
            self.chosen.add(event := name if name in matches else matches[0])
            return self.classes[event]
        return None

    def _check_column(self, table: Path, rows: Sequence[Row]) -> None:
        """A table of nothing but boundaries and artefacts needs no column of classes."""
        names = (row.cells.get("trial_type") or row.cells.get("value", "") for row in rows)
        if all(map(is_housekeeping, names)):
            return
        self.has_events = True
        if any(self.column in row for row in rows):
            return
        try:
            read_table(table, ["onset", self.column], is_bids=True, keep_faulty=True)
        except EegxError as error:
            raise EegxError(f"{error} Or choose the column of classes with --label.") from None

    def _trial_class(self, row: Row, artefacts: set[str]) -> str | None:
        if self.column not in row:
            return None
        name = row.name(self.column)
        if self.classes is None and self.by_eegx and not ("trial" in row or "label" in row):
            return None
        is_named = name in (self.classes or ()) or (self.by_eegx and "trial" in row)
        if not is_named and (marks := set(filter(is_housekeeping, [name, row.cells.get("trial_type", "")]))):
            artefacts |= marks
            return None
        return self.class_of(name)

    def _with_facts(self, trials: Sequence[tuple[Span, Row]], sidecar: dict[str, Any]) -> list[Span]:
        rows = [row for _, row in trials]
        dropped = {"onset", "duration", "sample", self.column}
        if self.by_eegx:
            dropped |= {"trial", "trial_type", "label", "recording_start"}
        columns = dict.fromkeys(name for row in rows for name in row.cells if name not in dropped)
        # The dot is BIDS's only decimal mark, so 1,2 is text.
        as_text = {name for row in rows for name, cell in row.cells.items() if "," in cell}
        as_text |= {name for name in columns if "string" in str(column_entry(sidecar, name, "Format"))}
        spans, names = [], _fact_names(columns)
        for (span, row), cells in zip(trials, fact_columns(rows, list(columns), as_text), strict=True):
            facts = {names[name]: value for name, value in cells.items()}
            is_renamed = label_word(span.name) != label_word(row.name(self.column))
            if "polarity" in facts and (is_renamed or facts["polarity"] not in POLARITIES):
                facts["source_polarity"] = facts.pop("polarity")
            if (
                self.by_eegx
                and "recording" in facts
                and (start := _number(row, "recording_start")) is not None
            ):
                facts["onset"] = span.onset - start
            spans.append(replace(span, facts=facts))
        return sorted(spans, key=lambda span: span.onset)

    def read(self, table: Path, sidecar: dict[str, Any], *, markers_only: bool = False) -> RunEvents:
        events, trials, artefacts = RunEvents(), [], set[str]()
        rows = _read_usable_rows(table, events.warnings)
        if not markers_only:
            self._check_column(table, rows)
        units = [str(column_entry(sidecar, name, "Units")).lower() for name in ("onset", "duration")]
        onset_unit, duration_unit = (_SECONDS_PER.get(unit, 1) for unit in units)
        if any(unit.startswith(("sample", "min", "frame", "point")) for unit in units):
            events.warnings.append(_ODD_UNIT)
        for row in rows:
            cells = {name: cell for name, cell in row.cells.items() if not is_undecoded(name + cell)}
            if len(cells) < len(row.cells):
                events.warnings.append(_ODD_CLASS if self.column in row.cells.keys() - cells else _ODD_CELL)
                row = replace(row, cells=cells)
            onset, duration = _number(row, "onset"), _number(row, "duration")
            seconds = (duration or 0) * duration_unit
            is_odd = not (0 <= seconds < 1e9) or (duration is None and not row.is_blank("duration"))
            if onset is None or not 0 <= onset < 1e9 or (is_odd and self.duration is None):
                events.warnings.append(_ODD_TIME)
                continue
            onset *= onset_unit
            number = row.whole("trial") if self.by_eegx and "trial" in row else None
            if any(BREAK.fullmatch(cells.get(name, "")) for name in ("trial_type", "value")) and not number:
                events.breaks.append(onset)
                continue
            if self.by_eegx and "period" in row:
                events.periods.append(Span(onset, seconds, row.text("period"), number))
                continue
            label = None if markers_only else self._trial_class(row, artefacts)
            if label is not None and (self.duration or seconds):
                trials.append((Span(onset, self.duration or seconds, label, number), row))
                if label == row.name(self.column):
                    continue
            elif label is not None:
                self.n_instants += 1
            name = next(
                (cells[name] for name in (self.column, "trial_type", "value") if name in cells), "event"
            )
            events.markers.append((onset, seconds, name))
        if artefacts:
            events.warnings.append(
                f"Artefact marks are no classes, and stay in the events: {listing(sorted(artefacts), 3)}."
            )
        events.trials = self._with_facts(trials, sidecar)
        return events
