"""Zero-phase filters. MNE designs them; they are applied to many series at once."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
import scipy.fft
import xarray as xr

from eegx._utils.checks import one_or_many, positive_number
from eegx._utils.quiet import quiet_mne
from eegx.cube import provenance
from eegx.cube.bands import DEFAULT_BANDS, Bands, as_json, band_title, check_bands, nominal_rate
from eegx.cube.schema import strings
from eegx.cube.series import batches, map_series
from eegx.cube.timing import real_lengths, sampling_rate
from eegx.errors import EegxError, warn


def _design(sfreq: float, low: Any, high: Any, **transitions: float) -> np.ndarray:
    from mne.filter import create_filter

    with quiet_mne():
        return np.asarray(create_filter(None, sfreq, low, high, **transitions))


def band_filter(sfreq: float, low: float, high: float) -> np.ndarray:
    """An edge at 0 Hz or at the Nyquist frequency is left open."""
    upper = None if high >= min(sfreq, nominal_rate(sfreq)) / 2 else high
    return _design(sfreq, low or None, upper) if low or upper else np.ones(1)


def _band_filters(bands: Bands, sfreq: float) -> list[np.ndarray]:
    for name, (low, high) in bands.items():
        if low == high:
            raise EegxError(f"{band_title(name, (low, high))} has no width to filter. Move its edges apart.")
    return [band_filter(sfreq, low, high) for low, high in bands.values()]


def _warn_if_short(signal: xr.DataArray, filters: Sequence[np.ndarray]) -> None:
    lengths, sfreq = real_lengths(signal).to_numpy(), sampling_rate(signal)
    needed = max(len(taps) for taps in filters)
    if (short := lengths[(lengths > 0) & (lengths < needed // 2)]).size:
        warn(
            f"The filter lasts {needed / sfreq:.3g} s, over twice a series of {short.min() / sfreq:.3g} s, "
            "which it will distort. Filter whole trials before cutting them, or raise the lower edge."
        )


def _reflect_ends(series: np.ndarray, margin: int) -> np.ndarray:
    """Continue each end by its point reflection, which keeps level and slope."""
    return np.pad(series, [(0, 0), (margin, margin)], mode="reflect", reflect_type="odd")


def frequency_response(taps: np.ndarray, n_fft: int) -> np.ndarray:
    """Centred on sample 0, a symmetric filter has a real response and no delay."""
    return scipy.fft.rfft(np.roll(np.pad(taps, (0, n_fft - len(taps))), -(len(taps) // 2))).real


def apply_filters(series: np.ndarray, *, filters: Sequence[np.ndarray]) -> np.ndarray:
    """(series, time) to (series, filter, time). The filters share one forward transform."""
    size = series.shape[1]
    margin = max(len(taps) for taps in filters) // 2
    n_fft = scipy.fft.next_fast_len(size + 2 * margin, real=True)
    responses = [frequency_response(taps, n_fft) for taps in filters]
    result = np.empty((len(series), len(filters), size), dtype=series.dtype)
    for rows in batches(series):
        # An electrode's offset can be a thousand times its signal, and would use up float32's digits.
        level = series[rows, :1]
        spectrum = scipy.fft.rfft(_reflect_ends(series[rows] - level, margin), n_fft)
        for index, response in enumerate(responses):
            filtered = scipy.fft.irfft(spectrum * response.astype(series.dtype), n_fft, overwrite_x=True)
            result[rows, index] = filtered[:, margin : margin + size] + level * float(response[0])
    return result


def _apply_filter(series: np.ndarray, *, taps: np.ndarray) -> np.ndarray:
    return apply_filters(series, filters=[taps])[:, 0]


def bandpass(signal: xr.DataArray, low: float | None, high: float | None) -> xr.DataArray:
    """Keep a band of frequencies, with MNE's default zero-phase FIR filter.

    Parameters
    ----------
    signal
        Whole trials. Each is filtered on its own, without its padding.
    low, high
        The edges of the pass band in hertz. None leaves that side open.

    Returns
    -------
    xarray.DataArray
        The signal. A series that holds NaN is NaN throughout.

    Examples
    --------
    >>> import eegx
    >>> eegx.preprocess.bandpass(eegx.simulate().eeg, 1, 50).attrs["history"][-1]["operation"]
    'bandpass'
    """
    sfreq = sampling_rate(signal)
    if low is None and high is None:
        raise EegxError("Both edges of the band are open, which filters nothing. Give at least one.")
    low = positive_number("The lower edge", low, "hertz") if low else None
    high = None if high is None else positive_number("The upper edge", high, "hertz")
    edges = (low or 0, high or max(sfreq / 2, low or 0))
    [taps] = _band_filters(check_bands({"pass": edges}, sfreq), sfreq)
    _warn_if_short(signal, [taps])
    step = provenance.step("bandpass", low=low, high=high)
    return map_series(signal, partial(_apply_filter, taps=taps), step=step)


def notch(signal: xr.DataArray, frequencies: float | Iterable[float]) -> xr.DataArray:
    """Remove mains interference, with MNE's default zero-phase FIR notch.

    Parameters
    ----------
    signal
        As for `bandpass`.
    frequencies
        Hertz: one, or a list such as ``[50, 100]``. Harmonics are removed only if they are listed.

    Returns
    -------
    xarray.DataArray
        The signal. A series that holds NaN is NaN throughout.
    """
    sfreq = sampling_rate(signal)
    centres = np.unique(
        [positive_number("A notch's frequency", centre) for centre in one_or_many(frequencies)]
    )
    starts, stops = centres * (1 - 1 / 400) - 0.5, centres * (1 + 1 / 400) + 0.5
    if not (centres.size and starts[0] > 0 and stops[-1] < sfreq / 2 and (starts[1:] > stops[:-1]).all()):
        raise EegxError(
            f"Notches at {centres.tolist()} Hz do not fit a signal sampled at {sfreq:g} Hz. "
            f"Give frequencies from 1 to {sfreq / 2 - 1:g} Hz, at least 2 Hz apart."
        )
    taps = _design(sfreq, stops, starts, l_trans_bandwidth=0.5, h_trans_bandwidth=0.5)
    _warn_if_short(signal, [taps])
    step = provenance.step("notch", frequencies=centres.tolist())
    return map_series(signal, partial(_apply_filter, taps=taps), step=step)


def design_bands(signal: xr.DataArray, bands: Bands | str) -> tuple[list[np.ndarray], provenance.Step]:
    """The filters of `split_bands`, and its step."""
    sfreq = sampling_rate(signal)
    bands = check_bands(bands, sfreq)
    filters = _band_filters(bands, sfreq)
    _warn_if_short(signal, filters)
    return filters, provenance.step("split_bands", bands=as_json(bands))


def split_bands(signal: xr.DataArray, *, bands: Bands | str | None = None) -> xr.DataArray:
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
    filters, step = design_bands(signal, DEFAULT_BANDS if bands is None else bands)
    kernel = partial(apply_filters, filters=filters)
    return map_series(signal, kernel, step=step, new_dims={"band": strings(step["bands"])})
