"""Applying one operation to an array, or to every variable of a feature cube."""

from collections.abc import Callable
from typing import Any, cast

import xarray as xr

from eegx.cube import provenance
from eegx.cube.schema import Labelled
from eegx.errors import EegxError


def arrays_of(data: Any) -> list[xr.DataArray]:
    if isinstance(data, xr.DataArray):
        return [data]
    if not isinstance(data, xr.Dataset):
        raise EegxError(f"Expected an xarray DataArray or Dataset and got a {type(data).__name__}.")
    return list(provenance.copy_to_variables(data).data_vars.values())


def for_each_variable(
    data: Labelled, operation: Callable[[xr.DataArray], xr.Variable], step: provenance.Step
) -> Labelled:
    """Replace the values, keep dimensions and coordinates, and record the step."""

    def apply(array: xr.DataArray) -> xr.Variable:
        values = operation(array).transpose(*array.dims)
        return xr.Variable(array.dims, values.data, array.attrs | provenance.inherit(array, step))

    arrays = arrays_of(data)
    if isinstance(data, xr.DataArray):
        variable = apply(data)
        return provenance.seal(xr.DataArray(variable, data.coords, name=data.name, attrs=variable.attrs))
    cube: xr.Dataset = data.assign({array.name: apply(array) for array in arrays})
    if "history" in cube.attrs:
        cube = cube.assign_attrs(history=[*provenance.history(cube.attrs), step])
    return cast(Labelled, provenance.seal(cube))


def keep_windows(data: Labelled, kept: xr.Variable, step: provenance.Step) -> Labelled:
    """Make `kept` the coordinate `valid`, and every other window NaN."""

    def blank(array: xr.DataArray) -> xr.Variable:
        if not set(kept.dims) <= set(array.dims):
            return array.variable
        chunks = {dim: array.chunksizes[dim] for dim in kept.dims} if array.chunks else None
        return array.variable.where(kept.chunk(chunks) if chunks else kept)

    return for_each_variable(data, blank, step).assign_coords(valid=kept)
