"""Features of the power spectrum."""

import math
from functools import partial

import numpy as np
import scipy.fft
import xarray as xr

from eegx._utils.checks import check_known, in_samples, whole_number
from eegx.cube import provenance
from eegx.cube.bands import DEFAULT_BANDS as DEFAULT_BANDS
from eegx.cube.bands import Bands, as_json, band_title, check_bands, nominal_rate
from eegx.cube.schema import strings
from eegx.cube.series import Kernel, NewDims, batches, reduce_series, remove_mean
from eegx.cube.timing import longest_length, sampling_rate
from eegx.errors import EegxError, unknown_name
from eegx.features.periodogram import (
    WORTH_COMPILING,
    Periodogram,
    check_taper,
    half_overlapping_frames,
    log_or_nan,
)

_BINS_PER_OCTAVE = 12


def _plan_periodogram(signal: xr.DataArray, bands: Bands | str | None, taper: str = "hann") -> Periodogram:
    sfreq = sampling_rate(signal)
    bands = check_bands(DEFAULT_BANDS if bands is None else bands, sfreq)
    # The whole signal's size decides, so that the rounding does not depend on how it is chunked.
    return Periodogram(nominal_rate(sfreq), bands, check_taper(taper), signal.size >= WORTH_COMPILING)


def _frame_size(signal: xr.DataArray, segment: float, periodogram: Periodogram) -> int:
    size, longest = in_samples("segment", segment, periodogram.sfreq, least=2), longest_length(signal)
    periodogram.check_resolution(min(size, longest), "segment" if size < longest else "window")
    return size


def _differential_entropy(series: np.ndarray, *, periodogram: Periodogram) -> np.ndarray:
    return 0.5 * log_or_nan(2 * math.pi * math.e * periodogram.power(series))


def _seed_entropy(series: np.ndarray, *, sfreq: float, bands: Bands, n_fft: int | None) -> np.ndarray:
    size = series.shape[1]
    n_fft = n_fft or size
    window = np.hanning(size + 2)[1:-1]
    result = np.full((len(series), len(bands)), np.nan)
    for rows in batches(series):
        squares = np.abs(scipy.fft.rfft(series[rows] * window, n_fft)) ** 2
        for column, edges in enumerate(bands.values()):
            low, high = (int(edge * n_fft / sfreq + 1e-9) for edge in edges)
            if high > 0:
                result[rows, column] = log_or_nan(100 * squares[:, max(low - 1, 0) : high].mean(axis=1))
    result[~(np.ptp(series, axis=1) > 0)] = np.nan
    return result / math.log(2)


def plan_entropy(
    signal: xr.DataArray,
    bands: Bands | str | None,
    taper: str = "hann",
    scale: str = "nats",
    n_fft: int | None = None,
) -> tuple[Kernel, provenance.Step]:
    """The kernel of `differential_entropy`, and its step."""
    periodogram, longest = _plan_periodogram(signal, bands, taper), longest_length(signal)
    if scale == "nats":
        if n_fft is not None:
            raise EegxError("n_fft belongs to the SEED formula. Leave it out, or add scale='seed'.")
        kernel = partial(_differential_entropy, periodogram=periodogram)
    elif scale == "seed":
        if taper != "hann":
            raise EegxError("The SEED formula has a taper of its own. Leave out `taper`.")
        n_fft = None if n_fft is None else whole_number("n_fft", n_fft, least=longest)
        kernel = partial(_seed_entropy, sfreq=periodogram.sfreq, bands=periodogram.bands, n_fft=n_fft)
    else:
        raise unknown_name("scale", str(scale), ["nats", "seed"])
    periodogram.check_resolution(n_fft or longest, "window")
    step = provenance.step(
        "differential_entropy", bands=as_json(periodogram.bands), taper=taper, scale=scale, n_fft=n_fft
    )
    return kernel, step


def differential_entropy(
    signal: xr.DataArray,
    *,
    bands: Bands | str | None = None,
    taper: str = "hann",
    scale: str = "nats",
    n_fft: int | None = None,
) -> xr.DataArray:
    """Differential entropy per band, in nats: ½ ln(2πe · band power).

    Band power is the periodogram of each series, less its mean, summed over the band with both edges
    included. It is in µV² for a cube's signal.

    Parameters
    ----------
    signal
        Windows or whole trials.
    bands
        Name to (low, high) in hertz. The default is delta 1-3, theta 4-7, alpha 8-13, beta 14-30 and
        gamma 31-50.
    taper
        ``hann``, ``hamming`` or ``boxcar``.
    scale
        ``seed`` gives the formula of the SEED laboratory's public code: log2(100 · mean squared FFT
        magnitude), with the mean left in, MATLAB's ``hanning`` taper and each band one bin low. It has not
        been compared with SEED's own feature files.
    n_fft
        With ``scale="seed"``, the size to which each series is padded. The default is no padding.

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
    kernel, step = plan_entropy(signal, bands, taper, scale, n_fft)
    result = reduce_series(signal, kernel, name="de", step=step, new_dims={"band": strings(step["bands"])})
    return result.assign_attrs(units="nat" if scale == "nats" else "1")


def _welch_power(series: np.ndarray, *, periodogram: Periodogram, size: int) -> np.ndarray:
    return periodogram.frame_power(series, size).mean(axis=1)


def band_power(
    signal: xr.DataArray, *, bands: Bands | str | None = None, segment: float = 1.0, taper: str = "hann"
) -> xr.DataArray:
    """Power per band by Welch's method, in the square of the signal's unit.

    Parameters
    ----------
    signal, bands, taper
        As for `differential_entropy`.
    segment
        Seconds. Segments overlap by half and lose their means. A shorter series is one segment.

    Returns
    -------
    xarray.DataArray
        ``band_power``, with ``band`` in place of ``time``. It is 0 for a flat series.
    """
    periodogram = _plan_periodogram(signal, bands, taper)
    size, bands = _frame_size(signal, segment, periodogram), periodogram.bands
    step = provenance.step("band_power", bands=as_json(bands), segment=size / periodogram.sfreq, taper=taper)
    kernel = partial(_welch_power, periodogram=periodogram, size=size)
    return reduce_series(signal, kernel, name="band_power", step=step, new_dims={"band": strings(bands)})


def _stft_statistics(series: np.ndarray, *, periodogram: Periodogram, size: int) -> np.ndarray:
    levels = log_or_nan(periodogram.frame_power(series, size))
    sd = levels.std(axis=1) if levels.shape[1] > 1 else np.full_like(levels[:, 0], np.nan)
    return np.stack([levels.mean(axis=1), sd], axis=-1)


def stft_features(
    signal: xr.DataArray, *, bands: Bands | str | None = None, segment: float = 0.5
) -> xr.DataArray:
    """The mean and SD, over the frames of a short-time Fourier transform, of each band's log power.

    Parameters
    ----------
    signal, bands
        As for `differential_entropy`.
    segment
        Seconds per frame. Frames have a Hann taper, overlap by half and lose their means.

    Returns
    -------
    xarray.DataArray
        ``stft``, with ``band`` and ``moment`` (mean, sd) in place of ``time``. It is NaN for a series with
        a flat frame, and the SD is NaN for a series of one frame.
    """
    periodogram = _plan_periodogram(signal, bands)
    size, bands = _frame_size(signal, segment, periodogram), periodogram.bands
    step = provenance.step("stft_features", bands=as_json(bands), segment=size / periodogram.sfreq)
    kernel = partial(_stft_statistics, periodogram=periodogram, size=size)
    new_dims: NewDims = {"band": strings(bands), "moment": strings(["mean", "sd"])}
    return reduce_series(signal, kernel, name="stft", step=step, new_dims=new_dims)


def _constant_q_power(series: np.ndarray, periodogram: Periodogram) -> np.ndarray:
    sfreq, bands = periodogram.sfreq, periodogram.bands
    cycles = 1 / (2 ** (1 / _BINS_PER_OCTAVE) - 1)
    rest = remove_mean(series)
    power = np.zeros((len(series), len(bands)))
    for column, (low, high) in enumerate(bands.values()):
        n_bins = int(_BINS_PER_OCTAVE * math.log2(high / low) + 1e-9) + 1
        for frequency in low * 2 ** (np.arange(n_bins) / _BINS_PER_OCTAVE):
            size = min(math.ceil(cycles * sfreq / frequency), series.shape[1])
            window = np.hanning(size + 2)[1:-1]
            phase = 2 * np.pi * frequency / sfreq * np.arange(size)
            atom = (np.stack([np.cos(phase), np.sin(phase)]) * window / window.sum()).T.astype(series.dtype)
            frames = half_overlapping_frames(rest, size).swapaxes(0, 1)
            power[:, column] += np.square(frames @ atom).sum(axis=2).mean(axis=0) / n_bins
    return power


def _band_share(series: np.ndarray, *, periodogram: Periodogram, transform: str) -> np.ndarray:
    if transform == "fourier":
        power = periodogram.power(series)
    else:
        parts = (series[rows] for rows in batches(series))
        power = np.concatenate([_constant_q_power(part, periodogram) for part in parts])
    return power / power.sum(axis=1, keepdims=True)


def band_share(
    signal: xr.DataArray, *, bands: Bands | str | None = None, transform: str = "fourier"
) -> xr.DataArray:
    """Each band's share of the power of all the bands.

    Parameters
    ----------
    signal, bands
        As for `differential_entropy`.
    transform
        ``fourier`` sums the Hann periodogram over each band. ``constant-q`` averages, over 12 frequencies
        per octave from the band's lower edge, the squared amplitude in Hann frames of about 17 cycles that
        overlap by half. A frame is never longer than the series.

    Returns
    -------
    xarray.DataArray
        ``band_share``, with ``band`` in place of ``time``. It is NaN for a flat series.
    """
    periodogram = _plan_periodogram(signal, bands)
    check_known("transform", ["fourier", "constant-q"], transform)
    periodogram.check_resolution(longest_length(signal), "window")
    for name, edges in (bands := periodogram.bands).items():
        if transform == "constant-q" and edges[0] == 0:
            raise EegxError(f"{band_title(name, edges)} has no lowest octave. Start it above 0 Hz.")
    step = provenance.step("band_share", bands=as_json(bands), transform=transform)
    kernel = partial(_band_share, periodogram=periodogram, transform=transform)
    return reduce_series(signal, kernel, name="band_share", step=step, new_dims={"band": strings(bands)})
