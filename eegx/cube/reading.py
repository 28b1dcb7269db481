"""Opening a cube."""

import os
import uuid
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
import zarr
from dask.base import tokenize

from eegx.cube import provenance
from eegx.cube.attributes import restore_attrs
from eegx.cube.layout import CHECKSUMS, FILE_DIMS, file_key, task_shape, trial_name
from eegx.cube.limits import TooLargeError
from eegx.cube.locations import DamagedFileError, Files
from eegx.cube.shards import Shard
from eegx.cube.stores import EDITED, REMEDY, Store, find_store, is_results
from eegx.cube.zarr_view import ZarrView, default_zarr_settings
from eegx.errors import EegxError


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
        except (FileNotFoundError, DamagedFileError, TooLargeError, RuntimeError) as error:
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
        shifted = iter(map(_shift_index, parts, wanted, origin))
        return block[tuple(None if part is None else next(shifted) for part in region)]


def _shift_index(part: Any, indices: np.ndarray, origin: int) -> Any:
    """An index into the whole variable, as an index into a block that begins at `origin`."""
    if not isinstance(part, slice):
        return indices - origin
    step = part.step or 1
    stop = int(indices[-1]) - origin + np.sign(step)
    return slice(int(indices[0]) - origin, None if stop < 0 else stop, step)


@dataclass(frozen=True)
class _ZarrReader:
    """A variable that zarr reads, a trial at a time. `present` marks the trials that must have values."""

    variable: xr.Variable
    where: str
    present: np.ndarray | None

    def __call__(self, block_id: tuple[int, ...]) -> np.ndarray:
        place = zip(self.variable.dims, block_id, strict=True)
        try:
            block = self.variable.isel(
                {dim: slice(at, at + 1) for dim, at in place if dim in FILE_DIMS}
            ).to_numpy()
        except (EegxError, MemoryError):
            raise
        except Exception as error:  # Each codec has error types of its own.
            raise EegxError(f"{self.where} is damaged ({error!r}). {REMEDY}") from error
        if (
            self.present is not None
            and self.present[block_id]
            and np.isnan(block.flat[0])
            and np.isnan(block).all()
        ):
            raise EegxError(f"A trial of {self.where} that `n_samples` lists has no stored value. {REMEDY}")
        return block


def _load_table(variable: xr.Variable) -> np.ndarray:
    values = variable.to_numpy()
    return values.astype(object) if values.dtype.kind in "UT" else values


def _open_with_zarr(store: Store, stored: xr.Dataset, name: str) -> da.Array:
    variable, present = stored[name].variable, None
    if name == "eeg" and "n_samples" in stored[name].coords and not store.checksums:
        present = (
            (stored["n_samples"].variable > 0).set_dims(variable.sizes).transpose(*variable.dims).to_numpy()
        )
    return da.map_blocks(
        _ZarrReader(variable, f"`{name}` in {store.files.name('')}", present),
        chunks=da.core.normalize_chunks(tuple(task_shape(variable).values()), variable.shape),
        # Nothing vouches for this content, so its name is new each time and no run resumes on it.
        name=f"read-{uuid.uuid4().hex}",
        meta=np.empty((0,) * variable.ndim, dtype=variable.dtype),
    )


def _make_reader(
    store: Store, view: ZarrView, name: str, labels: Mapping[Hashable, np.ndarray]
) -> TrialReader:
    node, records = (
        store.arrays[name],
        zarr.open_array(view, path=f"{CHECKSUMS}/{name}", mode="r", zarr_format=3),
    )
    axis = range(len(node.dims))[int(str(records.attrs["axis"]))]
    shard = Shard(node.chunk_shape, axis, records.shape[-2], np.dtype(node.data_type).newbyteorder("<"))
    tasks = tuple(size if dim in FILE_DIMS else 1 for dim, size in zip(node.dims, node.shape, strict=True))
    covered = tuple(
        max(pair) if at == axis else pair[1]
        for at, pair in enumerate(zip(shard.shape, node.trial_shape, strict=True))
    )
    fits = records.shape == (*tasks, shard.n_chunks, 2) and node.file_shape == shard.shape == covered
    if not fits or records.dtype != np.uint32 or shard.dtype.kind != "f" or node.dims[axis] in FILE_DIMS:
        raise EegxError(
            f"`{name}` in {store.files.name('')} has changed its shape since it was saved. {EDITED}"
        )
    labels = {dim: values for dim, values in labels.items() if dim in node.dims or values.ndim == 0}
    labels = {dim: np.atleast_1d(values).astype(object) for dim, values in labels.items()}
    return TrialReader(store.files, name, node.dims, node.shape, shard, np.asarray(records[...]), labels)


def _assemble(store: Store) -> tuple[xr.Dataset, dict[str, TrialReader]]:
    view, where = ZarrView(store), store.files.name("")
    stored = xr.open_zarr(
        view,
        chunks=None,
        consolidated=True,
        zarr_format=3,
        create_default_indexes=False,
        decode_timedelta=xr.coders.CFTimedeltaCoder(decode_via_units=False),
    )
    shapes = {str(name): list(variable.shape) for name, variable in stored.variables.items()}
    if store.checksums.get("shapes", shapes) != shapes:
        raise EegxError(f"The variables of {where} have changed since it was saved. {EDITED}")
    # `shapes` lists the names in the order in which they were saved.
    names = list(store.checksums.get("shapes", shapes))
    coords = {*stored.coords, *store.checksums.get("coordinates", [])}
    tables = {name: _load_table(stored.variables[name]) for name in names if name not in store.lazy}
    labels: dict[Hashable, np.ndarray] = {
        dim: tables[dim] for dim in FILE_DIMS if dim in tables and dim in coords
    }
    readers = {
        name: _make_reader(store, view, name, labels)
        for name in names
        if store.checksums and name in store.lazy and store.arrays[name].data_type.startswith("float")
    }

    def open_variable(name: str) -> xr.Variable:
        variable = stored.variables[name]
        attrs = variable.attrs
        if name in readers:
            # These values are read as they are, so no attribute was an instruction to decode them.
            attrs = {
                key: value for key, value in store.entries[name]["attributes"].items() if key != "coordinates"
            }
            data = da.from_array(
                readers[name],
                chunks=store.arrays[name].trial_shape,
                name=f"read-{name}-{tokenize(where, store.description)}",
                meta=np.empty((0,) * variable.ndim, dtype=readers[name].dtype),
            )
        else:
            data = tables[name] if name in tables else _open_with_zarr(store, stored, name)
        return xr.Variable(variable.dims, data, restore_attrs(attrs, f"`{name}` in {where}"))

    cube = xr.Dataset(
        {name: open_variable(name) for name in names if name not in coords},
        {name: open_variable(name) for name in names if name in coords},
        restore_attrs(stored.attrs, where),
    )
    if is_results(cube.attrs):
        del cube.attrs["eegx_format"]
        return cube.compute(scheduler="synchronous"), readers
    cube = provenance.copy_to_variables(cube)
    return provenance.seal(cube) if store.checksums else cube, readers


def open_store(store: Store) -> tuple[xr.Dataset, dict[str, TrialReader]]:
    """The cube, and the reader of each variable that has checksums for its trials."""
    try:
        with default_zarr_settings():
            return _assemble(store)
    except (EegxError, MemoryError, PermissionError):
        raise
    except Exception as error:  # zarr, its codecs and xarray have error types of their own.
        raise EegxError(f"{store.files.name('')} is damaged ({error!r}). {REMEDY}") from error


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
        one raises `EegxError` if a part that it needs is lost or altered. The saved results of an
        evaluation are loaded whole.
    """
    return open_store(find_store(path, storage_options))[0]
