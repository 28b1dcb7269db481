"""Finding the store that a path or URL means, and checking its description."""

import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote

from eegx._utils.json_values import parse_json
from eegx._utils.paths import is_url, local_path, real_path
from eegx.cube import limits
from eegx.cube.layout import CHECKSUMS
from eegx.cube.locations import Archive, Below, DamagedFileError, Files, Folder
from eegx.cube.nodes import Node, check_limits, find_coordinates, parse_arrays
from eegx.cube.remote import Http, RefusedError, Remote, open_remote, subfolder
from eegx.cube.schema import FORMAT, STORE_IN_BIDS
from eegx.errors import EegxError, MissingPathError, missing_path

REMEDY = "Copy the cube again, or make it anew."
EDITED = "If it was edited with another tool, read it with xarray.open_zarr and write it with eegx.save."
_GIVE = "Give a cube's .zarr folder or .zip archive, or a folder written by `eegx convert`."
Location = str | os.PathLike[str]


@dataclass(frozen=True)
class Store:
    """A store whose metadata passed every check.

    `description` is the root zarr.json, `attrs` its attributes and `entries` its consolidated metadata.
    `checksums` holds the attributes of that group, if eegx wrote the store. The `lazy` arrays stay on disk.
    """

    files: Files
    description: bytes
    attrs: Mapping[str, Any]
    entries: Mapping[str, Any]
    arrays: Mapping[str, Node]
    lazy: set[str]
    checksums: Mapping[str, Any]

    @property
    def text_limit(self) -> int:
        """The bytes that one chunk of text may unpack to. No shape tells how long a text is."""
        texts = [node for node in self.arrays.values() if node.data_type == "string"]
        return limits.TEXT_BYTES // max(1, sum(node.count_chunks(node.shape) for node in texts))


def is_results(attrs: Mapping[Any, Any]) -> bool:
    """Whether these are the attributes of an evaluation's results, which are stored like a cube."""
    return "eegx_results" in attrs


def read_entries(files: Files, root: Mapping[str, Any]) -> dict[str, Any]:
    """The metadata of every array and group, by name."""
    if consolidated := root.get("consolidated_metadata"):
        return dict(consolidated["metadata"])
    if not isinstance(files, Folder):
        raise EegxError(
            f"{files.name('')} lacks consolidated metadata. Open a local copy, and save it again."
        )
    entries, size = {}, 0
    for folder in sorted(files.root.iterdir()):
        if os.path.lexists(folder / "zarr.json"):
            size += files.size(key := f"{folder.name}/zarr.json")
            limits.check_size(f"The metadata of {files.name('')}", size, limits.DESCRIPTION_BYTES)
            entries[folder.name] = parse_json(files.read(key, limits.DESCRIPTION_BYTES))
    return entries


def check_store(
    files: Files, description: bytes, root: Mapping[str, Any], entries: Mapping[str, Any]
) -> Store:
    attrs, where = root["attributes"], files.name("")
    arrays = parse_arrays(entries, where)
    coordinates = find_coordinates(attrs, entries)
    lazy = {
        name for name, node in arrays.items() if node.is_bulk and name not in coordinates and "/" not in name
    }
    lazy |= {name for name in arrays if f"{CHECKSUMS}/{name}" in arrays}
    check_limits(arrays, set() if is_results(attrs) else lazy, where)
    sums = entries.get(CHECKSUMS, {}).get("attributes", {})
    return Store(files, description, attrs, entries, arrays, lazy, sums if "sha256" in sums else {})


def _read_store(files: Files) -> Store:
    try:
        description = files.read("zarr.json", limits.DESCRIPTION_BYTES)
        root = parse_json(description)
        version = root["attributes"]["eegx_format"]
    except EegxError:
        raise
    except (DamagedFileError, ValueError, KeyError, TypeError):
        raise EegxError(
            f"{files.name('zarr.json')} is damaged or does not describe an eegx cube. If the store came "
            "from another tool, read it with xarray.open_zarr and write it with eegx.save."
        ) from None
    if version != FORMAT:
        raise EegxError(
            f"{files.name('')} is in cube format {version}, and this eegx reads format {FORMAT}. "
            "Upgrade eegx."
        )
    try:
        return check_store(files, description, root, read_entries(files, root))
    except EegxError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, FileNotFoundError) as error:
        raise EegxError(f"{files.name('zarr.json')} is damaged ({error!r}). {REMEDY}") from error


def locate(location: Location, storage_options: Mapping[str, Any] | None, remedy: str) -> Folder | Remote:
    """The file or folder that a caller named. Only text that starts with a scheme and :// is a URL."""
    if not isinstance(location, str | os.PathLike):
        raise EegxError(f"Expected a path or URL and got a {type(location).__name__}. {remedy}")
    if not isinstance(storage_options or {}, Mapping):
        raise EegxError(f"storage_options is {storage_options!r}. Give a dict, such as {{'anon': True}}.")
    if isinstance(location, str) and location.startswith("file://"):
        path = location.removeprefix("file://")
        location = path if os.path.lexists(path) else unquote(path)
    if is_url(location):
        return open_remote(str(location), storage_options or {})
    local = local_path(location)
    if not os.path.exists(real_path(local)):  # noqa: PTH110  (Path.exists raises for a long name)
        raise missing_path(local, remedy)
    return Folder(real_path(local))


def _is_archive(root: Folder | Remote) -> bool:
    if isinstance(root, Folder):
        return not root.root.is_dir()
    # Repositories serve archives at addresses such as /files/123/content.
    return root.name("").lower().endswith(".zip") or root.is_zip()


def _candidates(root: Folder | Remote) -> Iterator[Files]:
    if not _is_archive(root):
        yield root
        yield (
            Folder(real_path(root.root / STORE_IN_BIDS))
            if isinstance(root, Folder)
            else subfolder(root, STORE_IN_BIDS)
        )
        return
    try:
        archive = Archive(root)
    except FileNotFoundError:
        raise MissingPathError(f"{root.name('')} does not exist. Check the address.") from None
    yield archive
    # An archive made by hand usually has the store in a folder.
    roots = [name for name in archive.members if name.endswith(("/zarr.json", "/.zgroup"))]
    yield from (Below(archive, name.rpartition("/")[0]) for name in sorted(roots, key=len)[:1])


def find_store(location: Location, storage_options: Mapping[str, Any] | None = None) -> Store:
    root = locate(location, storage_options, _GIVE)
    tried, refusal = [], None
    for files in _candidates(root):
        try:
            return _read_store(files)
        except FileNotFoundError:
            tried.append(files)
        except RefusedError as error:
            tried.append(files)
            refusal = refusal or error
    for files in tried:
        with suppress(FileNotFoundError, RefusedError):
            files.size(".zgroup")
            raise EegxError(
                f"{files.name('')} is a Zarr 2 store, and a cube is Zarr 3. If you trust it, convert it: "
                "eegx.save(xarray.open_zarr(old), new)."
            )
    if isinstance(root, Http) and refusal is None:
        # An archive that the server refuses must not be reported as an empty folder.
        with suppress(FileNotFoundError):
            root.read("", 1, (0, 1))
    raise refusal or EegxError(
        f"{root.name('')} holds no cube. {_GIVE} If a conversion was interrupted, run the same command again."
    )
