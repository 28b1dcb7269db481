"""The tab-separated tables of a BIDS tree."""

import csv
import io
from collections.abc import Mapping, Sequence
from pathlib import Path

from eegx._files import write_text
from eegx.errors import EegxError

MISSING = "n/a"


def _cell(value: object) -> str:
    if value is None or value == "" or value != value:
        return MISSING
    return " ".join(str(value).split())


def write_tsv(path: Path, rows: Sequence[Mapping[str, object]]) -> None:
    columns = list(dict.fromkeys(column for row in rows for column in row))
    lines = [columns, *([_cell(row.get(column)) for column in columns] for row in rows)]
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(lines)
    write_text(path, text.getvalue())


def read_tsv(path: Path, required: Sequence[str]) -> list[dict[str, str]]:
    """The rows, without their missing cells."""
    try:
        text = path.read_text(encoding="utf-8-sig")
    except UnicodeDecodeError:
        raise EegxError(f"{path} is not UTF-8 text, which BIDS requires. Save it as UTF-8.") from None
    table = csv.DictReader(io.StringIO(text), delimiter="\t")
    if lacking := [column for column in required if column not in (table.fieldnames or ())]:
        raise EegxError(
            f"{path} has no column '{lacking[0]}'. Restore it, and keep tabs between the columns."
        )
    return [
        {
            name: cell.strip()
            for name, cell in row.items()
            if name and cell and cell.strip() not in ("", MISSING)
        }
        for row in table
    ]
