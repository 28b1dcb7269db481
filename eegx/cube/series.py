"""Running an array kernel over the real samples of every series, lazily."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from eegx.cube import provenance
from eegx.cube.timing import real_lengths, sampling_rate
from eegx.errors import EegxError

Kernel = Callable[[np.ndarray], np.ndarray]


def result_dtype(dtype: np.dtype) -> np.dtype:
    """float32 stays float32; every other real type is computed as float64."""
    if dtype.kind not in "fiub":
        raise EegxError(f"A signal must hold real numbers, and this one holds {dtype}. Convert it first.")
    return np.dtype(np.float32 if dtype == np.float32 else np.float64)


def _bounding_box(mask: np.ndarray) -> tuple[slice, ...]:
    box = []
    for axis in range(mask.ndim):
        used = np.flatnonzero(mask.any(axis=tuple(other for other in range(mask.ndim) if other != axis)))
        box.append(slice(used[0], used[-1] + 1))
    return tuple(box)


def _reduce_block(
    block: np.ndarray, lengths: np.ndarray, *, kernel: Kernel, new_shape: tuple[int, ...]
) -> np.ndarray:
    dtype = result_dtype(block.dtype)
    result = np.full(block.shape[:-1] + new_shape, np.nan, dtype=dtype)
    if result.size == 0:
        return result
    per_series = np.broadcast_to(lengths, block.shape[:-1])
    for length in np.unique(lengths[lengths > 0]):
        chosen = per_series == length
        box = _bounding_box(chosen)
        # Slices keep the usual case, the leading windows of one trial, free of copies.
        index = box if chosen[box].all() else (chosen,)
        series = block[(*index, slice(length))]
        values = kernel(series.reshape(-1, length).astype(dtype, copy=False))
        result[index] = values.reshape(series.shape[:-1] + new_shape)
    return result


def reduce_series(
    signal: xr.DataArray,
    kernel: Kernel,
    *,
    name: str,
    step: provenance.Step,
    new_dims: Mapping[Hashable, Sequence[Any] | np.ndarray] | None = None,
) -> xr.DataArray:
    """Replace `time` by the kernel's result, which is NaN where a series has no real sample.

    The kernel gets a float array (series, time) that holds no padding and may be strided or read-only.
    It returns (series, *new_dims).
    """
    sampling_rate(signal)
    new_dims = dict(new_dims or {})
    sizes = {dim: len(labels) for dim, labels in new_dims.items()}
    if clash := [dim for dim in new_dims if dim in signal.coords or dim in signal.dims]:
        raise EegxError(f"The signal already has `{clash[0]}`, which {name} adds. Rename it first.")
    variable = signal.variable
    lengths = real_lengths(signal)
    if variable.chunks is not None:
        variable = variable.chunk({"time": -1})
        lengths = lengths.chunk({dim: variable.chunksizes[dim] for dim in lengths.dims})
    result = xr.apply_ufunc(
        _reduce_block,
        variable,
        lengths,
        kwargs={"kernel": kernel, "new_shape": tuple(sizes.values())},
        input_core_dims=[["time"], []],
        output_core_dims=[list(new_dims)],
        dask="parallelized",
        output_dtypes=[result_dtype(signal.dtype)],
        dask_gufunc_kwargs={"output_sizes": sizes},
        keep_attrs=False,
    )
    kept = signal.coords.to_dataset().drop_dims("time").coords
    array = xr.DataArray(result, coords=kept, name=name, attrs=provenance.inherited(signal, step))
    return array.assign_coords(new_dims)
