"""SSA of plain arrays, without ever forming a trajectory matrix.

Lag covariances follow from their first row by running sums. Away from a series' ends a component is the
series filtered by its eigenvector's autocorrelation, so one matrix product gives all components.
"""

from collections.abc import Iterator

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

# Work is cut into pieces of about this many values, so that their temporaries stay in the cache.
_CACHED_VALUES = 2**15
_SHORTEST_STRETCH = 512
# Up to this window, direct sums convolve faster than an FFT.
_LONGEST_DIRECT = 64
# Up to this window, the compiled kernels beat LAPACK and BLAS.
_LONGEST_COMPILED = 32


def usable_batches(series: np.ndarray, window: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Row numbers and float64 values of the series that are long enough, finite and not flat."""
    if series.shape[1] < 2 * window - 1:
        return
    spans = np.ptp(series, axis=1)
    rows = np.flatnonzero((spans > 0) & (spans < np.inf))
    size = max(1, _CACHED_VALUES // max(window**2, series.shape[1] // 2))
    size = size // 8 * 8 or size  # The compiled kernel takes eight series at a time.
    for start in range(0, len(rows), size):
        chosen = rows[start : start + size]
        yield chosen, np.ascontiguousarray(series[chosen], dtype=np.float64)


def lag_products(series: np.ndarray, window: int) -> np.ndarray:
    """X Xᵀ for each series' trajectory matrix X; only the lower triangle is filled."""
    n_columns = series.shape[1] - window + 1
    products = np.zeros((len(series), window, window))
    lagged = sliding_window_view(series, n_columns, axis=1)
    products[:, :, 0] = np.vecdot(lagged, lagged[:, :1])
    head, tail = series[:, : window - 1], series[:, n_columns:]
    for lag in range(window - 1):
        change = tail[:, lag:] * tail[:, lag : lag + 1] - head[:, lag:] * head[:, lag : lag + 1]
        products[:, lag + 1 :, lag + 1] = products[:, lag:-1, lag] + change
    return products


def eigenvalues(series: np.ndarray, window: int) -> np.ndarray:
    """The squared singular values, largest first."""
    return np.maximum(np.linalg.eigvalsh(lag_products(series, window))[:, ::-1], 0)


def eigenpairs(series: np.ndarray, window: int) -> tuple[np.ndarray, np.ndarray]:
    """Squared singular values (series, component) and their vectors (series, lag, component)."""
    products = lag_products(series, window)
    if window <= _LONGEST_COMPILED:
        from eegx.ssa.short_kernels import eigh

        values, vectors = eigh(products)
    else:
        values, vectors = np.linalg.eigh(products)
    return np.maximum(values[:, ::-1], 0), np.ascontiguousarray(vectors[:, :, ::-1])


def _convolve(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The leading terms of the convolution along axis 1, as many as `first` has."""
    size = first.shape[1]
    if size > _LONGEST_DIRECT:
        n_fft = scipy.fft.next_fast_len(2 * size, real=True)
        product = scipy.fft.rfft(first, n_fft, axis=1) * scipy.fft.rfft(second, n_fft, axis=1)
        return scipy.fft.irfft(product, n_fft, axis=1)[:, :size]
    # With the terms outermost, each sum runs along one long contiguous axis.
    first, second = (np.ascontiguousarray(array.swapaxes(0, 1)) for array in (first, second))
    result = np.empty(first.shape)
    for term in range(size):
        np.einsum("jsk,jsk->sk", first[: term + 1], second[term::-1], out=result[term])
    return result.swapaxes(0, 1)


def _leading_edge(series: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """(series, time, component) for the first window - 1 samples, which fewer columns cover."""
    window = vectors.shape[1]
    columns = np.ascontiguousarray(sliding_window_view(series[:, : 2 * window - 2], window, axis=1))
    return _convolve(columns @ vectors, vectors) / np.arange(1, window)[:, np.newaxis]


def rebuild(
    series: np.ndarray,
    vectors: np.ndarray,
    result: np.ndarray,
    rows: np.ndarray,
    groups: np.ndarray | None = None,
) -> None:
    """Fill result[rows] with the components, or their sums by `groups` ([series,] group, component)."""
    size, window = series.shape[1], vectors.shape[1]
    backward = np.ascontiguousarray(vectors[:, ::-1])
    taps = _convolve(vectors, backward)[:, ::-1] / window
    taps[:, 0] /= 2
    start = _leading_edge(series, vectors)
    end = _leading_edge(series[:, ::-1], backward)[:, ::-1]
    taps, start, end = (part.swapaxes(1, 2) for part in (taps, start, end))
    if groups is not None:
        taps, start, end = groups @ taps, groups @ start, groups @ end
    result[rows, :, : window - 1] = start
    result[rows, :, size - window + 1 :] = end

    taps = np.ascontiguousarray(taps)
    if window <= _LONGEST_COMPILED:
        from eegx.ssa.short_kernels import STRETCH, filter_interior

        if size - 2 * (window - 1) >= STRETCH:
            filter_interior(series, taps, result, rows)
            return
    stretch = max(_SHORTEST_STRETCH, _CACHED_VALUES // window)
    for first in range(window - 1, size - window + 1, stretch):
        stop = min(first + stretch, size - window + 1)
        shifted = sliding_window_view(series[:, first - window + 1 : stop + window - 1], stop - first, axis=1)
        later, earlier = shifted[:, window - 1 :], shifted[:, window - 1 :: -1]
        count = max(1, stretch // (stop - first))
        sums = np.empty((count, window, stop - first))
        for low in range(0, len(series), count):
            part, targets = slice(low, low + count), rows[low : low + count]
            # The filter is symmetric, so samples at equal distances before and after share a tap.
            folded = np.add(later[part], earlier[part], out=sums[: len(targets)])
            if targets[-1] - targets[0] == len(targets) - 1:
                np.matmul(taps[part], folded, out=result[targets[0] : targets[-1] + 1, :, first:stop])
            else:
                result[targets, :, first:stop] = taps[part] @ folded
