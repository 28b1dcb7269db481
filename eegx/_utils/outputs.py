"""Where results go. eegx replaces only what it made, and only when asked to."""

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from eegx._utils.files import is_vacant, write_text
from eegx._utils.json_values import read_json_object, to_json_value
from eegx._utils.paths import local_path, real_path
from eegx.errors import OccupiedPathError


def check_output(
    path: Path, kind: str, is_ours: Callable[[Path], bool], *, overwrite: bool, is_folder: bool = False
) -> None:
    """Refuse a path that holds anything but `kind`, such as "a cube", which the caller agreed to replace."""
    target = real_path(local_path(path))
    if blocker := next((parent for parent in target.parents if parent.is_file()), None):
        raise OccupiedPathError(f"{blocker} is a file, so {path} cannot be made. Choose another path.")
    if is_vacant(target) if is_folder else not target.exists():
        return
    # Reading a named pipe to see whose it is would wait for ever.
    if not ((target.is_file() or target.is_dir()) and is_ours(target)):
        raise OccupiedPathError(
            f"{path} exists and is not {kind}, so it was left as it is. Choose another path."
        )
    if not overwrite:
        raise replacement_refused(path, kind)


def replacement_refused(path: Path, holds: str) -> OccupiedPathError:
    return OccupiedPathError(
        f"{path} already holds {holds}. Choose another path, or replace it with "
        "--overwrite (in Python, overwrite=True)."
    )


def read_earlier_run(folder: Path, key: str, kind: str, file: str = "results.json") -> dict[str, Any] | None:
    """The JSON `file` of an output folder, or None if the folder is vacant. One without `key` is refused."""

    def is_ours(folder: Path) -> bool:
        return key in read_json_object(folder / file)

    check_output(folder, kind, is_ours, overwrite=True, is_folder=True)
    return None if is_vacant(folder) else read_json_object(real_path(folder) / file)


def check_rerun(folder: Path, key: str, kind: str, *, overwrite: bool, **identity: Any) -> None:
    """Refuse a folder that holds anything but the same run: one whose results.json has this `identity`.

    A run whose identity is None, as with a cube in memory, is the same as no other.
    """
    earlier = read_earlier_run(folder, key, kind)
    if earlier and not (overwrite or (all(identity.values()) and identity.items() <= earlier.items())):
        raise replacement_refused(folder, f"{kind} from another run")


def write_results(folder: Path, summary: Mapping[str, Any], files: Mapping[str, str]) -> None:
    """Write results.json, which marks the folder as eegx's, and then the other files by name."""
    text = json.dumps(to_json_value(dict(summary)), indent=1, ensure_ascii=False, allow_nan=False) + "\n"
    for name, content in {"results.json": text, **files}.items():
        write_text(folder / name, content)
