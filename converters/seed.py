"""SEED's Preprocessed_EEG: one MATLAB file per session, one variable per trial."""

import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import eegx_catalog
from eegx.bids import Channel, Converter, DatasetInfo, Plan, Recording, Request, Session, Trial
from eegx.cube.channels import standard_name
from eegx.errors import EegxError, listing
from eegx.simulation.signals import SignalModel

from . import matlab
from .discovery import source_files

_FACTS = eegx_catalog.load("seed")
_CHANNELS = tuple(standard_name(name) for name in _FACTS["channels"])
_CODES = [_FACTS["label_codes"][trial["label"]] for trial in _FACTS["trials"]]
_FILE_NAME = re.compile(r"(\d+)_(\d{8})\.mat", re.IGNORECASE)
# The prefix is the participant's initials, which must reach no output.
_TRIAL_VARIABLE = re.compile(r"\w*?_?eeg(\d+)", re.IGNORECASE)
_OTHER_LENGTHS = "Trial lengths differ from those of SEED's release, and are kept as they are."


def _holds_features(file: Path) -> bool:
    try:
        return any(
            name.startswith(("de_", "psd_")) and "eeg" not in name for name in matlab.variable_shapes(file)
        )
    except EegxError:
        return False


def _session_files(source: Path) -> list[Path]:
    files = [file for file in source_files(source) if _FILE_NAME.fullmatch(file.name)]
    # The feature folders use the same file names.
    named = [file for file in files if "preprocessed_eeg" in map(str.lower, file.relative_to(source).parts)]
    signals = named or [file for file in files if not _holds_features(file)]
    if not signals:
        found = "only the publisher's features" if files else "no file named like 1_20131027.mat"
        raise EegxError(f"{source} holds {found}. Give SEED's Preprocessed_EEG folder, or a folder above it.")
    return signals


def _check_labels(folder: Path) -> None:
    for file in folder.iterdir():
        if file.name.lower() == "label.mat":
            codes = matlab.read_variable(file, "label").ravel().tolist()
            if codes != _CODES:
                raise EegxError(
                    f"{file} gives the labels {codes}, and SEED's are {_CODES}. Restore the publisher's "
                    "file; for other recordings in this layout, write a recipe."
                )


def _trial_variables(file: Path) -> list[str]:
    matches = [match for name in matlab.variable_shapes(file) if (match := _TRIAL_VARIABLE.fullmatch(name))]
    matches.sort(key=lambda match: int(match[1]))
    numbers = [int(match[1]) for match in matches]
    if numbers != list(range(1, len(_CODES) + 1)):
        raise EegxError(
            f"{file} holds the trials {listing(numbers, 24) or '(none)'}, and a SEED session has 1 to "
            f"{len(_CODES)}. It is truncated or belongs to another dataset: copy or download it again."
        )
    return [match[0] for match in matches]


def _published_length(trial: dict[str, Any]) -> int:
    return _FACTS["sfreq"] * trial["seconds"] + 1


def _read(file: Path) -> Iterator[Recording]:
    simulated = matlab.is_simulated(file)
    for number, (variable, trial) in enumerate(
        zip(_trial_variables(file), _FACTS["trials"], strict=True), start=1
    ):
        data = matlab.read_variable(file, variable)
        # Several clips come from one film, so the film alone does not identify a stimulus.
        facts = {"label": trial["label"], "polarity": trial["label"], "stimulus": f"clip{number}"}
        yield Recording(
            file=file,
            data=data,
            sfreq=_FACTS["sfreq"],
            channels=[Channel(name) for name in _CHANNELS],
            trials=[
                Trial(number=number, start=0, n_samples=data.shape[-1], facts=facts | {"film": trial["film"]})
            ],
            warnings=[] if simulated or data.shape[-1] == _published_length(trial) else [_OTHER_LENGTHS],
        )


def _sessions(files: list[Path]) -> Iterator[Session]:
    by_subject: dict[str, dict[str, Path]] = {}
    for file in files:
        number, date = file.stem.split("_")
        first = by_subject.setdefault(str(int(number)), {}).setdefault(date, file)
        if first != file:
            raise EegxError(
                f"{first} and {file} are the same session. Give a folder that holds only one of them."
            )
    for subject, by_date in by_subject.items():
        # The published dates keep a session's number when an earlier session's file is not there.
        published = _FACTS["subjects"].get(subject, {}).get("dates", [])
        dates = published if set(by_date) <= set(published) else sorted(by_date)
        for date, file in by_date.items():
            yield Session(
                subject=subject, session=str(dates.index(date) + 1), files=[file], read=partial(_read, file)
            )


def _plan(request: Request) -> Plan:
    files = _session_files(request.source)
    for folder in {file.parent for file in files}:
        _check_labels(folder)
    simulated = [file for file in files if matlab.is_simulated(file)]
    if simulated and simulated != files:
        raise EegxError(
            f"{simulated[0]} is simulated, and other files in {request.source} are not. Keep them apart."
        )
    terms = {key: _FACTS[key] for key in ("license", "citation", "redistributable")}
    if simulated:
        terms = {"license": "CC0-1.0", "redistributable": True, "simulated": True}
    info = DatasetInfo(name=_FACTS["name"], line_freq=_FACTS["line_freq"], **terms)
    people = {subject: {"sex": facts["sex"]} for subject, facts in _FACTS["subjects"].items()}
    return Plan(info=info, sessions=list(_sessions(files)), participants=people)


def _simulate(
    folder: Path, *, subjects: int = 3, sessions: int = 1, duration: float | None = None, **options: Any
) -> None:
    if not (1 <= subjects <= len(_FACTS["subjects"]) and 1 <= sessions <= 3):
        raise EegxError(
            f"SEED's layout has 1 to 15 subjects and 1 to 3 sessions, not {subjects} and {sessions}."
        )
    model = SignalModel(_CHANNELS, _FACTS["sfreq"], **options)
    lengths = np.array([_published_length(trial) for trial in _FACTS["trials"]])
    if duration is not None:
        lengths = np.maximum(2, np.round(lengths / lengths.max() * duration * model.sfreq)).astype(int)
    folder = folder / "SEED_EEG" / "Preprocessed_EEG"
    folder.mkdir(parents=True)
    matlab.write_simulated(folder / "label.mat", {"label": np.array([_CODES])})
    for subject, facts in list(_FACTS["subjects"].items())[:subjects]:
        for session, date in enumerate(facts["dates"][:sessions], start=1):
            trials = {
                f"sim_eeg{number}": model.trial(subject, str(session), number, trial["label"], length).astype(
                    float
                )
                for number, (trial, length) in enumerate(zip(_FACTS["trials"], lengths, strict=True), start=1)
            }
            matlab.write_simulated(folder / f"{subject}_{date}.mat", trials)


converter = Converter(
    title=_FACTS["title"],
    plan=_plan,
    facts={key: _FACTS[key] for key in ("summary", "license", "access", "citation")},
    simulate=_simulate,
)
