"""SEED-IV: trials and the publisher's features, in a folder per session."""

import re
from pathlib import Path

import eegx_catalog
from eegx import EegxError
from eegx.bids import Plan, Request, Session

from . import publisher
from . import seed_family as family
from .discovery import folder_names, source_files

_FACTS = eegx_catalog.load("seed-iv")
_FILE_NAME = re.compile(r"(\d+)_(\d{8})\.mat", re.IGNORECASE)
_WINDOW = 4


def _clips(session: str) -> list[family.Clip]:
    facts = _FACTS["sessions"][session]
    return [
        family.Clip(
            publisher.clip_facts(_FACTS["labels"][code], f"session{session}-clip{number}", number),
            range(_WINDOW * windows, _WINDOW * (windows + 1)),
        )
        for number, (code, windows) in enumerate(zip(facts["codes"], facts["windows"], strict=True), start=1)
    ]


def _files_by_form(source: Path) -> dict[str, list[Path]]:
    forms: dict[str, list[Path]] = {"raw": [], "features": []}
    for files in family.by_folder([file for file in source_files(source) if _FILE_NAME.fullmatch(file.name)]):
        folders, shapes = folder_names(files[0], source)[-2:], family.mat_content(files)
        if any(name.startswith("eye_") for name in [*folders, *(shapes or ())]):
            continue
        features = family.holds_features(shapes) if shapes else "eeg_feature_smooth" in folders
        forms["features" if features else "raw"] += files
    return forms | {"features-moving-average": forms["features"]}


def _identity(file: Path, source: Path) -> tuple[str, str]:
    """Each session has its own labels, so its number is never guessed."""
    number, date = file.stem.split("_")
    subject, dates = str(int(number)), _FACTS["subjects"].get(str(int(number)), {}).get("dates", [])
    sessions = {str(dates.index(date) + 1)} if date in dates else set()
    sessions.update(re.findall(r"^(?:session[ _-]?)?([123])$", folder_names(file, source)[-1]))
    if len(sessions) != 1:
        cause = "lies in the folder of another session than its date's" if sessions else "shows no session"
        raise EegxError(
            f"{file} {cause}, and the labels depend on it. Put it back into the publisher's folder 1, 2 or 3."
        )
    return subject, sessions.pop()


def _plan(request: Request) -> Plan:
    forms = _files_by_form(request.source)
    form, notes = publisher.choose_form(_FACTS, request, forms)
    layout = None if form == "raw" else family.feature_layout(_WINDOW, family.smoothing_of(form))
    sessions = []
    for file in forms[form]:
        subject, session = _identity(file, request.source)
        clips = _clips(session)
        part = (
            family.features_part(file, clips, layout, _FACTS)
            if layout
            else family.trials_part(file, clips, _FACTS)
        )
        sessions.append(Session(subject=subject, session=session, parts=[part]))
    return Plan(
        info=publisher.dataset_info(_FACTS, forms[form]),
        form=form,
        sessions=sessions,
        participants=publisher.sexes(_FACTS),
        features=layout,
        notes=notes,
    )


converter = publisher.converter_of(_FACTS, plan=_plan)
