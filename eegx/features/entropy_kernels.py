"""Compiled template counting.

The samples within tolerance of one sample are a run in sorted order. For a block of some 500 time points,
a running XOR over the sorted order turns any such run into a vector of match bits with two look-ups, and
templates then compare 500 at a time by shift, AND and bit count. The counts are exact.
"""

from functools import lru_cache

import numpy as np

from eegx._utils.compiling import kernel, subroutine
from eegx.features.vectors import (
    add,
    aligned_copy,
    bit_counts,
    both,
    either_one,
    load,
    shift_right,
    single_bits,
    spread,
    store,
    subtract,
    total,
    zeros,
)

_LANES = 8
# The match bits of the latest samples. A template and its next sample fit.
_RING = 64
_ONE = np.uint64(1)


def _sorted_keys(series: np.ndarray) -> tuple[np.ndarray, int]:
    """Each value with its place in its last bits, sorted: a third of the time of argsort."""
    places = (1 << series.shape[1].bit_length()) - 1
    keys = series.view(np.int64) & ~places
    keys |= np.arange(series.shape[1])
    keys.view(np.float64).sort(axis=1)
    return keys, places


@subroutine
def _find_runs(
    series: np.ndarray,
    order: np.ndarray,
    places: int,
    tolerance: float,
    ascending: np.ndarray,
    runs: np.ndarray,
) -> None:
    """Turn keys into the exact order, and give each sample the ranks [first, stop) of those near it."""
    size = series.size
    # The places overwrote the values' last bits, so a few neighbours may have to swap.
    for rank in range(size):
        sample = order[rank] & places
        value = series[np.uint64(sample)]
        while rank > 0 and ascending[rank - 1] > value:
            ascending[rank], order[rank] = ascending[rank - 1], order[rank - 1]
            rank -= 1
        ascending[rank], order[rank] = value, sample
    ascending[size] = np.inf

    # A merge without branches: each turn either widens the run or moves on to the next sample.
    first, stop = runs[2], runs[3]
    low = high = np.uint64(0)
    for _ in range(2 * size):
        first[high] = low
        stop[low] = high
        near = np.uint64(ascending[high] - ascending[low] < tolerance)
        high += near
        low += _ONE - near
    for rank in range(size):
        runs[0, np.uint64(order[rank])] = first[rank]
        runs[1, np.uint64(order[rank])] = stop[rank]
    # An empty run after the end: the last template has no next sample.
    runs[0, size] = runs[1, size] = 0


@kernel
def _count(
    series: np.ndarray,
    orders: np.ndarray,
    places: int,
    tolerances: np.ndarray,
    m: int,
    per_template: bool,
    blocks: np.ndarray,
    shifts: np.ndarray,
    ascending: np.ndarray,
    runs: np.ndarray,
    below: np.ndarray,
    ring: np.ndarray,
    counts: np.ndarray,
) -> None:
    size = series.shape[1]
    n_templates = size - m + per_template
    first, stop = runs[0], runs[1]
    for row in range(len(series)):
        if not 0 < tolerances[row] < np.inf:
            continue
        order = orders[row]
        _find_runs(series[row], order, places, tolerances[row], ascending, runs)
        for block in range(len(blocks)):
            starts, in_block = load(blocks, 2 * _LANES * block), load(blocks, 2 * _LANES * block + _LANES)
            words = zeros(order)
            for rank in range(size):
                words = either_one(words, single_bits(subtract(spread(order, rank), starts)))
                store(below, _LANES * (rank + 1), words)
            for sample in range(m):
                words = either_one(load(below, _LANES * first[sample]), load(below, _LANES * stop[sample]))
                store(ring, _LANES * sample, words)

            # A pair with an earlier template is met once, so it counts double; one inside the block twice.
            start = blocks[block, 0, 0]
            end = n_templates if per_template or block + 1 == len(blocks) else blocks[block + 1, 0, 0]
            short = long = zeros(order)
            for template in range(end):
                if template == start:
                    short, long = add(short, short), add(long, long)
                matches = both(in_block, load(ring, _LANES * (template & (_RING - 1))))
                if m > 1:
                    matches = both(matches, shift_right(words, spread(shifts, m - 1)))
                for lag in range(1, m - 1):
                    later = load(ring, _LANES * ((template + lag) & (_RING - 1)))
                    matches = both(matches, shift_right(later, spread(shifts, lag)))
                last = np.uint64(template + m)
                words = either_one(load(below, _LANES * first[last]), load(below, _LANES * stop[last]))
                store(ring, _LANES * ((template + m) & (_RING - 1)), words)
                n_short = bit_counts(matches)
                n_long = bit_counts(both(matches, shift_right(words, spread(shifts, m))))
                if per_template:
                    counts[0, row, template] += total(n_short)
                    counts[1, row, template] += total(n_long)
                else:
                    short, long = add(short, n_short), add(long, n_long)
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


def _counted(series: np.ndarray, tolerances: np.ndarray, m: int, *, per_template: bool) -> np.ndarray:
    n_templates = series.shape[1] - m + per_template
    counts = np.zeros((2, len(series), n_templates if per_template else 1), dtype=np.int64)
    if n_templates > 1:
        below, ring = (
            aligned_copy(np.zeros((rows, _LANES), bool), np.int64) for rows in (series.shape[1] + 1, _RING)
        )
        tables = _blocks(n_templates, m), np.arange(_RING)
        scratch = np.empty(len(below)), np.empty((4, len(below)), dtype=np.int64), below, ring
        _count(series, *_sorted_keys(series), tolerances, m, per_template, *tables, *scratch, counts)
    return counts


def count_template_pairs(series: np.ndarray, tolerances: np.ndarray, m: int) -> np.ndarray:
    """(2, series): ordered pairs that match at lengths m and m + 1; 0 where the tolerance is unusable."""
    return _counted(series, tolerances, m, per_template=False)[:, :, 0]


def count_template_neighbours(series: np.ndarray, tolerances: np.ndarray, m: int) -> np.ndarray:
    """(2, series, template): each template's matches at lengths m and m + 1, itself included."""
    return _counted(series, tolerances, m, per_template=True)
