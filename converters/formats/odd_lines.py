"""Lines of a text signal that do not fit the others. A few cost only themselves."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice

from eegx.bids.helpers import listing

_SPOILT = (
    "Rows with spare or lacking cells, or an open quote, are missing samples, and their markers are lost"
)
_DROPPED = "Lines of text among the samples are left out"


def split_cells(line: str, separator: str) -> list[str]:
    reader = csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True)
    return [cell.strip() for cell in next(reader, [])]


def trim_cells(cells: list[str]) -> list[str]:
    return cells[: max((index for index, cell in enumerate(cells, start=1) if cell), default=0)]


def are_few(n_odd: int, n_all: int) -> bool:
    """More than this shows a wrong layout, which missing values must not hide."""
    return n_odd <= max(2, n_all / 100) and 2 * n_odd < n_all


def _missing_sample(neighbours: list[str], separator: str) -> str:
    """A state that lasts through the row is kept, so that its trial is not cut in two."""
    columns = zip(*(split_cells(line, separator) for line in neighbours), strict=False)
    kept = [cells[0] if len(set(cells)) == 1 and separator not in cells[0] else "NaN" for cells in columns]
    return separator.join(kept)


def _is_text(cells: list[str], usual: list[str]) -> bool:
    """A note or a total, with no values or with a word where the samples have a number."""
    has_digits = [bool(re.search(r"\d", cell)) for cell in (usual[0], *cells)]
    is_titled = has_digits[0] and bool(cells[0]) and not has_digits[1]
    return is_titled or (len(cells) > 1 and not any(has_digits[2:]))


def _find_odd(lines: list[str], separator: str, n_names: int | None) -> tuple[list[int], list[int]]:
    """The lines that are samples with shifted cells, and those that are no samples."""
    counts = [len(line.split()) if separator == " " else line.count(separator) + 1 for line in lines]
    tally = Counter(count for count, line in zip(counts, lines, strict=True) if line)
    commonest, n_rows = max(tally, key=tally.__getitem__, default=0), tally.total()
    # Where the channels are the rows, an odd one is no single sample.
    if n_rows <= commonest or not n_rows:
        return [], []
    alike = (line for count, line in zip(counts, lines, strict=True) if line and count == commonest)
    usual = min((trim_cells(split_cells(line, separator)) for line in islice(alike, 20)), key=len) or [""]
    long: list[int] = []
    short: list[int] = []
    notes: list[int] = []
    for index, line in enumerate(lines):
        if line.count('"') % 2:
            long.append(index)
        elif line and counts[index] != commonest:
            cells = split_cells(line, separator)
            if len(trim_cells(cells)) > max(n_names or 0, commonest):
                long.append(index)
            # The last line, if it has no end, is judged as a cut.
            elif 0 < len(cells) < len(usual) and index < len(lines) - 1 and all(cells):
                (notes if _is_text(cells, usual) else short).append(index)
    # A run of short rows has only dropped its empty last cells, and without names so may most rows have.
    in_runs = {index + step for index in short for step in (-1, 1)}
    short = [index for index in short if index not in in_runs]
    long = long if n_names or len(long) <= 2 else []
    long, short, notes = (odd if are_few(len(odd), n_rows) else [] for odd in (long, short, notes))
    return sorted(long + short), notes


def mend_lines(lines: list[str], separator: str, n_names: int | None, preamble: Sequence[str]) -> list[str]:
    """Replace odd lines below the preamble, in place, and return warnings. Later samples keep their times."""
    above = set(filter(None, preamble))
    notes = [index for index, line in enumerate(lines) if line in above]
    for index in notes:
        lines[index] = ""
    spoilt, more_notes = _find_odd(lines, separator, n_names)
    for index in (*spoilt, *more_notes):
        lines[index] = ""
    for index in spoilt:
        neighbours = list(filter(None, lines[max(0, index - 3) : index + 4]))
        lines[index] = _missing_sample(neighbours, separator) if len(neighbours) > 3 else ""
        lines[index] = lines[index] or "NaN"
    return [
        f"{text}: line {listing(len(preamble) + index + 1 for index in sorted(odd))}."
        for text, odd in ((_SPOILT, spoilt), (_DROPPED, notes + more_notes))
        if odd
    ]
