"""Zero-phase filters. MNE designs them; they are applied to many series at once."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import scipy.fft
import xarray as xr

from eegx.cube import provenance
from eegx.cube.schema import strings
from eegx.cube.series import batches, map_series
from eegx.cube.timing import sampling_rate
from eegx.errors import EegxError
from eegx.preprocess.bands import DEFAULT_BANDS, Bands, as_json, band_title, checked_bands


def _design(sfreq: float, low: float | None, high: float | None) -> np.ndarray:
    from mne.filter import create_filter

    high = None if high == sfreq / 2 else high
    return np.asarray(create_filter(None, sfreq, low or None, high, verbose="error"))


def band_filters(bands: Bands, sfreq: float) -> list[np.ndarray]:
    for name, (low, high) in bands.items():
        if low == high:
            raise EegxError(f"{band_title(name, (low, high))} has no width to filter. Move its edges apart.")
    return [_design(sfreq, low, high) for low, high in bands.values()]


def _extended(series: np.ndarray, margin: int) -> np.ndarray:
    """Continue each end by its point reflection, which keeps level and slope."""
    return np.pad(series, [(0, 0), (margin, margin)], mode="reflect", reflect_type="odd")


def apply_filters(series: np.ndarray, *, filters: Sequence[np.ndarray]) -> np.ndarray:
    """(series, time) to (series, filter, time). The filters share one forward transform."""
    size = series.shape[1]
    margin = max(len(taps) for taps in filters) // 2
    n_fft = scipy.fft.next_fast_len(size + 2 * margin, real=True)
    # Centred on sample 0, a symmetric filter has a real response and no delay.
    responses = [
        scipy.fft.rfft(np.roll(np.pad(taps, (0, n_fft - len(taps))), -(len(taps) // 2))).real
        for taps in filters
    ]
    result = np.empty((len(series), len(filters), size), dtype=series.dtype)
    for rows in batches(series):
        # An electrode's offset can be a thousand times its signal, and would use up float32's digits.
        level = series[rows, :1]
        spectrum = scipy.fft.rfft(_extended(series[rows] - level, margin), n_fft)
        for index, response in enumerate(responses):
            filtered = scipy.fft.irfft(spectrum * response.astype(series.dtype), n_fft, overwrite_x=True)
            result[rows, index] = filtered[:, margin : margin + size] + level * float(response[0])
    return result


def split_bands(signal: xr.DataArray, *, bands: Bands | None = None) -> xr.DataArray:
    """Band-pass each series once per band, with MNE's default zero-phase FIR filter.

    Parameters
    ----------
    signal
        Whole trials, for preference: a filter's edge effects fill a short window.
    bands
        Name to (low, high) in hertz. The default is delta 1-3, theta 4-7, alpha 8-13, beta 14-30 and
        gamma 31-50.

    Returns
    -------
    xarray.DataArray
        The signal with a new dimension ``band``. A series that holds NaN is NaN throughout.

    Examples
    --------
    >>> import eegx
    >>> eegx.preprocess.split_bands(eegx.simulate().eeg, bands={"alpha": (8, 13)}).dims[-3:]
    ('channel', 'band', 'time')
    """
    sfreq = sampling_rate(signal)
    bands = checked_bands(DEFAULT_BANDS if bands is None else bands, sfreq)
    return map_series(
        signal,
        partial(apply_filters, filters=band_filters(bands, sfreq)),
        step=provenance.step("split_bands", bands=as_json(bands)),
        new_dims={"band": strings(bands)},
    )
