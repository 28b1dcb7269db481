"""A matrix of samples that stays in its cube, and reading any matrix in parts of a bounded size."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Any

import dask.array as da
import numpy as np
from dask.local import get_sync

from eegx._samples.blocks import BlockRows, UnreadRows, map_rows
from eegx._samples.codes import rows_by_code
from eegx._samples.moments import ColumnMoments

BUFFER_BYTES = 64 * 2**20
# A buffer mixes at least this many trials. Batches from a single trial would all have one class.
_TRIALS_PER_BUFFER = 16


@dataclass(frozen=True, eq=False)
class _Source:
    """A lazy array whose leading dimensions number its cells, and whose other ones are flattened."""

    data: da.Array
    n_leading: int
    columns: np.ndarray | None = None
    # Pairs of what is subtracted from each column that is read, and what it is then divided by.
    scalings: tuple[np.ndarray, ...] = ()

    def select_columns(self, positions: np.ndarray) -> "_Source":
        columns = positions if self.columns is None else self.columns[positions]
        return replace(self, columns=columns, scalings=tuple(pair[:, positions] for pair in self.scalings))

    def read(self, cells: np.ndarray, out: np.ndarray, targets: np.ndarray) -> None:
        """Write these cells to those rows of `out`, holding one chunk at a time."""
        chunks, blocks, offsets = self.data.chunks[: self.n_leading], [], []
        for sizes, index in zip(chunks, np.unravel_index(cells, tuple(map(sum, chunks))), strict=True):
            starts = np.cumsum([0, *sizes])
            blocks.append(np.searchsorted(starts, index, side="right") - 1)
            offsets.append(index - starts[blocks[-1]])
        for rows in rows_by_code(np.ravel_multi_index(blocks, tuple(map(len, chunks)))):
            # This runs inside a fold's task, which must not wait for the scheduler that runs it.
            block = self.data.blocks[tuple(int(axis[rows[0]]) for axis in blocks)].compute(scheduler=get_sync)
            values = block[tuple(axis[rows] for axis in offsets)].reshape(len(rows), -1)
            values = values if self.columns is None else values[:, self.columns]
            for mean, sd in self.scalings:
                values = (values - mean) / sd
            out[targets[rows]] = values


@dataclass(frozen=True, eq=False, repr=False)
class LazyRows(UnreadRows):
    """A (sample, column) matrix of a lazy cube.

    Selecting rows reads nothing. Any other indexing reads the rows that it names, and `numpy.asarray` reads
    all. Infinite values are read as NaN.
    """

    blocks: tuple[_Source, ...]

    @classmethod
    def from_array(cls, data: da.Array, mask: np.ndarray) -> "LazyRows":
        """The cells of the leading dimensions that `mask` marks."""
        whole_rows = data.rechunk(dict.fromkeys(range(mask.ndim, data.ndim), -1))
        cells = np.flatnonzero(mask)
        return cls(
            (_Source(whole_rows, mask.ndim),),
            np.column_stack([np.zeros_like(cells), cells]),
            math.prod(data.shape[mask.ndim :]),
            np.result_type(np.float32, data.dtype),
        )

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, tuple):
            rows = np.arange(len(self))[key[0]]
            if isinstance(key[0], slice):
                return np.asarray(self[rows])[:, *key[1:]]
            return np.asarray(self[rows.ravel()])[np.arange(rows.size).reshape(rows.shape), *key[1:]]
        places = self.places[key]
        return replace(self, places=places) if places.ndim == 2 else self[key, :]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        out = np.empty(self.shape, dtype=self.dtype)
        for rows in self.groups():
            self.blocks[self.places[rows[0], 0]].read(self.places[rows, 1], out, rows)
        out[np.isinf(out)] = np.nan
        return np.asarray(out, dtype=dtype)

    def zscore(self, pairs: Iterable[tuple[np.ndarray, np.ndarray]]) -> "LazyRows":
        """Z-score each column, for each pair of (rows that give the mean and SD, rows to scale)."""
        sources, places = list(self.blocks), self.places.copy()
        for reference, rows in pairs:
            scaling = _column_moments(self[reference]).astype(self.dtype)
            for part in rows_by_code(self.places[rows, 0]):
                source = self.blocks[self.places[rows[part[0]], 0]]
                places[rows[part], 0] = len(sources)
                sources.append(replace(source, scalings=(*source.scalings, scaling)))
        return replace(self, blocks=tuple(sources), places=places)


def _column_moments(X: LazyRows) -> np.ndarray:
    moments = reduce(add, map(ColumnMoments.of, read_in_order(X)))
    return np.array([moments.mean, moments.scale(X.dtype)])


def _as_lazy(X: Any) -> LazyRows:
    if isinstance(X, LazyRows):
        return X
    return LazyRows.from_array(da.from_array(X, chunks=-1, name=False), np.ones(len(X), dtype=bool))


def _as_blocks(X: Any) -> BlockRows:
    return X if isinstance(X, BlockRows) else BlockRows.from_array(X, [np.arange(len(X))])


def stack_rows(parts: Sequence[Any]) -> Any:
    """`numpy.vstack`, which stays lazy if any part is."""
    if any(isinstance(part, BlockRows) for part in parts):
        return BlockRows.stack([_as_blocks(part) for part in parts])
    if any(isinstance(part, LazyRows) for part in parts):
        return LazyRows.stack([_as_lazy(part) for part in parts])
    return np.vstack(parts)


def _rows_per_buffer(X: Any) -> int:
    return max(1, BUFFER_BYTES // (X.shape[1] * X.dtype.itemsize))


def keep_if_small(X: Any) -> Any:
    """What fits into one buffer is read now, and so only once."""
    return np.asarray(X) if len(X) <= _rows_per_buffer(X) else X


def read_in_order(X: Any) -> Iterator[np.ndarray]:
    """The rows of an array or of `LazyRows`, a buffer at a time."""
    size = _rows_per_buffer(X)
    return (np.asarray(X[start : start + size]) for start in range(0, len(X), size))


def shuffle_buffers(
    X: Any, rows: np.ndarray, trials: np.ndarray, random: np.random.Generator
) -> list[np.ndarray]:
    """Deal these rows into buffers, each of which holds a few random trials in a random order.

    A long trial is spread over several buffers. `trials` has a code for each row of `X`.
    """
    size = _rows_per_buffer(X)
    longest = max(1, size // _TRIALS_PER_BUFFER)
    pieces = [
        piece
        for trial in rows_by_code(trials[rows])
        for piece in np.array_split(rows[trial], math.ceil(len(trial) / longest))
    ]
    order = np.concatenate([pieces[index] for index in random.permutation(len(pieces))])
    return [random.permutation(buffer) for buffer in np.array_split(order, math.ceil(len(order) / size))]


def count_gaps(X: Any) -> tuple[np.ndarray, np.ndarray]:
    """How many values are missing or infinite in each row, and in each column."""
    by_row, by_column = [np.zeros(0, dtype=int)], np.zeros(X.shape[1], dtype=int)
    if isinstance(X, BlockRows):
        in_rows, groups = np.zeros(len(X), dtype=int), X.groups()
        for rows, (in_block_rows, in_columns) in zip(groups, map_rows(count_gaps, X, groups), strict=True):
            in_rows[rows] = in_block_rows
            by_column += in_columns
        return in_rows, by_column
    for block in read_in_order(X):
        # A sum is the quickest way to see that all is well.
        with np.errstate(over="ignore", invalid="ignore"):
            gaps = (
                None if np.isfinite(block @ np.ones(X.shape[1], block.dtype)).all() else ~np.isfinite(block)
            )
        by_row.append(np.zeros(len(block), dtype=int) if gaps is None else gaps.sum(axis=1))
        by_column += 0 if gaps is None else gaps.sum(axis=0)
    return np.concatenate(by_row), by_column
