"""Changing the sampling rate."""

from collections.abc import Hashable
from functools import partial

import numpy as np
import scipy.signal
import xarray as xr

from eegx._utils.checks import positive_number
from eegx._utils.resampling import is_discrete, pick_samples, resampling_factors
from eegx.cube import provenance
from eegx.cube.series import batches, map_series
from eegx.cube.timing import real_lengths, sampling_rate, with_lengths
from eegx.errors import EegxError


def _resample(series: np.ndarray, *, up: int, down: int) -> np.ndarray:
    if up == down:
        return series
    result = np.empty((len(series), -(-series.shape[1] * up // down)), dtype=series.dtype)
    for rows in batches(series):
        # The filter's phases differ slightly in gain, which would turn an offset into a tone.
        level = series[rows].mean(axis=1, keepdims=True, dtype=np.float64)
        padding = "reflect" if series.shape[1] > 1 else "constant"
        result[rows] = level + scipy.signal.resample_poly(series[rows] - level, up, down, 1, padtype=padding)
    return result


def _resample_sensors(series: np.ndarray, *, kinds: list[str], up: int, down: int) -> np.ndarray:
    sensors = series.reshape(-1, series.shape[-1])
    result = np.array(_resample(sensors, up=up, down=down))
    for row, kind in enumerate(kinds * len(series)):
        if kind == "stim" or (kind == "misc" and is_discrete(sensors[row])):
            result[row] = pick_samples(sensors[row], up, down)
    return result.reshape(*series.shape[:-1], -1)


def resample(signal: xr.DataArray, sfreq: float) -> xr.DataArray:
    """Resample each trial with a polyphase anti-aliasing filter, as MNE's ``method="polyphase"`` does.

    Parameters
    ----------
    signal
        Whole trials or windows. In ``cube.aux``, triggers, counters and clocks are not filtered: they keep
        their own values, and a pulse keeps at least one sample.
    sfreq
        The new rate in hertz.

    Returns
    -------
    xarray.DataArray
        The signal, with new ``time`` and ``n_samples``. A series that holds NaN is NaN throughout.

    Examples
    --------
    >>> import eegx
    >>> cube = eegx.simulate(subjects=1, trials=2, duration=[10, 7])
    >>> eegx.preprocess.resample(cube.eeg, 128).n_samples.values.ravel().tolist()
    [1280, 896]
    """
    old, new = sampling_rate(signal), positive_number("sfreq", sfreq, "a rate in hertz")
    if new == old:
        return signal
    up, down = resampling_factors(old, new)
    size = -(-signal.sizes["time"] * up // down)
    if size < 2:
        raise EegxError(f"At {new:g} Hz the signal would have one sample. Choose a higher rate, in hertz.")
    kernel, together = partial(_resample, up=up, down=down), list[Hashable]()
    if "aux_type" in signal.coords:
        kinds = signal["aux_type"].to_numpy().ravel().tolist()
        kernel, together = (
            partial(_resample_sensors, kinds=kinds, up=up, down=down),
            list(signal["aux_type"].dims),
        )
    result = map_series(
        signal,
        kernel,
        together=together,
        step=provenance.step("resample", sfreq=new),
        time=float(signal["time"][0]) + np.arange(size) / new,
    ).assign_attrs(sfreq=new)
    if "n_samples" not in signal.coords or "valid" in signal.coords:
        return result
    return with_lengths(result, -(-real_lengths(signal) * up // down))
