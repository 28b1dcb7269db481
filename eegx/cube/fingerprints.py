"""Digests of a cube's content, by which two labs can compare cubes without sending them."""

import hashlib
import json
import os
from collections.abc import Hashable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from eegx.cube import provenance, reading
from eegx.cube.layout import FILE_DIMS, is_padded, is_per_trial, task_shape, trial_name
from eegx.cube.schema import with_trial_dims
from eegx.cube.writing import as_dataset
from eegx.errors import EegxError, counted, listing, missing_path

MANIFEST_FORMAT = 1
Manifest = dict[str, Any]
Source = xr.Dataset | xr.DataArray | str | os.PathLike[str]


def _digest(values: np.ndarray, dims: tuple[Hashable, ...]) -> str:
    """Independent of the order of dimensions, of byte order, and of how much padding follows."""
    order = sorted(range(len(dims)), key=lambda axis: str(dims[axis]))
    dims, values = tuple(dims[axis] for axis in order), np.transpose(values, order)
    kind = values.dtype.kind
    if kind in "fb":
        filled = ~np.isnan(values) if kind == "f" else values
        for axis in (axis for axis, dim in enumerate(dims) if is_padded(dim)):
            used = np.flatnonzero(
                filled.any(axis=tuple(other for other in range(len(dims)) if other != axis))
            )
            values = values[(slice(None),) * axis + (slice(used[-1] + 1 if used.size else 0),)]
    if kind == "f":
        # Machines differ in the bits of NaN. Adding zero turns -0.0 into 0.0.
        values = np.where(np.isnan(values), values.dtype.type(np.nan), values + 0)
    if kind in "OUT":
        type_name, content = "text", json.dumps([str(value) for value in values.flat]).encode()
    else:
        values = values.astype("<i8" if kind in "iu" else values.dtype.newbyteorder("<"), copy=False)
        type_name, content = values.dtype.str, values.tobytes()
    digest = hashlib.sha256(json.dumps([type_name, list(map(str, dims)), values.shape]).encode())
    digest.update(content)
    return digest.hexdigest()[:32]


def _digests_by_trial(variable: xr.Variable) -> xr.Variable:
    inner = tuple(dim for dim in variable.dims if dim not in FILE_DIMS)
    if variable.chunks is not None:
        variable = variable.chunk(task_shape(variable)) if is_per_trial(variable) else variable.compute()
    return xr.apply_ufunc(
        partial(_digest_block, dims=inner),
        variable,
        input_core_dims=[inner],
        dask="parallelized",
        output_dtypes=["U32"],
        keep_attrs=False,
    )


def _digest_block(block: np.ndarray, *, dims: tuple[Hashable, ...]) -> np.ndarray:
    digests = np.empty(block.shape[: block.ndim - len(dims)], dtype="U32")
    for index in np.ndindex(digests.shape):
        digests[index] = _digest(block[(*index, ...)], dims)
    return digests


def _fingerprint_of(manifest: Mapping[str, Any]) -> str:
    content = {key: manifest[key] for key in ("attributes", "axes", "shared", "trials")}
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def manifest_of(cube: xr.Dataset) -> Manifest:
    """A digest per trial and variable, and one for each other coordinate. It holds no recorded value."""
    cube = with_trial_dims(cube)
    dims = [dim for dim in FILE_DIMS if dim in cube.dims]
    variables = {str(name): variable for name, variable in cube.variables.items()}
    axes = {
        name: list(map(str, variable.to_numpy()))
        for name, variable in variables.items()
        if name in cube.dims and not is_padded(name)
    }
    rest = {name: variable for name, variable in variables.items() if name not in axes}
    by_trial = {
        name: _digests_by_trial(variable) for name, variable in rest.items() if set(variable.dims) & set(dims)
    }
    sizes = {dim: cube.sizes[dim] for dim in dims}
    digests = {
        name: array.variable.set_dims(sizes).to_numpy()
        for name, array in xr.Dataset(by_trial).compute().items()
    }
    labels = {dim: cube[dim].to_numpy() for dim in dims}
    trials = {
        trial_name({dim: labels[dim][place] for dim, place in zip(dims, index, strict=True)}): {
            str(name): str(values[index]) for name, values in digests.items()
        }
        for index in np.ndindex(*sizes.values())
    }
    if len(trials) != np.prod(list(sizes.values())):
        raise EegxError("The cube names the same subject, session or trial twice. Drop or rename one.")
    facts = provenance.gather(cube)
    units = {
        f"units of {name}": array.attrs["units"]
        for name, array in cube.data_vars.items()
        if "units" in array.attrs
    }
    content = {
        "attributes": {"sfreq": facts["sfreq"], "simulated": facts["simulated"], **units},
        "axes": axes,
        "shared": {
            name: _digest(variable.to_numpy(), variable.dims)
            for name, variable in rest.items()
            if name not in by_trial
        },
        "trials": trials,
    }
    return {
        "eegx_manifest": MANIFEST_FORMAT,
        "fingerprint": _fingerprint_of(content),
        "dataset": facts["dataset"],
        **content,
    }


def _read_manifest(path: Path) -> Manifest:
    remedy = "Ask for the file that `eegx fingerprint --manifest` wrote, unedited."
    if not path.exists():
        raise missing_path(path, remedy)
    try:
        manifest = json.loads(path.read_bytes())
        if manifest["eegx_manifest"] != MANIFEST_FORMAT:
            raise EegxError(f"{path} is a manifest of format {manifest['eegx_manifest']}. Upgrade eegx.")
        if manifest["fingerprint"] != _fingerprint_of(manifest):
            raise EegxError(f"{path} does not match its own fingerprint. {remedy}")
    except EegxError:
        raise
    except (ValueError, KeyError, TypeError, RecursionError):
        raise EegxError(f"{path} is damaged or is not a manifest. {remedy}") from None
    return dict(manifest)


def load_manifest(source: Source) -> Manifest:
    if isinstance(source, xr.Dataset | xr.DataArray):
        return manifest_of(as_dataset(source))
    if os.fspath(source).lower().endswith(".json"):
        return _read_manifest(Path(source).expanduser())
    return manifest_of(reading.open(source))


def fingerprint(cube: Source) -> str:
    """A SHA-256 digest of a cube's values, coordinates, units, rate and `simulated` mark.

    It does not depend on chunking, compression, the order of dimensions or the machine, nor on the
    cube's name, licence and history. A last-bit difference in one value changes it.

    Parameters
    ----------
    cube
        A cube, its path or URL, or the path of a ``.json`` manifest.

    Examples
    --------
    >>> import eegx
    >>> cube = eegx.simulate(subjects=1, duration=2)
    >>> eegx.fingerprint(cube) == eegx.fingerprint(cube.chunk(time=50).transpose("time", ...))
    True
    """
    return str(load_manifest(cube)["fingerprint"])


def _one_sided(what: str, first: Any, second: Any) -> Iterator[str]:
    for side, own, other in (("first", first, set(second)), ("second", second, set(first))):
        if extra := [item for item in own if item not in other]:
            yield f"Only the {side} has {what} {listing(extra, 20)}."


def _differences(first: Manifest, second: Manifest) -> Iterator[str]:
    def contents(manifest: Manifest) -> list[str]:
        return [*manifest["axes"], *manifest["shared"], *next(iter(manifest["trials"].values()), {})]

    def common(part: str) -> Iterator[tuple[str, Any, Any]]:
        return ((key, value, second[part][key]) for key, value in first[part].items() if key in second[part])

    for key in first["attributes"] | second["attributes"]:
        if (own := first["attributes"].get(key)) != (other := second["attributes"].get(key)):
            yield f"{key} is {own} in the first and {other} in the second."
    yield from _one_sided("the variable", contents(first), contents(second))
    for dim, own, other in common("axes"):
        yield from _one_sided(dim, own, other)
        if [label for label in own if label in other] != [label for label in other if label in own]:
            yield f"The order along `{dim}` differs."
    yield from (f"`{name}` differs." for name, own, other in common("shared") if own != other)
    changed: dict[str, list[str]] = {}
    for trial, own, other in common("trials"):
        for name in own:
            if other.get(name, own[name]) != own[name]:
                changed.setdefault(name, []).append(f"({trial})")
    for name, trials in changed.items():
        yield f"`{name}` differs in {counted(len(trials), 'trial')}: {listing(trials, 10)}."


def diff(first: Source, second: Source) -> list[str]:
    """How two cubes differ in content: one sentence each, and none if their fingerprints are equal.

    Parameters
    ----------
    first, second
        Each a cube, its path or URL, or the path of a ``.json`` manifest.
    """
    one, other = load_manifest(first), load_manifest(second)
    if one["fingerprint"] == other["fingerprint"]:
        return []
    return list(_differences(one, other)) or ["The cubes differ in how their variables are laid out."]
