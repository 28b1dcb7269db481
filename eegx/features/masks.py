"""Which windows a mask marks: a boolean array, or a table of bad stretches."""

import re
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eegx._tables.reading import read_table
from eegx._utils.lists import comparable_label
from eegx._utils.paths import local_path
from eegx.cube import provenance
from eegx.cube.operations import apply_along
from eegx.cube.schema import TRIAL_DIMS
from eegx.cube.timing import sampling_rate
from eegx.errors import EegxError, listing, missing_path, unknown_name

_LABEL_COLUMNS = ("dataset", *TRIAL_DIMS)
_COLUMNS = (*_LABEL_COLUMNS, "onset", "duration")
_TIME_LIKE = re.compile(r"start|stop|begin|^end|onset|offset|^t?(min|max)$|time|window|^from$|^to$")
# Seconds. Far less than a sample, and more than the rounding of a time.
_SLACK = 1e-6


def _window_bounds(data: xr.DataArray | xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    array = data if isinstance(data, xr.DataArray) else next(iter(data.data_vars.values()))
    lengths = [
        step["length"] for step in provenance.history(array.attrs) if step.get("operation") == "windows"
    ]
    if not lengths and "time" not in array.dims:
        raise EegxError("The length of these windows is unknown. Give a mask along `window`, not `time`.")
    starts = data["window"].to_numpy()
    return starts, starts + (lengths[-1] if lengths else array.sizes["time"] / sampling_rate(array))


def _any_between(marks: np.ndarray, *, first: np.ndarray, stop: np.ndarray) -> np.ndarray:
    return np.stack(
        [marks[..., low:high].any(axis=-1) for low, high in zip(first, stop, strict=True)], axis=-1
    )


def _from_array(data: xr.DataArray | xr.Dataset, mask: xr.DataArray) -> xr.Variable:
    if mask.dtype != bool:
        raise EegxError(f"The mask holds {mask.dtype}. Give true for what to reject, such as `marks == 1`.")
    for dim in mask.dims:
        if dim == "time" or (dim == "channel" and dim not in data.coords):
            continue
        if dim not in data.coords and dim not in data.dims:
            raise unknown_name("dimension of the mask,", str(dim), map(str, data.dims))
        labels = data[dim].to_numpy()
        if dim in mask.coords and np.isin(labels, mask[dim].to_numpy()).all():
            mask = mask.sel({dim: labels})
        elif dim in mask.coords or (mask.sizes[dim],) != labels.shape:
            raise EegxError(f"The mask does not cover `{dim}` of the windows. Make it from the same cube.")
    if "time" not in mask.dims:
        return mask.variable.compute()
    if "window" in mask.dims:
        return mask.variable.any("time").compute()
    sampling_rate(mask)
    starts, stops = _window_bounds(data)
    first, stop = (np.searchsorted(mask["time"].to_numpy(), bounds - _SLACK) for bounds in (starts, stops))
    kernel, sizes = partial(_any_between, first=first, stop=stop), {"window": len(starts)}
    marks = apply_along(kernel, (mask.variable, ["time"]), output=["window"], dtype=bool, sizes=sizes)
    return marks.compute()


def _stretches(table: pd.DataFrame, source: str) -> tuple[np.ndarray, np.ndarray]:
    """Each row's start and end in seconds. A row without times stands for whole trials."""
    columns = table.reindex(columns=["onset", "duration"])
    onset, duration = (
        pd.to_numeric(columns[name], errors="coerce").to_numpy(dtype=float) for name in columns
    )
    is_whole = columns.isna().all(axis=1).to_numpy()
    if (unusable := ~(is_whole | (np.isfinite(onset) & (duration >= 0)))).any():
        raise EegxError(
            f"Row {unusable.argmax() + 1} of {source} lacks a usable onset or duration. Give both in seconds."
        )
    return np.where(is_whole, -np.inf, onset), np.where(
        is_whole, np.inf, onset + np.maximum(duration, 3 * _SLACK)
    )


def _from_table(data: xr.DataArray | xr.Dataset, table: pd.DataFrame, source: str) -> xr.Variable:
    table = table.rename(columns=lambda column: str(column).strip().lower())
    if len(table) and not {*_LABEL_COLUMNS, "onset"} & set(table):
        raise EegxError(
            f"{source} has the columns {listing(table)}. A mask needs some of {listing(_COLUMNS)}."
        )
    # Times under another name would otherwise reject whole trials without a word.
    if "onset" not in table and (times := [name for name in table if _TIME_LIKE.search(name)]):
        raise EegxError(
            f"{source} has the column `{times[0]}`. Give times as `onset` and `duration`, in seconds."
        )
    dims = [dim for dim in _LABEL_COLUMNS if dim in table and dim in data.coords]
    labels = {
        dim: np.array([comparable_label(label) for label in data[dim].to_numpy().ravel()]) for dim in dims
    }
    starts, stops = _window_bounds(data)
    marks = np.zeros((*map(len, labels.values()), len(starts)), dtype=bool)
    for row, (onset, end) in enumerate(zip(*_stretches(table, source), strict=True)):
        cells = [table[dim].iloc[row] for dim in dims]
        # pandas turns 4 into 4.0 in a column that has empty cells.
        texts = [comparable_label(f"{cell:.15g}" if isinstance(cell, float) else cell) for cell in cells]
        matches = [
            (labels[dim] == text) | pd.isna(cell) for dim, text, cell in zip(dims, texts, cells, strict=True)
        ]
        for dim, match in zip(dims, matches, strict=True):
            if not match.any():
                raise EegxError(
                    f"Row {row + 1} of {source} names {dim} '{table[dim].iloc[row]}', and the cube has "
                    f"{listing(data[dim].to_numpy().ravel())}. Correct or remove the row."
                )
        marks[np.ix_(*matches, (starts < end - _SLACK) & (stops > onset + _SLACK))] = True
    return xr.Variable((*dims, "window"), marks).isel({dim: 0 for dim in dims if dim not in data.dims})


def masked_windows(data: xr.DataArray | xr.Dataset, mask: Any) -> xr.Variable:
    """True for the marked windows, along only the dimensions that the mask has."""
    if isinstance(mask, xr.DataArray):
        return _from_array(data, mask)
    if isinstance(mask, pd.DataFrame):
        return _from_table(data, mask, "the mask")
    if isinstance(mask, np.ndarray | list):
        raise EegxError(
            "The mask has no named dimensions. Give an xarray.DataArray, such as `cube.eeg > 100`."
        )
    path = local_path(mask, "mask")
    if not path.is_file():
        raise missing_path(path, "Give a table of the stretches to reject.")
    rows = [
        {
            name: row.number(name)
            if name in ("onset", "duration")
            else row.name(name)
            if name in _COLUMNS
            else ""
            for name in row.cells
        }
        for row in read_table(path, ["subject"])
    ]
    return _from_table(data, pd.DataFrame(rows, dtype=object), str(path))
