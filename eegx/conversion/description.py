"""The files at the top of a BIDS root.

eegx remembers what it last put there, and changes only what still stands as it left it. So a person's
edits survive, and a corrected recipe or participants table still takes effect.
"""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import mne_bids

from eegx._tables.people import person
from eegx._tables.reading import Row, column_name, read_table
from eegx._tables.text import decode_text
from eegx._utils.quiet import quiet_mne
from eegx._version import __version__
from eegx.bids.sources import DatasetInfo, Plan
from eegx.bids.tsv import write_changed, write_tsv
from eegx.conversion.ledger import WORK_FOLDER, read_state
from eegx.cube.schema import STORE_IN_BIDS, Fact, natural_key
from eegx.errors import EegxError

_SIMULATED = (
    "SIMULATED DATA. No person was recorded, and no figure from it says anything about a real dataset."
)
_PARTICIPANTS = "participants.tsv"
_PARTICIPANT_COLUMNS = {
    "age": {"Description": "Age of the participant", "Units": "year"},
    "sex": {"Description": "Sex of the participant", "Levels": {"F": "female", "M": "male", "O": "other"}},
}


def _title(info: DatasetInfo) -> str:
    return f"{info.name} (simulated)" if info.simulated else info.name


def _readme(plan: Plan) -> str:
    info = plan.info
    paragraphs = [
        _title(info),
        _SIMULATED if info.simulated else "",
        f"Converted by eegx. The cube made from these files is {STORE_IN_BIDS}.",
        "The sessions hold the publisher's features and no signals. Events place the trials end to end."
        if plan.features
        else "Signals that came in separate pieces are joined, and the events tables mark each boundary.",
        "Electrode positions are the source's where it has any, and otherwise a template's.",
        f"Licence: {info.license}" if info.license else "",
        f"Cite: {info.citation}" if info.citation else "",
    ]
    return "\n\n".join(filter(None, paragraphs)) + "\n"


def _make_description(scratch: Path, info: DatasetInfo) -> dict[str, Any]:
    with quiet_mne():
        mne_bids.make_dataset_description(
            path=scratch,
            name=_title(info),
            data_license=info.license or None,
            how_to_acknowledge=info.citation or None,
            references_and_links=info.citation.splitlines() or None,
            generated_by=[{"Name": "eegx", "Version": __version__}],
        )
    return json.loads((scratch / "dataset_description.json").read_bytes())


def _merge_edits(
    present: Mapping[str, Any], earlier: Mapping[str, Any], now: Mapping[str, Any]
) -> dict[str, Any]:
    entries = {
        key: now.get(key) if present.get(key) == earlier.get(key) else present.get(key)
        for key in [*present, *now]
    }
    return {key: value for key, value in entries.items() if value is not None}


def _write_description(path: Path, earlier: Mapping[str, Any], now: Mapping[str, Any]) -> None:
    try:
        present = dict(json.loads(path.read_bytes())) if path.exists() else None
    except (ValueError, TypeError) as error:
        raise EegxError(f"{path} is not valid JSON ({error}). Correct or delete it.") from None
    if (merged := now if present is None else _merge_edits(present, earlier, now)) != present:
        write_changed(path, json.dumps(merged, indent=4, ensure_ascii=False) + "\n")


def _participant_rows(path: Path) -> dict[str, Row]:
    rows: dict[str, Row] = {}
    for row in read_table(path, ["participant_id"]):
        if rows.setdefault(row.text("participant_id").removeprefix("sub-"), row) is not row:
            raise row.error("this participant is listed twice. Keep one row.")
    return rows


def _write_participants(path: Path, earlier: Mapping[str, Any], now: Mapping[str, Any]) -> None:
    rows = _participant_rows(path) if path.exists() else {}
    present = {subject: {name: row.text(name) for name in row.cells} for subject, row in rows.items()}
    merged = {
        subject: _merge_edits(present[subject], earlier.get(subject, {}), cells)
        if subject in present
        else cells
        for subject, cells in now.items()
    }
    # Rows that a person added, perhaps for subjects still to come, stay.
    merged |= {subject: cells for subject, cells in present.items() if subject not in {*earlier, *now}}
    if merged != present:
        # Columns keep the spelling that a person gave them, and stay even if they are still empty.
        header = decode_text(path, path.read_bytes()).partition("\n")[0].split("\t") if rows else []
        spellings = {column_name(name): name for name in header if "participant_id" in header}
        blank = dict.fromkeys(["participant_id", *filter(None, spellings.values())])
        write_tsv(
            path,
            [
                blank | {spellings.get(name, name): cell for name, cell in row.items()}
                for row in merged.values()
            ],
        )


def _describe_derivative(folder: Path, raw: Mapping[str, Any]) -> None:
    kept = {key: raw[key] for key in ("BIDSVersion", "License", "GeneratedBy") if key in raw}
    description = {"Name": f"{raw['Name']}: the eegx cube", "DatasetType": "derivative", **kept}
    for name, text in {
        "dataset_description.json": json.dumps(description, indent=4, ensure_ascii=False),
        ".bidsignore": "cube.zarr\nproblems.tsv",
    }.items():
        if not (folder / name).exists():
            write_changed(folder / name, text + "\n")


def write_top_files(root: Path, scratch: Path, plan: Plan, subjects: Iterable[str]) -> None:
    memory = root / WORK_FOLDER / "generated.json"
    earlier = read_state(memory) if memory.exists() else {}
    people = {}
    for subject in sorted(subjects, key=natural_key):
        known = plan.participants.get(subject, {})
        cells = {name: value if isinstance(value, str) else f"{value:g}" for name, value in known.items()}
        # A subject's source may be gone by now, and what was known of them stays.
        people[subject] = {
            "participant_id": f"sub-{subject}",
            **earlier.get("people", {}).get(subject, {}),
            **cells,
        }
    now: dict[str, Any] = {
        "readme": _readme(plan),
        "about": _make_description(scratch, plan.info),
        "people": people,
    }

    readme = root / "README"
    if not any(root.glob("README*")) or (
        readme.exists() and readme.read_bytes() == earlier.get("readme", "").encode()
    ):
        write_changed(readme, now["readme"])
    _write_description(root / "dataset_description.json", earlier.get("about", {}), now["about"])
    _write_participants(root / _PARTICIPANTS, earlier.get("people", {}), people)
    if not (sidecar := root / "participants.json").exists():
        write_changed(sidecar, json.dumps(_PARTICIPANT_COLUMNS, indent=2) + "\n")
    if plan.features and not (ignored := root / ".bidsignore").exists():
        write_changed(ignored, "*_features.npz\n")
    _describe_derivative((root / STORE_IN_BIDS).parent, now["about"])
    write_changed(memory, json.dumps(now))


def read_participants(root: Path) -> dict[str, dict[str, Fact]]:
    """Sex and age by subject, where they are known."""
    return {subject: person(row) for subject, row in _participant_rows(root / _PARTICIPANTS).items()}
