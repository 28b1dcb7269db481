"""Steps that replace each channel by a weighted sum of channels, and fitting those weights lazily."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import xarray as xr

from eegx._utils.checks import check_known, name_list
from eegx.cube import provenance
from eegx.cube.operations import apply_along, replace_values
from eegx.cube.series import result_dtype
from eegx.cube.timing import real_lengths, sampling_rate
from eegx.errors import EegxError

# From the real samples of some trials, each (channel, time), to one matrix.
Fitter = Callable[[list[np.ndarray]], np.ndarray]

_STRETCH = 8192


def channel_names(array: xr.DataArray | xr.Dataset) -> list[str]:
    if "channel" not in array.dims or "channel" not in array.coords:
        raise EegxError("The array has no `channel` dimension with names. Select channels with a list.")
    return [str(name) for name in array["channel"].to_numpy()]


def pooled_dims(signal: xr.DataArray, per: str) -> list[str]:
    """The dimensions whose series one fit sees."""
    check_known("unit of fitting", ["session", "trial"], per)
    return [dim for dim in (("trial", "window") if per == "session" else ("window",)) if dim in signal.dims]


def with_sensors(
    signal: xr.DataArray, sensors: str | Sequence[str] | xr.DataArray
) -> tuple[xr.DataArray, list[int], list[str]]:
    """The signal with any outside sensors after its channels, and the sensors' places and names."""
    sampling_rate(signal)
    channels = channel_names(signal)
    if not isinstance(sensors, xr.DataArray):
        names = name_list("The reference", sensors)
        check_known("channel", channels, *(names or [""]))
        return signal, [channels.index(name) for name in names], names

    dim = next((dim for dim in ("aux_channel", "channel") if dim in sensors.coords), "channel")
    if dim not in sensors.dims:
        sensors = sensors.expand_dims(dim)
    shared = [other for other in signal.dims if other != "channel"]
    labels = [name for name in (*shared, "dataset", "subject", "session", "trial") if name in signal.coords]
    fits = {*sensors.dims} == {*shared, dim} and all(
        sensors.sizes[name] == signal.sizes[name] for name in shared
    )
    if not (
        fits
        and sensors.size
        and all(
            signal[name].variable.equals(sensors[name].variable) for name in labels if name in sensors.coords
        )
    ):
        raise EegxError(
            f"The sensors, of sizes {dict(sensors.sizes)}, are not on the signal's trials and times. "
            "Select and resample both in the same way."
        )
    names = [str(name) for name in sensors[dim].to_numpy()]
    extra = xr.Variable(["channel" if old == dim else old for old in sensors.dims], sensors.data)
    extra = extra.transpose(*signal.dims).astype(result_dtype(signal.dtype))
    values = xr.Variable.concat([signal.variable, extra], "channel")
    gap = provenance.find_gap(signal) or provenance.find_gap(sensors)
    attrs = signal.attrs | ({provenance.GAP: gap} if gap else {})
    joined = xr.DataArray(
        values, signal.coords.to_dataset().drop_dims("channel").coords, name=signal.name, attrs=attrs
    )
    return provenance.seal(joined), list(range(len(channels), values.sizes["channel"])), names


def without_sensors(joined: xr.DataArray, signal: xr.DataArray) -> xr.DataArray:
    values = joined.variable.isel(channel=slice(signal.sizes["channel"]))
    return provenance.seal(xr.DataArray(values, signal.coords, name=signal.name, attrs=joined.attrs))


def _fit_block(
    block: np.ndarray, lengths: np.ndarray, *, fitter: Fitter, n_pooled: int, shape: tuple[int, int]
) -> np.ndarray:
    outer = block.shape[: block.ndim - 2 - n_pooled]
    lengths = np.broadcast_to(lengths, block.shape[:-2])
    result = np.full(outer + shape, np.nan)
    for group in np.ndindex(outer):
        trials = [
            block[group + place][:, :length] for place, length in np.ndenumerate(lengths[group]) if length
        ]
        if trials:
            result[group] = fitter(trials)
    return result


def fit_matrices(signal: xr.DataArray, fitter: Fitter, pooled: Sequence[str], n_columns: int) -> xr.Variable:
    """One matrix (channel, source) for each group of trials."""
    return apply_along(
        partial(_fit_block, fitter=fitter, n_pooled=len(pooled), shape=(signal.sizes["channel"], n_columns)),
        (signal.variable, [*pooled, "channel", "time"]),
        (real_lengths(signal), pooled),
        output=["channel", "source"],
        dtype=float,
        sizes={"source": n_columns},
    )


def usable_channels(trials: list[np.ndarray]) -> np.ndarray:
    """The channels that are finite for most of the time."""
    finite = np.sum([np.isfinite(trial).sum(axis=1) for trial in trials], axis=0)
    return 2 * finite > sum(trial.shape[1] for trial in trials)


def scatter_matrix(trials: list[np.ndarray], usable: np.ndarray) -> np.ndarray:
    """Products of the usable channels about each trial's mean, over the times at which all are finite."""
    total = np.zeros((usable.sum(),) * 2)
    for trial in trials:
        rest = trial[usable].astype(np.float64)
        if not (finite := np.isfinite(rest).all(axis=0)).all():
            rest = rest[:, finite]
        if rest.size:
            rest -= rest[:, :1].copy()
            rest -= rest.mean(axis=1, keepdims=True)
            total += rest @ rest.T
    return total


def _mix_trial(trial: np.ndarray, matrix: np.ndarray, result: np.ndarray, keep_means: bool) -> None:
    known = np.isfinite(trial)
    values = trial if known.all() else np.where(known, trial, 0)
    lost = np.isnan(matrix).any(axis=1)
    matrix = np.where(lost[:, np.newaxis], 0, matrix)
    means = values.sum(axis=1, dtype=np.float64) / np.maximum(known.sum(axis=1), 1)
    shift = (means - matrix @ means)[:, np.newaxis] if keep_means else 0
    for start in range(0, trial.shape[1], _STRETCH):
        result[:, start : start + _STRETCH] = matrix @ values[:, start : start + _STRETCH] + shift
    for channel in np.flatnonzero(~known.all(axis=1)):
        result[np.ix_(matrix[:, channel] != 0, ~known[channel])] = np.nan
    result[lost] = np.nan


def _mix_block(
    block: np.ndarray, lengths: np.ndarray, matrices: np.ndarray, *, keep_means: bool
) -> np.ndarray:
    result = np.full(block.shape, np.nan, dtype=result_dtype(block.dtype))
    matrices = np.broadcast_to(matrices, block.shape[:-2] + matrices.shape[-2:])
    for place, length in np.ndenumerate(np.broadcast_to(lengths, block.shape[:-2])):
        if length:
            _mix_trial(block[place][:, :length], matrices[place], result[place][:, :length], keep_means)
    return result


def mix_channels(
    signal: xr.DataArray, matrices: xr.Variable, step: provenance.Step, *, keep_means: bool
) -> xr.DataArray:
    """Multiply each trial by its matrix (channel, source). A NaN reaches the channels that give it weight."""
    values = apply_along(
        partial(_mix_block, keep_means=keep_means),
        (signal.variable, ["channel", "time"]),
        (real_lengths(signal), []),
        (matrices, ["channel", "source"]),
        output=["channel", "time"],
        dtype=result_dtype(signal.dtype),
    )
    return replace_values(signal, values, step)
