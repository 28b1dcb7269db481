"""Compiled band power of short series of even length.

The bands need few frequencies, so a direct transform in vector registers beats an FFT. The symmetries of
sine and cosine fold each series into four quarters first: cosine and sine parts for even and odd bins.
"""

from typing import NamedTuple

import numpy as np

from eegx._utils.compiling import kernel
from eegx._utils.vectors import (
    VECTOR_BYTES,
    advance,
    aligned_copy,
    broadcast,
    load,
    reverse,
    store,
    total,
    zeros,
)

# Series transformed together, so that each basis vector that is loaded serves four sums.
_GROUP = 4


class Plan(NamedTuple):
    taper: np.ndarray  # (ends or middle, sample)
    basis: np.ndarray  # (parity, vector of bins, sample, cosine or sine, lane)
    weights: np.ndarray  # (band, parity, vector of bins, lane)
    spare: np.ndarray  # (lane,): 1 for the samples that the last whole vector of a series leaves over


def make_plan(taper: np.ndarray, weights: np.ndarray, dtype: np.dtype) -> Plan:
    """From a periodic taper (sample,) and the bands' weights (bin, band)."""
    size, lanes = len(taper), VECTOR_BYTES // dtype.itemsize
    samples = np.arange(size // 4 + 1)
    used = np.flatnonzero(weights.any(axis=1))
    n_vectors = -(-max(np.sum(used % 2 == 0), np.sum(used % 2)) // lanes)
    bins = np.full((2, n_vectors * lanes), len(weights))
    for parity in (0, 1):
        same_parity = used[used % 2 == parity]
        bins[parity, : len(same_parity)] = same_parity
    bins = bins.reshape(2, n_vectors, lanes)
    phases = 2 * np.pi / size * (bins[:, :, np.newaxis] * samples[:, np.newaxis] % size)
    tapers = np.zeros((2, -(-len(samples) // lanes) * lanes))
    # The first sample, and the one a quarter in, are their own mirror images and would count twice.
    shares = np.where((samples == 0) | (4 * samples == size), 0.5, 1)
    tapers[:, : len(samples)] = taper[[samples, size // 2 - samples]] * shares
    return Plan(
        aligned_copy(tapers, dtype),
        aligned_copy(np.stack([np.cos(phases), np.sin(phases)], axis=3), dtype),
        aligned_copy(np.moveaxis(np.pad(weights, [(0, 1), (0, 0)])[bins], -1, 0), dtype),
        aligned_copy(np.arange(lanes) >= lanes - size % lanes, dtype),
    )


@kernel
def _fill_band_power(
    series: np.ndarray,
    taper: np.ndarray,
    basis: np.ndarray,
    weights: np.ndarray,
    spare: np.ndarray,
    quarters: np.ndarray,
    squares: np.ndarray,
    means: np.ndarray,
    power: np.ndarray,
) -> None:
    n_series, size = series.shape
    _, n_vectors, n_samples, _, lanes = basis.shape
    half, width, n_bins = size // 2, taper.shape[1], 2 * n_vectors * lanes
    for first in range(0, n_series, _GROUP):
        count = min(_GROUP, n_series - first)
        for member in range(count):
            start = (first + member) * size
            # Taking the first sample off first makes a flat series exactly zero, whatever its level.
            level = broadcast(series, start)
            sums = (load(series, start + size - lanes) - level) * load(spare, 0)
            for vector in range(size // lanes):
                sums += load(series, start + vector * lanes) - level
            means[member] = 2 * total(sums) / size
        for member in range(count):
            start, target = (first + member) * size, member * 4 * width
            level, twice_mean = broadcast(series, start), broadcast(means, member)
            for vector in range(width // lanes):
                at = vector * lanes
                if vector == 0:
                    # A series is periodic to the transform: its first sample follows its last.
                    back = reverse(advance(load(series, start + size - lanes), level))
                else:
                    back = reverse(load(series, start + size - at - lanes + 1))
                head, tail = load(series, start + at) - level, back - level
                before = reverse(load(series, start + half - at - lanes + 1)) - level
                after = load(series, start + half + at) - level
                outer, inner = load(taper, at), load(taper, width + at)
                outer_sum, outer_gap = (head + tail - twice_mean) * outer, (head - tail) * outer
                inner_sum, inner_gap = (after + before - twice_mean) * inner, (after - before) * inner
                store(quarters, target + at, outer_sum + inner_sum)
                store(quarters, target + width + at, outer_gap + inner_gap)
                store(quarters, target + 2 * width + at, outer_sum - inner_sum)
                store(quarters, target + 3 * width + at, outer_gap - inner_gap)

        for block in range(2 * n_vectors):
            real0 = real1 = real2 = real3 = imag0 = imag1 = imag2 = imag3 = zeros(series)
            source = 0 if block < n_vectors else 2 * width
            for sample in range(n_samples):
                at, entry = source + sample, 2 * lanes * (block * n_samples + sample)
                cosine, sine = load(basis, entry), load(basis, entry + lanes)
                real0 += cosine * broadcast(quarters, at)
                imag0 += sine * broadcast(quarters, at + width)
                real1 += cosine * broadcast(quarters, at + 4 * width)
                imag1 += sine * broadcast(quarters, at + 5 * width)
                real2 += cosine * broadcast(quarters, at + 8 * width)
                imag2 += sine * broadcast(quarters, at + 9 * width)
                real3 += cosine * broadcast(quarters, at + 12 * width)
                imag3 += sine * broadcast(quarters, at + 13 * width)
            at = block * lanes
            store(squares, at, real0 * real0 + imag0 * imag0)
            store(squares, at + n_bins, real1 * real1 + imag1 * imag1)
            store(squares, at + 2 * n_bins, real2 * real2 + imag2 * imag2)
            store(squares, at + 3 * n_bins, real3 * real3 + imag3 * imag3)

        for member in range(count):
            for band in range(len(weights)):
                sums = zeros(series)
                for block in range(2 * n_vectors):
                    at = block * lanes
                    sums += load(squares, member * n_bins + at) * load(weights, band * n_bins + at)
                power[first + member, band] = total(sums)


def band_power(series: np.ndarray, plan: Plan) -> np.ndarray:
    """(series, time) to (series, band). A series has an even length of 64 samples or more."""
    series = np.ascontiguousarray(series).view()
    # One signature for writable and read-only input saves a second compilation.
    series.flags.writeable = False
    quarters = aligned_copy(np.zeros((_GROUP, 4, plan.taper.shape[1])), series.dtype)
    squares = aligned_copy(np.zeros((_GROUP, plan.weights[0].size)), series.dtype)
    power = np.empty((len(series), len(plan.weights)), dtype=series.dtype)
    _fill_band_power(series, *plan, quarters, squares, np.empty(_GROUP, dtype=series.dtype), power)
    return power
