"""Digests of an array's values, by which any selection of them is recognised later.

A row is a window's features, or one series of a signal. Its checksum shows a change to any one value. Once
columns are selected away no row is whole, so a sample of single values is kept too. Both ignore positions
and labels, and neither can mistake a selection for a change.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from eegx.cube.schema import TRIAL_DIMS, time_dims

_ROW_DIMS = ("dataset", *TRIAL_DIMS, "window")
_SAMPLE_SIZE = 2**16
_HASH_RANGE = 2**32 - 1
_HASH_FACTOR = np.uint32(0x9E3779B1)  # Knuth's multiplicative hash.
_BATCH = 2**16


def column_axes(variable: xr.Variable) -> tuple[int, ...]:
    """The axes along which a row lies."""
    in_time = tuple(map(variable.dims.index, time_dims(variable.dims)))
    return in_time or tuple(axis for axis, dim in enumerate(variable.dims) if dim not in _ROW_DIMS)


def row_width(variable: xr.Variable) -> int:
    return math.prod(variable.shape[axis] for axis in column_axes(variable))


def sample_limit(size: int) -> int:
    """The hash up to which values are sampled: all of a small array, and a share of a large one."""
    return int(_HASH_RANGE * min(1, _SAMPLE_SIZE / max(size, 1)))


def _as_bits(values: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore", invalid="ignore"):
        return np.asarray(values, dtype=np.float32).view(np.uint32)


def _checksums(bits: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    return np.asarray(bits.sum(axis=axes, dtype=np.uint64))


def sample_values(values: np.ndarray, limit: int) -> np.ndarray:
    """The distinct values whose hash is at most `limit`. A selection's sample is part of the whole's."""
    batches = np.nditer(_as_bits(values), ["external_loop", "buffered", "zerosize_ok"], buffersize=_BATCH)
    parts = [bits[bits * _HASH_FACTOR <= limit] for bits in map(np.asarray, batches)]
    sample = np.sort(np.concatenate([np.empty(0, np.uint32), *parts]))
    is_new = np.diff(sample, prepend=~sample[:1]) != 0
    return sample[is_new & ~np.isnan(sample.view(np.float32))]


def is_among(values: np.ndarray, table: np.ndarray) -> np.ndarray:
    """`np.isin`, several times as fast on digests."""
    if not table.size:
        return np.zeros(values.shape, dtype=bool)
    table = np.sort(table)
    return np.asarray(table.take(np.searchsorted(table, values), mode="clip") == values)


@dataclass(eq=False)
class Digests:
    """What is known of the blocks of one array that were computed in this process."""

    width: int | None  # None where a block holds only a part of each row.
    limit: int | None  # None where no values are sampled.
    blocks: dict[int, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)
    is_computed_elsewhere: bool = False
    nbytes: int = 0

    def add(self, block: np.ndarray, axes: tuple[int, ...]) -> None:
        bits = _as_bits(block)
        rows = _checksums(bits, axes).ravel()
        sample = np.empty(0, np.uint32) if self.limit is None else sample_values(bits.view("f4"), self.limit)
        if (key := hash(rows.tobytes())) not in self.blocks:
            self.blocks[key] = rows, sample
            self.nbytes += rows.nbytes + sample.nbytes


def _join_digests(records: Sequence[Digests], part: int, dtype: type) -> np.ndarray:
    tables = [block[part] for record in records for block in list(record.blocks.values())]
    return np.concatenate([np.empty(0, dtype), *tables])


def has_known_rows(variable: xr.Variable, records: Sequence[Digests]) -> bool:
    """Whether every row is one of the recorded rows, or is blank."""
    values, axes = variable.to_numpy(), column_axes(variable)
    is_known = is_among(_checksums(_as_bits(values), axes), _join_digests(records, 0, np.uint64))
    return bool(is_known.all() or (is_known | np.isnan(values).all(axis=axes)).all())


def has_known_values(variable: xr.Variable, records: Sequence[Digests]) -> bool:
    """Whether every sampled value is one of the recorded values."""
    limit = min(record.limit for record in records if record.limit is not None)
    return bool(
        is_among(sample_values(variable.to_numpy(), limit), _join_digests(records, 1, np.uint32)).all()
    )
