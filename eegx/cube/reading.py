"""Opening a cube."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
import zarr
from dask.base import tokenize

from eegx.cube import provenance
from eegx.cube.layout import is_per_trial, present_trials, task_shape
from eegx.cube.schema import FORMAT, STORE_IN_BIDS
from eegx.errors import EegxError, missing_path

_REMEDY = "Copy the store again, or make it anew."


def _stored_format(store: Path) -> Any:
    try:
        return json.loads((store / "zarr.json").read_bytes())["attributes"]["eegx_format"]
    except (OSError, ValueError, KeyError, TypeError):
        return None


def is_cube_store(path: Path) -> bool:
    return _stored_format(path) is not None


def _edition(store: Path) -> int | None:
    """A value that changes whenever the store is replaced."""
    try:
        return (store / "zarr.json").stat().st_mtime_ns
    except OSError:
        return None


@dataclass(frozen=True)
class _TrialReader:
    """Reads part of one trial. Zarr answers NaN for a lost file; this raises."""

    store: Path
    edition: int | None
    array: zarr.Array
    present: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        return self.array.shape

    @property
    def dtype(self) -> np.dtype:
        return self.array.dtype

    @property
    def ndim(self) -> int:
        return self.array.ndim

    def __getitem__(self, region: tuple[Any, ...]) -> np.ndarray:
        if _edition(self.store) != self.edition:
            raise EegxError(f"{self.store} was replaced or moved after it was opened. Open it again.")
        starts = [(part.start or 0) if isinstance(part, slice) else part for part in region]
        starts += [0] * (self.ndim - len(starts))
        task = tuple(start if size > 1 else 0 for start, size in zip(starts, self.present.shape, strict=True))
        file_shape = self.array.shards or self.array.chunks
        key = tuple(index // size for index, size in zip(task, file_shape, strict=True))
        file = self.store / self.array.path / self.array.metadata.encode_chunk_key(key)
        if self.present[task] and not (file.is_file() and file.stat().st_size):
            raise EegxError(f"{file} is missing or empty, so the cube has lost a trial. {_REMEDY}")
        try:
            return np.asarray(self.array[region])
        except (ValueError, RuntimeError, OSError) as error:
            raise EegxError(f"{file} is damaged ({error}). {_REMEDY}") from error


def find_store(path: Path) -> Path:
    """The store that a path means: itself, or the cube of a BIDS root."""
    if not path.exists():
        raise missing_path(path, "Give a cube's .zarr folder, or a folder written by `eegx convert`.")
    for store in (path, path / STORE_IN_BIDS):
        version = _stored_format(store)
        if version == FORMAT:
            return store.resolve()
        if version is not None:
            raise EegxError(
                f"{store} is in cube format {version}, and this eegx reads format {FORMAT}. Upgrade eegx."
            )
    if (path / "zarr.json").exists():
        raise EegxError(
            f"{path / 'zarr.json'} is damaged or does not describe an eegx cube. If the store came from "
            "another tool, read it with xarray.open_zarr and write it with eegx.save."
        )
    raise EegxError(
        f"{path} holds no cube. Make one with `eegx convert`; "
        "if a conversion into this folder was interrupted, run the same command again."
    )


def _loaded(variable: xr.Variable) -> xr.Variable:
    values = variable.to_numpy()
    return xr.Variable(
        variable.dims, values.astype(object) if values.dtype.kind in "UT" else values, variable.attrs
    )


def _check_tables(store: Path, group: zarr.Group, names: list[str]) -> None:
    """A lost coordinate file would read as zeros or empty labels."""
    for name in names:
        array = group[name]
        assert isinstance(array, zarr.Array)
        for key in np.ndindex(*array.cdata_shape) if array.size else ():
            file = store / name / array.metadata.encode_chunk_key(key)
            if not file.is_file():
                raise EegxError(f"{file} is missing, so the cube has lost its `{name}`. {_REMEDY}")


def _open_store(store: Path) -> xr.Dataset:
    edition = _edition(store)
    group = zarr.open_group(store, mode="r")
    stored = xr.open_zarr(store, chunks=None, consolidated=group.metadata.consolidated_metadata is not None)
    bulk = [name for name in stored.data_vars if is_per_trial(stored[name].variable)]
    _check_tables(store, group, [str(name) for name in stored.variables if name not in bulk])
    frame = xr.Dataset(coords={name: _loaded(stored[name].variable) for name in stored.coords})

    def opened(name: Any) -> xr.Variable:
        variable = stored[name].variable
        if name not in bulk:
            return _loaded(variable)
        array = group[name]
        assert isinstance(array, zarr.Array)
        data = da.from_array(
            _TrialReader(store, edition, array, present_trials(frame, variable)),
            chunks=tuple(task_shape(variable).values()),
            name=f"read-{name}-{tokenize(str(store), edition)}",
            meta=np.empty((0,) * array.ndim, dtype=array.dtype),
            fancy=False,
        )
        return xr.Variable(variable.dims, data, variable.attrs)

    cube = frame.assign({name: opened(name) for name in stored.data_vars})
    return provenance.handed_down(cube.assign_attrs(stored.attrs))


def open(path: str | os.PathLike[str]) -> xr.Dataset:
    """Open a signal or feature cube lazily.

    Parameters
    ----------
    path
        A cube's ``.zarr`` folder, or a BIDS root written by `convert`.

    Returns
    -------
    xarray.Dataset
        Coordinates are in memory. Data variables are Dask arrays with one chunk per trial.
    """
    store = find_store(Path(path).expanduser())
    try:
        return _open_store(store)
    except EegxError:
        raise
    except (ValueError, KeyError, RuntimeError, OSError) as error:
        raise EegxError(f"{store} is damaged ({error}). {_REMEDY}") from error
