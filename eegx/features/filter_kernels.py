"""Compiled filtering of all channels at once, from a stretch of signal to its band-passed windows.

Each vector lane is a channel, so the FFT needs no shuffles. A zero-phase filter has a real response, so the
real and the imaginary part carry different channels. The spectrum stays in bit-reversed order.
"""

from collections.abc import Sequence

import numpy as np

from eegx._utils.compiling import kernel, subroutine
from eegx._utils.vectors import VECTOR_BYTES, aligned_copy, broadcast, load, store, zeros
from eegx.preprocess.filtering import frequency_response


@subroutine
def _transform(values: np.ndarray, twiddles: np.ndarray) -> None:
    """Decimation in frequency, in place, of (sample, real or imaginary, lane)."""
    size, _, lanes = values.shape
    half = size // 2
    while half:
        stride = size // half
        for first in range(0, size, 2 * half):
            for index in range(half):
                low = 2 * lanes * (first + index)
                high = low + 2 * lanes * half
                cosine, sine = broadcast(twiddles, index * stride), broadcast(twiddles, index * stride + 1)
                low_real, low_imag = load(values, low), load(values, low + lanes)
                high_real, high_imag = load(values, high), load(values, high + lanes)
                real, imag = low_real - high_real, low_imag - high_imag
                store(values, low, low_real + high_real)
                store(values, low + lanes, low_imag + high_imag)
                store(values, high, real * cosine + imag * sine)
                store(values, high + lanes, imag * cosine - real * sine)
        half //= 2


@subroutine
def _transform_back(values: np.ndarray, twiddles: np.ndarray) -> None:
    """Decimation in time, which undoes `_transform` but for a factor of the size."""
    size, _, lanes = values.shape
    half = 1
    while half < size:
        stride = size // half
        for first in range(0, size, 2 * half):
            for index in range(half):
                low = 2 * lanes * (first + index)
                high = low + 2 * lanes * half
                cosine, sine = broadcast(twiddles, index * stride), broadcast(twiddles, index * stride + 1)
                low_real, low_imag = load(values, low), load(values, low + lanes)
                high_real, high_imag = load(values, high), load(values, high + lanes)
                real = high_real * cosine - high_imag * sine
                imag = high_imag * cosine + high_real * sine
                store(values, low, low_real + real)
                store(values, low + lanes, low_imag + imag)
                store(values, high, low_real - real)
                store(values, high + lanes, low_imag - imag)
        half *= 2


@kernel
def _filter_windows(
    stretch: np.ndarray,
    twiddles: np.ndarray,
    responses: np.ndarray,
    margin: int,
    hop: int,
    reciprocal: np.ndarray,
    spectrum: np.ndarray,
    filtered: np.ndarray,
    windows: np.ndarray,
) -> None:
    n_fft, _, lanes = spectrum.shape
    n_windows, n_bands, size, width = windows.shape
    for channel in range(0, width, 2 * lanes):
        for row in range(2 * n_fft):
            store(spectrum, row * lanes, load(stretch, (row >> 1) * width + channel + (row & 1) * lanes))
        _transform(spectrum, twiddles)
        for band in range(n_bands):
            for row in range(2 * n_fft):
                gain = broadcast(responses, band * n_fft + (row >> 1))
                store(filtered, row * lanes, load(spectrum, row * lanes) * gain)
            _transform_back(filtered, twiddles)
            for window in range(n_windows):
                for part in range(2):
                    source = (2 * (margin + window * hop) + part) * lanes
                    target = (window * n_bands + band) * size * width + channel + part * lanes
                    sums = zeros(filtered)
                    for sample in range(size):
                        sums += load(filtered, source + 2 * lanes * sample)
                    mean = sums * broadcast(reciprocal, 0)
                    for sample in range(size):
                        centred = load(filtered, source + 2 * lanes * sample) - mean
                        store(windows, target + sample * width, centred)


class FilterBank:
    """Work space for one thread. Fill `stretch` (time, channel), whose first window starts at `margin`."""

    def __init__(
        self, filters: Sequence[np.ndarray], n_channels: int, size: int, hop: int, dtype: np.dtype
    ) -> None:
        self.margin, self.hop = max(map(len, filters)) // 2, hop
        # The margins are filtered in vain, so they should be a small part of the stretch.
        n_bits = (max(size + 2 * self.margin, 8 * self.margin, 256) - 1).bit_length()
        n_fft, lanes = 2**n_bits, VECTOR_BYTES // dtype.itemsize
        self.n_windows = min((n_fft - 2 * self.margin - size) // hop + 1, 32)
        width = -(-n_channels // (2 * lanes)) * 2 * lanes
        bins = np.arange(n_fft).reshape((2,) * n_bits).T.ravel()
        responses = [
            frequency_response(taps, n_fft)[np.minimum(bins, n_fft - bins)] / n_fft for taps in filters
        ]
        self._responses = np.array(responses, dtype)
        self._twiddles = np.exp(2j * np.pi * np.arange(n_fft // 2) / n_fft).view(float).astype(dtype)
        shapes = (
            (n_fft, width),
            (n_fft, 2, lanes),
            (n_fft, 2, lanes),
            (self.n_windows, len(filters), size, width),
        )
        self.stretch, self._spectrum, self._filtered, self._windows = (
            aligned_copy(np.broadcast_to(dtype.type(0), shape), dtype) for shape in shapes
        )

    def centred_windows(self) -> np.ndarray:
        """(window, band, time, channel) less each window's mean. The next call overwrites it."""
        reciprocal = np.array([1 / self._windows.shape[2]], self.stretch.dtype)
        tables = self._twiddles, self._responses, self.margin, self.hop, reciprocal
        _filter_windows(self.stretch, *tables, self._spectrum, self._filtered, self._windows)
        return self._windows
