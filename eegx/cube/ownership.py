"""Telling the files of a stored cube from those that a user put beside them."""

import hashlib
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from eegx._utils.files import is_clutter
from eegx._utils.json_values import read_json_object
from eegx._utils.outputs import check_output
from eegx._utils.paths import real_path
from eegx.cube import limits
from eegx.cube.layout import DATA_CARD, MANIFEST, SUMS
from eegx.cube.locations import Archive, DamagedFileError, Files, Folder
from eegx.errors import EegxError, OccupiedPathError, listing

# An array's or group's metadata, or a chunk in either of Zarr's spellings.
_STORED_FILE = re.compile(r"zarr\.json|(c|\d+)([/.]\d+)*")


def read_sums(files: Files) -> dict[str, str]:
    """The digest of each file that was packed, by its path."""
    lines = files.read(SUMS, limits.ARCHIVE_DIRECTORY_BYTES).decode(errors="replace").split("\n")
    return {key: digest for digest, _, key in (line.partition("  ") for line in lines) if key}


def _is_cube_store(path: Path) -> bool:
    attrs = read_json_object(path / "zarr.json").get("attributes")
    return isinstance(attrs, dict) and "eegx_format" in attrs


def _list_unpacked_extras(store: Path) -> list[str]:
    """The data card, manifest and sums of an unpacked archive, unless they were edited."""
    try:
        sums, files = read_sums(Folder(store)), Folder(store)
        contents = {
            key: files.read(key, limits.CHUNK_BYTES)
            for key in (DATA_CARD, MANIFEST)
            if (store / key).exists()
        }
    except (FileNotFoundError, EegxError):
        return []
    unedited = [key for key, data in contents.items() if hashlib.sha256(data).hexdigest() == sums.get(key)]
    return [SUMS, *unedited] if MANIFEST in sums else []


def find_added_files(store: Path) -> Iterator[str]:
    """The files in a cube's folder that are no part of the cube."""
    consolidated = read_json_object(store / "zarr.json").get("consolidated_metadata")
    if isinstance(consolidated, dict) and isinstance(consolidated.get("metadata"), dict):
        nodes = set(consolidated["metadata"])
    else:
        nodes = {item.name for item in store.iterdir() if "shape" in read_json_object(item / "zarr.json")}
    known = {"zarr.json", *_list_unpacked_extras(store)}
    for folder, subfolders, names in os.walk(store):
        for name in sorted([*names, *(name for name in subfolders if Path(folder, name).is_symlink())]):
            key = (file := Path(folder, name)).relative_to(store).as_posix()
            parts = key.split("/")
            is_stored = any(
                "/".join(parts[:depth]) in nodes and _STORED_FILE.fullmatch("/".join(parts[depth:]))
                for depth in (1, 2)
            )
            # macOS writes a ._ file beside each file on a foreign disk.
            if not (is_stored or key in known or is_clutter(file) or name.startswith("._")):
                yield key


def _refuse_added(path: Path, added: list[str]) -> None:
    if added:
        raise OccupiedPathError(
            f"{path} also holds {listing(added, 3)}, which eegx did not write, so it was left as it is. "
            "Move what you added, or choose another path."
        )


def check_target(path: Path, *, overwrite: bool) -> None:
    """Refuse to save a cube where anything else would be lost."""
    check_output(path, "an eegx cube", _is_cube_store, overwrite=overwrite, is_folder=True)
    if (store := real_path(path)).exists():
        _refuse_added(path, list(find_added_files(store)))


def _is_packed_cube(path: Path) -> bool:
    try:
        return path.is_file() and {SUMS, MANIFEST, "zarr.json"} <= Archive(Folder(path)).members.keys()
    except EegxError:
        return False


def check_archive_target(path: Path, *, overwrite: bool) -> None:
    check_output(path, "a packed cube", _is_packed_cube, overwrite=overwrite)
    if real_path(path).exists():
        archive = Archive(Folder(real_path(path)))
        with suppress(DamagedFileError):
            packed = {SUMS, *read_sums(archive)}
            _refuse_added(
                path, [key for key in archive.members if key not in packed and not key.endswith("/")]
            )
