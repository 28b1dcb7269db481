"""Band power of plain arrays."""

import numpy as np
import scipy.fft
import scipy.signal
from numpy.lib.stride_tricks import sliding_window_view

from eegx.cube.series import batches, centred
from eegx.errors import EegxError, unknown_name
from eegx.preprocess.bands import Bands, band_title

TAPERS = ("hann", "hamming", "boxcar")


def band_weights(size: int, sfreq: float, bands: Bands) -> np.ndarray:
    """(frequency, band): 1 where a frequency lies in a band, doubled for its negative twin."""
    bins = np.arange(size // 2 + 1)[:, np.newaxis]
    low, high = np.array(list(bands.values()), dtype=float).T * size / sfreq
    inside = (bins >= low - 1e-6) & (bins <= high + 1e-6)
    return inside * np.where((bins == 0) | (2 * bins == size), 1.0, 2.0)


def check_resolution(bands: Bands, size: int, sfreq: float, piece: str) -> None:
    for name, edges in bands.items():
        if size and not band_weights(size, sfreq, {name: edges}).any():
            raise EegxError(
                f"{band_title(name, edges)} holds no frequency of a {size / sfreq:g} s {piece}, whose "
                f"frequencies are {sfreq / size:g} Hz apart. Use a longer {piece} or a wider band."
            )


def checked_taper(taper: str) -> str:
    if taper not in TAPERS:
        raise unknown_name("taper", str(taper), TAPERS)
    return taper


def periodogram_power(series: np.ndarray, sfreq: float, bands: Bands, taper: str = "hann") -> np.ndarray:
    """(series, time) to (series, band). It is NaN for a band that holds no frequency."""
    size = series.shape[1]
    window = scipy.signal.get_window(taper, size)
    weights = band_weights(size, sfreq, bands) / (size * np.sum(window**2))
    n_bins = np.flatnonzero(weights.any(axis=1)).max(initial=0) + 1
    power = np.empty((len(series), len(bands)))
    window = window.astype(series.dtype)
    for rows in batches(series):
        part = centred(series[rows])
        part *= window
        spectrum = scipy.fft.rfft(part, overwrite_x=True)[:, :n_bins]
        power[rows] = np.square(np.abs(spectrum), dtype=np.float64) @ weights[:n_bins]
    power[:, ~weights.any(axis=0)] = np.nan
    return power


def frame_power(series: np.ndarray, sfreq: float, bands: Bands, size: int, taper: str = "hann") -> np.ndarray:
    """(series, time) to (series, frame, band), for frames that overlap by half, or one short one."""
    size = min(size, series.shape[1])
    frames = sliding_window_view(series, size, axis=1)[:, :: size - size // 2]
    power = periodogram_power(frames.reshape(-1, size), sfreq, bands, taper).reshape(*frames.shape[:2], -1)
    # The frames can miss the last samples, and a NaN there must still show.
    power[~np.isfinite(series[:, -size:]).all(axis=1)] = np.nan
    return power


def log_or_nan(power: np.ndarray) -> np.ndarray:
    return np.log(np.where(power > 0, power, np.nan))
