"""Tables of numbers in text files, plain or gzipped, with channels in columns or in rows."""

import gzip
import io
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from eegx import EegxError
from eegx.bids.helpers import (
    decimal_mark,
    decode_text,
    is_site,
    looks_numeric,
    parse_number,
    printable,
)

from .odd_lines import are_few, mend_lines, split_cells, trim_cells
from .signal import MAX_CHANNELS, check_array_size, reading
from .units import microvolts_per

MAX_MEGABYTES = 2048
_PREAMBLE_LINES = 200
# With what Python, R, C and spreadsheets write where there is no number.
_MISSING = ["", "?", "-", "None", "#N/A", "#VALUE!", "#DIV/0!", "#NUM!", "-nan", "-nan(ind)", "NaN"]
_MISSING += [spelling for word in ("n/a", "na", "nan", "null") for spelling in (word, word.upper())]
# A comma can also be the decimal mark, so the others come first.
_SEPARATORS = ("\t", ";", "|", ",", " ")
_COMMENT = r"%|#(?![A-Z]+/?\w*[!?]|N/A)|title:"
NO_NUMBERS = "Some cells of the signal are no numbers, and count as missing."
TIME_OF_DAY = re.compile(r"\d{1,2}:\d\d(:\d\d)?([.,]\d+)?")

Lines = list[tuple[int, list[str]]]


@dataclass(frozen=True)
class Matrix:
    """Numbers as the file lays them out, with the names above the columns or before the rows.

    A cell that is no number is NaN. Its column is also in `texts`, and `faults` tell of the first such cell.
    `n_cells` is the most cells that a row has, and `cut_line` a last line that has too few.
    """

    values: np.ndarray
    column_names: list[str] | None
    row_names: list[str] | None
    faults: dict[int, str] = field(default_factory=dict)
    texts: dict[int, np.ndarray] = field(default_factory=dict)
    preamble: str = ""
    units: Sequence[str] = ()
    n_cells: int = 0
    cut_line: int | None = None
    has_empty_rows: bool = False
    warnings: Sequence[str] = ()

    def select_rows(self, rows: np.ndarray | slice) -> "Matrix":
        if isinstance(rows, np.ndarray) and rows.all():
            return self
        texts = {column: cells[rows] for column, cells in self.texts.items()}
        return replace(self, values=self.values[rows], texts=texts)

    def check_numbers(self, columns: Iterable[int]) -> list[str]:
        """A few cells of a signal's columns may be no numbers. Returns a warning of them."""
        odd = [column for column in columns if column in self.faults]
        for column in odd:
            n_words = np.count_nonzero(np.isnan(self.values[:, column]) & (self.texts[column] != ""))
            if not are_few(int(n_words), len(self.values)):
                raise EegxError(f"{self.faults[column]} Correct it, and the others like it.")
        return [NO_NUMBERS] if odd else []


def read_content(file: Path) -> bytes:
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
    return content


def _numeric(cells: Sequence[str]) -> set[int]:
    return {index for index, cell in enumerate(cells[: 2 * MAX_CHANNELS]) if looks_numeric(cell)}


def _choose_separator(file: Path, lines: list[str]) -> tuple[str, list[str]]:
    """Also gives a row of values. The last line alone may be an event, or be cut short."""
    last = [line for line in lines if line.strip() and not re.match(_COMMENT, line)][:-6:-1]
    options = []
    for separator in _SEPARATORS:
        rows = [trim_cells(split_cells(line, separator)) for line in last]
        if numbers := _numeric(row := max(rows, key=lambda cells: len(_numeric(cells)), default=[])):
            is_mostly_numbers = 2 * (len(numbers) + sum(cell in _MISSING for cell in row)) >= min(
                len(row), 2 * MAX_CHANNELS
            )
            options.append(((len(row) > 1, is_mostly_numbers and separator != " "), separator, row))
    if not options:
        raise EegxError(f"{file} has no rows of numbers near its top. Check that it is a signal.")
    return max(options, key=lambda option: option[0])[1:]


def _first_values(rows: Lines, example: list[str], separator: str, lines: list[str]) -> int:
    """The place in `rows` at which the values begin."""
    columns = _numeric(example)

    def is_values(index: int, cells: list[str]) -> bool:
        empty = {column for column in columns if column >= len(cells) or cells[column] in _MISSING}
        numbers = _numeric(cells) & columns
        # A row that holds only an event has the time and the separators of a sample.
        is_timed = bool(numbers or TIME_OF_DAY.search(cells[0]) or cells[0].lower() == "nan")
        is_wide = lines[index].count(separator) >= len(example) // 2
        return is_timed and is_wide and 2 * len(numbers | empty) >= len(columns)

    # A title can hold a number or two. A full row of them is signal, even with a stray line below it.
    first = next(
        place for place, (_, cells) in enumerate(rows) if 2 * len(_numeric(cells) & columns) > len(columns)
    )
    while first and is_values(*rows[first - 1]):
        first -= 1
    return first


def _join_brackets(names: list[str], separator: str) -> list[str]:
    """A separator within brackets is part of a name."""
    joined: list[str] = []
    for name in names:
        if joined and len(re.findall(r"[(\[]", joined[-1])) > len(re.findall(r"[)\]]", joined[-1])):
            joined[-1] += separator + name
        else:
            joined.append(name)
    return joined


def _layout(file: Path, lines: list[str]) -> tuple[str, int, list[str] | None, list[str]]:
    """The separator, the index of the first line of values, and the names and units above it."""
    separator, example = _choose_separator(file, lines)
    width, comments = len(example), [re.match(_COMMENT, line) for line in lines]
    split = [
        trim_cells(split_cells(line[mark.end() if mark else 0 :], separator))
        for line, mark in zip(lines, comments, strict=True)
    ]
    rows = [(index, cells) for index, cells in enumerate(split) if cells and not comments[index]]
    first = rows[_first_values(rows, example, separator, lines)][0]
    above = [cells for index, cells in rows if index < first and (len(cells) > 1 or width == 1)]
    # NumPy writes the names as a comment.
    if not above and first and len(split[first - 1]) == width > 1 and not re.search("[:=]", lines[first - 1]):
        above = [split[first - 1]] if separator != " " or any(map(is_site, split[first - 1])) else []
    # A row of units may stand between the names and the values; names do not repeat.
    header = max(reversed(above), key=lambda cells: (len(cells) >= width, len(set(cells))), default=None)
    units = above[-1] if above and above[-1] is not header and any(map(microvolts_per, above[-1])) else []
    if header and len(header) > width and len(joined := _join_brackets(header, separator)) >= width:
        header = joined
    return separator, first, header, units


def _parse_column(
    file: Path, cells: pd.Series, lines: np.ndarray
) -> tuple[np.ndarray, np.ndarray, str | None]:
    """A column that the fast parser left as text: its numbers, its texts and its first fault."""
    codes, distinct = pd.factorize(cells.fillna("").astype(str).str.strip())
    words = np.array(["" if cell in _MISSING else cell for cell in distinct], dtype=object)
    marks = set(filter(None, map(decimal_mark, words)))
    numbers, fault = np.full(len(words), np.nan), None
    for code, word in enumerate(words):
        try:
            if word:
                numbers[code] = parse_number(word, marks)
        except ValueError as error:
            fault = fault or f"{file}, line {lines[np.argmax(codes == code)]}: '{printable(word)}' {error}."
    return numbers[codes], words[codes], fault


def _cut_line(text: str, separator: str) -> int | None:
    if text.endswith("\n"):
        return None
    *earlier, last = (len(split_cells(line, separator)) for line in text.rsplit("\n", 3)[-3:] if line.strip())
    return text.count("\n") + 1 if earlier and last < min(earlier) else None


def _without_numbering(matrix: Matrix) -> Matrix:
    """pandas numbers the columns, and often the rows, of a table that has no names."""
    values, width = matrix.values, matrix.values.shape[1]
    if width > 2 and np.isnan(values[0, 0]) and np.array_equal(values[0, 1:], np.arange(width - 1)):
        return replace(
            matrix,
            values=values[1:, 1:],
            faults={column - 1: fault for column, fault in matrix.faults.items() if column},
            texts={column - 1: cells[1:] for column, cells in matrix.texts.items() if column},
            n_cells=matrix.n_cells - 1,
        )
    # Whole numbers above rows of fractions are names too.
    has_fractions = width > 1 and (np.modf(values[1:100])[0] != 0).any()
    from_zero, from_one = (np.array_equal(values[0], first + np.arange(width)) for first in (0, 1))
    is_header = (from_zero or from_one) if has_fractions else from_zero and width > 2
    return matrix.select_rows(slice(1, None)) if is_header else matrix


def parse_matrix(file: Path, text: str) -> Matrix:
    # Where a comma and a space separate, a bare comma is the decimal mark of the computer's language.
    if re.search(r"^-?\d+(,\d+)?(, -?\d+,\d+){2}", text[:10_000], re.MULTILINE):
        text = re.sub(r"(?<=\d),(?=\d)", ".", text)
    with reading(file, "a table of numbers"):
        head = text.split("\n", _PREAMBLE_LINES)[:_PREAMBLE_LINES]
        separator, first, header, units = _layout(file, head)
        preamble = "".join(line + "\n" for line in head[:first])
        spare, body = re.escape(separator) + " ", text[len(preamble) :]
        below = re.sub(f"^(?:{_COMMENT}).*", "", body, flags=re.MULTILINE).split("\n")
        warnings = mend_lines(below, separator, len(header) if header else None, head[:first])
        body, rows = "\n".join(below), [split_cells(line, separator) for line in below[:_PREAMBLE_LINES]]
        marks = {decimal_mark(cell) for cells in rows for cell in cells[:MAX_CHANNELS]} - {None}
        if not header:
            # A column of markers may be empty for long.
            widest = max(below, key=lambda line: line.rstrip(separator + " ").count(separator))
            rows.append(split_cells(widest, separator))
        width = max(len(header or ()), *(len(trim_cells(cells)) for cells in rows))
        del below
        if header and width > len(header):
            raise EegxError(
                f"{file} has {len(header)} names above rows of {width} cells. "
                "Give every column a name, and use a separator that is not the decimal mark."
            )
        if '""' in body:
            body = re.sub(f'(?<![^\n{spare}])""(?![^\n{spare}])', "NaN" if separator == " " else "", body)
        has_empty_rows = bool(re.search(f"\n{re.escape(separator)}+\n[^\n]*\\d", body))
        # Spare separators at the ends of lines, which many programs write, would count as columns.
        body = re.sub(f"(?<![{spare}])[{spare}]+$", "", body, flags=re.MULTILINE)
        if separator != "," and not marks and re.search(r"\d,\d", body):
            raise EegxError(
                f"{file} has commas that may be decimal marks or thousands separators. Use points."
            )
        check_array_size(file, (body.count("\n") + 1, width))
        try:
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
        except pd.errors.ParserError as error:
            line = re.search(r"(?:line|row) (\d+)", str(error))
            raise EegxError(
                f"{file} has a row with too many cells or an open quote"
                f"{f', near line {int(line[1]) + first}' if line else ''}. Correct it."
            ) from None
        # Given more cells than names, pandas takes the first column for an index and shifts the rest.
        if (
            not isinstance(table.index, pd.RangeIndex)
            or len(split_cells(body.partition("\n")[0], separator)) > width
        ):
            raise EegxError(f"{file} has rows with more than {width} cells. Delete the spare cells.")
        filled = np.array([bool(line) for line in body.split("\n")][: len(table)])
        table, lines, cut_line = table[filled], np.flatnonzero(filled) + first + 1, _cut_line(text, separator)

    values, faults, words = np.empty(table.shape, order="F"), {}, {}
    for index in range(width):
        if table[index].dtype.kind in "fiu":
            values[:, index] = table[index]
            continue
        values[:, index], column, fault = _parse_column(file, table[index], lines)
        if fault:
            faults[index], words[index] = fault, column
    if (
        0 in faults
        and len(table) < width
        and np.isnan(values[:, 0]).all()
        and not TIME_OF_DAY.search(words[0][-1])
    ):
        # Above named rows, a line of sample numbers or times has no name before it.
        named = words[0] != ""
        faults = {index - 1: fault for index, fault in faults.items() if index}
        return Matrix(
            values[named, 1:], None, list(words[0][named]), faults, preamble=preamble, cut_line=cut_line
        )
    n_cells = max(*map(len, rows), *(np.flatnonzero(table.notna().any()) + 1), 0)
    matrix = Matrix(
        values, header, None, faults, words, preamble, units, n_cells, cut_line, has_empty_rows, warnings
    )
    return matrix if header else _without_numbering(matrix)


def read_matrix(file: Path) -> Matrix:
    return parse_matrix(file, decode_text(file, read_content(file)))
