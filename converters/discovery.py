"""Listing the files under a source folder."""

import os
from pathlib import Path

from eegx.bids.ledger import WORK_FOLDER
from eegx.cube.schema import natural_key


def source_files(folder: Path) -> list[Path]:
    """Every file, in natural order, but for hidden ones, macOS leftovers and eegx's own output."""
    found: list[Path] = []
    visited = set()
    for parent, folders, names in os.walk(folder, followlinks=True):
        real = os.path.realpath(parent)
        if real in visited or WORK_FOLDER in folders or "zarr.json" in names:
            folders.clear()
            continue
        visited.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith(".") and name != "__MACOSX")
        found += [Path(parent, name) for name in names if not name.startswith(".")]
    return sorted(found, key=lambda path: natural_key(path.as_posix()))
