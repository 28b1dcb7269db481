"""The power spectral density."""

from functools import partial
from numbers import Real

import numpy as np
import xarray as xr

from eegx._utils.checks import in_samples, true_or_false
from eegx.cube import provenance
from eegx.cube.bands import nominal_rate
from eegx.cube.series import batches, reduce_series
from eegx.cube.timing import longest_length, sampling_rate
from eegx.errors import EegxError
from eegx.features.periodogram import (
    check_taper,
    half_overlapping_frames,
    log_or_nan,
    taper_values,
    tapered_spectrum,
)


def _welch(
    series: np.ndarray, *, size: int, bins: np.ndarray, sfreq: float, taper: str, log: bool
) -> np.ndarray:
    density = np.full((len(series), len(bins)), np.nan)
    if series.shape[1] < size:
        return density
    window = taper_values(taper, size)
    scale = np.where((bins == 0) | (2 * bins == size), 1, 2) / (sfreq * np.sum(window**2))
    for rows in batches(series):
        segments = half_overlapping_frames(series[rows], size)
        spectrum = tapered_spectrum(segments, window.astype(series.dtype))[..., bins[0] : bins[-1] + 1]
        density[rows] = (spectrum.real**2 + spectrum.imag**2).mean(axis=1, dtype=np.float64) * scale
    # The segments can miss the last samples, and a NaN there must still show.
    density[~np.isfinite(series[:, -size:]).all(axis=1)] = np.nan
    return 10 / np.log(10) * log_or_nan(density) if log else density


def psd(
    signal: xr.DataArray,
    *,
    segment: float = 1.0,
    taper: str = "hann",
    fmin: float = 0.0,
    fmax: float | None = None,
    db: bool = False,
) -> xr.DataArray:
    """The power spectral density by Welch's method, in µV²/Hz for a cube's signal.

    Parameters
    ----------
    signal
        Windows or whole trials.
    segment
        Seconds; frequencies are 1 / `segment` apart. Segments overlap by half and lose their means. If every
        series is shorter, the longest series sets the length.
    taper
        ``hann``, ``hamming`` or ``boxcar``.
    fmin, fmax
        The lowest and highest frequency to keep, in hertz. By default all are kept.
    db
        Give 10 log₁₀ of the density, which suits linear classifiers better.

    Returns
    -------
    xarray.DataArray
        ``psd``, with ``frequency`` (Hz) in place of ``time``. It is NaN for a series that holds NaN or is
        shorter than a segment. A flat series gives 0, or NaN in decibels.

    Examples
    --------
    >>> import eegx
    >>> eegx.features.psd(eegx.simulate().eeg, segment=0.5, fmin=8, fmax=13).frequency.values.tolist()
    [8.0, 10.0, 12.0]
    """
    sfreq = nominal_rate(sampling_rate(signal))
    size = min(in_samples("segment", segment, sfreq, least=2), max(2, longest_length(signal)))
    frequencies = np.arange(size // 2 + 1) * sfreq / size
    low, high = fmin, sfreq / 2 if fmax is None else fmax
    if not (isinstance(low, Real) and isinstance(high, Real)):
        raise EegxError(f"fmin is {fmin!r} and fmax is {fmax!r}. Give frequencies in hertz.")
    bins = np.flatnonzero((frequencies >= float(low) - 1e-9) & (frequencies <= float(high) + 1e-9))
    if not bins.size:
        raise EegxError(
            f"No frequency lies from {low:g} to {high:g} Hz: they run from 0 to {frequencies[-1]:g} Hz, "
            f"{sfreq / size:g} Hz apart. Widen the range, or use a longer segment."
        )
    taper, db = check_taper(taper), true_or_false("db", db)
    kept = frequencies[bins]
    step = provenance.step(
        "psd", segment=size / sfreq, taper=taper, fmin=float(kept[0]), fmax=float(kept[-1]), db=db
    )
    kernel = partial(_welch, size=size, bins=bins, sfreq=sfreq, taper=taper, log=db)
    result = reduce_series(signal, kernel, name="psd", step=step, new_dims={"frequency": kept})
    result["frequency"].attrs["units"] = "Hz"
    return result.assign_attrs(units="dB" if db else f"{signal.attrs.get('units', '1')}^2/Hz")
