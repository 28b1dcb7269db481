"""The sampling rate of an array, and which of its samples are real and not padding."""

import math

import numpy as np
import xarray as xr

from eegx.cube.schema import Labelled
from eegx.errors import EegxError

# Just over a half, so that a sample exactly between two of the rate's own always falls on one side.
_ROUNDING = 0.5 + 1e-6
_AXIS = "eegx_time_axis"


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


def _is_relabelled(data: xr.Dataset | xr.DataArray) -> bool:
    """Whether `time` is no longer the axis, or a selection of the axis, for which `n_samples` was counted."""
    if not ("time" in data.dims and "n_samples" in data.coords) or "valid" in data.coords:
        return False
    axis = data["n_samples"].encoding.get(_AXIS)
    return axis is not None and data["time"].encoding.get(_AXIS) != axis


def _lengths_on(time: np.ndarray, n_samples: xr.Variable, rate: float) -> xr.Variable:
    counts = np.nan_to_num(n_samples.to_numpy().astype(np.float64))
    ends = n_samples.attrs.get("start", 0) + (counts - _ROUNDING) / rate
    return xr.Variable(n_samples.dims, np.where(counts > 0, np.searchsorted(time, ends), 0))


def _check_against_padding(signal: xr.DataArray, lengths: xr.Variable) -> None:
    """Refuse lengths that the shortest or the longest trial's padding contradicts."""
    counts = np.nan_to_num(signal["n_samples"].variable.transpose(*lengths.dims).to_numpy())
    if not counts.any():
        return
    for position in {np.where(counts > 0, counts, np.inf).argmin(), counts.argmax()}:
        trial = dict(zip(lengths.dims, np.unravel_index(position, counts.shape), strict=True))
        series = signal.variable.isel(trial)
        is_filled = series.notnull().any([dim for dim in series.dims if dim != "time"]).to_numpy()
        # Thinning or averaging along time may move the end by a sample.
        if is_filled.any() and abs(np.flatnonzero(is_filled)[-1] + 1 - int(lengths.isel(trial))) > 1:
            raise EegxError(
                "`time` was both cut and relabelled, so `n_samples` no longer tells where each trial ends. "
                "Keep the times that the selection leaves, or relabel `time` before you select."
            )


def real_lengths(signal: xr.DataArray) -> xr.Variable:
    """How many leading samples of each series are real: from `valid` or `n_samples`, never from NaN."""
    size = signal.sizes["time"]
    if "valid" in signal.coords:
        return is_present(signal) * size
    if "n_samples" not in signal.coords:
        return xr.Variable((), np.array(size))
    n_samples, time = signal["n_samples"].variable.compute(), signal["time"].to_numpy()
    rate = n_samples.attrs.get("sfreq")
    if rate is None:
        rate, time = sampling_rate(signal), time - min(time[0], 0)
    if not _is_relabelled(signal):
        return _lengths_on(time, n_samples, rate)
    first, last, pinned_size = n_samples.encoding[_AXIS]
    pinned = _lengths_on(np.linspace(first, last, pinned_size), n_samples, rate)
    if size == pinned_size:
        return pinned
    if np.isin(pinned.to_numpy(), (0, pinned_size)).all() and size < pinned_size:
        return (pinned > 0) * size
    lengths = _lengths_on(time, n_samples, rate)
    _check_against_padding(signal, lengths)
    return lengths


def pin_time(data: Labelled, *, anew: bool = False) -> Labelled:
    """Record that `n_samples` is right for this `time` axis, so that relabelling it can be noticed.

    Selections keep a coordinate's `encoding`, and new labels come without it.
    """
    if "time" not in data.indexes or "n_samples" not in data.coords or "valid" in data.coords:
        return data
    time = data["time"].to_numpy()
    if (_AXIS in data["n_samples"].encoding and not anew) or time.dtype.kind not in "fiu" or not time.size:
        return data
    data = data.copy(deep=False)
    for name in ("time", "n_samples"):
        data[name].encoding[_AXIS] = float(time[0]), float(time[-1]), time.size
    return data


def with_lengths(data: Labelled, lengths: xr.Variable) -> Labelled:
    """Set `n_samples` so that `real_lengths` gives these lengths."""
    rate, first = sampling_rate(data["time"]), float(data["time"][0])
    skipped = max(0, math.floor(first * rate + _ROUNDING))
    counts = np.where(lengths.to_numpy() > 0, lengths.to_numpy() + skipped, 0)
    attrs = {key: value for key, value in data["n_samples"].attrs.items() if key != "start"}
    attrs |= {"sfreq": rate} | ({"start": first} if first < 0 else {})
    return pin_time(data.assign_coords(n_samples=(lengths.dims, counts, attrs)))


def follow_time(data: Labelled) -> Labelled:
    """Count `n_samples` again if `time` was relabelled, for a store, which does not keep the pin."""
    arrays = [data] if isinstance(data, xr.DataArray) else data.data_vars.values()
    signal = next((array for array in arrays if _is_relabelled(array)), None)
    return data if signal is None else with_lengths(data, real_lengths(signal))


def longest_length(signal: xr.DataArray) -> int:
    """The number of real samples in the longest series."""
    sampling_rate(signal)
    return int(real_lengths(signal).to_numpy().max(initial=0))


def is_present(data: xr.Dataset | xr.DataArray) -> xr.Variable:
    """False for an absent trial, and for a window that is padding or was rejected."""
    present = xr.Variable((), np.array(True))
    for name in ("valid", "n_samples"):
        if name in data.coords:
            # An outer join fills these with NaN, which must count as absent.
            present = present & (data[name].variable.compute().astype(float) > 0)
    return present


def is_real(array: xr.DataArray) -> xr.Variable:
    """False for padding, in a signal or in features. It has only the dimensions along which it varies."""
    if "time" in array.dims:
        return real_lengths(array) > xr.Variable("time", np.arange(array.sizes["time"]))
    return is_present(array)
