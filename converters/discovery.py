"""Listing the files under a source folder."""

import os
import re
from contextlib import suppress
from pathlib import Path

from eegx.bids.helpers import WORK_FOLDER, natural_key


def source_files(folder: Path, *, hidden_folders: str = "") -> list[Path]:
    """Every file, in natural order, but for hidden ones, macOS leftovers and eegx's own output.

    Hidden folders whose names match the pattern `hidden_folders` are entered all the same.
    """
    files: list[Path] = []
    visited, entered = set(), rf"(?is)(?!__MACOSX$)[^.].*|{hidden_folders}"
    for parent, folders, names in os.walk(folder, followlinks=True):
        real = os.path.realpath(parent)
        if real in visited or WORK_FOLDER in folders or "zarr.json" in names:
            folders.clear()
            continue
        visited.add(real)
        folders[:] = sorted(name for name in folders if re.fullmatch(entered, name))
        files += [Path(parent, name) for name in names if not name.startswith((".", "~$"))]
    return sorted(files, key=lambda path: natural_key(path.as_posix()))


def folder_names(file: Path, source: Path) -> list[str]:
    """The folders from `source` itself down to the file, in lower case."""
    return [name.lower() for name in (source.resolve().name, *file.relative_to(source).parts[:-1])]


def side_files(source: Path, pattern: str) -> list[Path]:
    """Files with such a name under `source`, or else just above it, or in a metadata folder beside it."""
    name = re.compile(pattern, re.IGNORECASE)
    if files := [file for file in source_files(source) if name.fullmatch(file.name)]:
        return files
    with suppress(OSError):
        neighbours = sorted(source.resolve().parent.iterdir())
        folders = [item for item in neighbours if item.name.lower().startswith("metadata") and item.is_dir()]
        files = [*neighbours, *(file for folder in folders for file in source_files(folder))]
        return [file for file in files if name.fullmatch(file.name)]
    return []
