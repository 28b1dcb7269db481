"""The files at the top of a BIDS root. What a person has edited there is kept."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path

import mne_bids

from eegx._files import write_text
from eegx._version import __version__
from eegx.bids.session_writer import quiet_mne
from eegx.bids.sources import DatasetInfo
from eegx.bids.tsv import read_tsv, write_tsv
from eegx.cube.schema import STORE_IN_BIDS, Fact, natural_key
from eegx.errors import EegxError

_PARTICIPANTS = "participants.tsv"


def _title(info: DatasetInfo) -> str:
    return f"{info.name} (simulated)" if info.simulated else info.name


def _readme(info: DatasetInfo) -> str:
    paragraphs = [
        _title(info),
        "SIMULATED DATA. No person was recorded, and no figure from it says anything about a real dataset."
        * info.simulated,
        f"Converted by eegx. The cube made from these files is {STORE_IN_BIDS}.",
        "Signals that came in separate pieces are joined, and the events tables mark each boundary. "
        "Electrode positions are those of a template, not measurements.",
        f"Licence: {info.license}" if info.license else "",
        f"Cite: {info.citation}" if info.citation else "",
    ]
    return "\n\n".join(filter(None, paragraphs)) + "\n"


def write_description(root: Path, scratch: Path, info: DatasetInfo, *, overwrite: bool) -> None:
    if overwrite or not (root / "README").exists():
        write_text(root / "README", _readme(info))
    target = root / "dataset_description.json"
    if overwrite or not target.exists():
        with quiet_mne():
            mne_bids.make_dataset_description(
                path=scratch,
                name=_title(info),
                data_license=info.license or None,
                how_to_acknowledge=info.citation or None,
                references_and_links=info.citation.splitlines() or None,
                generated_by=[{"Name": "eegx", "Version": __version__}],
            )
        (scratch / target.name).replace(target)


def write_participants(root: Path, subjects: Iterable[str], known: Mapping[str, Mapping[str, Fact]]) -> None:
    """List exactly these subjects, filling only the cells that are empty."""
    path = root / _PARTICIPANTS
    before = (
        {row.get("participant_id"): row for row in read_tsv(path, ["participant_id"])}
        if path.exists()
        else {}
    )
    rows = [
        {
            "participant_id": f"sub-{subject}",
            **{name: str(value) for name, value in known.get(subject, {}).items()},
            **before.get(f"sub-{subject}", {}),
        }
        for subject in sorted(subjects, key=natural_key)
    ]
    if {row["participant_id"]: row for row in rows} != before:
        write_tsv(path, rows)
    sidecar = path.with_suffix(".json")
    if not sidecar.exists():
        described = {
            "age": {"Description": "Age of the participant", "Units": "year"},
            "sex": {
                "Description": "Sex of the participant",
                "Levels": {"F": "female", "M": "male", "O": "other"},
            },
        }
        write_text(sidecar, json.dumps(described, indent=2) + "\n")


def read_participants(root: Path) -> dict[str, dict[str, Fact]]:
    """Sex and age by subject, where they are known."""
    path = root / _PARTICIPANTS
    people: dict[str, dict[str, Fact]] = {}
    for row in read_tsv(path, ["participant_id"]):
        person = people.setdefault(row.get("participant_id", "").removeprefix("sub-"), {})
        if "sex" in row:
            person["sex"] = row["sex"][0].upper()
        if "age" in row:
            try:
                person["age"] = float(row["age"])
            except ValueError:
                raise EegxError(
                    f"{path} gives the age '{row['age']}'. Write a number of years, or n/a."
                ) from None
    return people
