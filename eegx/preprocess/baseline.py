"""Subtracting each trial's pre-stimulus baseline."""

from functools import partial

import numpy as np
import xarray as xr

from eegx._utils.checks import in_samples
from eegx.cube import provenance
from eegx.cube.operations import apply_along, replace_values
from eegx.cube.schema import TRIAL_DIMS
from eegx.cube.series import reduce_series, result_dtype
from eegx.cube.timing import real_lengths, sampling_rate
from eegx.errors import EegxError, listing


def as_signal(baseline: xr.DataArray) -> xr.DataArray:
    """A variable with a time axis of its own, such as `baseline_time`, under the names that a signal has."""
    axes = [str(dim) for dim in getattr(baseline, "dims", ()) if str(dim).endswith("_time")]
    if not axes:
        return baseline
    lengths = f"{axes[0].removesuffix('_time')}_n_samples"
    names = {axes[0]: "time"} | ({lengths: "n_samples"} if lengths in baseline.coords else {})
    return baseline.drop_vars(["n_samples", "time"], errors="ignore").rename(names)


def _mean_segment(series: np.ndarray, *, size: int) -> np.ndarray:
    count = series.shape[1] // size
    return series[:, : count * size].reshape(len(series), count, size).mean(axis=1, dtype=np.float64)


def _less_pattern(block: np.ndarray, pattern: np.ndarray, *, phases: np.ndarray) -> np.ndarray:
    return (block - (pattern if pattern.shape[-1] == 1 else pattern[..., phases])).astype(
        result_dtype(block.dtype)
    )


def _check_same_past(signal: xr.DataArray, baseline: xr.DataArray) -> None:
    histories = [provenance.history(array.attrs) for array in (signal, baseline)]
    uneven = [
        step["operation"]
        for steps in histories
        for step in steps
        if not all(step in history for history in histories)
    ]
    if all(histories) and (changed := [name for name in uneven if name != "select_region"]):
        raise EegxError(
            f"The signal and its baseline differ in the steps {listing(changed)}, so their levels cannot be "
            "compared. Remove the baseline first."
        )


def _match_baseline(signal: xr.DataArray, baseline: xr.DataArray) -> xr.DataArray:
    shared = [dim for dim in baseline.dims if dim != "time"]
    try:
        baseline = baseline.sel({dim: signal.coords[dim].to_numpy() for dim in shared})
    except KeyError:
        baseline = baseline.isel({dim: slice(0) for dim in shared})
    # One subject's or one channel's baseline must not be spread over the others.
    singled_out = [
        name
        for name in ("dataset", *TRIAL_DIMS, "channel")
        if name in baseline.coords
        and name not in shared
        and name in signal.coords
        and (signal[name].variable != baseline[name].variable).any()
    ]
    if baseline.size == 0 or singled_out:
        raise EegxError(
            "The baseline lacks some of the signal's trials or channels. Take both from one cube."
        )
    return baseline


def remove_baseline(
    signal: xr.DataArray, baseline: xr.DataArray, *, segment: float | None = None
) -> xr.DataArray:
    """Subtract from each trial and channel the mean of its baseline.

    Parameters
    ----------
    signal
        Whole trials.
    baseline
        ``cube.baseline``, or any stretch of signal, such as ``cube.eeg.sel(time=slice(0, 1))``.
    segment
        Seconds. The baseline is cut into segments this long, and their mean waveform is subtracted from
        each such segment of the trial, as many DEAP studies do with 1. By default one number is subtracted.

    Returns
    -------
    xarray.DataArray
        The signal. A series whose baseline holds NaN is NaN throughout.
    """
    sfreq = sampling_rate(signal)
    baseline = as_signal(baseline)
    rate = sampling_rate(baseline)
    _check_same_past(signal, baseline)
    baseline = _match_baseline(signal, baseline)
    if segment is not None and rate != sfreq:
        raise EegxError(
            f"The baseline is at {rate:g} Hz and the signal at {sfreq:g} Hz. Resample afterwards."
        )
    size = 1 if segment is None else in_samples("segment", segment, sfreq, least=1)
    if lacking := int(((real_lengths(signal) > 0) & (real_lengths(baseline) < size)).sum()):
        raise EegxError(
            f"{lacking} of the trials have no baseline{'' if segment is None else f' of {segment:g} s'}. "
            "Leave them out, or do without baseline removal."
        )
    step = provenance.step("remove_baseline", segment=None if segment is None else size / sfreq)
    patterns = reduce_series(
        baseline,
        partial(_mean_segment, size=size),
        name="pattern",
        step=step,
        new_dims={"phase": np.arange(size)},
    )
    values = apply_along(
        partial(_less_pattern, phases=np.round(signal["time"].to_numpy() * sfreq).astype(int) % size),
        (signal.variable, ["time"]),
        (patterns.variable, ["phase"]),
        output=["time"],
        dtype=result_dtype(signal.dtype),
    )
    return replace_values(signal, values, step)
