"""How loud, how noisy and how flat each trial is. A cube is read once, trial by trial."""

from functools import partial
from typing import Any

import dask
import numpy as np
import pandas as pd
import scipy.signal
import xarray as xr

from eegx._utils import progress
from eegx._utils.arrays import median_of_defined, ratio_or_nan, robust_sd
from eegx.cube import provenance
from eegx.cube.operations import apply_along
from eegx.cube.series import reduce_series, remove_mean
from eegx.cube.sources import Cube, name_file_in_errors, resolve_cube
from eegx.cube.timing import is_real, sampling_rate
from eegx.preprocess.bad_channels import find_bad_channels
from eegx.quality.trials import feature_title, list_trials, select_variable, trial_dims

MAINS = (50, 60)
MIN_TO_COMPARE = 3
_MAX_FREQUENCY = 100
_MIN_PEAK_DB = 6
# A signal's channel: its amplitude over the median channel's. A feature's channel: a robust z-score.
_EXTREME_RATIO = 10
_NOISY_Z, _EXTREME_Z = 7, 20
# Powers span orders of magnitude, and are compared as logarithms. The feature `power` is one already.
_POWERS = ("psd", "band_power", "energy", "covariance")


def _decibels(power: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.where(power > 0, power, np.nan))


def _measure_series(series: np.ndarray, *, segment: int, sfreq: float, n_frequencies: int) -> np.ndarray:
    """The amplitude, then the spectrum. Both are medians over segments, so that blinks count little."""
    size = min(segment, series.shape[1])
    segments = remove_mean(series[:, : series.shape[1] // size * size].reshape(len(series), -1, size))
    result = np.full((len(series), 1 + n_frequencies), np.nan)
    result[:, 0] = median_of_defined(segments.std(axis=2), axis=1)
    if size == segment:
        power = scipy.signal.periodogram(segments, sfreq, "hann", detrend=False)[1]
        result[:, 1:] = _decibels(median_of_defined(power[..., 1 : 1 + n_frequencies], axis=1))
    return result


def _rows(array: xr.DataArray | xr.Variable, trials: pd.DataFrame) -> Any:
    count = len(trial_dims(array))
    return array.to_numpy().reshape(-1, *array.shape[count:])[trials.index]


def _signal_measures(signal: xr.DataArray, trials: pd.DataFrame) -> xr.Dataset:
    sfreq = sampling_rate(signal)
    segment = max(4, round(min(1, trials["seconds"].median()) * sfreq))
    frequencies = np.fft.rfftfreq(segment, 1 / sfreq)[1:-1]
    frequencies = frequencies[: max(1, np.searchsorted(frequencies, _MAX_FREQUENCY, "right"))]
    kernel = partial(_measure_series, segment=segment, sfreq=sfreq, n_frequencies=len(frequencies))
    new_dims: Any = {"measure": np.arange(1 + len(frequencies))}
    both = reduce_series(signal, kernel, name="quality", step=provenance.step("quality"), new_dims=new_dims)
    by_frequency, median = both.variable.isel(measure=slice(1, None)), partial(median_of_defined, axis=-1)
    spectrum = apply_along(median, (by_frequency, ["channel"]), output=[], dtype=both.dtype)
    lazy = both.isel(measure=0), spectrum, find_bad_channels(signal, per="trial")
    amplitude, spectra, bad = (_rows(array, trials) for array in dask.compute(*lazy))
    flat = ~(amplitude > 0)
    typical = median_of_defined(np.where(flat, np.nan, amplitude), axis=1)[:, np.newaxis]
    extreme = amplitude > _EXTREME_RATIO * typical
    by_channel = {"amplitude": amplitude, "flat": flat, "noisy": (bad | extreme) & ~flat, "extreme": extreme}
    return xr.Dataset(
        {name: (("row", "channel"), values) for name, values in by_channel.items()}
        | {"spectrum": (("row", "frequency"), spectra)},
        {"frequency": frequencies},
        {"amplitude": "SD, µV", "spectrum": "Power, dB (µV²/Hz)", "is_signal": True, "in_decibels": True},
    )


def _level_and_variation(values: np.ndarray, real: np.ndarray) -> np.ndarray:
    """(..., window) to (..., 2): the median over real windows, and their robust SD."""
    values = np.where(real & np.isfinite(values), values, np.nan).astype(float)
    variation = np.where((~np.isnan(values)).sum(axis=-1) > 1, robust_sd(values, axis=-1), np.nan)
    return np.stack([median_of_defined(values, axis=-1), variation], axis=-1)


def _channel_z_scores(levels: xr.DataArray, variation: np.ndarray) -> np.ndarray:
    """How far each channel lies from its trial's median channel, beyond what is usual for that channel."""
    offsets = levels.to_numpy() - median_of_defined(levels.to_numpy(), axis=1)[:, np.newaxis]
    if len(set(levels["subject"].to_numpy())) >= MIN_TO_COMPARE:
        offsets -= median_of_defined(offsets, axis=0)
    scale = np.fmax(robust_sd(offsets.reshape(-1, offsets.shape[2]), axis=0), variation / 2)
    z_scores = np.divide(offsets, scale, out=np.zeros_like(offsets), where=scale > 0)
    return np.abs(np.nan_to_num(z_scores)).max(axis=2)


def _feature_measures(feature: xr.DataArray, trials: pd.DataFrame) -> xr.Dataset:
    axis, title = feature.dims[-1], feature_title(feature.name)
    both = apply_along(
        _level_and_variation,
        (feature.variable, ["window"]),
        (is_real(feature), ["window"]),
        output=["measure"],
        dtype=float,
        sizes={"measure": 2},
    )
    levels, variations = np.moveaxis(_rows(both.compute(), trials), -1, 0)
    flat = (np.isnan(levels) | (variations == 0)).all(axis=2)
    levels[flat] = np.nan
    in_decibels = feature.attrs.get("units") == "dB"
    if str(feature.name).startswith(_POWERS) and not in_decibels and not (levels < 0).any():
        variations = _decibels(1 + ratio_or_nan(variations, levels))
        levels, in_decibels = _decibels(levels), True
    variation = np.nan_to_num(median_of_defined(variations.reshape(-1, levels.shape[2]), axis=0))
    subjects = {"subject": ("row", trials["subject"].to_numpy(dtype=object))}
    z_scores = _channel_z_scores(xr.DataArray(levels, subjects, ("row", "channel", axis)), variation)
    amplitude = median_of_defined(levels, axis=2)
    by_channel = {"amplitude": amplitude, "flat": flat, "noisy": z_scores > _NOISY_Z}
    by_channel["extreme"] = z_scores > _EXTREME_Z
    title += ", dB" if in_decibels else ""
    return xr.Dataset(
        {name: (("row", "channel"), values) for name, values in by_channel.items()}
        | {"spectrum": (("row", axis), median_of_defined(levels, axis=1)), "variation": (axis, variation)},
        {axis: feature[axis].to_numpy()},
        {"amplitude": title, "spectrum": title, "is_signal": False, "in_decibels": in_decibels},
    )


def _with_line_noise(measures: xr.Dataset) -> xr.Dataset:
    """Add the height of the spectrum above its surroundings at 50 or 60 Hz, whichever has a peak or notch."""
    if "frequency" not in measures.dims or not measures.attrs["in_decibels"]:
        return measures
    frequencies, spectra = measures["frequency"].to_numpy(), measures["spectrum"].to_numpy()
    step = frequencies[1] - frequencies[0] if len(frequencies) > 1 else np.inf
    heights = {}
    for mains in MAINS:
        distance = np.abs(frequencies - mains)
        around = (distance >= max(2, 2 * step)) & (distance <= max(5, 3 * step))
        below, above = around & (frequencies < mains), around & (frequencies > mains)
        if below.any() and above.any():
            # A value between the two sides is on a filter's slope, and is neither a peak nor a notch.
            sides = [median_of_defined(spectra[:, side], axis=1) for side in (below, above)]
            value = spectra[:, distance.argmin()]
            heights[mains] = value - np.clip(value, np.fmin(*sides), np.fmax(*sides))
    if not heights:
        return measures
    by_subject = pd.DataFrame(heights).groupby(measures["subject"].to_numpy()).median().fillna(0)
    has_peak = by_subject.max().max() > _MIN_PEAK_DB
    mains = int((by_subject if has_peak else by_subject.abs()).max().idxmax())
    return measures.assign(line_noise=("row", heights[mains])).assign_attrs(mains=mains)


def measure(cube: Cube, *, feature: str | None = None) -> xr.Dataset:
    """Measure every real trial of a signal or feature cube. Only the measures are held in memory.

    Parameters
    ----------
    cube
        A cube or its path.
    feature
        The variable to look at. By default it is ``eeg``, ``de``, ``psd``, or else the first.

    Returns
    -------
    xarray.Dataset
        A ``row`` for each trial, with its ``subject``, ``session``, ``trial``, ``label``, ``order`` and
        ``seconds``. For each channel it has the ``amplitude``, and whether it is ``flat``, ``noisy``, or
        noisy to an ``extreme``. ``spectrum`` is the median channel's, and ``line_noise`` its peak in decibels
        at the mains frequency, where the cube can show that. A feature's amplitude is its median over
        windows and bands.

    Examples
    --------
    >>> import eegx
    >>> eegx.quality.measure(eegx.simulate(subjects=2, trials=3, duration=4)).amplitude.shape
    (6, 19)
    """
    data = resolve_cube(cube)
    with name_file_in_errors(cube), progress.stage("Measuring"):
        array = select_variable(data, feature)
        trials = list_trials(array)
        measures = (_signal_measures if "time" in array.dims else _feature_measures)(array, trials)
    facts = provenance.gather(data)
    measures = measures.assign_coords(
        {name: ("row", np.asarray(column)) for name, column in trials.items()}
        | {"channel": ("channel", array["channel"].to_numpy().astype(str))}
    ).assign_attrs(
        {key: facts[key] for key in ("dataset", "simulated", "citation")}, variable=str(array.name)
    )
    return _with_line_noise(measures)
