"""Saving a cube."""

import hashlib
import json
import os
import uuid
import warnings
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import dask
import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
import zarr
from dask.base import tokenize

from eegx._utils.outputs import check_output
from eegx._utils.tasks import from_tasks
from eegx._version import __version__
from eegx.cube import provenance
from eegx.cube.drafts import Draft, draft_of
from eegx.cube.layout import (
    CHECKSUMS,
    bulk_encoding,
    file_key,
    is_per_trial,
    shard_of,
    table_encoding,
    task_shape,
)
from eegx.cube.locations import is_url
from eegx.cube.shards import Shard
from eegx.cube.stores import is_cube_store, is_safe_name
from eegx.errors import EegxError

Task = tuple[int, ...]


@dataclass(frozen=True)
class _TrialWriter:
    draft: Draft
    name: str
    shard: Shard

    def _receipt(self, task: Task) -> Path | None:
        return self.draft.receipts and self.draft.receipts / self.name / ".".join(map(str, task))

    def write(self, task: Task, block: np.ndarray) -> np.ndarray:
        if not self.draft.trials.is_dir():
            raise EegxError(
                f"A worker cannot see {self.draft.trials}. Write to a file system that all share."
            )
        parts, record = self.shard.encode(block)
        if parts:
            file = self.draft.trials / file_key(self.name, task)
            file.parent.mkdir(parents=True, exist_ok=True)
            # A cluster may run a task twice, and the slower run must not cut the other's file short.
            own = self.draft.trials / uuid.uuid4().hex
            with own.open("wb") as stream:
                stream.writelines(parts)
            own.replace(file)
        if receipt := self._receipt(task):
            receipt.write_bytes(record.tobytes())
        return record[np.newaxis]

    def earlier_record(self, task: Task) -> np.ndarray | None:
        receipt = self._receipt(task)
        data = receipt.read_bytes() if receipt and receipt.exists() else b""
        return np.frombuffer(data, np.uint32).reshape(-1, 2) if len(data) == 8 * self.shard.n_chunks else None

    def lazily(self, data: da.Array, tasks: list[Task]) -> da.Array:
        """The records of these tasks; computing them writes the files."""
        name = f"write-{uuid.uuid4().hex}"
        layer = {
            (name, row, 0, 0): (partial(self.write, task), (data.name, *task))
            for row, task in enumerate(tasks)
        }
        return from_tasks(name, layer, data, ((1,) * len(tasks), (self.shard.n_chunks,), (2,)), np.uint32)


def _write_trials(bulk: Mapping[str, xr.Variable], draft: Draft) -> dict[str, np.ndarray]:
    records, pending = {}, {}
    for name, variable in bulk.items():
        writer = _TrialWriter(draft, name, shard_of(variable))
        if draft.receipts:
            (draft.receipts / name).mkdir(parents=True, exist_ok=True)
        records[name] = np.zeros((*variable.data.numblocks, writer.shard.n_chunks, 2), dtype=np.uint32)
        tasks = []
        for task in np.ndindex(variable.data.numblocks):
            if (record := writer.earlier_record(task)) is None:
                tasks.append(task)
            else:
                records[name][task] = record
        if tasks:
            pending[name] = tasks, writer.lazily(variable.data, tasks)
    # One graph for all variables, so that they share the reading of their source.
    written = dask.compute(*(array for _, array in pending.values()))
    for (name, (tasks, _)), new in zip(pending.items(), written, strict=True):
        records[name][tuple(np.transpose(tasks))] = new
    return records


def _json_attrs(owner: Hashable, attrs: Mapping[Any, Any]) -> dict[str, Any]:
    try:
        return dict(json.loads(json.dumps(attrs, default=lambda value: value.tolist())))
    except (AttributeError, TypeError):
        raise EegxError(
            f"An attribute of {owner} is not text, a number, a list or a dict. Remove it."
        ) from None


def _storable(name: Hashable, variable: xr.Variable) -> xr.Variable:
    """The variable without the encoding of an earlier store, and with text of variable length."""
    if not isinstance(name, str) or "/" in name or name in (CHECKSUMS, "zarr.json") or not is_safe_name(name):
        raise EegxError(f"A variable cannot be stored under the name {name!r}. Rename it.")
    attrs = _json_attrs(f"`{name}`", variable.attrs)
    if variable.dtype.kind not in "OUT":
        return xr.Variable(variable.dims, variable.data, attrs)
    values = np.array(variable.to_numpy(), dtype=object)
    missing = np.asarray(pd.isna(values))
    if all(isinstance(value, str) for value in values[~missing]):
        return xr.Variable(
            variable.dims, np.where(missing, "", values).astype(np.dtypes.StringDType()), attrs
        )
    if all(isinstance(value, bool | np.bool_) for value in values[~missing]):
        return xr.Variable(variable.dims, np.where(missing, False, values).astype(bool), attrs)
    raise EegxError(f"`{name}` holds Python objects that are not text. Convert it with astype before saving.")


def _write_tables(
    cube: xr.Dataset, variables: Mapping[str, xr.Variable], bulk: Mapping[str, Any], store: Path
) -> None:
    """Everything but the bulk variables' files."""

    def stand_in(name: Hashable) -> xr.Variable:
        variable = variables[str(name)]
        if name in bulk:
            return variable.copy(data=da.empty(variable.shape, dtype=variable.dtype, chunks=-1))
        return variable.compute()

    skeleton = xr.Dataset(
        {name: stand_in(name) for name in cube.data_vars},
        xr.Coordinates({name: stand_in(name) for name in cube.coords}, indexes={}),
        _json_attrs("the cube", cube.attrs | provenance.gather(cube)),
    )
    skeleton.to_zarr(
        store,
        mode="w",
        zarr_format=3,
        consolidated=False,
        compute=False,
        safe_chunks=False,
        encoding={
            name: bulk_encoding(shard_of(variable)) if name in bulk else table_encoding()
            for name, variable in variables.items()
        },
    )


def _seal(store: Path, variables: Mapping[str, xr.Variable], records: Mapping[str, np.ndarray]) -> None:
    group = zarr.create_group(store / CHECKSUMS, overwrite=True)
    for name, record in records.items():
        about: dict[str, Any] = {"axis": shard_of(variables[name]).axis}
        dims = [f"{name}_{dim}" for dim in (*variables[name].dims, "chunk", "size_and_crc")]
        group.create_array(name, data=record, chunks=record.shape, attributes=about, dimension_names=dims)
    folders = [CHECKSUMS, *(name for name in variables if name not in records)]
    files = [file for folder in folders for file in sorted((store / folder).rglob("*")) if file.is_file()]
    digests = {
        file.relative_to(store).as_posix(): hashlib.sha256(file.read_bytes()).hexdigest()
        for file in files
        if file.name != "zarr.json"
    }
    group.attrs.update(
        sha256=digests, shapes={name: list(variable.shape) for name, variable in variables.items()}
    )
    with warnings.catch_warnings():
        # Consolidated metadata lets a server that cannot list folders host the store.
        warnings.filterwarnings("ignore", message="Consolidated metadata is currently not part")
        zarr.consolidate_metadata(store)


def check_target(path: Path, *, overwrite: bool) -> None:
    check_output(path, "an eegx cube", is_cube_store, overwrite=overwrite, is_folder=True)


def as_dataset(cube: xr.Dataset | xr.DataArray) -> xr.Dataset:
    if isinstance(cube, xr.Dataset):
        return cube
    if not isinstance(cube, xr.DataArray):
        raise EegxError(f"Expected a cube and got a {type(cube).__name__}. Open it with eegx.open first.")
    if cube.name is None:
        raise EegxError("The array has no name to be stored under. Give it one with rename('name').")
    return cube.to_dataset()


def save(
    cube: xr.Dataset | xr.DataArray,
    path: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    resume: bool = False,
) -> None:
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
    resume
        Keep the finished trials if the run is interrupted, and use those that an interrupted run of the
        same computation kept. Leave it off if you edit functions of your own between the runs.
    """
    cube = provenance.copy_to_variables(as_dataset(cube))
    if is_url(os.fspath(path)):
        raise EegxError(f"eegx does not write to URLs such as {path}. Save or pack to a disk, then upload.")
    target = Path(path).expanduser()
    check_target(target, overwrite=overwrite)
    variables = {str(name): _storable(name, variable) for name, variable in cube.variables.items()}
    bulk = {
        name: variables[name].chunk(task_shape(variables[name]))
        for name in map(str, cube.data_vars)
        if is_per_trial(variables[name])
    }
    token = tokenize(__version__, {name: (array.dims, array.data.name) for name, array in bulk.items()})
    with draft_of(target, token if resume else None) as draft:
        _write_tables(cube, variables, bulk, draft.store)
        records = _write_trials(bulk, draft)
        _seal(draft.store, variables, records)
        check_target(target, overwrite=overwrite)
