"""SSA of plain arrays, without ever forming a trajectory matrix.

Lag covariances follow from their first row by running sums. Away from a series' ends a component is the
series filtered by its eigenvector's autocorrelation, so one matrix product gives all components.
"""

from collections.abc import Iterator

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

# Batches are sized so that their (series, lag, time) arrays stay in the processor's cache.
_BATCH_VALUES = 2**18
# Long series are filtered in stretches, so that memory follows the result and not the window.
_STRETCH = 4096
# Up to this window, direct sums convolve faster than an FFT.
_LONGEST_DIRECT = 64


def usable_batches(series: np.ndarray, window: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Row numbers and float64 values of the series that are long enough, finite and not flat."""
    if series.shape[1] < 2 * window - 1:
        return
    spans = np.ptp(series, axis=1)
    rows = np.flatnonzero((spans > 0) & (spans < np.inf))
    size = max(1, _BATCH_VALUES // (window * series.shape[1]))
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
    values, vectors = np.linalg.eigh(lag_products(series, window))
    return np.maximum(values[:, ::-1], 0), np.ascontiguousarray(vectors[:, :, ::-1])


def _convolved(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The leading terms of the convolution along axis 1, as many as `first` has."""
    size = first.shape[1]
    if size > _LONGEST_DIRECT:
        n_fft = scipy.fft.next_fast_len(2 * size, real=True)
        product = scipy.fft.rfft(first, n_fft, axis=1) * scipy.fft.rfft(second, n_fft, axis=1)
        return scipy.fft.irfft(product, n_fft, axis=1)[:, :size]
    result = np.empty(first.shape)
    for term in range(size):
        result[:, term] = np.einsum("sjk,sjk->sk", first[:, : term + 1], second[:, term::-1])
    return result


def _leading_edge(series: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """(series, time, component) for the first window - 1 samples, which fewer columns cover."""
    window = vectors.shape[1]
    columns = np.ascontiguousarray(sliding_window_view(series[:, : 2 * window - 2], window, axis=1))
    return _convolved(columns @ vectors, vectors) / np.arange(1, window)[:, np.newaxis]


def rebuild(series: np.ndarray, vectors: np.ndarray, groups: np.ndarray | None = None) -> np.ndarray:
    """(series, component, time), or their sums as `groups` ([series,] group, component) weighs them."""
    size, window = series.shape[1], vectors.shape[1]
    backward = np.ascontiguousarray(vectors[:, ::-1])
    taps = _convolved(vectors, backward)[:, ::-1] / window
    taps[:, 0] /= 2
    start = _leading_edge(series, vectors)
    end = _leading_edge(series[:, ::-1], backward)[:, ::-1]
    taps, start, end = (part.swapaxes(1, 2) for part in (taps, start, end))
    if groups is not None:
        taps, start, end = groups @ taps, groups @ start, groups @ end

    result = np.empty((len(series), taps.shape[1], size))
    result[:, :, : window - 1] = start
    result[:, :, size - window + 1 :] = end
    for first in range(window - 1, size - window + 1, _STRETCH):
        stop = min(first + _STRETCH, size - window + 1)
        shifted = sliding_window_view(series[:, first - window + 1 : stop + window - 1], stop - first, axis=1)
        # The filter is symmetric, so samples at equal distances before and after share a tap.
        mirrored = shifted[:, window - 1 :] + shifted[:, window - 1 :: -1]
        np.matmul(taps, mirrored, out=result[:, :, first:stop])
    return result
