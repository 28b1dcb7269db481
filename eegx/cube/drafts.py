"""The hidden folder in which a store is written, and from which an interrupted run can go on."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from eegx._utils.files import lock_folder, replace_folder


@dataclass(frozen=True)
class Draft:
    """The store without its trials' files, those files, and a receipt for each if the run can resume."""

    store: Path
    trials: Path
    receipts: Path | None


@contextmanager
def draft_of(target: Path, token: str | None) -> Iterator[Draft]:
    """Yield the draft, which replaces `target` if the block ends well.

    With a `token`, which names the computation, an unfinished draft is kept for the next run that has it.
    """
    target = Path(os.path.realpath(target))
    work = target.with_name(f".{target.name}.partial")
    refusal = f"Another run is writing {target}. Wait for it, or choose another path."
    with lock_folder(work, refusal):
        draft = Draft(work / "store", work / "trials", work / f"done-{token}" if token else None)
        resumable = False
        try:
            if not (draft.receipts and draft.receipts.exists()):
                for folder in filter(Path.is_dir, list(work.iterdir())):
                    shutil.rmtree(folder)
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
