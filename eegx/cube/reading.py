"""Opening a cube."""

import hashlib
import os
import uuid
import warnings
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
import zarr
from dask.base import tokenize
from zarr.core.buffer import default_buffer_prototype
from zarr.storage import MemoryStore

from eegx.cube import provenance
from eegx.cube.layout import CHECKSUMS, FILE_DIMS, file_key, is_per_trial, task_shape, trial_name
from eegx.cube.locations import DamagedFileError, Files, Folder, Remote
from eegx.cube.shards import Shard
from eegx.cube.stores import REMEDY, Store, find_store, is_safe_name
from eegx.errors import EegxError

_EDITED = "If it was edited with another tool, read it with xarray.open_zarr and write it with eegx.save."


class DamagedTrialError(EegxError):
    """Its argument is the finding alone, which `verify` lists."""

    def __str__(self) -> str:
        return f"{self.args[0]} {REMEDY} If it was replaced after you opened it, open it again."


@dataclass(frozen=True)
class TrialReader:
    """A stored variable, as Dask reads it: any part of one trial, checked against the store's records."""

    files: Files
    name: str
    dims: tuple[Hashable, ...]
    shape: tuple[int, ...]
    shard: Shard
    records: np.ndarray
    labels: Mapping[Hashable, np.ndarray]

    @property
    def dtype(self) -> np.dtype:
        return self.shard.dtype

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def read(self, task: tuple[int, ...], start: int, stop: int) -> np.ndarray:
        key = file_key(self.name, task)
        try:
            return self.shard.read(self.files, key, self.records[task], start, stop)
        except (FileNotFoundError, DamagedFileError, RuntimeError) as error:
            place = dict(zip(self.dims, task, strict=True))
            where = trial_name({dim: axis[place.get(dim, 0)] for dim, axis in self.labels.items()})
            cause = "is missing" if isinstance(error, FileNotFoundError) else "fails its checksum"
            raise DamagedTrialError(
                f"`{self.name}` of {where or 'the cube'} is damaged: {self.files.name(key)} {cause}."
            ) from error

    def __getitem__(self, region: tuple[Any, ...]) -> np.ndarray:
        parts = [part for part in region if part is not None]
        parts += [slice(None)] * (self.ndim - len(parts))
        wanted = [np.arange(size)[part] for size, part in zip(self.shape, parts, strict=True)]
        if any(indices.size == 0 for indices in wanted):
            return np.broadcast_to(np.empty((), self.dtype), self.shape)[region]
        origin = [
            int(indices.min()) if dim in FILE_DIMS or axis == self.shard.axis else 0
            for axis, (dim, indices) in enumerate(zip(self.dims, wanted, strict=True))
        ]
        task = tuple(0 if axis == self.shard.axis else start for axis, start in enumerate(origin))
        block = self.read(task, origin[self.shard.axis], int(wanted[self.shard.axis].max()) + 1)
        shifted = iter(map(_shifted, parts, wanted, origin))
        return block[tuple(None if part is None else next(shifted) for part in region)]


def _shifted(part: Any, indices: np.ndarray, origin: int) -> Any:
    """An index into the whole variable, as an index into a block that begins at `origin`."""
    if not isinstance(part, slice):
        return indices - origin
    step = part.step or 1
    stop = int(indices[-1]) - origin + np.sign(step)
    return slice(int(indices[0]) - origin, None if stop < 0 else stop, step)


def _checked_tables(store: Store) -> MemoryStore:
    """The description and every small file, in memory. A lost one would read as zeros or empty labels."""
    content = {"zarr.json": store.description}
    for key, digest in store.nodes[CHECKSUMS]["attributes"]["sha256"].items():
        try:
            content[key] = store.files.read(key) if is_safe_name(key) else b""
            cause = None if hashlib.sha256(content[key]).hexdigest() == digest else "fails its checksum"
        except (FileNotFoundError, DamagedFileError) as error:
            cause = "is missing" if isinstance(error, FileNotFoundError) else "fails its checksum"
        if cause:
            name = key.split("/")[0]
            raise EegxError(f"`{name}` is damaged: {store.files.name(key)} {cause}. {REMEDY} {_EDITED}")
    buffer = default_buffer_prototype().buffer
    return MemoryStore({key: buffer.from_bytes(data) for key, data in content.items()}, read_only=True)


def _loaded(variable: xr.Variable) -> xr.Variable:
    values = variable.to_numpy()
    return xr.Variable(
        variable.dims, values.astype(object) if values.dtype.kind in "UT" else values, variable.attrs
    )


def _reader(store: Store, group: zarr.Group, stored: xr.Dataset, name: str) -> TrialReader:
    array, records = group[name], group[f"{CHECKSUMS}/{name}"]
    assert isinstance(array, zarr.Array) and isinstance(records, zarr.Array)
    variable = stored[name].variable
    shard = Shard(array.chunks, int(str(records.attrs["axis"])), records.shape[-2], variable.dtype)
    tasks = tuple(size if dim in FILE_DIMS else 1 for dim, size in variable.sizes.items())
    if records.shape[:-2] != tasks or array.shards != shard.shape:
        raise EegxError(
            f"`{name}` in {store.files.name('')} has changed its shape since it was saved. {_EDITED}"
        )
    labels: dict[Hashable, np.ndarray] = {
        dim: np.atleast_1d(stored[dim].to_numpy()).astype(object)
        for dim in FILE_DIMS
        if dim in stored.coords and (dim in variable.dims or stored[dim].ndim == 0)
    }
    return TrialReader(
        store.files, name, variable.dims, variable.shape, shard, np.asarray(records[...]), labels
    )


def _open_checked(store: Store) -> tuple[xr.Dataset, dict[str, TrialReader]]:
    tables = _checked_tables(store)
    group = zarr.open_group(tables, mode="r")
    stored = xr.open_zarr(tables, chunks=None, consolidated=True)
    recorded = store.nodes[CHECKSUMS]["attributes"]["shapes"]
    if recorded != {name: list(variable.shape) for name, variable in stored.variables.items()}:
        raise EegxError(f"The variables of {store.files.name('')} have changed since it was saved. {_EDITED}")
    readers = {
        name: _reader(store, group, stored, name)
        for name in map(str, stored.data_vars)
        if f"{CHECKSUMS}/{name}" in store.nodes
    }

    def opened(name: Hashable) -> xr.Variable:
        variable = stored[name].variable
        if name not in readers:
            return _loaded(variable)
        data = da.from_array(
            readers[str(name)],
            chunks=tuple(task_shape(variable).values()),
            name=f"read-{name}-{tokenize(store.files.name(''), store.description)}",
            meta=np.empty((0,) * variable.ndim, dtype=variable.dtype),
        )
        return xr.Variable(variable.dims, data, variable.attrs)

    coords = {name: opened(name) for name in stored.coords}
    return xr.Dataset(
        {name: opened(name) for name in recorded if name not in coords}, coords, stored.attrs
    ), readers


def _refuse_emptied(block: np.ndarray, present: np.ndarray, location: str) -> np.ndarray:
    if present.all() and np.isnan(block.flat[0]) and np.isnan(block).all():
        raise EegxError(f"A trial of {location} that `n_samples` lists has no stored value. {REMEDY}")
    return block


def _open_unchecked(store: Store) -> xr.Dataset:
    """A store that another tool wrote to the format. It has no checksums, and any chunking."""
    files = store.files
    if not isinstance(files, Folder | Remote):
        raise EegxError(f"{files.name('')} was not packed by eegx. Unpack it, and open the folder.")
    options = files.options or None if isinstance(files, Remote) else None
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Failed to open Zarr store with consolidated metadata")
        stored = xr.open_zarr(files.name(""), chunks=None, storage_options=options)
    cube = xr.Dataset(
        coords={name: _loaded(stored[name].variable) for name in stored.coords}, attrs=stored.attrs
    )
    for name, array in stored.data_vars.items():
        variable = array.variable
        # Nothing vouches for this content, so its name is new each time and no run resumes on it.
        unique = f"read-{uuid.uuid4().hex}"
        variable = (
            variable.chunk(task_shape(variable), unique) if is_per_trial(variable) else _loaded(variable)
        )
        if name == "eeg" and "n_samples" in array.coords and variable.chunks:
            present = (cube["n_samples"].variable > 0).set_dims(variable.dims).chunk(1).data
            checked = da.map_blocks(
                _refuse_emptied, variable.data, present, files.name(""), meta=variable.data
            )
            variable = variable.copy(data=checked)
        cube[name] = xr.Variable(variable.dims, variable.data, variable.attrs)
    return cube


def open_store(store: Store) -> tuple[xr.Dataset, dict[str, TrialReader] | None]:
    """The cube, and the reader of each bulk variable where the store has checksums."""
    try:
        sealed = "sha256" in store.nodes.get(CHECKSUMS, {}).get("attributes", {})
        cube, readers = _open_checked(store) if sealed else (_open_unchecked(store), None)
    except EegxError:
        raise
    except (ValueError, KeyError, TypeError, RuntimeError) as error:
        raise EegxError(f"{store.files.name('')} is damaged ({error!r}). {REMEDY}") from error
    return provenance.copy_to_variables(cube), readers


def open(path: str | os.PathLike[str], *, storage_options: Mapping[str, Any] | None = None) -> xr.Dataset:
    """Open a signal or feature cube lazily. Opening runs no code from the cube, and writes nothing.

    Parameters
    ----------
    path
        A cube's ``.zarr`` folder, a BIDS root written by `convert`, an archive written by `pack`,
        or the URL of any of these.
    storage_options
        Passed to fsspec for a URL, such as ``{"anon": True}`` for a public S3 bucket.

    Returns
    -------
    xarray.Dataset
        Coordinates are in memory. Data variables are Dask arrays with one chunk per trial. Computing
        one raises `EegxError` if a part that it needs is lost or altered.
    """
    return open_store(find_store(path, storage_options))[0]
