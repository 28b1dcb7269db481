"""Tables as tab-separated text."""

import re
from typing import Any

import pandas as pd

# A spreadsheet would run such a cell as a formula, unless it is a plain number.
_FORMULA = re.compile(r"(?![+-]\d+(\.\d+)?\Z)\s*[=+\-@]")


def _as_text(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    value = re.sub(r"[\t\r\n]", " ", value)
    return f"'{value}" if _FORMULA.match(value) else value


def tsv_text(table: pd.DataFrame) -> str:
    """One line per row. Text stays text when a spreadsheet opens it."""
    columns = {}
    for name, column in table.items():
        if column.dtype.kind == "f" and column.dtype.itemsize == 4:
            column = column.astype(float).round(6)
        elif column.dtype.kind == "b":
            column = column.map({True: "true", False: "false"})
        elif column.dtype.kind not in "fiu":
            column = column.map({value: _as_text(value) for value in column.unique()})
        columns[name] = column
    header = [_as_text(name) for name in columns]
    return pd.DataFrame(columns).to_csv(
        sep="\t", index=False, na_rep="n/a", lineterminator="\n", header=header
    )
