"""The sampling rate of an array, and which of its samples are real and not padding."""

import math

import numpy as np
import xarray as xr

from eegx.errors import EegxError

# Just over a half, so that a sample exactly between two of the rate's own always falls on one side.
_ROUNDING = 0.5 + 1e-6


def sampling_rate(signal: xr.DataArray) -> float:
    """The rate that the `time` coordinate implies. Attributes go stale under slicing; it cannot."""
    if not isinstance(signal, xr.DataArray):
        raise EegxError(
            f"Expected an xarray.DataArray and got a {type(signal).__name__}. "
            "Pass one variable of the cube, such as cube.eeg."
        )
    if "time" not in signal.dims or "time" not in signal.coords or signal["time"].dtype.kind not in "fiu":
        raise EegxError(
            f"The array, with dimensions {signal.dims}, has no `time` coordinate in seconds. "
            "Pass a signal such as cube.eeg, or add one with assign_coords(time=np.arange(n) / sfreq)."
        )
    stored = signal["time"].to_numpy()
    time = stored.astype(np.float64)
    if time.size < 2:
        raise EegxError(f"The array has {time.size} samples along `time`. Select at least two.")
    if empty := [dim for dim, size in signal.sizes.items() if size == 0]:
        raise EegxError(f"The array is empty along `{empty[0]}`. Check the selection that made it.")
    interval = (time[-1] - time[0]) / (time.size - 1)
    if not (interval > 0 and np.abs(np.diff(time) - interval).max() < 0.25 * interval):
        raise EegxError(
            "The `time` coordinate does not rise in even steps. Select one unbroken stretch, or resample."
        )
    return float(f"{1 / interval:.{6 if stored.dtype == np.float32 else 10}g}")


def real_lengths(signal: xr.DataArray) -> xr.Variable:
    """How many leading samples of each series are real: from `valid` or `n_samples`, never from NaN."""
    size = signal.sizes["time"]
    if "valid" in signal.coords:
        valid = signal["valid"].variable.compute()
        # An outer join fills the coordinate with NaN, which must count as false.
        return xr.Variable(valid.dims, np.where(valid.to_numpy() == 1, size, 0))
    if "n_samples" not in signal.coords:
        return xr.Variable((), np.array(size))
    n_samples = signal["n_samples"].variable.compute()
    counts = np.nan_to_num(n_samples.to_numpy().astype(np.float64))
    time = signal["time"].to_numpy()
    rate = n_samples.attrs.get("sfreq")
    if rate is None:
        rate, time = sampling_rate(signal), time - min(time[0], 0)
    lengths = np.searchsorted(time, (counts - _ROUNDING) / rate)
    return xr.Variable(n_samples.dims, np.where(counts > 0, lengths, 0))


def with_lengths(signal: xr.DataArray, lengths: xr.Variable) -> xr.DataArray:
    """Set `n_samples` so that `real_lengths` gives these lengths."""
    rate = sampling_rate(signal)
    skipped = math.floor(float(signal["time"][0]) * rate + _ROUNDING)
    counts = np.where(lengths.to_numpy() > 0, lengths.to_numpy() + skipped, 0)
    return signal.assign_coords(n_samples=(lengths.dims, counts, signal["n_samples"].attrs | {"sfreq": rate}))


def longest_length(signal: xr.DataArray) -> int:
    """The number of real samples in the longest series."""
    sampling_rate(signal)
    return int(real_lengths(signal).to_numpy().max(initial=0))


def is_real(array: xr.DataArray) -> xr.Variable:
    """False for padding, in a signal or in features. It has only the dimensions along which it varies."""
    if "time" in array.dims:
        return real_lengths(array) > xr.Variable("time", np.arange(array.sizes["time"]))
    if "valid" in array.coords:
        return array["valid"].variable.compute() == 1
    if "n_samples" in array.coords:
        return array["n_samples"].variable.compute() > 0
    return xr.Variable((), np.array(True))
