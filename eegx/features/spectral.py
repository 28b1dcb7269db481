"""Features of the power spectrum."""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np
import scipy.fft
import xarray as xr

from eegx.cube import provenance
from eegx.cube.schema import strings
from eegx.cube.series import reduce_series
from eegx.cube.timing import real_lengths, sampling_rate
from eegx.errors import EegxError

Bands = Mapping[str, tuple[float, float]]

DEFAULT_BANDS: Bands = {
    "delta": (1, 3),
    "theta": (4, 7),
    "alpha": (8, 13),
    "beta": (14, 30),
    "gamma": (31, 50),
}
# Series are transformed in batches of about this many samples, which stay in the processor's cache.
_BATCH_SAMPLES = 2**16


def _band_weights(size: int, sfreq: float, bands: Bands) -> np.ndarray:
    """(frequency, band): 1 where a frequency lies in a band, doubled for its negative twin."""
    bins = np.arange(size // 2 + 1)[:, np.newaxis]
    low, high = np.array(list(bands.values()), dtype=float).T * size / sfreq
    inside = (bins >= low - 1e-6) & (bins <= high + 1e-6)
    return inside * np.where((bins == 0) | (2 * bins == size), 1.0, 2.0)


def _checked_bands(bands: Bands, sfreq: float, longest: int) -> Bands:
    if not bands:
        raise EegxError("No band was given. Pass bands such as {'alpha': (8, 13)}.")
    for name, (low, high) in bands.items():
        band = f"Band '{name}' ({low:g}-{high:g} Hz)"
        if not 0 <= low <= high:
            raise EegxError(f"{band} is empty. Give its lower edge first, at 0 Hz or more.")
        if high > sfreq / 2:
            raise EegxError(
                f"{band} reaches above {sfreq / 2:g} Hz, the limit of a signal sampled at {sfreq:g} Hz. "
                "Choose bands below that limit."
            )
        if longest and not _band_weights(longest, sfreq, {name: (low, high)}).any():
            raise EegxError(
                f"{band} holds no frequency of a {longest / sfreq:g} s window, whose frequencies are "
                f"{sfreq / longest:g} Hz apart. Use a longer window or a wider band."
            )
    return {str(name): (float(low), float(high)) for name, (low, high) in bands.items()}


def _periodogram_power(series: np.ndarray, sfreq: float, bands: Bands) -> np.ndarray:
    size = series.shape[1]
    taper = 0.5 - 0.5 * np.cos(2 * np.pi * np.arange(size) / size)
    weights = _band_weights(size, sfreq, bands) / (size * np.sum(taper**2))
    n_bins = np.flatnonzero(weights.any(axis=1)).max(initial=0) + 1
    power = np.empty((len(series), len(bands)))
    taper = taper.astype(series.dtype)
    batch = max(1, _BATCH_SAMPLES // size)
    for start in range(0, len(series), batch):
        part = series[start : start + batch]
        # Taking the first sample off first makes a flat series exactly zero, whatever its level.
        centred = part - part[:, :1]
        centred -= centred.mean(axis=1, keepdims=True)
        centred *= taper
        spectrum = scipy.fft.rfft(centred, overwrite_x=True)[:, :n_bins]
        power[start : start + batch] = np.square(np.abs(spectrum), dtype=np.float64) @ weights[:n_bins]
    return power


def _differential_entropy(series: np.ndarray, *, sfreq: float, bands: Bands) -> np.ndarray:
    with np.errstate(invalid="ignore", divide="ignore"):
        power = _periodogram_power(series, sfreq, bands)
        return np.where(power > 0, 0.5 * np.log(2 * math.pi * math.e * power), np.nan)


def differential_entropy(signal: xr.DataArray, *, bands: Bands | None = None) -> xr.DataArray:
    """Differential entropy per band, in nats: ½ ln(2πe · band power).

    Band power is the Hann periodogram of each series, less its mean, summed over the band with both
    edges included. It is in µV² for a cube's signal.

    Parameters
    ----------
    signal
        Windows or whole trials.
    bands
        Name to (low, high) in hertz. The default is delta 1-3, theta 4-7, alpha 8-13, beta 14-30 and
        gamma 31-50.

    Returns
    -------
    xarray.DataArray
        ``de``, with ``band`` in place of ``time``. It is NaN for a series that is flat or holds NaN.

    Examples
    --------
    >>> import eegx
    >>> windows = eegx.windows(eegx.simulate().eeg, length=2)
    >>> eegx.features.differential_entropy(windows).dims
    ('subject', 'session', 'trial', 'window', 'channel', 'band')
    """
    sfreq = sampling_rate(signal)
    longest = int(real_lengths(signal).to_numpy().max(initial=0))
    bands = _checked_bands(DEFAULT_BANDS if bands is None else bands, sfreq, longest)
    edges = {name: list(pair) for name, pair in bands.items()}
    return reduce_series(
        signal,
        partial(_differential_entropy, sfreq=sfreq, bands=bands),
        name="de",
        step=provenance.step("differential_entropy", bands=edges),
        new_dims={"band": strings(bands)},
    ).assign_attrs(units="nat")
