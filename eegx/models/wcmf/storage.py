"""Weights and matrices as .npz files of plain arrays, which `numpy.load` reads without pickle."""

import json
import os
import tokenize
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
from eegx._utils.npy import check_array_header, open_member
from eegx._utils.outputs import check_output
from eegx._utils.paths import local_path
from eegx.errors import EegxError, missing_path
from eegx.models.wcmf.weights import check_weights

WCMF_FORMAT = 1
PathLike = str | os.PathLike[str]
MAX_MEGABYTES = 512
_MAX_ARRAYS = 64
# RuntimeError covers an encrypted member, and JSON that is nested too deeply.
_UNREADABLE = (
    *(EOFError, LookupError, ValueError, TypeError, AttributeError, RuntimeError, SyntaxError),
    *(tokenize.TokenError, zipfile.BadZipFile, zlib.error),
)


def _read_array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> np.ndarray:
    with open_member(archive, member.filename) as stream:
        check_array_header(stream, member.file_size)
        stream.seek(0)
        return np.lib.format.read_array(stream, allow_pickle=False)


def _read(path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    if not path.is_file():
        raise ValueError("it is not a regular file")
    too_large = EegxError(
        f"{path} holds more than {MAX_MEGABYTES} MB, the limit for a WCMF file. "
        "Ask its maker for fewer subjects or features in one file."
    )
    if path.stat().st_size > MAX_MEGABYTES * 2**20:
        raise too_large
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
        if sum(member.file_size for member in members) > MAX_MEGABYTES * 2**20:
            raise too_large
        if len(members) > _MAX_ARRAYS:
            raise ValueError("it holds too many arrays")
        arrays = {member.filename.removesuffix(".npy"): _read_array(archive, member) for member in members}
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
    path = local_path(path, "path")
    check_output(path, f"a WCMF {holds} file", lambda file: _holds(file, holds), overwrite=overwrite)
    stored: dict[str, Any] = {
        name: np.array(array.tolist(), dtype=str) if array.dtype.kind in "OT" else array
        for name, array in arrays.items()
    }
    text = json.dumps(to_json_value({"eegx_wcmf": WCMF_FORMAT, "holds": holds, **header}))
    if sum(array.nbytes for array in stored.values()) + 4 * len(text) > (MAX_MEGABYTES - 1) * 2**20:
        raise EegxError(
            f"{path} would hold more than {MAX_MEGABYTES} MB, the limit for a WCMF file. "
            "Save fewer subjects or features in one file."
        )
    with atomic_file(path) as draft, draft.open("wb") as file:
        np.savez_compressed(file, header=np.array(text), **stored)


@contextmanager
def open_arrays(path: PathLike, holds: str) -> Iterator[tuple[dict[str, Any], dict[str, np.ndarray]]]:
    """The header and the arrays. What goes wrong in the block is put down to the file."""
    path = local_path(path, "path")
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
    except _UNREADABLE as error:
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
    with open_arrays(path, "weights") as (header, arrays):
        coords = {
            name: (dims, arrays[name].astype(object) if arrays[name].dtype.kind == "U" else arrays[name])
            for name, dims in header["coords"].items()
        }
        return xr.DataArray(arrays["weights"], coords, header["dims"], "weight", header["attrs"])
