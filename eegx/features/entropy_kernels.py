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
    bitwise_and,
    bitwise_xor,
    broadcast,
    load,
    maximum,
    minimum,
    shift_right,
    single_bits,
    store,
    subtract,
    total,
    zeros,
)

_LANES = 8
# The match bits of the latest samples. A template and its next sample fit.
_RING = 64


@subroutine
def _sort_lanes(keys: np.ndarray) -> None:
    """Sort (sample, lane) along the samples, by Batcher's merge exchange, which needs no branches."""
    size, top = len(keys), 1
    while 2 * top < size:
        top *= 2
    run = top
    while run:
        limit, offset, distance = top, 0, run
        while distance:
            for pair in range(size):
                # The pair's number, with `offset` put in as the bit `run`.
                low = ((pair & -run) << 1) | offset | (pair & (run - 1))
                if low + distance >= size:
                    break
                left, right = load(keys, _LANES * low), load(keys, _LANES * (low + distance))
                store(keys, _LANES * low, minimum(left, right))
                store(keys, _LANES * (low + distance), maximum(left, right))
            distance, limit, offset = limit - run, limit // 2, run
        run //= 2


@kernel
def _find_runs(
    series: np.ndarray,
    bits: np.ndarray,
    rows: np.ndarray,
    tolerances: np.ndarray,
    places: int,
    keys: np.ndarray,
    float_keys: np.ndarray,
    ascending: np.ndarray,
    orders: np.ndarray,
    runs: np.ndarray,
    lows: np.ndarray,
) -> None:
    """Sort up to eight rows, and give each rank the ranks [first, stop) of the samples near it."""
    size = series.shape[1]
    # A key is a value with its place in its last bits, so one sort gives the order.
    for lane in range(len(rows)):
        row = rows[lane]
        for sample in range(size):
            keys[sample, lane] = bits[row, sample] & ~places | sample
    _sort_lanes(float_keys)
    for lane in range(len(rows)):
        row = rows[lane]
        # The places overwrote the values' last bits, so a few neighbours may have to swap.
        for rank in range(size):
            sample = keys[rank, lane] & places
            value = series[row, np.uint64(sample)]
            while rank > 0 and ascending[lane, rank - 1] > value:
                ascending[lane, rank], orders[lane, rank] = ascending[lane, rank - 1], orders[lane, rank - 1]
                rank -= 1
            ascending[lane, rank], orders[lane, rank] = value, sample
        ascending[lane, size], lows[lane] = np.inf, 0

    # Each turn either widens the run or moves on. It waits for the turn before, so the rows take turns.
    for turn in range(2 * size):
        for lane in range(len(rows)):
            low = lows[lane]
            high = np.uint64(turn) - low
            runs[lane, high, 0], runs[lane, low, 1] = low, high
            lows[lane] = low + np.uint64(ascending[lane, high] - ascending[lane, low] >= tolerances[lane])


@kernel
def _count(
    rows: np.ndarray,
    orders: np.ndarray,
    runs: np.ndarray,
    m: int,
    per_template: bool,
    blocks: np.ndarray,
    shifts: np.ndarray,
    first: np.ndarray,
    stop: np.ndarray,
    below: np.ndarray,
    ring: np.ndarray,
    counts: np.ndarray,
) -> None:
    size = orders.shape[1]
    n_templates = size - m + per_template
    for lane in range(len(rows)):
        row, order = rows[lane], orders[lane]
        # The run after the end stays empty: the last template has no next sample.
        for rank in range(size):
            first[np.uint64(order[rank])], stop[np.uint64(order[rank])] = (
                runs[lane, rank, 0],
                runs[lane, rank, 1],
            )
        for block in range(len(blocks)):
            starts, in_block = load(blocks, 2 * _LANES * block), load(blocks, 2 * _LANES * block + _LANES)
            words = zeros(order)
            for rank in range(size):
                words = bitwise_xor(words, single_bits(subtract(broadcast(order, rank), starts)))
                store(below, _LANES * (rank + 1), words)
            for sample in range(m):
                words = bitwise_xor(load(below, _LANES * first[sample]), load(below, _LANES * stop[sample]))
                store(ring, _LANES * sample, words)

            # A pair with an earlier template is met once, so it counts double; one inside the block twice.
            start = blocks[block, 0, 0]
            end = n_templates if per_template or block + 1 == len(blocks) else blocks[block + 1, 0, 0]
            short = long = zeros(order)
            for template in range(end):
                if template == start:
                    short, long = add(short, short), add(long, long)
                matches = bitwise_and(in_block, load(ring, _LANES * (template & (_RING - 1))))
                if m > 1:
                    matches = bitwise_and(matches, shift_right(words, broadcast(shifts, m - 1)))
                for lag in range(1, m - 1):
                    later = load(ring, _LANES * ((template + lag) & (_RING - 1)))
                    matches = bitwise_and(matches, shift_right(later, broadcast(shifts, lag)))
                last = np.uint64(template + m)
                words = bitwise_xor(load(below, _LANES * first[last]), load(below, _LANES * stop[last]))
                store(ring, _LANES * ((template + m) & (_RING - 1)), words)
                n_short = bit_counts(matches)
                n_long = bit_counts(bitwise_and(matches, shift_right(words, broadcast(shifts, m))))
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


def _count_matches(series: np.ndarray, tolerances: np.ndarray, m: int, *, per_template: bool) -> np.ndarray:
    n_templates = series.shape[1] - m + per_template
    counts = np.zeros((2, len(series), n_templates if per_template else 1), dtype=np.int64)
    if n_templates < 2:
        return counts
    size, n_lanes = series.shape[1], min(len(series), _LANES)
    keys, below, ring = (
        aligned_copy(np.broadcast_to(0, (length, _LANES)), np.int64) for length in (size, size + 1, _RING)
    )
    orders, runs = np.empty((n_lanes, size), np.int64), np.empty((n_lanes, size + 1, 2), np.int32)
    sorting = (1 << size.bit_length()) - 1, keys, keys.view(np.float64), np.empty((n_lanes, size + 1))
    first, stop = np.zeros((2, size + 1), np.int64)
    counting = _blocks(n_templates, m), np.arange(_RING), first, stop, below, ring
    bits, lows = series.view(np.int64), np.empty(_LANES, np.uint64)
    usable = np.flatnonzero((tolerances > 0) & (tolerances < np.inf))
    for rows in (usable[start : start + _LANES] for start in range(0, len(usable), _LANES)):
        _find_runs(series, bits, rows, tolerances[rows], *sorting, orders, runs, lows)
        _count(rows, orders, runs, m, per_template, *counting, counts)
    return counts


def count_template_pairs(series: np.ndarray, tolerances: np.ndarray, m: int) -> np.ndarray:
    """(2, series): ordered pairs that match at lengths m and m + 1; 0 where the tolerance is unusable."""
    return _count_matches(series, tolerances, m, per_template=False)[:, :, 0]


def count_template_neighbours(series: np.ndarray, tolerances: np.ndarray, m: int) -> np.ndarray:
    """(2, series, template): each template's matches at lengths m and m + 1, itself included."""
    return _count_matches(series, tolerances, m, per_template=True)
