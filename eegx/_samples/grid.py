"""Which cells of a cube are rows, and how their coordinates and values are read. Padding is never held."""

import itertools
import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import dask
import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from dask import local, threaded
from dask.array.core import slices_from_chunks
from dask.base import get_scheduler

from eegx._samples.blocks import BlockRows, hold_blocks, take_rows
from eegx._samples.codes import TRIAL
from eegx._samples.streaming import LazyRows
from eegx._utils.tasks import Shared
from eegx.cube.schema import Labelled, with_trial_dims
from eegx.cube.timing import is_present

SAMPLE_DIMS = (*TRIAL, "window")


def is_uncut_signal(data: xr.Dataset | xr.DataArray) -> bool:
    """Whether this is a signal that is not yet cut into windows."""
    return "time" in data.dims and "window" not in data.coords


def with_sample_dims(cube: Labelled) -> Labelled:
    """Restore the dimensions of trials and windows that selecting one label, or stacking, took away."""
    stacked = [
        dim
        for dim in cube.dims
        if isinstance(index := cube.indexes.get(dim), pd.MultiIndex) and set(index.names) & set(SAMPLE_DIMS)
    ]
    return with_trial_dims(cube.unstack(stacked) if stacked else cube)


@dataclass(frozen=True)
class _RowWriter:
    """A target for `dask.array.store` that keeps the rows of each block."""

    row_numbers: np.ndarray
    out: np.ndarray

    def __setitem__(self, region: tuple[slice, ...], block: np.ndarray) -> None:
        numbers = self.row_numbers[region[: self.row_numbers.ndim]]
        self.out[numbers[numbers >= 0]] = block[numbers >= 0].reshape(-1, *self.out.shape[1:])


def _gather_rows(layout: Shared, *chunks: np.ndarray) -> np.ndarray:
    """One subject's matrix. `layout` has its shape and type, and each chunk's row numbers and columns."""
    shape, dtype, targets = layout.value
    out = np.empty(shape, dtype)
    for (numbers, columns), chunk in zip(targets, chunks, strict=True):
        cells = np.flatnonzero(numbers >= 0)
        values = take_rows(chunk.reshape(numbers.size, -1), cells)
        has_infinity = values.dtype.kind == "f" and np.isinf(values).any()
        out[numbers.ravel()[cells], columns] = (
            np.where(np.isinf(values), np.nan, values) if has_infinity else values
        )
    return out


@dataclass(frozen=True, eq=False)
class RowGrid:
    """The sample dimensions of a cube, and a mask of the cells that are rows."""

    sizes: dict[str, int]
    mask: np.ndarray

    @classmethod
    def from_cube(cls, cube: xr.Dataset | xr.DataArray) -> "RowGrid":
        """One row per real window, or per trial where the cube has no windows."""
        sizes = {dim: cube.sizes[dim] for dim in SAMPLE_DIMS if dim in cube.dims}
        present = is_present(cube)
        present = present.all([dim for dim in present.dims if dim not in sizes])
        return cls(sizes, present.set_dims(sizes).to_numpy())

    def __len__(self) -> int:
        return int(self.mask.sum())

    @cached_property
    def _positions(self) -> tuple[np.ndarray, ...]:
        return np.nonzero(self.mask)

    def keep(self, is_kept: np.ndarray) -> "RowGrid":
        mask = self.mask.copy()
        mask[self.mask] = is_kept
        return RowGrid(self.sizes, mask)

    def coordinate_names(self, cube: xr.Dataset | xr.DataArray) -> list[Hashable]:
        """The coordinates that have one value per row, without those that only say which rows there are."""
        return [
            name
            for name, coordinate in cube.coords.items()
            if set(coordinate.dims) <= set(self.sizes) and name not in ("valid", "rejected")
        ]

    def per_row(self, variable: xr.Variable) -> np.ndarray:
        return np.asarray(variable.set_dims(self.sizes).to_numpy()[self.mask])

    def column_dims(self, array: xr.DataArray) -> list[Hashable]:
        return [dim for dim in array.dims if dim not in self.sizes]

    def column_labels(self, array: xr.DataArray) -> list[tuple[Any, ...]]:
        """The labels of each value in a flattened row."""
        return list(itertools.product(*(array[dim].to_numpy().tolist() for dim in self.column_dims(array))))

    def _rows_first(self, array: xr.DataArray) -> xr.Variable:
        return array.variable.set_dims(
            self.sizes | {dim: array.sizes[dim] for dim in self.column_dims(array)}
        )

    def read_batch(self, array: xr.DataArray, rows: Any) -> np.ndarray:
        """These rows in this order, as (row, other dimensions). Only the trials that they touch are read."""
        variable, index = self._rows_first(array), tuple(axis[rows] for axis in self._positions)
        if variable.chunks is None:
            return np.asarray(variable.data[index])
        whole_trials = variable.chunk({dim: -1 for dim in variable.dims if dim not in SAMPLE_DIMS[:-1]})
        return np.asarray(whole_trials.data.vindex[index])

    def stream(self, array: xr.DataArray) -> LazyRows:
        """The flattened rows of a lazy array, which stay unread."""
        return LazyRows.from_array(self._rows_first(array).data, self.mask)

    def hold(self, arrays: Sequence[xr.DataArray], dtype: np.dtype) -> BlockRows:
        """The arrays' flattened rows side by side, computed once and held as a block for each subject."""
        n_outer = list(self.sizes).index("subject") + 1
        inner = tuple(range(n_outer, self.mask.ndim))
        counts = self.mask.sum(axis=inner)
        numbers = np.cumsum(self.mask.reshape(*counts.shape, -1), axis=-1).reshape(self.mask.shape) - 1
        numbers[~self.mask] = -1
        parts: dict[tuple[int, ...], list[Any]] = {tuple(at): [] for at in np.argwhere(counts).tolist()}
        n_columns = 0
        for array in arrays:
            data = self._rows_first(array).data
            data = data if isinstance(data, da.Array) else da.from_array(data, chunks=-1, name=False)
            whole_rows = dict.fromkeys(range(self.mask.ndim, data.ndim), -1)
            data = data.rechunk(dict.fromkeys(range(n_outer), 1) | whole_rows)
            columns = slice(n_columns, n_columns := n_columns + math.prod(data.shape[self.mask.ndim :]))
            for region, chunk in zip(slices_from_chunks(data.chunks), data.to_delayed().flat, strict=True):
                if (rows := numbers[region[: self.mask.ndim]]).max(initial=-1) >= 0:
                    parts[tuple(part.start for part in region[:n_outer])].append(((rows, columns), chunk))
        gather, tasks = dask.delayed(_gather_rows, pure=False), []
        for at, pairs in parts.items():
            targets, chunks = zip(*pairs, strict=True)
            tasks.append(gather(Shared(((counts[at], n_columns), dtype, targets)), *chunks))
        groups = np.split(np.arange(len(self)), np.cumsum(counts[counts > 0])[:-1])
        return BlockRows.from_blocks(hold_blocks(tasks), groups, n_columns, dtype)

    def read(self, array: xr.DataArray, out: np.ndarray | None = None) -> np.ndarray:
        """Every row, as (row, other dimensions), or written into `out`, which may flatten those."""
        data = self._rows_first(array).data
        if out is None:
            out = np.empty((len(self), *data.shape[self.mask.ndim :]), dtype=array.dtype)
        # A cluster's workers cannot write to this process's memory.
        if isinstance(data, da.Array) and get_scheduler(collections=[data]) in (threaded.get, local.get_sync):
            numbers = np.where(self.mask, np.cumsum(self.mask).reshape(self.mask.shape) - 1, -1)
            whole_rows = data.rechunk(dict.fromkeys(range(self.mask.ndim, data.ndim), -1))
            da.store(whole_rows, _RowWriter(numbers, out), lock=False)  # type: ignore[arg-type]
        else:
            out[...] = self.read_batch(array, slice(None)).reshape(out.shape)
        return out
