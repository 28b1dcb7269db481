"""Signals in text files: CSV or TSV, plain or gzipped, with channels in columns or in rows."""

import csv
import gzip
import io
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from eegx._tables import text as texts
from eegx.errors import EegxError

from .signal import AGAIN, MAX_CHANNELS, reading

MAX_MEGABYTES = 2048
_PREAMBLE_LINES = 100
_MISSING = ["", "NaN", "nan", "NAN", "NA", "N/A", "n/a", "#N/A", "null"]
_SEPARATORS = ("\t", ";", "|", ",", " ")


@dataclass(frozen=True)
class Matrix:
    """Numbers as the file lays them out, with the names above the columns or before the rows.

    `faults` say, by column, why one could not be read as numbers; such a column is NaN.
    """

    values: np.ndarray
    column_names: list[str] | None
    row_names: list[str] | None
    faults: dict[int, str]


def _text(file: Path, encoding: str | None) -> str:
    limit = MAX_MEGABYTES * 2**20
    with reading(file, "a text file"), file.open("rb") as stream:
        packed = stream.read(2) == b"\x1f\x8b"
        stream.seek(-4 if packed else 0, io.SEEK_END)
        stated = int.from_bytes(stream.read(4), "little") if packed else stream.tell()
        stream.seek(0)
        # A cut gzip file ends in any four bytes, so a size counts only if gzip could have reached it.
        too_large = stated > limit and (not packed or stated < 1100 * file.stat().st_size)
        content = (
            b"" if too_large else gzip.GzipFile(fileobj=stream).read(limit + 1) if packed else stream.read()
        )
    if too_large or len(content) > limit:
        raise EegxError(
            f"{file} is damaged or holds more than {MAX_MEGABYTES:,} MB of text, the limit. "
            "Split it or save it as .npy."
        )
    return texts.decode_text(file, content, encoding)


def _cells(line: str, separator: str) -> list[str]:
    cells = [
        cell.strip()
        for cell in next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True), [])
    ]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_values(cells: list[str]) -> bool:
    numbers = sum(map(texts.looks_numeric, cells))
    return numbers > 0 and 2 * (numbers + sum(cell in _MISSING for cell in cells)) >= len(cells)


def _is_full(cells: list[str], width: int) -> bool:
    return _is_values(cells) and (len(cells) >= width or sum(map(texts.looks_numeric, cells)) > width / 2)


def _layout(file: Path, lines: list[str]) -> tuple[str, int, list[str] | None]:
    """The separator, the index of the first line of values, and the header above it."""
    options = []
    for separator in _SEPARATORS:
        rows = [(index, cells) for index, line in enumerate(lines) if (cells := _cells(line, separator))]
        if rows and _is_values(rows[-1][1]):
            options.append((separator, rows))
    if not options:
        raise EegxError(f"{file} has no rows of numbers near its top. Check that it is a signal.")
    separator, rows = next((option for option in options if len(option[1][-1][1]) > 1), options[0])
    width = len(rows[-1][1])
    first = len(rows) - 1
    while (
        first and _is_values(rows[first - 1][1]) and lines[rows[first - 1][0]].count(separator) >= width // 2
    ):
        first -= 1
    # A title can hold a number or two. A full row of them is signal, even with a stray line below it.
    first = min(first, next(place for place, (_, cells) in enumerate(rows) if _is_full(cells, width)))
    above = [cells for _, cells in rows[:first] if len(cells) > 1 or width == 1]
    # A row of units may stand between the names and the values; names do not repeat.
    header = max(reversed(above), key=lambda cells: (len(cells) >= width, len(set(cells))), default=None)
    return separator, rows[first][0], header


def _column(file: Path, cells: pd.Series, lines: np.ndarray) -> tuple[np.ndarray, str | None]:
    """A column that the fast parser left as text."""
    stripped = ["" if pd.isna(cell) else str(cell).strip() for cell in cells]
    marks = set(filter(None, map(texts.decimal_mark, stripped)))
    values = np.full(len(cells), np.nan)
    for row, cell in enumerate(stripped):
        try:
            if cell not in _MISSING:
                values[row] = texts.parse_number(cell, marks)
        except ValueError as error:
            return values, f"{file}, line {lines[row]}: '{texts.printable(cell)}' {error}."
    return values, None


def read_matrix(file: Path, encoding: str | None = None) -> Matrix:
    text = _text(file, encoding)
    with reading(file, "a table of numbers"):
        head = text.split("\n", _PREAMBLE_LINES)[:_PREAMBLE_LINES]
        separator, first, header = _layout(file, head)
        rows = [_cells(line, separator) for line in head[first:]]
        marks = {texts.decimal_mark(cell) for cells in rows for cell in cells[:MAX_CHANNELS]} - {None}
        width = max(len(header or ()), *map(len, rows))
        if header and width > len(header):
            raise EegxError(
                f"{file} has {len(header)} names above rows of {width} cells. "
                "Give every column a name, and use a separator that is not the decimal mark."
            )
        start = sum(len(line) + 1 for line in head[:first])
        # Spare separators at the ends of lines, which many programs write, would count as columns.
        body = re.sub(f"[{separator} ]+$", "", text[start:], flags=re.MULTILINE)
        if separator != "," and not marks and re.search(r"\d,\d", body):
            raise EegxError(
                f"{file} has commas that may be decimal marks or thousands separators. Use points."
            )
        table = pd.read_csv(
            io.BytesIO(body.encode(errors="replace")),
            sep=r"\s+" if separator == " " else separator,
            header=None,
            names=range(width),
            decimal="," if marks == {","} else ".",
            skipinitialspace=True,
            skip_blank_lines=False,
            keep_default_na=False,
            na_values=_MISSING,
            low_memory=False,
        )
    filled = np.array([bool(line) for line in body.split("\n")][: len(table)])
    table, lines = table[filled], np.flatnonzero(filled) + first + 1
    if (
        len(table) > 1
        and not text.endswith("\n")
        and pd.isna(table.iat[-1, -1])
        and not pd.isna(table.iat[-2, -1])
    ):
        raise EegxError(f"{file} is truncated: line {lines[-1]} has too few values. {AGAIN}")

    values, faults = np.empty(table.shape, order="F"), {}
    for index, cells in table.items():
        values[:, index], fault = (cells, None) if cells.dtype.kind in "fiu" else _column(file, cells, lines)
        if fault:
            faults[int(index)] = fault
    if 0 in faults and len(table) < width and not any(texts.looks_numeric(str(cell)) for cell in table[0]):
        # Above named rows, a line of sample numbers or times has no name before it.
        named = table[0].notna().to_numpy()
        names = [str(cell).strip() for cell in table[0][named]]
        return Matrix(
            values[named, 1:], None, names, {index - 1: why for index, why in faults.items() if index}
        )
    return Matrix(values, header and [*header, *[""] * (width - len(header))], None, faults)
