"""A matrix of samples that is held as a block for each subject, and worked on block by block.

Large blocks wait in a scratch file or, on a cluster, with its workers. `map_rows` brings the work to them.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from operator import add
from typing import Any, Self

import dask
import numpy as np
from dask import local, threaded
from dask.base import get_scheduler, tokenize
from dask.delayed import Delayed

from eegx._samples.codes import rows_by_code
from eegx._utils.scratch import ScratchArray, ScratchFile
from eegx._utils.tasks import Shared, is_on_cluster, run_all

# Samples of up to this size stay in memory.
MEMORY_BYTES = 256 * 2**20
_RESULT_BYTES = 64 * 2**20


@dataclass(frozen=True, eq=False)
class _Block:
    """Some rows, the columns of them that count, and the value for each column's gaps."""

    values: np.ndarray | ScratchArray | Delayed
    columns: np.ndarray | None = None
    fill: np.ndarray | None = None

    def select_columns(self, positions: np.ndarray) -> "_Block":
        columns = positions if self.columns is None else self.columns[positions]
        return _Block(self.values, columns, None if self.fill is None else self.fill[positions])

    def read(self, rows: np.ndarray) -> np.ndarray:
        values: Any = self.values.open() if isinstance(self.values, ScratchArray) else self.values
        values = take_rows(values, rows)
        if self.columns is not None:
            values = values.take(self.columns, axis=1)
        if self.fill is not None and np.isnan(values.sum()):
            values = np.where(np.isnan(values), self.fill.astype(values.dtype), values)
        return values


def take_rows(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """These rows, read-only, and without a copy if they follow one another."""
    is_run = len(rows) and (np.diff(rows) == 1).all()
    part = values[rows[0] : rows[-1] + 1] if is_run else values[rows]
    part.flags.writeable = False
    return part


@dataclass(frozen=True, eq=False, repr=False)
class UnreadRows:
    """A (sample, column) matrix that knows where its rows are. `numpy.asarray` reads them all."""

    blocks: tuple[Any, ...]
    # For each row, its block and its position there.
    places: np.ndarray
    n_columns: int
    dtype: np.dtype
    ndim = 2

    @classmethod
    def stack(cls, parts: Sequence[Self]) -> Self:
        firsts = np.cumsum([0, *(len(part.blocks) for part in parts[:-1])])
        places = [
            part.places + np.array([first, 0], np.int32) for part, first in zip(parts, firsts, strict=True)
        ]
        blocks = tuple(block for part in parts for block in part.blocks)
        dtype = np.result_type(*(part.dtype for part in parts))
        return cls(blocks, np.vstack(places), parts[0].n_columns, dtype)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self), self.n_columns

    def __len__(self) -> int:
        return len(self.places)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {len(self):,} × {self.n_columns:,}>"

    def __getitem__(self, rows: Any) -> Any:
        return replace(self, places=self.places[rows])

    def groups(self) -> list[np.ndarray]:
        """The rows of each block."""
        return rows_by_code(self.places[:, 0])

    def take(self, positions: np.ndarray, axis: int) -> np.ndarray:
        """Read these rows or columns, as `numpy.ndarray.take` would."""
        return np.asarray(self.select_columns(positions) if axis else self[positions])

    def select_columns(self, positions: np.ndarray) -> Self:
        blocks = tuple(block.select_columns(positions) for block in self.blocks)
        return replace(self, blocks=blocks, n_columns=len(positions))


@dataclass(frozen=True, eq=False, repr=False)
class BlockRows(UnreadRows):
    """A matrix that is held as computed blocks. Selecting rows reads nothing."""

    blocks: tuple[_Block, ...]
    # Inside a task of this machine's scheduler, the cores are taken and blocks are visited in turn.
    is_in_task: bool = False
    _cache: dict[Any, Any] = field(default_factory=dict)

    @classmethod
    def from_blocks(
        cls, blocks: Iterable[Any], groups: Sequence[np.ndarray], n_columns: int, dtype: Any
    ) -> "BlockRows":
        """Each block holds the rows that its group numbers."""
        places = np.empty((sum(map(len, groups)), 2), dtype=np.int32)
        for number, rows in enumerate(groups):
            places[rows, 0], places[rows, 1] = number, np.arange(len(rows))
        return cls(tuple(map(_Block, blocks)), places, n_columns, np.dtype(dtype))

    @classmethod
    def from_array(cls, X: np.ndarray, groups: Sequence[np.ndarray]) -> "BlockRows":
        return cls.from_blocks((take_rows(X, rows) for rows in groups), groups, X.shape[1], X.dtype)

    @property
    def is_remote(self) -> bool:
        return any(isinstance(block.values, Delayed) for block in self.blocks)

    def __getitem__(self, key: Any) -> Any:
        """Rows, unread; or the values at (rows, columns), each a slice, a list or a part of `numpy.ix_`."""
        if not isinstance(key, tuple):
            return super().__getitem__(key)
        rows, columns = (part if isinstance(part, slice) else np.ravel(part) for part in key)
        values = np.asarray(self[rows].select_columns(np.arange(self.n_columns)[columns]))
        return values[:, 0] if isinstance(key[1], int | np.integer) else values

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        out, groups = np.empty(self.shape, dtype or self.dtype), self.groups()
        # A cluster would otherwise send every block before the first is stored.
        for start in range(0, len(groups), 8):
            batch = groups[start : start + 8]
            for rows, values in zip(batch, map_rows(np.asarray, self, batch), strict=True):
                out[rows] = values
        return out

    def select_columns(self, positions: np.ndarray) -> Self:
        return replace(super().select_columns(positions), _cache={})

    def fill_gaps(self, fill: np.ndarray) -> "BlockRows":
        """The same rows, in which NaN reads as its column's `fill`."""
        blocks = tuple(
            block if block.fill is not None else replace(block, fill=fill) for block in self.blocks
        )
        return replace(self, blocks=blocks, _cache={})

    def _part(self, rows: np.ndarray) -> "BlockRows":
        """These rows, with only the blocks that hold them."""
        numbers, within = np.unique(self.places[rows, 0], return_inverse=True)
        places = np.column_stack([within, self.places[rows, 1]])
        return BlockRows(tuple(self.blocks[number] for number in numbers), places, self.n_columns, self.dtype)

    def _read(self) -> np.ndarray:
        if len(self.blocks) == 1:
            return self.blocks[0].read(self.places[:, 1]).astype(self.dtype, copy=False)
        out = np.empty(self.shape, self.dtype)
        for block, rows in zip(self.blocks, self.groups(), strict=True):
            out[rows] = block.read(self.places[rows, 1])
        return out


@dataclass(frozen=True)
class _Job:
    """A function of some rows, and its further arguments."""

    function: Callable[..., Any]
    part: BlockRows
    arguments: tuple[Any, ...]

    def __call__(self) -> Any:
        return self.function(self.part._read(), *self.arguments)

    def _with_values(self, values: Sequence[Any]) -> "_Job":
        blocks = (replace(block, values=new) for block, new in zip(self.part.blocks, values, strict=True))
        return replace(self, part=replace(self.part, blocks=tuple(blocks)))

    def as_task(self) -> Delayed:
        """A task that depends on its blocks, so that a cluster runs it where they are."""
        values = [block.values for block in self.part.blocks]
        bare = Shared(self._with_values([None] * len(values)))
        inputs = [value if isinstance(value, Delayed) else Shared(value) for value in values]
        return dask.delayed(_work_on_blocks, pure=False)(bare, *inputs)


def _work_on_blocks(job: Shared, *values: Any) -> Any:
    return job.value._with_values([v.value if isinstance(v, Shared) else v for v in values])()


def _run(X: BlockRows, jobs: list[_Job]) -> Iterable[Any]:
    if X.is_remote:
        return dask.compute(*(job.as_task() for job in jobs))
    in_memory = all(isinstance(block.values, np.ndarray) for block in X.blocks)
    return (job() for job in jobs) if X.is_in_task or in_memory or len(jobs) < 2 else run_all(jobs)


def _jobs(function: Callable[..., Any], X: BlockRows, groups: Iterable[Any], *arguments: Any) -> list[_Job]:
    return [
        _Job(function, X._part(rows), tuple(rest)) for rows, *rest in zip(groups, *arguments, strict=True)
    ]


def map_rows(
    function: Callable[..., Any], X: Any, groups: Sequence[np.ndarray], *arguments: Iterable[Any]
) -> Iterator[Any]:
    """As `map`: `function(X[rows], ...)` for each group of rows. The values that it gets are read-only."""
    if not isinstance(X, BlockRows):
        return map(function, (take_rows(X, rows) for rows in groups), *arguments)
    return iter(_run(X, _jobs(function, X, groups, *arguments)))


def sum_rows(function: Callable[..., Any], X: Any, groups: Sequence[np.ndarray], result_bytes: int) -> Any:
    """The sum of `map_rows`, of whose large results only a few are held at once."""
    size = max(2, _RESULT_BYTES // result_bytes)
    batches = (map_rows(function, X, groups[start : start + size]) for start in range(0, len(groups), size))
    return reduce(add, itertools.chain.from_iterable(batches))


def recall_rows(
    function: Callable[..., Any], X: Any, groups: Sequence[np.ndarray], *arguments: Iterable[Any]
) -> list[Any]:
    """`map_rows`, which keeps each block's latest result, since most folds ask the same of a subject."""
    if not isinstance(X, BlockRows):
        return list(map_rows(function, X, groups, *arguments))
    jobs = _jobs(function, X, groups, *arguments)
    slots = [(function, *np.unique(X.places[rows, 0]).tolist()) for rows in groups]
    keys = [tokenize(job.part.places, job.arguments) for job in jobs]
    entries = [X._cache.get(slot, (None, None)) for slot in slots]
    lacking = [at for at, key in enumerate(keys) if entries[at][0] != key]
    for at, result in zip(lacking, _run(X, [jobs[at] for at in lacking]), strict=True):
        entries[at] = X._cache[slots[at]] = keys[at], result
    return [result for _, result in entries]


def should_hold(n_bytes: float) -> bool:
    """Whether so much is held as blocks. A pool of processes could not reach this one's scratch file."""
    return n_bytes > MEMORY_BYTES and (
        is_on_cluster() or get_scheduler() in (None, threaded.get, local.get_sync)
    )


def hold_blocks(tasks: Sequence[Delayed]) -> list[Any]:
    """Compute arrays, and leave them with a cluster's workers or in a scratch file."""
    if is_on_cluster():
        from distributed import wait

        persisted = list(dask.persist(*tasks))
        wait(persisted)
        return persisted
    store, scratch = dask.delayed(ScratchFile.add, pure=False), ScratchFile()
    return list(dask.compute(*(store(scratch, task) for task in tasks), optimize_graph=False))


def _run_and_store(job: _Job, scratch: ScratchFile) -> ScratchArray:
    return scratch.add(job())


def transform_rows(
    function: Callable[..., np.ndarray], X: BlockRows, groups: Sequence[np.ndarray], *arguments: Iterable[Any]
) -> list[Any]:
    """`map_rows` for a function that returns large arrays, which are held as blocks."""
    jobs = _jobs(function, X, groups, *arguments)
    if X.is_remote:
        return hold_blocks([job.as_task() for job in jobs])
    scratch = ScratchFile()
    return run_all([partial(_run_and_store, job, scratch) for job in jobs])
