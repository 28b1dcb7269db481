"""Compiled template counting.

The samples within tolerance of one sample are a run in sorted order. For a block of some 500 time points,
a running XOR over the sorted order turns any such run into a vector of match bits with two look-ups, and
templates then compare 500 at a time by shift, AND and bit count. The counts are exact.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from eegx._utils.compiling import kernel, subroutine
from eegx._utils.vectors import aligned_copy, bit_counts, broadcast, load, single_bits, store, total, zeros

_LANES = 8
# The match bits of the latest samples. A template and its next sample fit.
_RING = 64
_ROWS_AT_ONCE = 16
_MAGNITUDE = 2**63 - 1
# Numba tests every signed index for counting from the end.
_ONE, _TWO = np.uint64(1), np.uint64(2)


@kernel
def _make_keys(bits: np.ndarray, rows: np.ndarray, places: int, keys: np.ndarray) -> None:
    """Integers in the order of the values, with the place in the last bits, so one sort gives the order."""
    for index in range(len(rows)):
        source, target = bits[rows[index]], keys[index]
        for sample in range(len(source)):
            value = source[sample]
            target[sample] = (value ^ ((value >> 63) & _MAGNITUDE)) & ~places | sample


@subroutine
def _put_in_order(values: np.ndarray, places: int, order: np.ndarray, ascending: np.ndarray) -> None:
    """Turn sorted keys into places. These overwrote the values' last bits, so a few may have to swap."""
    largest = -np.inf
    for rank in range(len(values)):
        sample = order[rank] & places
        value = values[np.uint64(sample)]
        ascending[rank], order[rank] = value, sample
        if value >= largest:
            largest = value
            continue
        while rank > 0 and ascending[rank - 1] > value:
            ascending[rank], order[rank] = ascending[rank - 1], order[rank - 1]
            rank -= 1
        ascending[rank], order[rank] = value, sample
    ascending[len(values)] = np.inf


@kernel
def _find_runs(
    series: np.ndarray,
    rows: np.ndarray,
    tolerances: np.ndarray,
    places: int,
    orders: np.ndarray,
    ascending: np.ndarray,
    runs: np.ndarray,
    lows: np.ndarray,
) -> None:
    """Give each rank the ranks [first, stop) of the samples near it. The rows' ranks are numbered through."""
    span = series.shape[1] + 1
    for index in range(len(rows)):
        _put_in_order(series[rows[index]], places, orders[index], ascending[index * span :])
        lows[index] = index * span

    # Each turn either widens the run or moves on. It waits for the turn before, so the rows take turns.
    for turn in range(2 * series.shape[1]):
        for index in range(len(rows)):
            low = lows[index]
            high = np.uint64(turn + 2 * index * span) - low
            runs[_TWO * high], runs[_TWO * low + _ONE] = low, high
            lows[index] = low + np.uint64(ascending[high] - ascending[low] >= tolerances[index])


@subroutine
def _near(below: np.ndarray, bounds: np.ndarray, sample: int) -> Any:
    """The bits of the block's samples that are within tolerance of this one."""
    at = np.uint64(2 * sample)
    return load(below, _LANES * bounds[at]) ^ load(below, _LANES * bounds[at + _ONE])


@kernel
def _count(
    rows: np.ndarray,
    orders: np.ndarray,
    runs: np.ndarray,
    m: int,
    per_template: bool,
    blocks: np.ndarray,
    shifts: np.ndarray,
    bounds: np.ndarray,
    below: np.ndarray,
    ring: np.ndarray,
    counts: np.ndarray,
) -> None:
    size = orders.shape[1]
    n_templates = size - m + per_template
    for index in range(len(rows)):
        row, order, lowest = rows[index], orders[index], index * (size + 1)
        # The run after the end stays empty: the last template has no next sample.
        for rank in range(size):
            source, at = np.uint64(2 * (lowest + rank)), np.uint64(2 * order[rank])
            bounds[at], bounds[at + _ONE] = runs[source] - lowest, runs[source + _ONE] - lowest
        for block in range(len(blocks)):
            starts, in_block = load(blocks, 2 * _LANES * block), load(blocks, 2 * _LANES * block + _LANES)
            words = zeros(order)
            for rank in range(size):
                words ^= single_bits(broadcast(order, rank) - starts)
                store(below, _LANES * (rank + 1), words)
            for sample in range(m):
                words = _near(below, bounds, sample)
                store(ring, _LANES * sample, words)

            # A pair with an earlier template is met once, so it counts double; one inside the block twice.
            start = blocks[block, 0, 0]
            end = n_templates if per_template or block + 1 == len(blocks) else blocks[block + 1, 0, 0]
            short = long = zeros(order)
            if m == 2 and not per_template:
                # In the usual case, the latest bits stay in registers.
                earlier, one, two = load(ring, 0), broadcast(shifts, 1), broadcast(shifts, 2)
                for template in range(end):
                    if template == start:
                        short, long = short + short, long + long
                    matches = in_block & earlier & (words >> one)
                    earlier, words = words, _near(below, bounds, template + 2)
                    short += bit_counts(matches)
                    long += bit_counts(matches & (words >> two))
            else:
                for template in range(end):
                    if template == start:
                        short, long = short + short, long + long
                    matches = in_block & load(ring, _LANES * (template & (_RING - 1)))
                    if m > 1:
                        matches &= words >> broadcast(shifts, m - 1)
                    for lag in range(1, m - 1):
                        later = load(ring, _LANES * ((template + lag) & (_RING - 1)))
                        matches &= later >> broadcast(shifts, lag)
                    words = _near(below, bounds, template + m)
                    store(ring, _LANES * ((template + m) & (_RING - 1)), words)
                    n_short = bit_counts(matches)
                    n_long = bit_counts(matches & (words >> broadcast(shifts, m)))
                    if per_template:
                        counts[0, row, template] += total(n_short)
                        counts[1, row, template] += total(n_long)
                    else:
                        short, long = short + n_short, long + n_long
            if not per_template:
                counts[0, row, 0] += total(short) - (end - start)
                counts[1, row, 0] += total(long) - (end - start)


@lru_cache(maxsize=64)
def _blocks(n_templates: int, m: int) -> np.ndarray:
    """(block, 2, lane): the first template of each word, and the bits of it that are templates."""
    width = 64 - m
    # The incomplete block comes first, where the fewest templates are compared with it.
    ends = np.arange(n_templates, 0, -_LANES * width)[::-1, np.newaxis]
    starts = np.maximum(ends - _LANES * width, 0) + width * np.arange(_LANES)
    return np.stack([starts, ~(-1 << np.clip(ends - starts, 0, width))], axis=1)


def _count_matches(series: np.ndarray, tolerances: np.ndarray, m: int, *, per_template: bool) -> np.ndarray:
    n_templates = series.shape[1] - m + per_template
    counts = np.zeros((2, len(series), n_templates if per_template else 1), dtype=np.int64)
    if n_templates < 2:
        return counts
    usable = np.flatnonzero((tolerances > 0) & (tolerances < np.inf))
    size, n_rows = series.shape[1], min(len(usable), _ROWS_AT_ONCE)
    places, orders = (1 << size.bit_length()) - 1, np.empty((len(usable), size), np.int64)
    _make_keys(series.view(np.int64), usable, places, orders)
    orders.sort()
    below, ring = (aligned_copy(np.broadcast_to(0, (count, _LANES)), np.int64) for count in (size + 1, _RING))
    ascending, runs = np.empty(n_rows * (size + 1)), np.empty(2 * n_rows * (size + 1), np.int32)
    lows, bounds = np.empty(n_rows, np.uint64), np.zeros(2 * (size + 1), np.int32)
    counting = _blocks(n_templates, m), np.arange(_RING), bounds, below, ring
    for part in (slice(start, start + _ROWS_AT_ONCE) for start in range(0, len(usable), _ROWS_AT_ONCE)):
        rows = usable[part]
        _find_runs(series, rows, tolerances[rows], places, orders[part], ascending, runs, lows)
        _count(rows, orders[part], runs, m, per_template, *counting, counts)
    return counts


def count_template_pairs(series: np.ndarray, tolerances: np.ndarray, m: int) -> np.ndarray:
    """(2, series): ordered pairs that match at lengths m and m + 1; 0 where the tolerance is unusable."""
    return _count_matches(series, tolerances, m, per_template=False)[:, :, 0]


def count_template_neighbours(series: np.ndarray, tolerances: np.ndarray, m: int) -> np.ndarray:
    """(2, series, template): each template's matches at lengths m and m + 1, itself included."""
    return _count_matches(series, tolerances, m, per_template=True)
