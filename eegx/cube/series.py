"""Running an array kernel over the real samples of every series, lazily."""

import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from eegx._utils.checks import one_or_many
from eegx.cube import provenance
from eegx.cube.timing import pin_time, real_lengths, sampling_rate
from eegx.errors import EegxError

Kernel = Callable[[np.ndarray], np.ndarray]
NewDims = Mapping[Hashable, Sequence[Any] | np.ndarray]

# Windows, bands and components each multiply a trial's size, so a task makes only this much of them.
TASK_BYTES = 32 * 2**20
# Kernels work in batches of about this many samples, which stay in the processor's cache.
_BATCH_SAMPLES = 2**16


class ReadOnlyKernel(partial):
    """A kernel that never writes to its input, which then need not be copied from a shared chunk."""


def check_real(dtype: np.dtype) -> None:
    if dtype.kind not in "fiub":
        raise EegxError(f"A signal must hold real numbers, and this one holds {dtype}. Convert it first.")


def result_dtype(dtype: np.dtype) -> np.dtype:
    """float32 stays float32; every other real type is computed as float64."""
    check_real(dtype)
    return np.dtype(np.float32 if dtype == np.float32 else np.float64)


def batches(series: np.ndarray) -> Iterator[slice]:
    """Slices of the first axis, each small enough for the processor's cache."""
    size = max(1, _BATCH_SAMPLES // max(1, math.prod(series.shape[1:])))
    return (slice(start, start + size) for start in range(0, len(series), size))


def remove_mean(series: np.ndarray, dtype: Any = None) -> np.ndarray:
    """A copy less its mean along the last axis. A flat series becomes exactly zero, whatever its level."""
    result = np.subtract(series, series[..., :1], dtype=dtype, order="C")
    result -= result.mean(axis=-1, keepdims=True)
    return result


def _bounding_box(mask: np.ndarray) -> tuple[slice, ...]:
    box = []
    for axis in range(mask.ndim):
        used = np.flatnonzero(mask.any(axis=tuple(other for other in range(mask.ndim) if other != axis)))
        box.append(slice(used[0], used[-1] + 1))
    return tuple(box)


def _check_result(values: Any, n_series: int, new_shape: tuple[int, ...], *, keeps_time: bool) -> None:
    shape, expected = getattr(values, "shape", None), (n_series, *new_shape)
    if shape is None or (shape[:-1] != expected[:-1] if keeps_time else shape != expected):
        raise EegxError(
            f"The kernel returned {type(values).__name__ if shape is None else f'the shape {shape}'}, and an "
            f"array of shape {expected} was expected. Return one result per series, and name any further "
            "axes in `new_dims`."
        )


def _run_block(
    block: np.ndarray,
    lengths: np.ndarray,
    *,
    kernel: Kernel,
    n_core: int,
    new_shape: tuple[int, ...],
    keeps_time: bool,
) -> np.ndarray:
    dtype = result_dtype(block.dtype)
    outer, together = block.shape[:-n_core], block.shape[-n_core:-1]
    if math.prod(outer) == 0 or not lengths.any():
        return np.full(outer + new_shape, np.nan, dtype=dtype)
    result = None
    per_series = np.broadcast_to(lengths, outer)
    for length in np.unique(lengths[lengths > 0]):
        chosen = per_series == length
        box = _bounding_box(chosen)
        # Slices keep the usual case, the leading windows of one trial, free of copies.
        index = box if chosen[box].all() else (chosen,)
        series = block[(*index, ..., slice(length))]
        # An undefined value is a documented NaN, which is counted later, and not a warning per chunk.
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            values = kernel(series.reshape(-1, *together, length).astype(dtype, copy=False))
            _check_result(values, math.prod(series.shape[:-n_core]), new_shape, keeps_time=keeps_time)
            values = values.reshape(series.shape[:-n_core] + values.shape[1:]).astype(dtype, copy=False)
        if values.shape == outer + new_shape:
            return values
        if result is None:
            result = np.full(outer + new_shape, np.nan, dtype=dtype)
        # A kernel that keeps time returns only the real samples.
        filled: list[slice] = list(map(slice, np.shape(values)[series.ndim - n_core :]))
        result[(*index, *filled)] = values
    assert result is not None
    return result


def _run_chunk(run: Callable[..., np.ndarray], block: Any, lengths: np.ndarray, *, copy: bool) -> np.ndarray:
    """Dask wraps the block in a list for each core dimension."""
    while isinstance(block, list):
        [block] = block
    return run(np.array(block, order="C", copy=copy or None), lengths)


def chunked_like(table: np.ndarray, data: da.Array) -> da.Array:
    """A small array that broadcasts against the leading axes of `data`, in the same chunks."""
    chunks = tuple(data.chunks[axis] if extent != 1 else (1,) for axis, extent in enumerate(table.shape))
    return da.from_array(table, chunks=chunks)


def _chunked_for(variable: xr.Variable, core: Sequence[Hashable], result_size: int) -> xr.Variable:
    """Whole along the core dimensions, and cut along the others until a task's result is small."""
    variable = variable.chunk(dict.fromkeys(core, -1))
    outer = {dim: max(chunks) for dim, chunks in variable.chunksizes.items() if dim not in core}
    item_bytes = result_size * result_dtype(variable.dtype).itemsize
    for dim, size in outer.items():
        excess = math.prod(outer.values()) * item_bytes / TASK_BYTES
        if excess > 1 and size > 1:
            outer[dim] = most = max(1, int(size / excess))
            pieces = [
                min(most, chunk - start)
                for chunk in variable.chunksizes[dim]
                for start in range(0, chunk, most)
            ]
            variable = variable.chunk({dim: tuple(pieces)})
    return variable


def _run(
    signal: xr.DataArray, kernel: Kernel, together: Sequence[Hashable], sizes: Mapping[Hashable, int]
) -> xr.Variable:
    variable = signal.variable
    lengths = real_lengths(signal)
    core = [*together, "time"]
    for dim in together:
        if dim not in signal.dims:
            raise EegxError(
                f"The array, with dimensions {signal.dims}, has no `{dim}`. Select it with a list."
            )
        if dim in lengths.dims:
            raise EegxError(f"`valid` or `n_samples` varies along `{dim}`. Give all of `{dim}` one length.")
    outer = [dim for dim in variable.dims if dim not in core]
    run = partial(
        _run_block,
        kernel=kernel,
        n_core=len(core),
        new_shape=tuple(sizes.values()),
        keeps_time="time" in sizes,
    )
    per_series = lengths.set_dims(outer).to_numpy()
    if variable.chunks is None:
        return xr.Variable((*outer, *sizes), run(variable.transpose(*outer, *core).to_numpy(), per_series))
    data = _chunked_for(variable, core, math.prod(sizes.values())).transpose(*outer, *core).data
    axes, added = tuple(range(data.ndim)), dict(enumerate(sizes.values(), start=data.ndim))
    values = da.blockwise(
        partial(_run_chunk, run, copy=not isinstance(kernel, ReadOnlyKernel)),
        (*axes[: len(outer)], *added),
        *(data, axes),
        *(chunked_like(per_series, data), axes[: len(outer)]),
        new_axes=added,
        concatenate=False,
        token="series",
        meta=np.empty((0,) * (len(outer) + len(added)), result_dtype(signal.dtype)),
    )
    return xr.Variable((*outer, *sizes), values)


def _sizes_of(signal: xr.DataArray, new_dims: NewDims, step: provenance.Step) -> dict[Hashable, int]:
    sampling_rate(signal)
    for dim in new_dims:
        if dim == "band" and dim in signal.coords:
            raise EegxError(
                f"The signal is already split into bands. Give {step['operation']} the unsplit one."
            )
        if dim in signal.coords or dim in signal.dims:
            raise EegxError(
                f"The signal already has `{dim}`, which {step['operation']} adds. Rename it first."
            )
    return {dim: len(labels) for dim, labels in new_dims.items()}


def timeless_coords(signal: xr.DataArray) -> xr.Coordinates:
    return signal.coords.to_dataset().drop_dims("time").coords


def reduce_series(
    signal: xr.DataArray,
    kernel: Kernel,
    *,
    name: str,
    step: provenance.Step,
    new_dims: NewDims | None = None,
    together: Sequence[Hashable] = (),
) -> xr.DataArray:
    """Compute a feature of your own from every series of a signal.

    Padding, the order of dimensions, laziness and history are taken care of.

    Parameters
    ----------
    signal
        A signal or its windows, with a ``time`` coordinate in seconds.
    kernel
        A function from a float array ``(series, *together, time)`` to ``(series, *together, *new_dims)``.
        Its input holds no padding, and may be strided or read-only. Each series must be treated by itself:
        which series arrive together depends on the chunks.
    name
        The name of the result.
    step
        The entry for ``history``, from `eegx.cube.provenance.step`.
    new_dims
        The dimensions that the kernel adds, each with its labels, such as ``{"lag": [1, 2]}``.
    together
        Dimensions that the kernel needs whole, such as ``["channel"]`` for a measure between channels.

    Returns
    -------
    xarray.DataArray
        The signal's dimensions without ``time``, ending in `together` and `new_dims`. It is NaN where a
        series has no real sample, and lazy if the signal is.

    Examples
    --------
    >>> import eegx
    >>> from eegx.cube.provenance import step
    >>> from eegx.cube.series import reduce_series
    >>> windows = eegx.windows(eegx.simulate().eeg, length=2)
    >>> reduce_series(windows, lambda series: series.max(axis=1), name="peak", step=step("peak")).dims
    ('subject', 'session', 'trial', 'window', 'channel')
    """
    if not callable(kernel):
        raise EegxError(f"The kernel is a {type(kernel).__name__}. Give a function of an array of series.")
    if not (isinstance(step, Mapping) and "operation" in step):
        raise EegxError(f"step is {step!r}. Make it with eegx.cube.provenance.step(name, **settings).")
    together = one_or_many(together)
    new_dims = dict(new_dims or {})
    added = _sizes_of(signal, new_dims, step)
    result = _run(signal, kernel, together, {dim: signal.sizes.get(dim, 0) for dim in together} | added)
    attrs = provenance.inherit(signal, step)
    array = xr.DataArray(result, coords=timeless_coords(signal), name=name, attrs=attrs)
    return provenance.seal(array.assign_coords(new_dims) if new_dims else array)


def map_series(
    signal: xr.DataArray,
    kernel: Kernel,
    *,
    step: provenance.Step,
    new_dims: NewDims | None = None,
    together: Sequence[Hashable] = (),
    time: np.ndarray | None = None,
) -> xr.DataArray:
    """Replace each series by the kernel's, with NaN as padding. New dimensions come before `time`.

    The kernel gets what `reduce_series` gives it and returns (series, *together, *new_dims, time).
    If that is on another time axis, `time` holds its seconds.
    """
    new_dims = dict(new_dims or {})
    added = _sizes_of(signal, new_dims, step)
    sizes = {dim: signal.sizes.get(dim, 0) for dim in together} | added
    result = _run(signal, kernel, together, sizes | {"time": len(signal["time"] if time is None else time)})
    place = signal.dims.index("time")
    array = xr.DataArray(
        result.transpose(*signal.dims[:place], *new_dims, *signal.dims[place:]),
        coords=signal.coords if time is None else timeless_coords(signal),
        name=signal.name,
        attrs=signal.attrs | provenance.inherit(signal, step),
    ).assign_coords(new_dims)
    if time is not None:
        array = pin_time(array.assign_coords(time=("time", time, {"units": "s"})), anew=True)
    return provenance.seal(array)
