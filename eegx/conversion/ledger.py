"""What an output folder already holds, so that a conversion can go on from there and spoil nothing."""

import hashlib
import json
import re
import shutil
import uuid
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Literal

from eegx._utils.files import is_clutter, is_vacant, list_contents, lock_folder, write_text
from eegx._utils.json_values import parse_json
from eegx.bids.sources import Session
from eegx.cube.ownership import find_added_files
from eegx.cube.schema import STORE_IN_BIDS, WORK_FOLDER
from eegx.errors import EegxError, OccupiedPathError, listing

# This sits inside the session's folder, so the two appear together or not at all.
_RECEIPT = ".eegx-source.json"
_BULK = (".eeg", ".npz")
_RECEIPT_KEYS = {"settings", "session_settings", "stamps", "checksums", "fingerprints", "sizes", "metadata"}
_DRAFT = re.compile(r"\..+\.partial-[0-9a-f]{8}")

Receipt = dict[str, Any]


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def read_state(file: Path) -> Any:
    try:
        return parse_json(file.read_bytes())
    except ValueError:
        raise EegxError(f"{file} is damaged. Delete it, and convert again with --overwrite.") from None


def _read_receipt(folder: Path) -> Receipt:
    with suppress(EegxError):
        if isinstance(receipt := read_state(folder / _RECEIPT), dict) and receipt.keys() >= _RECEIPT_KEYS:
            return receipt
    raise EegxError(f"{folder / _RECEIPT} is damaged. Move the folder {folder} away, and convert again.")


def checksum(file: Path) -> int | None:
    """None for a file that cannot be read; reading its signal will say why."""
    with suppress(OSError), file.open("rb") as stream:
        value = 0
        while block := stream.read(2**20):
            value = zlib.crc32(block, value)
        return value
    return None


def fingerprint(file: Path) -> str | None:
    """Recognises a file by its opening values, past the part of a header that holds a date or a name."""
    with suppress(OSError), file.open("rb") as stream:
        if content := stream.read(2**20)[184:]:
            return hashlib.sha256(content).hexdigest()[:16]
    return None


def _stamp(file: Path) -> list[int] | None:
    return [(status := file.stat()).st_size, status.st_mtime_ns] if file.exists() else None


def session_folder(root: Path, session: Session) -> Path:
    return root / f"sub-{session.subject}" / f"ses-{session.session}"


def converted_folders(root: Path) -> dict[Path, Receipt]:
    """Each finished session's folder, with its receipt."""
    return {file.parent: _read_receipt(file.parent) for file in sorted(root.glob(f"sub-*/ses-*/{_RECEIPT}"))}


def identity(folder: Path) -> tuple[str, str]:
    return folder.parent.name.removeprefix("sub-"), folder.name.removeprefix("ses-")


def untimed_sessions(root: Path) -> set[tuple[str, str]]:
    """The sessions from a release that kept no `recording`, `onset` and `order`."""
    return {identity(folder) for folder, receipt in converted_folders(root).items() if "timed" not in receipt}


def source_record(session: Session) -> Receipt:
    """What a session is made from. File names stay out: they can name a participant."""
    return {
        "session_settings": digest(session.settings),
        "stamps": list(map(_stamp, session.files)),
        "checksums": list(map(checksum, session.files)),
        "fingerprints": list(filter(None, map(fingerprint, session.files))),
    }


def _outputs(folder: Path) -> dict[str, Any]:
    files = sorted(file for file in folder.rglob("sub-*") if file.is_file())
    return {
        "sizes": {file.name: file.stat().st_size for file in files if file.suffix in _BULK},
        "metadata": {file.name: checksum(file) for file in files if file.suffix not in _BULK},
    }


def write_receipt(folder: Path, receipt: Mapping[str, Any]) -> None:
    (folder / _RECEIPT).write_text(
        json.dumps({**receipt, **_outputs(folder), "timed": True}), encoding="utf-8"
    )


def session_state(root: Path, session: Session, *, skip_bad: bool) -> Literal["due", "done", "different"]:
    """A session with a gap or a lost file is due again, unless that would undo a person's edits."""
    folder = session_folder(root, session)
    if is_vacant(folder):
        return "due"
    if not (folder / _RECEIPT).exists():
        return "different"
    receipt, outputs = _read_receipt(folder), _outputs(folder)
    same = receipt["session_settings"] == digest(session.settings) and (
        receipt["stamps"] == list(map(_stamp, session.files))
        or receipt["checksums"] == list(map(checksum, session.files))
    )
    whole = outputs["sizes"] == receipt["sizes"] and outputs["metadata"].keys() >= receipt["metadata"].keys()
    if same and whole and (skip_bad or not receipt["skipped"]):
        return "done"
    edited = not outputs["metadata"].items() <= receipt["metadata"].items()
    return "due" if (same or receipt["skipped"]) and not edited else "different"


def _added_files(folder: Path) -> list[Path]:
    """The files in a session's folder that its receipt does not list."""
    receipt = _read_receipt(folder) if (folder / _RECEIPT).exists() else {"sizes": {}, "metadata": {}}
    written = {_RECEIPT, *receipt["sizes"], *receipt["metadata"]}
    return [
        file
        for file in sorted(folder.rglob("*"))
        if (file.is_symlink() or not file.is_dir())
        and not (file.name in written and file.parent in (folder, folder / "eeg"))
        and not (is_clutter(file) or file.name.startswith("._"))
    ]


def check_replaceable(root: Path, folders: Iterable[Path]) -> None:
    """Refuse to replace the cube and these sessions' folders if anything but eegx's files would go."""
    store = root / STORE_IN_BIDS
    added = [store / name for name in find_added_files(store)] if store.is_dir() else []
    for folder in [store, *folders]:
        if folder.is_file():
            added.append(folder)
        elif folder != store and folder.is_dir():
            added += _added_files(folder)
    if added:
        raise OccupiedPathError(
            f"{root} holds {listing((file.relative_to(root) for file in added), 3)}, which eegx did not "
            "write and this conversion would remove. Move what you added, or choose another folder."
        )


def remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        if not folder.is_symlink() and not list_contents(folder):
            shutil.rmtree(folder)


def discard(path: Path, scratch: Path) -> None:
    """Remove a folder in one step, so that no part of it is ever left under its name."""
    moved = scratch / f"old-{uuid.uuid4().hex}"
    try:
        path.rename(moved)
    except FileNotFoundError:
        return
    shutil.rmtree(moved, ignore_errors=True)


def check_output(root: Path, dataset: str) -> None:
    work, owner = root / WORK_FOLDER, root / WORK_FOLDER / "dataset"
    if not (is_vacant(root) or work.is_dir()):
        raise OccupiedPathError(
            f"{root} already holds something that eegx did not convert. Choose a new or empty folder."
        )
    if owner.exists() and list_contents(root) != [work] and (name := owner.read_text("utf-8")) != dataset:
        raise OccupiedPathError(f"{root} holds the dataset '{name}', not '{dataset}'. Choose another folder.")


@contextmanager
def claim_root(root: Path, dataset: str) -> Iterator[Path]:
    """Hold `root` for one conversion of `dataset`, and yield an empty scratch folder inside it."""
    check_output(root, dataset)
    work, existed = root / WORK_FOLDER, root.exists()
    refusal = f"Another conversion is writing to {root}. Wait for it to end, or choose another folder."
    with lock_folder(work, refusal):
        try:
            check_output(root, dataset)
            if list_contents(root) == [work] or not (work / "dataset").exists():
                write_text(work / "dataset", dataset)
            # Cluster workers of a killed run lose their scratch folder, and so their way into the tree.
            shutil.rmtree(work / "scratch", ignore_errors=True)
            for folder in (root, work, (root / STORE_IN_BIDS).parent):
                for draft in folder.glob(".*.partial-*"):
                    if _DRAFT.fullmatch(draft.name) and draft.is_file():
                        draft.unlink()
            scratch = work / "scratch" / uuid.uuid4().hex[:8]
            scratch.mkdir(parents=True)
            yield scratch
        finally:
            shutil.rmtree(work / "scratch", ignore_errors=True)
            if list_contents(root) == [work]:
                shutil.rmtree(work, ignore_errors=True)
                if not existed:
                    remove_if_empty(root)
