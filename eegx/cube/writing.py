"""Saving a cube."""

import os
import uuid
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize

from eegx._utils.paths import local_path
from eegx._utils.tasks import from_tasks
from eegx._version import __version__
from eegx.cube.drafts import Draft, open_draft
from eegx.cube.encoding import (
    add_checksums,
    check_limits_early,
    check_readable,
    encode_tables,
    make_storable,
    prepare_attrs,
)
from eegx.cube.layout import file_key, is_per_trial, shard_of, task_shape
from eegx.cube.ownership import check_target
from eegx.cube.schema import check_cube
from eegx.cube.shards import Shard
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
            scratch = self.draft.trials / uuid.uuid4().hex
            with scratch.open("wb") as stream:
                stream.writelines(parts)
            scratch.replace(file)
        if receipt := self._receipt(task):
            receipt.write_bytes(record.tobytes())
        return record[np.newaxis]

    def read_receipt(self, task: Task) -> np.ndarray | None:
        receipt = self._receipt(task)
        data = receipt.read_bytes() if receipt and receipt.exists() else b""
        return np.frombuffer(data, np.uint32).reshape(-1, 2) if len(data) == 8 * self.shard.n_chunks else None

    def write_lazily(self, data: da.Array, tasks: list[Task]) -> da.Array:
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
            if (record := writer.read_receipt(task)) is None:
                tasks.append(task)
            else:
                records[name][task] = record
        if tasks:
            pending[name] = tasks, writer.write_lazily(variable.data, tasks)
    # One graph for all variables, so that they share the reading of their source.
    written = dask.compute(*(array for _, array in pending.values()))
    for (name, (tasks, _)), new in zip(pending.items(), written, strict=True):
        records[name][tuple(np.transpose(tasks))] = new
    return records


def as_dataset(cube: xr.Dataset | xr.DataArray, default_name: str | None = None) -> xr.Dataset:
    if isinstance(cube, xr.Dataset):
        return cube
    check_cube(cube)
    if (name := cube.name or default_name) is None:
        raise EegxError("The array has no name to be stored under. Give it one with rename('name').")
    return cube.to_dataset(name=name)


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
        Any selection of a cube, one named variable, or the results of an evaluation.
    path
        The store's folder, by convention ending in ``.zarr``.
    overwrite
        Replace a cube that is already there, even the one being read. Anything else is never replaced,
        nor is a cube whose folder also holds files of yours.
    resume
        Keep the finished trials if the run is interrupted, and use those that an interrupted run of the
        same computation kept. Leave it off if you edit functions of your own between the runs.
    """
    cube, target = prepare_attrs(as_dataset(cube)), local_path(path)
    check_target(target, overwrite=overwrite)
    variables = {str(name): make_storable(name, variable) for name, variable in cube.variables.items()}
    bulk = {
        name: variables[name].chunk(task_shape(variables[name]))
        for name in map(str, cube.data_vars)
        if is_per_trial(variables[name])
    }
    tables = encode_tables(cube, variables, list(bulk))
    check_limits_early(tables, target)
    token = tokenize(__version__, {name: (array.dims, array.data.name) for name, array in bulk.items()})
    with open_draft(target, token if resume else None) as draft:
        files = add_checksums(tables, cube, bulk, _write_trials(bulk, draft))
        check_readable(files, target)
        for key, content in files.items():
            (draft.store / key).parent.mkdir(parents=True, exist_ok=True)
            (draft.store / key).write_bytes(content)
        check_target(target, overwrite=overwrite)
