"""Band power of plain arrays."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from eegx._utils.checks import check_known
from eegx.cube.bands import Bands, band_title
from eegx.cube.series import batches, remove_mean
from eegx.errors import EegxError

# Each taper is a - (1 - a) cos.
TAPERS = {"hann": 0.5, "hamming": 0.54, "boxcar": 1.0}
# From about this many samples in all, the direct transform saves more time than its compilation takes.
WORTH_COMPILING = 400_000_000
# The direct transform wins while its basis, of about samples × bins / 2 values, stays in the cache.
_LARGEST_BASIS = 2**18
_SHORTEST_DIRECT = 64


def check_taper(taper: str) -> str:
    check_known("taper", TAPERS, taper)
    return taper


def taper_values(taper: str, size: int) -> np.ndarray:
    return TAPERS[taper] - (1 - TAPERS[taper]) * np.cos(2 * np.pi * np.arange(size) / size)


def half_overlapping_frames(series: np.ndarray, size: int) -> np.ndarray:
    return sliding_window_view(series, size, axis=1)[:, :: size - size // 2]


def tapered_spectrum(series: np.ndarray, window: np.ndarray) -> np.ndarray:
    """The FFT along the last axis, after the mean is removed."""
    centred = remove_mean(series)
    centred *= window
    return scipy.fft.rfft(centred, overwrite_x=True)


@dataclass(frozen=True)
class Periodogram:
    sfreq: float
    bands: Bands
    taper: str
    compiled: bool = False

    def _band_weights(self, size: int) -> np.ndarray:
        """(frequency, band): 1 where a frequency lies in a band, doubled for its negative twin."""
        bins = np.arange(size // 2 + 1)[:, np.newaxis]
        low, high = np.array(list(self.bands.values()), dtype=float).T * size / self.sfreq
        inside = (bins >= low - 1e-6) & (bins <= high + 1e-6)
        return inside * np.where((bins == 0) | (2 * bins == size), 1.0, 2.0)

    def _taper_and_weights(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        window = taper_values(self.taper, size)
        return window, self._band_weights(size) / (size * np.sum(window**2))

    def check_resolution(self, size: int, piece: str) -> None:
        for (name, edges), column in zip(self.bands.items(), self._band_weights(size).T, strict=True):
            if size and not column.any():
                raise EegxError(
                    f"{band_title(name, edges)} holds no frequency of a {size / self.sfreq:g} s {piece}, "
                    f"whose frequencies are {self.sfreq / size:g} Hz apart. "
                    f"Use a longer {piece} or a wider band."
                )

    def power(self, series: np.ndarray) -> np.ndarray:
        """(series, time) to (series, band). It is NaN for a band that holds no frequency."""
        bands, size = tuple(self.bands.items()), series.shape[1]
        if self.compiled and (plan := _direct_plan(self.sfreq, bands, self.taper, size, series.dtype)):
            from eegx.features.periodogram_kernels import band_power

            return band_power(series, plan)
        window, weights = self._taper_and_weights(size)
        n_bins = np.flatnonzero(weights.any(axis=1)).max(initial=0) + 1
        power = np.empty((len(series), len(self.bands)))
        window, per_part = window.astype(series.dtype), np.repeat(weights[:n_bins], 2, axis=0)
        for rows in batches(series):
            spectrum = tapered_spectrum(series[rows], window).view(series.dtype)[:, : 2 * n_bins]
            power[rows] = np.square(spectrum, dtype=np.float64) @ per_part
        power[:, ~weights.any(axis=0)] = np.nan
        return power

    def frame_power(self, series: np.ndarray, size: int) -> np.ndarray:
        """(series, time) to (series, frame, band), for frames that overlap by half, or one short one."""
        size = min(size, series.shape[1])
        frames = half_overlapping_frames(series, size)
        power = self.power(frames.reshape(-1, size)).reshape(*frames.shape[:2], -1)
        # The frames can miss the last samples, and a NaN there must still show.
        power[~np.isfinite(series[:, -size:]).all(axis=1)] = np.nan
        return power


@lru_cache(maxsize=16)
def _direct_plan(sfreq: float, bands: tuple[Any, ...], taper: str, size: int, dtype: np.dtype) -> Any:
    from eegx.features.periodogram_kernels import make_plan

    window, weights = Periodogram(sfreq, dict(bands), taper)._taper_and_weights(size)
    suits = size % 2 == 0 and size >= _SHORTEST_DIRECT and weights.any(axis=0).all()
    if suits and size * weights.any(axis=1).sum() // 2 <= _LARGEST_BASIS:
        return make_plan(window, weights, dtype)
    return None


def log_or_nan(power: np.ndarray) -> np.ndarray:
    logs = np.log(power)
    logs[np.isinf(logs)] = np.nan
    return logs
