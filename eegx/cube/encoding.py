"""A cube's metadata, coordinates and checksums as the files of a Zarr 3 store."""

import hashlib
import json
import warnings
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
import zarr
from zarr.storage import MemoryStore

from eegx.cube import limits, provenance
from eegx.cube.attributes import escape_attrs, normalize_attrs
from eegx.cube.layout import (
    CHECKSUMS,
    DATA_CARD,
    MANIFEST,
    SUMS,
    bulk_encoding,
    shard_of,
    table_encoding,
)
from eegx.cube.locations import Folder
from eegx.cube.nodes import is_safe_name
from eegx.cube.schema import FORMAT
from eegx.cube.stores import check_store, is_results
from eegx.cube.zarr_view import default_zarr_settings, zstd_size
from eegx.errors import EegxError


def _convert_objects(name: str, objects: Any) -> np.ndarray:
    """Text of variable length, or booleans. A missing value becomes empty or false."""
    values = np.array(objects, dtype=object, order="C")
    missing = np.asarray(pd.isna(values))
    if all(isinstance(value, str | bytes) for value in values[~missing]):
        try:
            return np.where(missing, "", values).astype(np.dtypes.StringDType(), order="C")
        except (UnicodeError, TypeError):
            raise EegxError(f"`{name}` holds text that is not valid UTF-8. Correct or drop it.") from None
    if all(isinstance(value, bool | np.bool_) for value in values[~missing]):
        return np.where(missing, False, values).astype(bool)
    raise EegxError(f"`{name}` holds Python objects that are not text. Convert it with astype before saving.")


def make_storable(name: Hashable, variable: xr.Variable) -> xr.Variable:
    """The variable without the encoding of an earlier store, in a data type that Zarr 3 specifies."""
    reserved = (CHECKSUMS, "zarr.json", SUMS, DATA_CARD, MANIFEST)
    is_plain = isinstance(name, str) and name.isprintable() and "/" not in name and len(name.encode()) <= 255
    if not is_plain or name in reserved or not is_safe_name(str(name)):
        raise EegxError(f"A variable cannot be stored under the name {name!r}. Rename it.")
    if not all(isinstance(dim, str) for dim in variable.dims) or len(set(variable.dims)) < variable.ndim:
        raise EegxError(f"`{name}` has the dimensions {variable.dims}. Give each a name of its own, as text.")
    data = (
        variable.data
        if isinstance(variable.data, da.Array) and variable.dtype.kind not in "OUTS"
        else variable.to_numpy()
    )
    dtype = data.dtype
    if dtype.kind in "OUTS":
        data = _convert_objects(str(name), data)
    elif dtype.kind == "V" or dtype.itemsize > (16 if dtype.kind == "c" else 8):
        raise EegxError(f"`{name}` holds {dtype}, which Zarr 3 lacks. Convert it with astype before saving.")
    elif not dtype.isnative:
        data = data.astype(dtype.newbyteorder("="))
    return xr.Variable(variable.dims, data, escape_attrs(variable.attrs, holds_times=dtype.kind in "mM"))


def encode_tables(cube: xr.Dataset, variables: Mapping[str, xr.Variable], bulk: list[str]) -> dict[str, Any]:
    """The files of everything but the bulk variables' values. zarr would misread some paths as URLs."""

    def stand_in(name: Hashable) -> xr.Variable:
        variable = variables[str(name)]
        if name in bulk:
            return variable.copy(data=da.empty(variable.shape, dtype=variable.dtype, chunks=-1))
        return variable.compute()

    facts = {"eegx_format": FORMAT} if is_results(cube.attrs) else provenance.gather(cube)
    skeleton = xr.Dataset(
        {name: stand_in(name) for name in cube.data_vars},
        xr.Coordinates({name: stand_in(name) for name in cube.coords}, indexes={}),
        escape_attrs(cube.attrs | facts),
    )
    encoding = {
        name: bulk_encoding(shard_of(variable)) if name in bulk else table_encoding()
        for name, variable in variables.items()
    }
    files: dict[str, Any] = {}
    with default_zarr_settings(), warnings.catch_warnings():
        # xarray cannot list such a coordinate. The group of checksums does.
        warnings.filterwarnings("ignore", message=".*has a space in its name")
        skeleton.to_zarr(
            MemoryStore(files),
            zarr_format=3,
            consolidated=False,
            compute=False,
            safe_chunks=False,
            encoding=encoding,
        )
    return files


def add_checksums(
    tables: Mapping[str, Any],
    cube: xr.Dataset,
    bulk: Mapping[str, xr.Variable],
    records: Mapping[str, np.ndarray],
) -> dict[str, bytes]:
    """The files with their checksums, and consolidated metadata for servers that cannot list folders."""
    store = MemoryStore(files := dict(tables))
    with default_zarr_settings(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Consolidated metadata is currently not part")
        group = zarr.create_group(store, path=CHECKSUMS, zarr_format=3)
        for name, record in records.items():
            about: dict[str, Any] = {"axis": shard_of(bulk[name]).axis}
            dims = [f"{name}_{dim}" for dim in (*bulk[name].dims, "chunk", "size_and_crc")]
            group.create_array(name, data=record, chunks=record.shape, attributes=about, dimension_names=dims)
        chunks = sorted(key for key in files if key.rpartition("/")[2] != "zarr.json")
        group.attrs.update(
            sha256={key: hashlib.sha256(files[key].to_bytes()).hexdigest() for key in chunks},
            shapes={str(name): list(variable.shape) for name, variable in cube.variables.items()},
            coordinates=list(map(str, cube.coords)),
        )
        zarr.consolidate_metadata(store, zarr_format=3)
    return {key: content.to_bytes() for key, content in files.items()}


def check_limits_early(tables: Mapping[str, Any], target: Path) -> None:
    """Refuse shapes that are over a limit of `open`, before any value is computed."""
    names = [key.removesuffix("/zarr.json") for key in tables if key.endswith("/zarr.json")]
    entries = {name: json.loads(tables[f"{name}/zarr.json"].to_bytes()) for name in names}
    check_store(Folder(target), b"", json.loads(tables["zarr.json"].to_bytes()), entries)


def check_readable(files: Mapping[str, bytes], target: Path) -> None:
    """Refuse a store that is over a limit of `open`."""
    limits.check_size("The text of the cube's attributes", len(files["zarr.json"]), limits.DESCRIPTION_BYTES)
    root = json.loads(files["zarr.json"])
    store = check_store(Folder(target), b"", root, root["consolidated_metadata"]["metadata"])
    for key in store.checksums["sha256"]:
        name = key.partition("/")[0]
        if name != CHECKSUMS and store.arrays[name].data_type == "string":
            limits.check_size(f"The text of `{name}`", zstd_size(files[key]) or 0, store.text_limit)


def prepare_attrs(cube: xr.Dataset) -> xr.Dataset:
    """The cube with attributes of JSON's types, and with its provenance on every variable."""
    if stacked := [dim for dim, index in cube.indexes.items() if isinstance(index, pd.MultiIndex)]:
        raise EegxError(f"`{stacked[0]}` is a stacked dimension. Call unstack or reset_index before saving.")
    cube = cube.copy()
    cube.attrs = normalize_attrs(cube.attrs, "the cube")
    for name, variable in cube.variables.items():
        variable.attrs = normalize_attrs(variable.attrs, f"`{name}`")
    return cube if is_results(cube.attrs) else provenance.mark_gaps(provenance.copy_to_variables(cube))
