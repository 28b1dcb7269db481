"""Compiled template counting.

The samples within tolerance of one sample are a run in sorted order. For a block of 64 time points, a
running XOR over the sorted order turns any such run into a word of match bits with two look-ups, and
templates then compare 64 at a time by shift, AND and bit count. The counts are exact.

The disk cache stays off: it has crashed concurrent workers, and installs may be read-only.
"""

from typing import Any

import numpy as np
from numba import njit, types
from numba.extending import intrinsic

_ONE = np.uint64(1)


def _emit_bit_count(typing_context: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.int64(types.uint64), generate


_bit_count: Any = intrinsic(_emit_bit_count)


@njit(nogil=True)
def _find_runs(
    series: np.ndarray, order: np.ndarray, tolerance: float, rank: np.ndarray, runs: np.ndarray
) -> None:
    """Give each sample its rank, and the ranks [first, stop) of the samples within tolerance of it."""
    size = series.size
    ascending = np.empty(size + 1)
    for place in range(size):
        ascending[place] = series[order[place]]
        rank[order[place]] = place
    ascending[size] = np.inf
    first = np.empty(size + 1, dtype=np.uint32)
    stop = np.empty(size, dtype=np.uint32)
    # A merge without branches: each turn either widens the run or moves on to the next sample.
    low = high = np.uint64(0)
    for _ in range(2 * size):
        first[high] = low
        stop[low] = high
        near = np.uint64(ascending[high] - ascending[low] < tolerance)
        high += near
        low += _ONE - near
    for sample in range(size):
        runs[0, sample] = first[rank[sample]]
        runs[1, sample] = stop[rank[sample]]


@njit(nogil=True)
def _mark_block(rank: np.ndarray, start: int, n_bits: int, marks: np.ndarray, below: np.ndarray) -> None:
    """Set bit b of below[k] where sample start + b has a rank under k. `marks` is zero before and after."""
    for bit in range(n_bits):
        marks[rank[start + bit]] = _ONE << np.uint64(bit)
    word = np.uint64(0)
    for place in range(rank.size):
        word ^= marks[place]
        below[place + 1] = word
    for bit in range(n_bits):
        marks[rank[start + bit]] = 0


@njit(nogil=True)
def _count_pairs(rank: np.ndarray, runs: np.ndarray, m: int) -> tuple[int, int]:
    size = rank.size
    n_templates = size - m
    first, stop = runs[0], runs[1]
    marks = np.zeros(size, dtype=np.uint64)
    below = np.zeros(size + 1, dtype=np.uint64)
    near = np.empty(size, dtype=np.uint64)
    matches = np.empty(size, dtype=np.uint64)
    short = long = 0
    for start in range(0, n_templates, 64 - m):
        width = min(64 - m, n_templates - start)
        end = start + width
        _mark_block(rank, start, width + m, marks, below)
        for sample in range(end + m):
            near[sample] = below[first[sample]] ^ below[stop[sample]]

        in_block = (_ONE << np.uint64(width)) - _ONE
        for template in range(end):
            matches[template] = near[template] & in_block
        # Each pair counts once, so a template of this block keeps only the later ones.
        for bit in range(width):
            matches[start + bit] &= ~np.uint64(0) << np.uint64(bit + 1)
        for lag in range(1, m):
            later = near[lag:]
            for template in range(end):
                matches[template] &= later[template] >> np.uint64(lag)
        last = near[m:]
        for template in range(end):
            short += _bit_count(matches[template])
            long += _bit_count(matches[template] & (last[template] >> np.uint64(m)))
    return short, long


@njit(nogil=True)
def count_template_pairs(
    series: np.ndarray, order: np.ndarray, tolerances: np.ndarray, m: int, pairs: np.ndarray
) -> None:
    """Fill `pairs` (series, 2) with the matches of length m and m + 1, where the tolerance is usable."""
    rank = np.empty(series.shape[1], dtype=np.uint32)
    runs = np.empty((2, series.shape[1]), dtype=np.uint32)
    for row in range(series.shape[0]):
        if 0 < tolerances[row] < np.inf:
            _find_runs(series[row], order[row], tolerances[row], rank, runs)
            pairs[row, 0], pairs[row, 1] = _count_pairs(rank, runs, m)


@njit(nogil=True)
def _count_neighbours(
    rank: np.ndarray, runs: np.ndarray, m: int, short: np.ndarray, long: np.ndarray
) -> None:
    size = rank.size
    n_templates = size - m + 1
    first, stop = runs[0], runs[1]
    marks = np.zeros(size, dtype=np.uint64)
    below = np.zeros(size + 1, dtype=np.uint64)
    # The extra word stays empty: the last template has no next sample.
    near = np.zeros(size + 1, dtype=np.uint64)
    matches = np.empty(size, dtype=np.uint64)
    for start in range(0, n_templates, 64 - m):
        _mark_block(rank, start, min(64, size - start), marks, below)
        for sample in range(size):
            near[sample] = below[first[sample]] ^ below[stop[sample]]
        in_block = ~np.uint64(0) >> np.uint64(m)
        for template in range(n_templates):
            matches[template] = near[template] & in_block
        for lag in range(1, m):
            later = near[lag:]
            for template in range(n_templates):
                matches[template] &= later[template] >> np.uint64(lag)
        last = near[m:]
        for template in range(n_templates):
            short[template] += _bit_count(matches[template])
            long[template] += _bit_count(matches[template] & (last[template] >> np.uint64(m)))


@njit(nogil=True)
def count_template_neighbours(
    series: np.ndarray, order: np.ndarray, tolerances: np.ndarray, m: int, counts: np.ndarray
) -> None:
    """Add to `counts` (series, 2, template) the matches of length m and m + 1, its own included."""
    rank = np.empty(series.shape[1], dtype=np.uint32)
    runs = np.empty((2, series.shape[1]), dtype=np.uint32)
    for row in range(series.shape[0]):
        if 0 < tolerances[row] < np.inf:
            _find_runs(series[row], order[row], tolerances[row], rank, runs)
            _count_neighbours(rank, runs, m, counts[row, 0], counts[row, 1])
