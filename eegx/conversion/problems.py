"""Telling of, and recording, what a conversion skipped or found suspect."""

import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from eegx.bids.quality import Remark
from eegx.bids.sources import Session
from eegx.bids.tsv import write_changed, write_tsv
from eegx.conversion import ledger
from eegx.cube.schema import natural_key
from eegx.errors import listing, warn

TABLE = "derivatives/eegx/problems.tsv"
_SKIPPED = "Skipped: its file could not be used."


def announce(remarks: Mapping[str, Sequence[Remark]]) -> None:
    """One warning per kind of remark. `remarks` are by session title."""
    places: dict[str, dict[str, str]] = {}
    for title, session_remarks in remarks.items():
        for remark in session_remarks:
            detail = f" ({remark.detail})" if remark.detail else ""
            places.setdefault(remark.text, {}).setdefault(title, title + detail)
    for text, where in places.items():
        warn(f"{text} This concerns {listing(where.values(), 3)}; see {TABLE}.")


def record(root: Path, failed: Iterable[Session]) -> list[dict[str, Any]]:
    """Write the table of problems, and return the gaps. A gap with no trial is a whole session.

    Error messages are not stored, since they name files, and files can name people.
    """
    receipts = {
        ledger.identity(folder): receipt for folder, receipt in ledger.converted_folders(root).items()
    }
    memory = root / ledger.WORK_FOLDER / "skipped.json"
    earlier = ledger.read_state(memory) if memory.exists() else []
    absent = {
        *map(tuple, earlier),
        *((session.subject, session.session) for session in failed),
    } - receipts.keys()
    write_changed(memory, json.dumps(sorted(absent)))

    gaps: list[dict[str, Any]] = []
    rows = []
    for key in sorted({*absent, *receipts}, key=lambda key: list(map(natural_key, key))):
        place = {"subject": key[0], "session": key[1]}
        receipt = receipts.get(key, {"skipped": [None], "remarks": []})
        for trial in receipt["skipped"]:
            gaps.append(place if trial is None else {**place, "trial": trial})
            rows.append({**place, "trials": trial, "problem": _SKIPPED, "detail": ""})
        merged: dict[tuple[str, str], list[int]] = {}
        for remark in receipt["remarks"]:
            merged.setdefault((remark["text"], remark["detail"]), []).extend(remark["trials"])
        for (text, detail), trials in merged.items():
            rows.append(
                {**place, "trials": " ".join(map(str, sorted(trials))), "problem": text, "detail": detail}
            )
    if rows:
        write_tsv(root / TABLE, rows)
    else:
        (root / TABLE).unlink(missing_ok=True)
    return gaps
