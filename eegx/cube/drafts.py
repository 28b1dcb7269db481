"""The hidden folder in which a store is written, and from which an interrupted run can go on."""

import hashlib
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from eegx._utils.files import list_contents, lock_folder, replace_folder
from eegx._utils.paths import real_path
from eegx.errors import OccupiedPathError

_PARTS = re.compile(r"lock|store|trials|spent|done-[0-9a-f]{32}")


@dataclass(frozen=True)
class Draft:
    """The store without its trials' files, those files, and a receipt for each if the run can resume."""

    store: Path
    trials: Path
    receipts: Path | None


def _find_work_folder(target: Path) -> Path:
    name = os.fsencode(target.name)
    work = target.with_name(
        f".{target.name if len(name) < 240 else hashlib.sha256(name).hexdigest()}.partial"
    )
    parts = list_contents(work) if work.is_dir() else []
    if work.is_file() or any(part.is_symlink() or not _PARTS.fullmatch(part.name) for part in parts):
        raise OccupiedPathError(
            f"eegx writes {target.name} by way of {work}, which holds something else. "
            "Move that, or choose another path."
        )
    return work


@contextmanager
def open_draft(target: Path, token: str | None) -> Iterator[Draft]:
    """Yield the draft, which replaces `target` if the block ends well.

    With a `token`, which names the computation, an unfinished draft is kept for the next run that has it.
    """
    target = real_path(target)
    work = _find_work_folder(target)
    refusal = f"Another run is writing {target}. Wait for it, or choose another path."
    with lock_folder(work, refusal):
        draft = Draft(work / "store", work / "trials", work / f"done-{token}" if token else None)
        resumable = False
        try:
            if not (draft.receipts and draft.receipts.exists()):
                for folder in filter(Path.is_dir, list(work.iterdir())):
                    shutil.rmtree(folder)
            shutil.rmtree(draft.store, ignore_errors=True)
            draft.trials.mkdir(exist_ok=True)
            yield draft
            # The receipts go first: they must never vouch for files that have been moved.
            if draft.receipts and draft.receipts.exists():
                draft.receipts.rename(work / "spent")
            for folder in draft.trials.glob("*/c"):
                folder.rename(draft.store / folder.parent.name / "c")
            replace_folder(draft.store, target)
        except BaseException:
            resumable = draft.receipts is not None and any(draft.receipts.glob("*/*"))
            raise
        finally:
            if not resumable:
                shutil.rmtree(work, ignore_errors=True)
