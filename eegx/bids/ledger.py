"""What an output folder already holds, so that a conversion can go on from there and spoil nothing."""

import hashlib
import json
import shutil
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any, Literal

from filelock import FileLock, Timeout

from eegx._files import contents, is_vacant
from eegx.bids.sources import Plan, Session
from eegx.errors import OccupiedPathError

WORK_FOLDER = ".eegx"
# This sits inside the session's folder, so the two appear together or not at all.
_RECEIPT = ".eegx-source.json"


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def _checksum(file: Path) -> int:
    checksum = 0
    with file.open("rb") as stream:
        while block := stream.read(2**20):
            checksum = zlib.crc32(block, checksum)
    return checksum


def _stamps(session: Session) -> list[list[int]]:
    return [[status.st_size, status.st_mtime_ns] for status in (file.stat() for file in session.files)]


def settings_digest(plan: Plan) -> str:
    return digest([asdict(plan.info), plan.settings])


def session_folder(root: Path, session: Session) -> Path:
    return root / f"sub-{session.subject}" / f"ses-{session.session}"


def converted_folders(root: Path) -> dict[Path, dict[str, Any]]:
    """Each finished session's folder, with its receipt."""
    receipts = sorted(root.glob(f"sub-*/ses-*/{_RECEIPT}"))
    return {receipt.parent: json.loads(receipt.read_bytes()) for receipt in receipts}


def write_receipt(folder: Path, session: Session, settings: str) -> None:
    """Record what a session was made from. File names stay out: they can name a participant."""
    receipt = {
        "settings": settings,
        "session_settings": digest(session.settings),
        "stamps": _stamps(session),
        "checksums": [_checksum(file) for file in session.files],
    }
    (folder / _RECEIPT).write_text(json.dumps(receipt), encoding="utf-8")


def session_state(root: Path, session: Session) -> Literal["new", "same", "different"]:
    folder = session_folder(root, session)
    if is_vacant(folder):
        return "new"
    if not (folder / _RECEIPT).exists():
        return "different"
    receipt = json.loads((folder / _RECEIPT).read_bytes())
    same = receipt["session_settings"] == digest(session.settings) and (
        receipt["stamps"] == _stamps(session)
        or receipt["checksums"] == [_checksum(file) for file in session.files]
    )
    return "same" if same else "different"


@contextmanager
def claimed(root: Path, dataset: str) -> Iterator[Path]:
    """Hold `root` for one conversion of `dataset`, and yield an empty scratch folder inside it."""
    work = root / WORK_FOLDER
    if not (is_vacant(root) or work.is_dir()):
        raise OccupiedPathError(
            f"{root} already holds something that eegx did not convert. Choose a new or empty folder."
        )
    existed = root.exists()
    work.mkdir(parents=True, exist_ok=True)
    lock = FileLock(work / "lock")
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise OccupiedPathError(
            f"Another conversion is writing to {root}. Wait for it to end, or choose another folder."
        ) from None
    scratch, owner = work / "scratch", work / "dataset"
    try:
        if contents(root) == [work] or not owner.exists():
            owner.write_text(dataset, encoding="utf-8")
        if (held := owner.read_text(encoding="utf-8")) != dataset:
            raise OccupiedPathError(
                f"{root} holds the dataset '{held}', not '{dataset}'. Choose another folder."
            )
        shutil.rmtree(scratch, ignore_errors=True)
        scratch.mkdir()
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        if contents(root) == [work]:
            shutil.rmtree(work if existed else root, ignore_errors=True)
        lock.release()
