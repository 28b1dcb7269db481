"""Checking a stored cube, from its schema down to every chunk."""

import hashlib
import json
import os
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from eegx._utils.json_values import MAX_JSON_BYTES, parse_json
from eegx._utils.tasks import run_all
from eegx.cube import limits
from eegx.cube.layout import DATA_CARD, FILE_DIMS, MANIFEST, SUMS, file_key, trial_name
from eegx.cube.locations import Archive, DamagedFileError
from eegx.cube.ownership import read_sums
from eegx.cube.reading import DamagedTrialError, TrialReader, open_store
from eegx.cube.schema import POLARITIES, TRIAL_DIMS
from eegx.cube.stores import Store, find_store, is_results
from eegx.errors import EegxError, listing, warn

Check = Callable[[], str | None]


def _schema_faults(cube: xr.Dataset) -> Iterator[str]:
    for name in (*TRIAL_DIMS, "n_samples", "label"):
        if name not in cube.coords:
            yield f"The coordinate `{name}` is missing."
    for dim, index in cube.indexes.items():
        if not index.is_unique:
            yield f"`{dim}` has {listing(index[index.duplicated()].unique())} more than once."
    for name, kinds, wanted in [
        *(
            (name, "O", "text")
            for name in ("subject", "session", "channel", "label", "polarity", "recording")
        ),
        *((name, "fiu", "numbers") for name in ("onset", "order")),
        *((name, "iu", "whole numbers") for name in ("trial", "n_samples")),
        ("valid", "b", "true and false"),
    ]:
        if name in cube.coords and cube[name].dtype.kind not in kinds:
            yield f"`{name}` holds {cube[name].dtype}, and must hold {wanted}."
    if "polarity" in cube.coords and (
        odd := set(map(str, cube["polarity"].to_numpy().flat)) - {*POLARITIES, ""}
    ):
        yield f"`polarity` holds {listing(sorted(odd))}, and may hold only {listing(POLARITIES)} or nothing."
    if not cube.data_vars:
        yield "The cube has no data variable."
    if "eeg" in cube:
        if cube["eeg"].dtype != np.float32:
            yield f"`eeg` is {cube['eeg'].dtype}, and must be float32."
        if cube["eeg"].attrs.get("units") != "uV":
            yield f"`eeg` has the units {cube['eeg'].attrs.get('units')!r}, and must have 'uV'."


def _description_fault(store: Store, name: str) -> str | None:
    """Other readers use each array's own zarr.json, where eegx uses the copy at the root."""
    key = f"{name}/zarr.json"
    try:
        entry = parse_json(store.files.read(key, limits.DESCRIPTION_BYTES))
    except FileNotFoundError:
        return f"{store.files.name(key)} is missing."
    except EegxError as error:
        return str(error)
    except (DamagedFileError, ValueError):
        return f"{store.files.name(key)} is damaged."
    ignored = {"consolidated_metadata": None}
    same = isinstance(entry, dict) and json.dumps(entry | ignored, sort_keys=True) == json.dumps(
        store.entries[name] | ignored, sort_keys=True
    )
    return None if same else f"{store.files.name(key)} differs from the copy in the root's zarr.json."


def _trial_fault(reader: TrialReader, task: tuple[int, ...]) -> str | None:
    try:
        if reader.records[task].any():
            reader.read(task, 0, reader.shape[reader.shard.axis])
        else:
            reader.files.size(key := file_key(reader.name, task))
            return f"{reader.files.name(key)} was added after the cube was saved."
    except FileNotFoundError:
        return None
    except DamagedTrialError as error:
        return str(error.args[0])
    return None


def _unchecked_trial_fault(trial: xr.DataArray) -> str | None:
    try:
        trial.compute(scheduler="synchronous")
    except Exception as error:  # Whatever stops a chunk from being read is the finding.
        where = trial_name({dim: trial[dim].item() for dim in FILE_DIMS if dim in trial.coords})
        return f"`{trial.name}` of {where or 'the cube'} is damaged: {error}"
    return None


def _sum_fault(archive: Archive, key: str, digest: str) -> str | None:
    try:
        if hashlib.sha256(archive.read(key, MAX_JSON_BYTES)).hexdigest() == digest:
            return None
    except FileNotFoundError:
        return f"{archive.name(key)} is missing."
    except limits.TooLargeError as error:
        return str(error)
    except DamagedFileError:
        pass
    return f"{archive.name(key)} fails its checksum."


def _archive_checks(archive: Archive, store: Store) -> Iterator[Check]:
    """The archive's own list, for the files that no other check covers."""
    try:
        sums = read_sums(archive)
    except FileNotFoundError:
        return
    except DamagedFileError:
        yield partial(str, f"{archive.name(SUMS)} fails its checksum.")
        return
    for key in (DATA_CARD, MANIFEST, "zarr.json", *(f"{name}/zarr.json" for name in store.entries)):
        if key in sums:
            yield partial(_sum_fault, archive, key, sums[key])


def _checks(store: Store, cube: xr.Dataset, readers: Mapping[str, TrialReader]) -> Iterator[Check]:
    yield from (partial(_description_fault, store, name) for name in store.entries)
    for reader in readers.values():
        yield from (partial(_trial_fault, reader, task) for task in np.ndindex(reader.records.shape[:-2]))
    if isinstance(store.files, Archive):
        yield from _archive_checks(store.files, store)
    for name in sorted(store.lazy - readers.keys()):
        sizes = {dim: size for dim, size in cube[name].sizes.items() if dim in FILE_DIMS}
        for task in np.ndindex(*sizes.values()):
            yield partial(_unchecked_trial_fault, cube[name].isel(dict(zip(sizes, task, strict=True))))


def verify(path: str | os.PathLike[str], *, storage_options: Mapping[str, Any] | None = None) -> list[str]:
    """Check a cube's schema and read every chunk against its checksum.

    Parameters
    ----------
    path, storage_options
        As for `open`. A cube too damaged to open raises `EegxError`, as it does there.

    Returns
    -------
    list of str
        One sentence per fault, naming the subject, session and trial. Empty for an intact cube.
        `save` takes any selection or array, so where it wrote the store, a departure from the schema is
        a warning and not a fault.
    """
    store = find_store(path, storage_options)
    cube, readers = open_store(store)
    departures = [] if is_results(cube.attrs) else list(_schema_faults(cube))
    where = store.files.name("")
    if not store.checksums:
        warn(
            f"{where} was not written by eegx.save and has no checksums, so altered values can go unnoticed."
        )
    elif departures:
        warn(f"{where} was saved with less than the cube format asks for. {' '.join(departures)}")
    faults = list(filter(None, run_all(list(_checks(store, cube, readers)))))
    return faults if store.checksums else departures + faults
