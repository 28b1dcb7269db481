"""Compiled SSA for short windows, whose matrices are too small for LAPACK and BLAS to reach their speed."""

import numpy as np

from eegx._utils.compiling import kernel, subroutine
from eegx._utils.vectors import (
    absolute,
    aligned_copy,
    broadcast,
    choose_greater,
    load,
    square_root,
    store,
    store_rounded,
    total,
    zeros,
)

_LANES = 8
# Jacobi's method converges quadratically, in about seven sweeps.
_MAX_SWEEPS = 60
# One, and the share of the trace below which an entry is rounding.
_CONSTANTS = np.array([1, np.finfo(float).eps / 8])
# The filter makes this many samples of this many components at a time, in registers.
STRETCH, _GROUP = 2 * _LANES, 4


@subroutine
def _rotate(values: np.ndarray, first: int, second: int, cosine: np.ndarray, sine: np.ndarray) -> None:
    one, other = load(values, first * _LANES), load(values, second * _LANES)
    store(values, first * _LANES, cosine * one - sine * other)
    store(values, second * _LANES, sine * one + cosine * other)


@kernel
def _diagonalize(state: np.ndarray, constants: np.ndarray) -> None:
    """Diagonalise the lower triangle of state[0] (row, column, lane), and turn the rows of state[1] alike.

    Each lane is a series. A lane that has converged turns by exactly zero, so no series affects another.
    """
    size = state.shape[1]
    zero, one, negligible = zeros(state), broadcast(constants, 0), broadcast(constants, 1)
    for _ in range(_MAX_SWEEPS):
        is_diagonal = True
        for low in range(size - 1):
            for high in range(low + 1, size):
                at_low, at_high = low * (size + 1) * _LANES, high * (size + 1) * _LANES
                at_entry = (high * size + low) * _LANES
                entry = load(state, at_entry)
                removed = choose_greater(absolute(entry), negligible, entry, zero)
                if total(absolute(removed)) == 0:
                    continue
                is_diagonal = False
                gap, twice = load(state, at_high) - load(state, at_low), entry + entry
                radius = square_root(gap * gap + twice * twice)
                tangent = twice / choose_greater(zero, gap, gap - radius, gap + radius)
                tangent = choose_greater(absolute(entry), negligible, tangent, zero)
                cosine = one / square_root(one + tangent * tangent)
                sine, shift = tangent * cosine, tangent * removed
                store(state, at_low, load(state, at_low) - shift)
                store(state, at_high, load(state, at_high) + shift)
                store(state, at_entry, entry - removed)
                for other in range(high + 1, size):
                    _rotate(state, other * size + low, other * size + high, cosine, sine)
                for other in range(low + 1, high):
                    _rotate(state, other * size + low, high * size + other, cosine, sine)
                for other in range(low):
                    _rotate(state, low * size + other, high * size + other, cosine, sine)
                for lag in range(size):
                    _rotate(state, (size + low) * size + lag, (size + high) * size + lag, cosine, sine)
        if is_diagonal:
            break


def eigh(products: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `numpy.linalg.eigh`, of the lower triangles of positive semidefinite matrices."""
    count, size, _ = products.shape
    traces = np.maximum(np.einsum("sii->s", products), np.finfo(float).tiny)
    scaled = products / traces[:, np.newaxis, np.newaxis]
    values, rows = np.empty((count, size)), np.empty((count, size, size))
    start = np.zeros((2, size, size, _LANES))
    start[1] = np.eye(size)[:, :, np.newaxis]
    state = aligned_copy(start, float)
    for first in range(0, count, _LANES):
        part, used = slice(first, first + _LANES), min(_LANES, count - first)
        state[...] = start
        state[0, :, :, :used] = scaled[part].transpose(1, 2, 0)
        _diagonalize(state, _CONSTANTS)
        values[part], rows[part] = state[0].diagonal()[:used], state[1, :, :, :used].transpose(2, 0, 1)
    rows[~np.isfinite(traces)] = np.nan
    order = np.arange(count)[:, np.newaxis], values.argsort(axis=1, kind="stable")
    return values[order] * traces[:, np.newaxis], rows[order].swapaxes(1, 2)


@kernel
def _filter(
    series: np.ndarray, taps: np.ndarray, rows: np.ndarray, folded: np.ndarray, result: np.ndarray
) -> None:
    _, n_components, window = taps.shape
    size, last = series.shape[1], n_components - 1
    for index in range(len(series)):
        for start in range(window - 1, size - window + 1, STRETCH):
            # The last stretch overlaps the one before.
            time = min(start, size - window + 1 - STRETCH)
            # The filter is symmetric, so samples at equal distances before and after share a tap.
            for lag in range(window):
                for half in (0, _LANES):
                    at = index * size + time + half
                    store(folded, lag * STRETCH + half, load(series, at + lag) + load(series, at - lag))
            for first in range(0, n_components, _GROUP):
                # An incomplete group repeats its last component.
                second, third, fourth = min(first + 1, last), min(first + 2, last), min(first + 3, last)
                early0 = early1 = early2 = early3 = late0 = late1 = late2 = late3 = zeros(series)
                for lag in range(window):
                    early, late = load(folded, lag * STRETCH), load(folded, lag * STRETCH + _LANES)
                    at = index * n_components * window + lag
                    tap = broadcast(taps, at + first * window)
                    early0, late0 = early0 + early * tap, late0 + late * tap
                    tap = broadcast(taps, at + second * window)
                    early1, late1 = early1 + early * tap, late1 + late * tap
                    tap = broadcast(taps, at + third * window)
                    early2, late2 = early2 + early * tap, late2 + late * tap
                    tap = broadcast(taps, at + fourth * window)
                    early3, late3 = early3 + early * tap, late3 + late * tap
                at = rows[index] * n_components * size + time
                store_rounded(result, at + first * size, early0)
                store_rounded(result, at + first * size + _LANES, late0)
                store_rounded(result, at + second * size, early1)
                store_rounded(result, at + second * size + _LANES, late1)
                store_rounded(result, at + third * size, early2)
                store_rounded(result, at + third * size + _LANES, late2)
                store_rounded(result, at + fourth * size, early3)
                store_rounded(result, at + fourth * size + _LANES, late3)


def filter_interior(series: np.ndarray, taps: np.ndarray, result: np.ndarray, rows: np.ndarray) -> None:
    """Fill result[rows] but for window - 1 samples at each end, between which `STRETCH` samples must fit.

    The arrays are C-contiguous, and `taps` is (series, component, lag).
    """
    _filter(series, taps, rows, aligned_copy(np.zeros((taps.shape[2], STRETCH)), float), result)
