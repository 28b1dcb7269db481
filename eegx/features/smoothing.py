"""Smoothing features over the windows of one trial."""

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr

from eegx._utils.checks import check_known, positive_number, true_or_false, whole_number
from eegx.cube import provenance
from eegx.cube.operations import apply_along
from eegx.cube.schema import Labelled
from eegx.cube.series import result_dtype
from eegx.cube.timing import is_real
from eegx.errors import EegxError
from eegx.features.variables import for_each_variable

# Variances relative to an observation's. With the default process variance, the usual constants for SEED.
_INITIAL_VARIANCE = 0.01
_PROCESS_VARIANCE = 1e-4
_WIDTH = 5


def _kalman(values: np.ndarray, seen: np.ndarray, *, process_variance: float, causal: bool) -> np.ndarray:
    """A random walk seen through noise of variance 1. Both arrays are (window, series)."""
    if causal:
        # The trial's mean lies in the future, so the first window seen sets the state.
        state, variance = np.zeros(values.shape[1]), np.full(values.shape[1], np.inf)
    else:
        state = values.sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
        variance = np.full(values.shape[1], _INITIAL_VARIANCE)
    states, variances = np.empty_like(values), np.empty_like(values)
    for window, (value, known) in enumerate(zip(values, seen, strict=True)):
        gain = known / (1 + 1 / variance)
        states[window] = state = state + gain * (value - state)
        variances[window] = np.where(known, gain, variance)
        variance = variances[window] + process_variance
    if not causal:
        for window in range(len(values) - 2, -1, -1):
            pull = variances[window] / (variances[window] + process_variance)
            states[window] += pull * (states[window + 1] - states[window])
    return states


def _moving_average(values: np.ndarray, seen: np.ndarray, *, width: int, causal: bool) -> np.ndarray:
    size = len(values)
    before = width - 1 if causal else width // 2
    totals, counts = np.zeros_like(values), np.zeros_like(values)
    for shift in range(max(-before, 1 - size), min(width - before, size)):
        target, source = (
            slice(max(-shift, 0), size - max(shift, 0)),
            slice(max(shift, 0), size + min(shift, 0)),
        )
        totals[target] += values[source]
        counts[target] += seen[source]
    return totals / np.maximum(counts, 1)


def _smooth_block(block: np.ndarray, real: np.ndarray, *, kernel: Callable[..., np.ndarray]) -> np.ndarray:
    result = np.where(real, block, np.nan).astype(result_dtype(block.dtype), copy=False)
    by_window = np.moveaxis(result, -1, 0)
    seen = np.isfinite(by_window)
    if seen.any():
        values = np.where(seen, by_window, 0).astype(np.float64, order="C").reshape(len(seen), -1)
        smoothed = kernel(values, seen.reshape(values.shape)).reshape(seen.shape)
        np.copyto(by_window, smoothed, where=seen, casting="same_kind")
    return result


def _smooth(array: xr.DataArray, kernel: Callable[..., np.ndarray]) -> xr.Variable:
    if "window" not in array.dims or "time" in array.dims:
        raise EegxError(
            f"Smoothing runs over the windows of a feature, and this array has dimensions {array.dims}. "
            "Cut the signal into windows and compute a feature first."
        )
    if "window" in array.coords and not (np.diff(array["window"].to_numpy()) > 0).all():
        raise EegxError("The windows are not in order of time. Sort them with sortby('window').")
    return apply_along(
        partial(_smooth_block, kernel=kernel),
        (array.variable, ["window"]),
        (is_real(array), ["window"]),
        output=["window"],
        dtype=result_dtype(array.dtype),
    )


def smooth(
    features: Labelled,
    method: str = "lds",
    *,
    causal: bool = False,
    width: int | None = None,
    process_variance: float | None = None,
) -> Labelled:
    """Smooth each feature over the windows of its own trial.

    This makes a trial's windows alike, so a split that puts one trial in both the training and the
    test set leaks.

    Parameters
    ----------
    features
        An array or a feature cube with a ``window`` dimension.
    method
        ``lds``: a Kalman smoother for a random walk that starts at the trial's mean, with an initial
        variance of 0.01 and an observation variance of 1. ``moving-average``: the mean of nearby windows.
    causal
        Use no later window, as in live use. The Kalman filter then starts at the first window.
    width
        For the moving average, how many windows. The default is 5; there are fewer at a trial's ends.
    process_variance
        For LDS, the variance of the walk's step. The default is 0.0001; more smooths less.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        A value that is NaN or infinite stays so, and takes no part in its neighbours'.

    Examples
    --------
    >>> import eegx
    >>> de = eegx.features.differential_entropy(eegx.windows(eegx.simulate().eeg, length=1))
    >>> eegx.features.smooth(de, "lds").attrs["history"][-1]["method"]
    'lds'
    """
    check_known("smoothing method", ["lds", "moving-average"], method)
    if (width if method == "lds" else process_variance) is not None:
        raise EegxError("`width` is for moving-average and `process_variance` for lds. Leave the other out.")
    if method == "lds":
        variance = _PROCESS_VARIANCE if process_variance is None else process_variance
        kernel = partial(_kalman, process_variance=positive_number("process_variance", variance))
    else:
        kernel = partial(_moving_average, width=whole_number("width", _WIDTH if width is None else width))
    kernel = partial(kernel, causal=true_or_false("causal", causal))
    step = provenance.step("smooth", method=method, **kernel.keywords)
    return for_each_variable(features, partial(_smooth, kernel=kernel), step)
