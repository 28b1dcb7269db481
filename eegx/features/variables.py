"""Applying one operation to an array, or to every variable of a feature cube."""

from collections.abc import Callable
from typing import Any, cast

import xarray as xr

from eegx.cube import provenance
from eegx.cube.operations import match_chunks, replace_values
from eegx.cube.schema import Labelled, check_cube
from eegx.cube.timing import pin_time


def arrays_of(data: Any) -> list[xr.DataArray]:
    check_cube(data)
    return [data] if isinstance(data, xr.DataArray) else list(provenance.copy_to_variables(data).values())


def for_each_variable(
    data: Labelled, operation: Callable[[xr.DataArray], xr.Variable], step: provenance.Step
) -> Labelled:
    """Replace the values, keep dimensions and coordinates, and record the step."""
    if isinstance(data, xr.DataArray):
        return replace_values(data, operation(data), step)
    results = [replace_values(array, operation(array), step) for array in arrays_of(data)]
    cube: xr.Dataset = data.assign({result.name: result.variable for result in results})
    if "history" in cube.attrs:
        cube = cube.assign_attrs(history=[*provenance.history(cube.attrs), step])
    return cast(Labelled, pin_time(cube))


def keep_windows(data: Labelled, kept: xr.Variable, step: provenance.Step) -> Labelled:
    """Make `kept` the coordinate `valid`, and every other window NaN."""

    def blank(array: xr.DataArray) -> xr.Variable:
        if not set(kept.dims) <= set(array.dims):
            return array.variable
        return array.variable.where(match_chunks(kept, array.variable))

    return for_each_variable(data, blank, step).assign_coords(valid=kept)
