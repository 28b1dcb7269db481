"""Digests of a cube's content, by which two labs can compare cubes without sending them."""

import hashlib
import json
import os
from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from eegx._utils.files import write_text
from eegx._utils.json_values import MAX_JSON_BYTES, parse_json, read_json_object
from eegx._utils.outputs import check_output
from eegx._utils.paths import is_url, local_path
from eegx.cube import provenance
from eegx.cube.layout import FILE_DIMS, is_padded, is_per_trial, task_shape, trial_name
from eegx.cube.operations import apply_along
from eegx.cube.schema import with_trial_dims
from eegx.cube.sources import Cube, resolve_cube
from eegx.cube.stores import Location, locate
from eegx.errors import EegxError, MissingPathError

MANIFEST_FORMAT = 1
Manifest = dict[str, Any]


def _digest(values: np.ndarray, dims: tuple[Hashable, ...]) -> str:
    """Independent of the order of dimensions, of byte order, and of how much padding follows."""
    order = sorted(range(len(dims)), key=lambda axis: str(dims[axis]))
    dims, values = tuple(dims[axis] for axis in order), np.transpose(values, order)
    kind = values.dtype.kind
    if kind in "fb":
        filled = ~np.isnan(values) if kind == "f" else values
        for axis in [axis for axis, dim in enumerate(dims) if is_padded(dim)]:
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
    return apply_along(partial(_digest_block, dims=inner), (variable, inner), output=[], dtype="U32")


def _digest_block(block: np.ndarray, *, dims: tuple[Hashable, ...]) -> np.ndarray:
    digests = np.empty(block.shape[: block.ndim - len(dims)], dtype="U32")
    for index in np.ndindex(digests.shape):
        digests[index] = _digest(block[(*index, ...)], dims)
    return digests


def hash_manifest(manifest: Mapping[str, Any]) -> str:
    content = {key: manifest[key] for key in ("attributes", "axes", "shared", "trials")}
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def compute_manifest(cube: xr.Dataset) -> Manifest:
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
        "fingerprint": hash_manifest(content),
        "dataset": facts["dataset"],
        **content,
    }


def _is_well_formed(manifest: Manifest) -> bool:
    def holds(container: Any, outer: type, inner: type) -> bool:
        items = container.values() if isinstance(container, dict) else container
        return isinstance(container, outer) and all(isinstance(item, inner) for item in items)

    return (
        isinstance(manifest["attributes"], dict)
        and "simulated" in manifest["attributes"]
        and holds(manifest["shared"], dict, str)
        and all(holds(labels, list, str) for labels in manifest["axes"].values())
        and all(holds(digests, dict, str) for digests in manifest["trials"].values())
    )


def _read_manifest(location: Location) -> Manifest:
    remedy = "Ask for the file that `eegx fingerprint --manifest` wrote, unedited."
    file = locate(location, None, remedy)
    name = file.name("")
    try:
        manifest = parse_json(file.read("", MAX_JSON_BYTES))
        if manifest["eegx_manifest"] != MANIFEST_FORMAT:
            raise EegxError(f"{name} is a manifest of format {manifest['eegx_manifest']}. Upgrade eegx.")
        if manifest["fingerprint"] != hash_manifest(manifest):
            raise EegxError(f"{name} does not match its own fingerprint. {remedy}")
        if _is_well_formed(manifest):
            return dict(manifest)
    except EegxError:
        raise
    except FileNotFoundError:
        raise MissingPathError(f"There is no file at {name}. {remedy}") from None
    except (ValueError, KeyError, TypeError, AttributeError):
        pass
    raise EegxError(f"{name} is damaged or is not a manifest. {remedy}")


def load_manifest(source: Cube) -> Manifest:
    """Read a manifest, or compute that of a cube."""
    if isinstance(source, str | os.PathLike):
        name = str(source).partition("?")[0] if is_url(source) else os.fsdecode(source)
        if name.lower().endswith(".json") and (is_url(source) or not local_path(source).is_dir()):
            return _read_manifest(source)
    return compute_manifest(resolve_cube(source, default_name=None))


def write_manifest(cube: Cube, path: str | os.PathLike[str], *, overwrite: bool = False) -> Manifest:
    """Write a digest of each trial and variable, which `diff` compares with another lab's cube or manifest.

    Parameters
    ----------
    cube
        A cube, or its path or URL.
    path
        The manifest, ending in ``.json``.
    overwrite
        Replace a manifest that is already there.

    Returns
    -------
    dict
        The manifest. Its key ``fingerprint`` is the cube's `fingerprint`.
    """
    target = local_path(path)
    if target.suffix.lower() != ".json":
        raise EegxError(f"{target} does not end in .json. Give the manifest a name that does.")
    check_output(
        target, "a manifest", lambda file: "eegx_manifest" in read_json_object(file), overwrite=overwrite
    )
    manifest = load_manifest(cube)
    write_text(target, json.dumps(manifest, indent=1) + "\n")
    return manifest


def fingerprint(cube: Cube) -> str:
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
