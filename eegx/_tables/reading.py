"""The one reader of tables: CSV, TSV and Excel, as people save them."""

import csv
import io
import itertools
import re
import unicodedata
import warnings
import zipfile
from collections import Counter
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from eegx._tables import text as texts
from eegx.errors import EegxError, listing

MAX_MEGABYTES = 20
MAX_ROWS = 200_000
_MAX_CELLS = 5_000_000
_MAX_UNPACKED_MEGABYTES = 200
_HEADER_WITHIN = 30
_MAX_STRAY_QUOTES = 100
DELIMITERS = "\t,;|"
MISSING_CELLS = frozenset({"", "n/a", "na", "nan", "#n/a", "null"})
# What people and spreadsheets write among numbers where there is none.
_NO_NUMBER = re.compile(r"(?i)[?.\-–—]+|#[a-z/0]+[!?]?|n\.?/?a\.?|nan|null|none|missing")
_SPARE_CELLS = (
    "it has more cells than the header. "
    "Put quotes around a cell that holds the separator, such as a number with a decimal comma."
)
_OPEN_QUOTE = "a quote is not closed. Close or delete it."
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200c\u200d\u200e\u200f\u2060"))

Grid = Iterable[tuple[int, Sequence[str]]]


@dataclass(frozen=True)
class Row:
    """The cells of one row that are not empty, by column name in lower case.

    `fault` tells why the cells cannot be matched to the columns; reading any of them then raises it.
    `is_uneven` marks a row with another number of separators than most, whose cells may have shifted.
    """

    file: Path
    line: int
    cells: Mapping[str, str]
    decimal_marks: set[str]
    fault: str | None = None
    is_uneven: bool = False

    def __contains__(self, column: str) -> bool:
        return column in self.cells

    def error(self, problem: str) -> EegxError:
        return EegxError(f"{self.file}, line {self.line}: {problem}")

    def text(self, column: str) -> str:
        if self.fault:
            raise self.error(self.fault)
        if column not in self.cells:
            raise self.error(f"`{column}` is empty. Fill it in, or delete the row.")
        if texts.is_undecoded(column + self.cells[column]):
            raise self.error(
                f"'{texts.printable(self.cells[column])}' under `{texts.printable(column)}` is in a legacy "
                "code page that the file does not name. Save the table as UTF-8 or .xlsx, or name the code "
                'page in a recipe, as in encoding = "cp1252".'
            )
        return self.cells[column]

    def name(self, column: str) -> str:
        """An identifier or class. Spreadsheets and pandas write 4 as 4.0."""
        return re.sub(r"^(-?[0-9]+)[.,]0{1,2}$", r"\1", self.text(column))

    def is_number(self, column: str) -> bool:
        return texts.looks_numeric(self.cells.get(column, ""))

    def is_blank(self, column: str) -> bool:
        """Whether a cell is empty or stands for no number, as NaN and ? do."""
        return column not in self.cells or bool(_NO_NUMBER.fullmatch(self.cells[column]))

    def number(self, column: str) -> float:
        cell = self.text(column)
        try:
            return texts.parse_number(cell, self.decimal_marks)
        except ValueError as error:
            raise self.error(
                f"`{column}` is '{texts.printable(cell)}', which {error}. Write it like 1234.5 or 1234."
            ) from None

    def whole(self, column: str) -> int:
        if not (value := self.number(column)).is_integer() or abs(value) > 2**31:
            raise self.error(f"`{column}` is '{self.cells[column]}'. Write a whole number.")
        return int(value)


def column_name(cell: str) -> str:
    """A header cell as a `Row` spells it: in lower case, with _ for spaces and hyphens."""
    return re.sub(r"[\s-]+", "_", unicodedata.normalize("NFKC", _trim_cell(cell)).strip('"').lower())


def _trim_cell(cell: str) -> str:
    return cell.strip() if cell.isascii() else cell.translate(_INVISIBLE).replace("\xa0", " ").strip()


def _cell_text(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else str(value)


def _sheets(file: Path, content: bytes) -> Iterator[Iterable[Sequence[object]]]:
    if content.startswith(b"PK"):
        import openpyxl

        # zipfile never yields more than a member's stated size.
        members = zipfile.ZipFile(io.BytesIO(content)).infolist()
        if sum(member.file_size for member in members) > _MAX_UNPACKED_MEGABYTES * 2**20:
            raise EegxError(
                f"{file} unpacks to more than {_MAX_UNPACKED_MEGABYTES} MB, the limit for a workbook. "
                "Save it as CSV."
            )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        for sheet in book.worksheets:
            # Some programs state a sheet's extent wrongly, which would cut rows off.
            sheet.reset_dimensions()
            yield sheet.iter_rows(values_only=True)
    else:
        import xlrd

        # Unless rows are ragged, one far cell makes xlrd allocate the whole rectangle.
        book = xlrd.open_workbook(
            file_contents=content, logfile=io.StringIO(), on_demand=True, ragged_rows=True
        )
        for sheet in map(book.sheet_by_index, range(book.nsheets)):
            yield map(sheet.row_values, range(sheet.nrows))


def _limit_rows(file: Path, grid: Grid) -> Iterator[tuple[int, list[str]]]:
    """The rows that hold anything."""
    n_rows = n_cells = 0
    for line, row in grid:
        cells = list(map(_trim_cell, row))
        n_rows, n_cells = n_rows + any(cells), n_cells + max(len(cells), 1)
        if n_rows > MAX_ROWS or n_cells > _MAX_CELLS or line > 10 * MAX_ROWS:
            raise EegxError(
                f"{file} has more than {MAX_ROWS:,} rows or {_MAX_CELLS:,} cells, the limit for a table. "
                "Check that it is the right file."
            )
        if any(cells):
            yield line, cells


def _workbook_grids(file: Path, content: bytes) -> list[Grid]:
    """The rows of each sheet. The limits hold for all sheets together."""
    grids: list[list[tuple[int, Sequence[str]]]] = []

    def read_rows() -> Grid:
        for sheet in _sheets(file, content):
            grids.append([])
            yield from ((line, list(map(_cell_text, row))) for line, row in enumerate(sheet, 1))

    try:
        for row in _limit_rows(file, read_rows()):
            grids[-1].append(row)
        return list(grids)
    except EegxError:
        raise
    except Exception as error:  # Both libraries meet a damaged file with any of a dozen error types.
        raise EegxError(f"{file} is damaged or not an Excel workbook ({error}). Save it as CSV.") from error


class _QuoteError(EegxError):
    pass


def _bids_lines(text: str) -> Grid:
    """A BIDS row is one line, so a stray quote costs nothing."""
    for line, row in enumerate(text.split("\n"), start=1):
        cells = row.split("\t")
        if '"' in row:
            with suppress(csv.Error):
                cells = next(csv.reader([row], delimiter="\t", skipinitialspace=True, strict=True))
        yield line, cells


def _split_text(file: Path, text: str, delimiter: str) -> Grid:
    """A stray quote would swallow the rows below it, so a line that has one is split alone."""
    stream, line, n_stray = io.StringIO(text), 1, 0
    while (start := stream.tell()) < len(text):
        reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True, strict=True)
        try:
            cells, n_lines = next(reader), reader.line_num
        except csv.Error as error:
            stream.seek(start)
            row, n_lines, n_stray = stream.readline(), 1, n_stray + 1
            if n_stray > _MAX_STRAY_QUOTES or len(row) > csv.field_size_limit():
                raise _QuoteError(
                    f"{file}, line {line}, cannot be read ({error}). Check its quotes."
                ) from None
            quote = None if row.count('"') % 2 else '"'
            cells = next(csv.reader([row], delimiter=delimiter, skipinitialspace=True, quotechar=quote))
        yield line, cells
        line += n_lines


def _headers(lines: Iterator[tuple[int, Sequence[str]]], aliases: Mapping[str, str]) -> Iterator[list[str]]:
    """Each of the first rows, read as a header. Under a wrong separator, quotes make no sense."""
    with suppress(_QuoteError):
        for _, cells in itertools.islice(lines, _HEADER_WITHIN):
            header = list(map(column_name, cells))
            for alias, name in aliases.items():
                if alias in header and name not in header:
                    header[header.index(alias)] = name
            yield header


def _rows(file: Path, header: list[str], body: Grid, delimiter: str, is_bids: bool) -> list[Row]:
    if twice := [name for name, count in Counter(header).items() if name and count > 1]:
        raise EegxError(f"{file} has two columns named `{texts.printable(twice[0])}`. Rename or delete one.")
    rows, width = [], max(index for index, name in enumerate(header, start=1) if name)
    body, marks = list(body), {"."} if is_bids or not delimiter else set()
    lengths = Counter(len(cells) for _, cells in body)
    usual = max(lengths, key=lambda length: (lengths[length], length == len(header)), default=0)
    for line, cells in body:
        if column_name(cells[0]) == header[0] and list(map(column_name, cells)) == header:
            continue
        named, fault = zip(header, cells, strict=False), _SPARE_CELLS if any(cells[width:]) else None
        if is_bids:
            filled = {name: cell for name, cell in named if name and cell not in ("", "n/a")}
        else:
            filled = {name: cell for name, cell in named if name and cell.lower() not in MISSING_CELLS}
            marks.update(filter(None, map(texts.decimal_mark, filled.values())))
            if delimiter and any(cell.startswith('"') and cell.count('"') % 2 for cell in cells):
                fault = _OPEN_QUOTE
        if filled or fault:
            is_uneven = bool(delimiter) and len(cells) not in (usual, len(header))
            rows.append(Row(file, line, filled, marks, fault, is_uneven))
    return rows


def _check_faults(rows: list[Row], keep_faulty: bool) -> list[Row]:
    faulty = [row for row in rows if row.fault]
    if faulty and (not keep_faulty or 2 * len(faulty) > len(rows)):
        raise faulty[0].error(faulty[0].fault or "")
    return rows


def read_table(
    file: Path,
    required: Sequence[str],
    *,
    aliases: Mapping[str, str] | None = None,
    encoding: str | None = None,
    is_bids: bool = False,
    keep_faulty: bool = False,
) -> list[Row]:
    """The rows below the first one that names every required column, in whichever sheet has it.

    Parameters
    ----------
    file
        CSV, TSV or Excel, of at most 20 MB, 200,000 rows and 5 million cells.
    required
        Column names as `column_name` spells them.
    aliases
        Other names for columns, each with the name to give it.
    encoding
        The code page, if the file is not Unicode.
    is_bids
        Follow BIDS's rules: only ``n/a`` is missing, and 1.234 is a decimal number.
    keep_faulty
        Return rows with spare cells or an open quote, each with its `fault`, unless most rows are such.
        By default, one is an error.
    """
    content = texts.read_limited(file, MAX_MEGABYTES, "a table")
    candidates: list[tuple[Grid, str]]
    if content.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        candidates = [(grid, "") for grid in _workbook_grids(file, content)]
    else:
        text = texts.decode_text(file, content, encoding)
        candidates = [(_limit_rows(file, _split_text(file, text, mark)), mark) for mark in DELIMITERS]
        if is_bids:
            candidates[0] = _limit_rows(file, _bids_lines(text)), "\t"
    nearest: tuple[int, list[str]] = (-1, [])
    for grid, delimiter in candidates:
        lines = iter(grid)
        for header in _headers(lines, aliases or {}):
            n_present = sum(name in header for name in required)
            if n_present == len(required) and any(header):
                return _check_faults(_rows(file, header, lines, delimiter, is_bids), keep_faulty)
            nearest = max(nearest, (n_present, header), key=lambda pair: (pair[0], len(pair[1])))
    lacking = listing(f"`{name}`" for name in required if name not in nearest[1])
    present = listing(map(texts.printable, filter(None, nearest[1]))) or "nothing"
    raise EegxError(
        f"{file} has no column {lacking}; its header has {present}. "
        "Name the columns in one row, separated by commas, semicolons or tabs."
    )


def _is_quantity(cell: str) -> bool:
    """A leading zero marks an identifier, such as 007."""
    return texts.looks_numeric(cell) and not re.match("0[0-9]", cell)


def fact_columns(
    rows: Sequence[Row], columns: Iterable[str], as_text: Container[str] = ()
) -> list[dict[str, str | float]]:
    """Each row's cells in these columns: numbers in a column of nothing else, and text otherwise."""
    facts: list[dict[str, str | float]] = [{} for _ in rows]
    for column in columns:
        holders = [(row, fact) for row, fact in zip(rows, facts, strict=True) if column in row]
        # Among numbers, NaN is a missing number, also where the table's rules make it a word.
        stated = [(row, fact) for row, fact in holders if not row.is_blank(column)]
        if column not in as_text and stated and all(_is_quantity(row.text(column)) for row, _ in stated):
            for row, fact in stated:
                fact[column] = row.number(column)
        else:
            for row, fact in holders:
                fact[column] = " ".join(row.text(column).split())
    return facts
