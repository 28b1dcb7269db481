"""Finding the store that a path or URL means, and checking its description."""

import json
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from eegx.cube.locations import Archive, Below, DamagedFileError, Files, Folder, Remote, is_url
from eegx.cube.schema import FORMAT, STORE_IN_BIDS
from eegx.errors import EegxError, MissingPathError, missing_path

REMEDY = "Copy the cube again, or make it anew."
_GIVE = "Give a cube's .zarr folder or .zip archive, or a folder written by `eegx convert`."
# Zarr loads a codec by the name that a store gives, so a stranger's store may name only these.
_CODECS = {"bytes", "vlen-utf8", "transpose", "sharding_indexed", "blosc", "zstd", "gzip", "crc32c"}


@dataclass(frozen=True)
class Store:
    """`description` is the root zarr.json, and `nodes` the entries of its consolidated metadata."""

    files: Files
    description: bytes
    nodes: Mapping[str, Any]


def _format_of(description: bytes) -> Any:
    try:
        return json.loads(description)["attributes"]["eegx_format"]
    except (ValueError, KeyError, TypeError, RecursionError):
        return None


def is_cube_store(path: Path) -> bool:
    try:
        return _format_of((path / "zarr.json").read_bytes()) is not None
    except OSError:
        return False


def is_safe_name(name: str) -> bool:
    """Whether a path stays inside the store."""
    return all(re.fullmatch(r"[^\\:\0]+", part) and part.strip(".") for part in name.split("/"))


def _codec_names(codecs: list[dict[str, Any]]) -> Iterator[str]:
    for codec in codecs:
        yield codec["name"]
        settings = codec.get("configuration", {})
        yield from _codec_names([*settings.get("codecs", []), *settings.get("index_codecs", [])])


def _nodes(files: Files, description: bytes) -> dict[str, Any]:
    consolidated = json.loads(description).get("consolidated_metadata")
    if consolidated:
        nodes = consolidated["metadata"]
    elif isinstance(files, Folder):
        nodes = {file.parent.name: json.loads(file.read_bytes()) for file in files.root.glob("*/zarr.json")}
    else:
        raise EegxError(
            f"{files.name('')} lacks consolidated metadata. Open a local copy, and save it again."
        )
    for name, node in nodes.items():
        if not is_safe_name(name):
            raise EegxError(
                f"{files.name('zarr.json')} names '{name}', which lies outside the store. {REMEDY}"
            )
        if foreign := set(_codec_names(node.get("codecs", []))) - _CODECS:
            raise EegxError(
                f"`{name}` in {files.name('')} needs the codec '{foreign.pop()}', which is not part of the "
                "cube format and will not be run. Ask for a copy written by eegx.save."
            )
    return dict(nodes)


def _candidates(location: str, storage_options: Mapping[str, Any]) -> list[Files]:
    root: Folder | Remote
    if is_url(location):
        root = Remote(location, storage_options)
        if not urlsplit(location).path.lower().endswith(".zip"):
            return [root, Remote(root.name(STORE_IN_BIDS), storage_options)]
    else:
        path = Path(location).expanduser()
        if not path.exists():
            raise missing_path(path, _GIVE)
        root = Folder(path.resolve())
        if path.is_dir():
            return [root, Folder(root.root / STORE_IN_BIDS)]
    try:
        archive = Archive(root)
    except FileNotFoundError:
        raise MissingPathError(f"{location} does not exist. Check the address.") from None
    # An archive made by hand usually has the store in a folder.
    inner = [name.removesuffix("/zarr.json") for name in archive.members if name.endswith("/zarr.json")]
    return [archive, *(Below(archive, folder) for folder in sorted(inner, key=len)[:1])]


def find_store(path: str | os.PathLike[str], storage_options: Mapping[str, Any] | None = None) -> Store:
    location = os.fspath(path)
    for files in _candidates(location, storage_options or {}):
        try:
            description = files.read("zarr.json")
        except FileNotFoundError:
            continue
        except DamagedFileError:
            description = b""
        version = _format_of(description)
        if version is None:
            raise EegxError(
                f"{files.name('zarr.json')} is damaged or does not describe an eegx cube. If the store came "
                "from another tool, read it with xarray.open_zarr and write it with eegx.save."
            )
        if version != FORMAT:
            raise EegxError(
                f"{files.name('')} is in cube format {version}, and this eegx reads format {FORMAT}. "
                "Upgrade eegx."
            )
        try:
            return Store(files, description, _nodes(files, description))
        except EegxError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise EegxError(f"{files.name('zarr.json')} is damaged ({error!r}). {REMEDY}") from error
    raise EegxError(
        f"{location} holds no cube. {_GIVE} If a conversion was interrupted, run the same command again."
    )
