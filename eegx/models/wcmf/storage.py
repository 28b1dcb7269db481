"""Weights and matrices as .npz files of plain arrays, which `numpy.load` reads without pickle."""

import json
import os
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from eegx._utils.files import atomic_file
from eegx._utils.json_values import to_json_value
from eegx._utils.outputs import check_output
from eegx.errors import EegxError, missing_path
from eegx.models.wcmf.weights import check_weights

WCMF_FORMAT = 1
PathLike = str | os.PathLike[str]
_UNREADABLE = (EOFError, KeyError, ValueError, TypeError, IndexError, zipfile.BadZipFile, zlib.error)


def _read(path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
        arrays = dict(archive)
    header = json.loads(arrays.pop("header").item())
    return {key: header[key] for key in ("eegx_wcmf", "holds")} | header, arrays


def _holds(path: Path, holds: str) -> bool:
    try:
        return bool(_read(path)[0]["holds"] == holds)
    except (OSError, *_UNREADABLE):
        return False


def write_arrays(
    path: PathLike, holds: str, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray], overwrite: bool
) -> None:
    path = Path(path).expanduser()
    check_output(path, f"a WCMF {holds} file", lambda file: _holds(file, holds), overwrite=overwrite)
    stored: dict[str, Any] = {
        name: np.array(array.tolist(), dtype=str) if array.dtype.kind in "OT" else array
        for name, array in arrays.items()
    }
    text = json.dumps(to_json_value({"eegx_wcmf": WCMF_FORMAT, "holds": holds, **header}))
    with atomic_file(path) as draft, draft.open("wb") as file:
        np.savez_compressed(file, header=np.array(text), **stored)


@contextmanager
def reading(path: PathLike, holds: str) -> Iterator[tuple[dict[str, Any], dict[str, np.ndarray]]]:
    """The header and the arrays. What goes wrong in the block is put down to the file."""
    path = Path(path).expanduser()
    if not path.exists():
        raise missing_path(path, f"Give a saved WCMF {holds} file.")
    try:
        header, arrays = _read(path)
        if header["eegx_wcmf"] != WCMF_FORMAT:
            raise EegxError(
                f"{path} is in WCMF format {header['eegx_wcmf']}, and this eegx reads format {WCMF_FORMAT}. "
                "Upgrade eegx."
            )
        if header["holds"] != holds:
            raise EegxError(f"{path} is a WCMF {header['holds']} file. Read it with load_{header['holds']}.")
        yield header, arrays
    except EegxError:
        raise
    except (IsADirectoryError, *_UNREADABLE) as error:
        raise EegxError(
            f"{path} is damaged or is not a WCMF {holds} file ({error}). Copy it again, or save it anew."
        ) from error


def save_weights(weights: xr.DataArray, path: PathLike, *, overwrite: bool = False) -> None:
    """Write weights, or any selection or merge of them, to an .npz file.

    Parameters
    ----------
    weights
        What `corrected_weights`, its siblings or `merge_weights` returned.
    path
        The file.
    overwrite
        Replace weights that are there. No other file is ever replaced.
    """
    check_weights(weights)
    coords = {str(name): coord for name, coord in weights.coords.items()}
    header = {"dims": weights.dims, "coords": {name: coord.dims for name, coord in coords.items()}}
    arrays = {name: coord.to_numpy() for name, coord in coords.items()} | {"weights": weights.to_numpy()}
    write_arrays(path, "weights", header | {"attrs": weights.attrs}, arrays, overwrite)


def load_weights(path: PathLike) -> xr.DataArray:
    """Read the file that `save_weights` wrote."""
    with reading(path, "weights") as (header, arrays):
        coords = {
            name: (dims, arrays[name].astype(object) if arrays[name].dtype.kind == "U" else arrays[name])
            for name, dims in header["coords"].items()
        }
        return xr.DataArray(arrays["weights"], coords, header["dims"], "weight", header["attrs"])
