"""Writing files and folders so that an interruption leaves the old one or the new one."""

import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from eegx._utils.paths import real_path
from eegx.errors import OccupiedPathError

_DESKTOP_CLUTTER = {".ds_store", "thumbs.db", "desktop.ini"}


def is_clutter(path: Path) -> bool:
    """Whether this is one of the files that desktops leave everywhere."""
    return path.name.lower() in _DESKTOP_CLUTTER and not path.is_dir()


def list_contents(folder: Path) -> list[Path]:
    return sorted(item for item in folder.iterdir() if not is_clutter(item))


def is_vacant(path: Path) -> bool:
    path = real_path(path)
    return not path.exists() or (path.is_dir() and not list_contents(path))


def _hidden_sibling(path: Path, role: str) -> Path:
    # A name may have 255 bytes, and a character four.
    return path.with_name(f".{path.name[:55]}.{role}-{uuid.uuid4().hex[:8]}")


@contextmanager
def atomic_file(target: Path) -> Iterator[Path]:
    """Yield a hidden path to write, which takes `target`'s place if the block ends well."""
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = _hidden_sibling(target, "partial")
    try:
        yield draft
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with atomic_file(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="\n")


def replace_folder(new: Path, target: Path) -> None:
    """Put `new` in `target`'s place, deleting the old folder only once the new one stands."""
    target.parent.mkdir(parents=True, exist_ok=True)
    if not target.exists():
        new.rename(target)
        return
    old = target.rename(_hidden_sibling(target, "old"))
    try:
        new.rename(target)
    except BaseException:
        old.rename(target)
        raise
    shutil.rmtree(old)


@contextmanager
def atomic_folder(target: Path) -> Iterator[Path]:
    """Yield a hidden folder that takes `target`'s place if the block ends well."""
    target = real_path(target)
    draft = _hidden_sibling(target, "partial")
    draft.mkdir(parents=True)
    try:
        yield draft
        replace_folder(draft, target)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


@contextmanager
def lock_folder(work: Path, refusal: str) -> Iterator[None]:
    """Hold a work folder against other runs. The system frees the lock if this process dies."""
    from filelock import FileLock, Timeout

    if link := next(filter(Path.is_symlink, [work, work / "lock"]), None):
        raise OccupiedPathError(
            f"{link} is a link that eegx did not make. Remove it, or choose another path."
        )
    work.mkdir(parents=True, exist_ok=True)
    lock = FileLock(work / "lock")
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise OccupiedPathError(refusal) from None
    try:
        yield
    finally:
        lock.release()
