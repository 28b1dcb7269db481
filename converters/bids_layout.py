"""Finding a BIDS dataset's recordings, and the metadata files that each inherits."""

import json
from pathlib import Path
from typing import Any

from eegx import EegxError
from eegx.bids.helpers import (
    STORE_IN_BIDS,
    WORK_FOLDER,
    column_name,
    counted,
    decode_text,
    is_undecoded,
    natural_key,
    read_limited,
    unknown_name,
)

from .discovery import source_files
from .formats.opening import RECORDINGS, suffix_of

DESCRIPTION = "dataset_description.json"


def entities(file: Path) -> dict[str, str]:
    return dict(part.split("-", 1) for part in file.name.split("_") if "-" in part)


def inherited_files(file: Path, root: Path, ending: str) -> list[Path]:
    """The metadata files that apply to a recording, the most specific last."""

    def parts(path: Path) -> set[tuple[str, str]]:
        # A recording has no space, and its positions may be in any. A run is a number.
        named = entities(path).items()
        return {(key, value.lstrip("0") if key == "run" else value) for key, value in named if key != "space"}

    stated = parts(file)

    def applies(other: Path) -> bool:
        is_subset = parts(other) <= stated
        return is_subset and other.name.rpartition("_")[2] == ending and not other.name.startswith(".")

    def closeness(other: Path) -> tuple[int, bool, str]:
        return len(entities(other)), entities(other).items() <= entities(file).items(), other.name

    return [
        other
        for folder in reversed(file.parents)
        if folder.is_relative_to(root)
        for other in sorted(folder.glob(f"*{ending}"), key=closeness)
        if applies(other)
    ]


def find_nearest_table(file: Path, root: Path, ending: str, warnings: list[str]) -> list[Path]:
    """The one table that applies to a recording, or none. A file of no bytes only adds to `warnings`."""
    tables = inherited_files(file, root, ending)[-1:]
    if tables and tables[0].exists() and not tables[0].stat().st_size:
        warnings.append(f"Some {ending} files are empty, and are left out.")
        return []
    return tables


def read_json(file: Path) -> dict[str, Any]:
    text = decode_text(file, read_limited(file, 20, "a JSON sidecar"))
    if is_undecoded(text):
        raise EegxError(f"{file} is in a legacy code page, and BIDS requires UTF-8. Save it as UTF-8.")
    try:
        # Python and MATLAB write NaN, which is not JSON and must not reach the output.
        content = json.loads(text, parse_constant=lambda _: "n/a")
    except (ValueError, RecursionError) as error:
        raise EegxError(f"{file} is not valid JSON ({error}). Correct it.") from None
    if not isinstance(content, dict):
        raise EegxError(f"{file} holds no JSON object. Put its entries between {{ and }}.")
    return content


def read_sidecar(file: Path, root: Path, ending: str) -> dict[str, Any]:
    """The entries of every JSON file that applies, with the more specific overriding."""
    return {
        key: value for path in inherited_files(file, root, ending) for key, value in read_json(path).items()
    }


def column_entry(sidecar: dict[str, Any], column: str, key: str) -> Any:
    """What a table's sidecar says of a column, such as its Units."""
    for name, entry in sidecar.items():
        if column_name(name) == column and isinstance(entry, dict):
            return entry.get(key)
    return None


def find_root(source: Path) -> Path:
    if (source / WORK_FOLDER).is_dir() and not (source / STORE_IN_BIDS).is_dir():
        raise EegxError(f"{source} is an unfinished conversion. Run its command again first.")
    if (source / DESCRIPTION).is_file():
        return source
    folders = [file.parent for file in source_files(source) if file.name == DESCRIPTION]
    roots = [folder for folder in folders if not any(other in folder.parents for other in folders)]
    if len(roots) != 1:
        raise EegxError(
            f"{source} holds {counted(len(roots), 'BIDS dataset')}. Give the folder with {DESCRIPTION}."
        )
    return roots[0]


def find_recordings(root: Path, task: str | None) -> list[Path]:
    candidates = [*root.glob("sub-*/eeg/sub-*_eeg.*"), *root.glob("sub-*/ses-*/eeg/sub-*_eeg.*")]
    files = [file for file in candidates if suffix_of(file) in RECORDINGS]
    files.sort(key=lambda file: natural_key(file.name))
    if not files:
        raise EegxError(
            f"{root} has no recording like sub-01/eeg/sub-01_task-x_eeg.edf. Give an EEG-BIDS dataset."
        )
    tasks = dict.fromkeys(entities(file).get("task", "") for file in files)
    if task is not None and task not in tasks:
        raise unknown_name("task", task, tasks)
    return [file for file in files if task in (None, entities(file).get("task"))]
