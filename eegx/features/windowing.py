"""Cutting trials into windows."""

import math
from collections.abc import Hashable
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from eegx._utils.checks import in_samples
from eegx.cube import provenance
from eegx.cube.series import TASK_BYTES, chunked_like, result_dtype, timeless_coords
from eegx.cube.timing import real_lengths, sampling_rate
from eegx.errors import EegxError


def _cut(block: np.ndarray, lengths: np.ndarray, starts: np.ndarray, *, size: int, axis: int) -> np.ndarray:
    """Copy out the windows, as a new axis. One that passes its trial's end is NaN throughout."""
    shape = (*block.shape[:axis], len(starts), *block.shape[axis:-1], size)
    result = np.empty(shape, dtype=result_dtype(block.dtype))
    for window, start in zip(np.moveaxis(result, axis, 0), starts, strict=True):
        whole = lengths >= start + size
        window[...] = block[..., start : start + size] if whole.any() else np.nan
        if whole.any() and not whole.all():
            np.copyto(window, np.nan, where=~whole[..., np.newaxis])
    return result


def _cut_lazily(data: da.Array, lengths: np.ndarray, starts: np.ndarray, size: int, axis: int) -> Any:
    data = data.rechunk({data.ndim - 1: -1})
    dtype = result_dtype(data.dtype)
    per_task = max(1, TASK_BYTES // max(1, math.prod(data.chunksize[:-1]) * size * dtype.itemsize))
    outer = [f"dim{index}" for index in range(data.ndim - 1)]
    return da.blockwise(
        _cut,
        (*outer[:axis], "window", *outer[axis:], "time"),
        *(data, (*outer, "time")),
        *(chunked_like(lengths, data), tuple(outer)),
        *(da.from_array(starts, chunks=per_task), ("window",)),
        adjust_chunks={"time": size},
        meta=np.empty((0,) * (data.ndim + 1), dtype=dtype),
        size=size,
        axis=axis,
    )


def windows(signal: xr.DataArray, length: float, step: float | None = None) -> xr.DataArray:
    """Cut each trial into whole windows.

    Parameters
    ----------
    signal
        An array with a ``time`` coordinate in seconds, such as ``cube.eeg``.
    length, step
        Seconds, each rounded to the nearest sample. By default windows follow one another without overlap.

    Returns
    -------
    xarray.DataArray
        ``time`` becomes ``window`` (each window's start, in seconds) and ``time`` (seconds within it).
        The coordinate ``valid`` is false for a window that does not fit inside its trial. Such a window
        is NaN throughout, and features and models skip it.

    Examples
    --------
    >>> import eegx
    >>> cube = eegx.simulate(subjects=1, trials=2, duration=[10, 7])
    >>> eegx.windows(cube.eeg, length=4, step=2).valid.sum("window").values.ravel().tolist()
    [4, 2]
    """
    sfreq = sampling_rate(signal)
    if "window" in signal.dims or "window" in signal.coords:
        raise EegxError("The signal is already cut into windows. Pass the signal that they were cut from.")
    size = in_samples("window length", length, sfreq, least=2)
    hop = size if step is None else in_samples("window step", step, sfreq, least=1)
    lengths = real_lengths(signal)
    longest = int(lengths.to_numpy().max(initial=0))
    if longest < size:
        raise EegxError(
            f"No trial is long enough for a {length:g} s window: the longest lasts {longest / sfreq:g} s. "
            "Choose a shorter window; its length is in seconds."
        )
    starts = np.arange(0, longest - size + 1, hop)

    outer: list[Hashable] = [dim for dim in signal.dims if dim != "time"]
    axis = outer.index("channel") if "channel" in outer else len(outer)
    data = signal.variable.transpose(*outer, "time").data
    trial_lengths = lengths.set_dims(outer).to_numpy()
    if isinstance(data, da.Array):
        cut = _cut_lazily(data, trial_lengths, starts, size, axis)
    else:
        cut = _cut(np.asarray(data), trial_lengths, starts, size=size, axis=axis)

    done = provenance.step("windows", length=size / sfreq, step=hop / sfreq)
    result = xr.DataArray(
        cut,
        dims=(*outer[:axis], "window", *outer[axis:], "time"),
        coords=timeless_coords(signal),
        name=signal.name,
        attrs=signal.attrs | provenance.inherit(signal, done) | {"sfreq": sfreq},
    ).assign_coords(
        window=("window", signal["time"].to_numpy()[starts].astype(float), {"units": "s"}),
        time=("time", np.arange(size) / sfreq, {"units": "s"}),
        valid=((*lengths.dims, "window"), lengths.to_numpy()[..., np.newaxis] >= starts + size),
    )
    return provenance.seal(result)
