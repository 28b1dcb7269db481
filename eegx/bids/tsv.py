"""Writing the tab-separated tables of a BIDS tree."""

import csv
import io
from collections.abc import Mapping, Sequence
from pathlib import Path

from eegx._utils.files import write_text


def cell_text(value: object) -> str:
    if value is None or value == "" or value != value:
        return "n/a"
    return " ".join(str(value).split()).encode(errors="replace").decode() or "n/a"


def write_tsv(path: Path, rows: Sequence[Mapping[str, object]]) -> None:
    """A file that already has this content is left untouched."""
    columns = list(dict.fromkeys(column for row in rows for column in row))
    lines = [columns, *([cell_text(row.get(column)) for column in columns] for row in rows)]
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(lines)
    write_changed(path, text.getvalue())


def write_changed(path: Path, text: str) -> None:
    if not (path.exists() and path.read_bytes() == text.encode()):
        write_text(path, text)
