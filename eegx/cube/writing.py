"""Saving a cube."""

import os
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
import zarr

from eegx._files import drafted_folder, is_vacant
from eegx.cube import provenance
from eegx.cube.layout import is_per_trial, layout_of, present_trials, table_encoding, task_shape
from eegx.cube.reading import is_cube_store
from eegx.errors import EegxError, OccupiedPathError


@dataclass(frozen=True)
class _TrialWriter:
    """Stores one trial per call, without its padding. A present trial always gets a file."""

    array: zarr.Array
    padded_axis: int | None
    present: np.ndarray

    def __setitem__(self, region: tuple[slice, ...], block: np.ndarray) -> None:
        axis = self.padded_axis
        others = tuple(other for other in range(block.ndim) if other != axis)
        # fmax skips NaN, so this finds the last value without a mask the size of the block.
        filled = np.flatnonzero(~np.isnan(np.fmax.reduce(block, axis=others)))
        if filled.size == 0 and not self.present[tuple(part.start for part in region)]:
            return
        if axis is not None:
            kept = slice(0, int(filled[-1]) + 1 if filled.size else 1)
            region = (*region[:axis], kept, *region[axis + 1 :])
            block = block[(slice(None),) * axis + (kept,)]
        self.array[region] = block


def _storable(name: str, variable: xr.Variable) -> xr.Variable:
    """The variable without the encoding of an earlier store, and with text of variable length."""
    if variable.dtype.kind not in "OUT":
        return xr.Variable(variable.dims, variable.data, variable.attrs)
    values = np.array(variable.to_numpy(), dtype=object)
    missing = pd.isna(values)
    if all(isinstance(value, str) for value in values[~missing]):
        text = np.where(missing, "", values).astype(np.dtypes.StringDType())
        return xr.Variable(variable.dims, text, variable.attrs)
    if all(isinstance(value, bool | np.bool_) for value in values[~missing]):
        return xr.Variable(variable.dims, np.where(missing, False, values).astype(bool), variable.attrs)
    raise EegxError(f"`{name}` holds Python objects that are not text. Convert it with astype before saving.")


def _write(cube: xr.Dataset, folder: Path) -> None:
    variables = {str(name): _storable(str(name), variable) for name, variable in cube.variables.items()}
    bulk = {
        name: variables[name].chunk(task_shape(variables[name]))
        for name in map(str, cube.data_vars)
        if is_per_trial(variables[name])
    }
    layouts = {name: layout_of(variable) for name, variable in bulk.items()}
    tables = {name: variable.compute() for name, variable in variables.items() if name not in bulk}
    placeholders = {
        name: variable.copy(data=da.empty(variable.shape, dtype=variable.dtype, chunks=-1))
        for name, variable in bulk.items()
    }
    skeleton = xr.Dataset(
        {name: (tables | placeholders)[str(name)] for name in cube.data_vars},
        xr.Coordinates({name: tables[str(name)] for name in cube.coords}, indexes={}),
        cube.attrs | provenance.gathered(cube),
    )
    encoding = {name: layouts[name].encoding() if name in bulk else table_encoding() for name in variables}
    with warnings.catch_warnings():
        # Consolidated metadata lets a server that cannot list folders host the store.
        warnings.filterwarnings("ignore", message="Consolidated metadata is currently not part")
        skeleton.to_zarr(
            folder,
            mode="w",
            zarr_format=3,
            consolidated=True,
            compute=False,
            safe_chunks=False,
            write_empty_chunks=True,
            encoding=encoding,
        )
    with zarr.config.set({"array.write_empty_chunks": True}):
        arrays = {name: zarr.open_array(folder / name, mode="r+") for name in bulk}
    writers: list[Any] = [
        _TrialWriter(arrays[name], layouts[name].padded_axis, present_trials(cube, variable))
        for name, variable in bulk.items()
    ]
    if writers:
        # One graph for all variables, so that they share the reading of their source.
        da.store([variable.data for variable in bulk.values()], writers, lock=False)


def check_target(path: Path, *, overwrite: bool) -> None:
    """Refuse a path that holds anything but a cube that the caller agreed to replace."""
    if is_vacant(path):
        return
    if not is_cube_store(path):
        raise OccupiedPathError(
            f"{path} exists and is not an eegx cube, so eegx will not replace it. Choose another path."
        )
    if not overwrite:
        raise OccupiedPathError(
            f"{path} already holds a cube. Choose another path, or replace it with "
            "--overwrite (in Python, overwrite=True)."
        )


def save(cube: xr.Dataset | xr.DataArray, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Compute a signal or feature cube and write it as a Zarr 3 store.

    The store appears under its name only once it is whole.

    Parameters
    ----------
    cube
        Any selection of a cube, or one named variable.
    path
        The store's folder, by convention ending in ``.zarr``.
    overwrite
        Replace a cube that is already there, even the one being read. Anything else is never replaced.
    """
    if isinstance(cube, xr.DataArray):
        if cube.name is None:
            raise EegxError("The array has no name to be stored under. Give it one with rename('name').")
        cube = cube.to_dataset()
    target = Path(path).expanduser()
    check_target(target, overwrite=overwrite)
    with drafted_folder(target) as draft:
        _write(cube, draft)
        check_target(target, overwrite=overwrite)
