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

Edges = tuple[tuple[float, float], ...]


def check_taper(taper: str) -> str:
    check_known("taper", TAPERS, taper)
    return taper


def taper_values(taper: str, size: int) -> np.ndarray:
    return TAPERS[taper] - (1 - TAPERS[taper]) * np.cos(2 * np.pi * np.arange(size) / size)


def _band_weights(size: int, sfreq: float, edges: Edges) -> np.ndarray:
    """(frequency, band): 1 where a frequency lies in a band, doubled for its negative twin."""
    bins = np.arange(size // 2 + 1)[:, np.newaxis]
    low, high = np.array(edges, dtype=float).T * size / sfreq
    inside = (bins >= low - 1e-6) & (bins <= high + 1e-6)
    return inside * np.where((bins == 0) | (2 * bins == size), 1.0, 2.0)


def check_resolution(bands: Bands, size: int, sfreq: float, piece: str) -> None:
    weights = _band_weights(size, sfreq, tuple(bands.values()))
    for (name, edges), column in zip(bands.items(), weights.T, strict=True):
        if size and not column.any():
            raise EegxError(
                f"{band_title(name, edges)} holds no frequency of a {size / sfreq:g} s {piece}, whose "
                f"frequencies are {sfreq / size:g} Hz apart. Use a longer {piece} or a wider band."
            )


@dataclass(frozen=True)
class Periodogram:
    sfreq: float
    edges: Edges
    taper: str
    compiled: bool

    def _taper_and_weights(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        window = taper_values(self.taper, size)
        return window, _band_weights(size, self.sfreq, self.edges) / (size * np.sum(window**2))

    def power(self, series: np.ndarray) -> np.ndarray:
        """(series, time) to (series, band). It is NaN for a band that holds no frequency."""
        if self.compiled and (plan := _direct_plan(self, series.shape[1], series.dtype)):
            from eegx.features.periodogram_kernels import band_power

            return band_power(series, plan)
        window, weights = self._taper_and_weights(series.shape[1])
        n_bins = np.flatnonzero(weights.any(axis=1)).max(initial=0) + 1
        power = np.empty((len(series), len(self.edges)))
        window, per_part = window.astype(series.dtype), np.repeat(weights[:n_bins], 2, axis=0)
        for rows in batches(series):
            part = remove_mean(series[rows])
            part *= window
            spectrum = scipy.fft.rfft(part, overwrite_x=True).view(series.dtype)[:, : 2 * n_bins]
            power[rows] = np.square(spectrum, dtype=np.float64) @ per_part
        power[:, ~weights.any(axis=0)] = np.nan
        return power

    def frame_power(self, series: np.ndarray, size: int) -> np.ndarray:
        """(series, time) to (series, frame, band), for frames that overlap by half, or one short one."""
        size = min(size, series.shape[1])
        frames = sliding_window_view(series, size, axis=1)[:, :: size - size // 2]
        power = self.power(frames.reshape(-1, size)).reshape(*frames.shape[:2], -1)
        # The frames can miss the last samples, and a NaN there must still show.
        power[~np.isfinite(series[:, -size:]).all(axis=1)] = np.nan
        return power


@lru_cache(maxsize=16)
def _direct_plan(periodogram: Periodogram, size: int, dtype: np.dtype) -> Any:
    from eegx.features.periodogram_kernels import make_plan

    window, weights = periodogram._taper_and_weights(size)
    suits = size % 2 == 0 and size >= _SHORTEST_DIRECT and weights.any(axis=0).all()
    if suits and size * weights.any(axis=1).sum() // 2 <= _LARGEST_BASIS:
        return make_plan(window, weights, dtype)
    return None


def log_or_nan(power: np.ndarray) -> np.ndarray:
    logs = np.log(power)
    logs[np.isinf(logs)] = np.nan
    return logs
