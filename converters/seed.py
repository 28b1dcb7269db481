"""SEED: preprocessed trials, continuous recordings, and the publisher's features."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import eegx_catalog
from eegx import EegxError
from eegx.bids import Plan, Request, Session
from eegx.bids.helpers import listing
from eegx.simulation import SignalModel

from . import publisher
from . import seed_family as family
from .discovery import folder_names, side_files, source_files
from .formats import matlab
from .time_tables import read_times

_FACTS = eegx_catalog.load("seed")
_CODES = [_FACTS["label_codes"][trial["label"]] for trial in _FACTS["trials"]]
# Several clips come from one film, so the film alone does not identify a stimulus.
_CLIPS = [
    family.Clip(
        publisher.clip_facts(trial["label"], f"clip{number}", number) | {"film": trial["film"]},
        range(trial["seconds"], trial["seconds"] + 1),
    )
    for number, trial in enumerate(_FACTS["trials"], start=1)
]
# The oldest release has people's names for numbers, and some users have put session numbers for dates.
_MAT_NAME = re.compile(r"(\d+)_(\d{8}|[123])\.mat|([^\W\d_]+)_(\d{8})\.mat", re.IGNORECASE)
_CNT_NAME = re.compile(r"\d+_[123]\.cnt", re.IGNORECASE)
_DATES = {subject: person["dates"] for subject, person in _FACTS["subjects"].items()}


def _mat_forms(files: Sequence[Path], source: Path) -> list[str]:
    """The forms that one folder's files can be read as."""
    folders, shapes = "/".join(folder_names(files[0], source)[-2:]), family.mat_content(files)
    if not (family.holds_features(shapes) if shapes else "feature" in folders):
        return ["preprocessed"]
    if named := re.findall(r"extractedfeatures(_4s)?", folders):
        four_seconds = bool(named[-1])
    else:
        # Only the 1 s files have the asymmetry features.
        windows = (shapes or {}).get("de_LDS1", ())[1:2]
        four_seconds = "dasm_LDS1" not in (shapes or {}) and windows != (_CLIPS[0].seconds[0],)
    form = "features-4s" if four_seconds else "features"
    return [form, f"{form}-moving-average"]


def _files_by_form(source: Path) -> dict[str, list[Path]]:
    files = source_files(source)
    raw = [file for file in files if _CNT_NAME.fullmatch(file.name)]
    # SEED_Multimodal repeats the recordings of twelve subjects.
    forms = {"raw": [file for file in raw if "seed_multimodal" not in folder_names(file, source)] or raw}
    for folder in family.by_folder([file for file in files if _MAT_NAME.fullmatch(file.name)]):
        for form in _mat_forms(folder, source):
            forms.setdefault(form, []).extend(folder)
    return forms


def _numbers_by_dates(people: Mapping[str, Mapping[str, Path]]) -> dict[str, str]:
    """The subject number of each name in the oldest release."""
    options = {
        name: [subject for subject, dates in _DATES.items() if set(people[name]) <= set(dates)]
        for name in sorted(people)
    }
    certain = {candidates[0] for candidates in options.values() if len(candidates) == 1}
    for name, candidates in options.items():
        if len(candidates) > 1:
            options[name] = [subject for subject in candidates if subject not in certain]
    numbers = {}
    for name, candidates in options.items():
        # People who share their dates are told apart by the alphabet, which the numbers follow.
        rivals = [other for other in options if options[other] == candidates]
        if len(rivals) != len(candidates):
            fitting = f"the subjects {listing(candidates)}" if candidates else "no subject"
            raise EegxError(
                f"The dates of {listing(people[name].values())} fit {fitting}. "
                "Add that person's other sessions, or rename the files like 1_20131027.mat."
            )
        numbers[name] = candidates[rivals.index(name)]
    return numbers


def _identities(files: Sequence[Path]) -> tuple[dict[Path, tuple[str, str]], bool]:
    """Each file's subject and session, and whether the subjects are still names."""
    people: dict[str, dict[str, Path]] = {}
    for file in files:
        person, when = file.stem.lower().split("_")
        first = people.setdefault(str(int(person)) if person.isdigit() else person, {}).setdefault(when, file)
        if first != file:
            raise EegxError(
                f"{first} and {file} are the same session. Give a folder that holds only one of them."
            )
    named = {name: by_date for name, by_date in people.items() if not name.isdigit()}
    known_dates = {date for dates in _DATES.values() for date in dates}
    anonymize = len(named) == len(people) and not any(
        known_dates & by_date.keys() for by_date in named.values()
    )
    numbers = {} if anonymize else _numbers_by_dates(named)
    identities = {}
    for person, by_date in people.items():
        subject = numbers.get(person, person)
        # The published dates keep a session's number when an earlier session's file is not there.
        dates = sorted(when for when in by_date if len(when) > 1)
        dates = _DATES[subject] if subject in _DATES and set(dates) <= set(_DATES[subject]) else dates
        for when, file in by_date.items():
            identities[file] = subject, when if len(when) == 1 else str(dates.index(when) + 1)
    return identities, anonymize


def _times(folder: Path) -> tuple[list[tuple[float, float]], list[str]]:
    if tables := side_files(folder, r"time\.txt"):
        return [(start / 1000, end / 1000) for start, end in read_times(tables[0], len(_CLIPS))[None]], []
    note = "There is no time.txt beside the recordings, so the published trial times are used."
    return [(trial["start"], trial["start"] + trial["seconds"]) for trial in _FACTS["trials"]], [note]


def _plan(request: Request) -> Plan:
    forms = _files_by_form(request.source)
    form, notes = publisher.choose_form(_FACTS, request, forms)
    files, layout, times = forms[form], None, None
    if form == "raw":
        times, more_notes = _times(files[0].parent)
        notes += more_notes
        parts = {file: family.continuous_part(file, _CLIPS, times, _FACTS) for file in files}
    elif form == "preprocessed":
        parts = {file: family.trials_part(file, _CLIPS, _FACTS) for file in files}
    else:
        layout = family.feature_layout(4 if "4s" in form else 1, family.smoothing_of(form))
        parts = {file: family.features_part(file, _CLIPS, layout, _FACTS) for file in files}
    folders = {folder for file in files for folder in file.parents[:2]}
    for file in source_files(request.source):
        if file.name.lower() == "label.mat" and file.parent in folders:
            publisher.check_label_file(file, "label", _CODES, _FACTS)
    identities, anonymize = _identities(files)
    return Plan(
        info=publisher.dataset_info(_FACTS, files),
        form=form,
        sessions=[
            Session(subject=subject, session=session, parts=[parts[file]])
            for file, (subject, session) in identities.items()
        ],
        participants=publisher.sexes(_FACTS),
        settings={"trial times": times},
        anonymize=anonymize,
        features=layout,
        notes=notes,
        warnings=["No file has one of SEED's dates, so subjects are numbered by name."] if anonymize else [],
    )


def _simulate(
    folder: Path, *, subjects: int = 3, sessions: int = 1, duration: float | None = None, **options: Any
) -> None:
    if not (1 <= subjects <= len(_FACTS["subjects"]) and 1 <= sessions <= 3):
        raise EegxError(
            f"SEED's layout has 1 to 15 subjects and 1 to 3 sessions, not {subjects} and {sessions}."
        )
    model = SignalModel(family.CHANNELS, family.SFREQ, **options)
    lengths = np.array([family.SFREQ * trial["seconds"] + 1 for trial in _FACTS["trials"]])
    if duration is not None:
        lengths = np.maximum(2, np.round(lengths / lengths.max() * duration * model.sfreq)).astype(int)
    folder = folder / "SEED_EEG" / "Preprocessed_EEG"
    folder.mkdir(parents=True)
    matlab.write_simulated(folder / "label.mat", {"label": np.array([_CODES])})
    for subject, facts in list(_FACTS["subjects"].items())[:subjects]:
        for session, date in enumerate(facts["dates"][:sessions], start=1):
            trials = {}
            for number, (trial, length) in enumerate(zip(_FACTS["trials"], lengths, strict=True), start=1):
                values = model.trial(subject, str(session), number, trial["label"], length)
                trials[f"sim_eeg{number}"] = values.astype(float)
            matlab.write_simulated(folder / f"{subject}_{date}.mat", trials)


converter = publisher.converter_of(_FACTS, plan=_plan, simulate=_simulate)
