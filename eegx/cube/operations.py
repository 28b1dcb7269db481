"""What the built-in operations share beside `series`: running their kernels, and labelling the results."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial, wraps
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from eegx.cube import provenance
from eegx.cube.series import NewDims, batches, reduce_series

ArrayFunction = Callable[..., np.ndarray]


def in_float64_batches(kernel: ArrayFunction) -> ArrayFunction:
    """Give a kernel a few series at a time, as a contiguous float64 copy that stays in the cache."""

    @wraps(kernel)
    def run(series: np.ndarray, **settings: Any) -> np.ndarray:
        copies = (np.array(series[rows], dtype=np.float64, order="C") for rows in batches(series))
        return np.concatenate([kernel(copy, **settings) for copy in copies])

    return run


def compute_feature(
    signal: xr.DataArray, name: str, kernel: ArrayFunction, new_dims: NewDims | None = None, **settings: Any
) -> xr.DataArray:
    """`reduce_series`, where the kernel's keywords are the settings that the step `name` records."""
    step = provenance.step(name, **settings)
    return reduce_series(signal, partial(kernel, **settings), name=name, step=step, new_dims=new_dims)


def match_chunks(table: xr.Variable, values: xr.Variable) -> xr.Variable:
    """The table in the chunks of `values`, or in memory if they are."""
    if values.chunks is None:
        return table.compute()
    return table.chunk({dim: values.chunksizes.get(dim, -1) for dim in table.dims})


def apply_along(
    kernel: ArrayFunction,
    *inputs: tuple[xr.Variable, Sequence[Hashable]],
    output: Sequence[Hashable],
    dtype: DTypeLike,
    sizes: Mapping[str, int] | None = None,
) -> xr.Variable:
    """Run a kernel on variables, each given with the dimensions that the kernel needs whole and last.

    The result is lazy if the first variable is. It ends in `output`, whose new dimensions have `sizes`.
    """
    (values, core), *others = inputs
    if values.chunks is not None:
        values = values.chunk(dict.fromkeys(core, -1))
    tables = []
    for table, dims in others:
        lacking = {dim: values.sizes[dim] for dim in dims if dim not in table.dims}
        tables.append(match_chunks(table.set_dims({**table.sizes, **lacking}), values))
    return xr.apply_ufunc(
        kernel,
        values,
        *tables,
        input_core_dims=[dims for _, dims in inputs],
        output_core_dims=[output],
        dask="parallelized",
        dask_gufunc_kwargs={"output_sizes": sizes or {}, "meta": np.empty(0, dtype)},
        keep_attrs=False,
    )


def replace_values(array: xr.DataArray, values: xr.Variable, step: provenance.Step) -> xr.DataArray:
    """The array with the values that `step` made of it, sealed."""
    attrs = array.attrs | provenance.inherit(array, step)
    return provenance.seal(
        xr.DataArray(values.transpose(*array.dims), array.coords, name=array.name, attrs=attrs)
    )
