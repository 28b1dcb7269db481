"""Changing the sampling rate."""

import math
from fractions import Fraction
from functools import partial

import numpy as np
import scipy.signal
import xarray as xr

from eegx._utils.checks import positive_number
from eegx.cube import provenance
from eegx.cube.series import batches, map_series
from eegx.cube.timing import real_lengths, sampling_rate, with_lengths
from eegx.errors import EegxError

_LARGEST_FACTOR = 10_000


def _resample(series: np.ndarray, *, up: int, down: int) -> np.ndarray:
    result = np.empty((len(series), -(-series.shape[1] * up // down)), dtype=series.dtype)
    for rows in batches(series):
        # The filter's phases differ slightly in gain, which would turn an offset into a tone.
        level = series[rows].mean(axis=1, keepdims=True, dtype=np.float64)
        padding = "reflect" if series.shape[1] > 1 else "constant"
        result[rows] = level + scipy.signal.resample_poly(series[rows] - level, up, down, 1, padtype=padding)
    return result


def resample(signal: xr.DataArray, sfreq: float) -> xr.DataArray:
    """Resample each trial with a polyphase anti-aliasing filter, as MNE's ``method="polyphase"`` does.

    Parameters
    ----------
    signal
        Whole trials or windows.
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
    up, down = Fraction(new / old).limit_denominator(_LARGEST_FACTOR).as_integer_ratio()
    if up > _LARGEST_FACTOR or not math.isclose(old * up / down, new, rel_tol=1e-7):
        raise EegxError(
            f"{old:g} Hz cannot be brought to {new:g} Hz by whole factors. Choose a rounder rate."
        )
    size = -(-signal.sizes["time"] * up // down)
    if size < 2:
        raise EegxError(f"At {new:g} Hz the signal would have one sample. Choose a higher rate, in hertz.")
    result = map_series(
        signal,
        partial(_resample, up=up, down=down),
        step=provenance.step("resample", sfreq=new),
        time=float(signal["time"][0]) + np.arange(size) / new,
    ).assign_attrs(sfreq=new)
    if "n_samples" not in signal.coords or "valid" in signal.coords:
        return result
    return with_lengths(result, -(-real_lengths(signal) * up // down))
