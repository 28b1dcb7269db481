"""GAMEEMO: one recording of each game, as text or as a MATLAB file."""

import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import eegx_catalog
from eegx import EegxError
from eegx.bids import Channel, Part, Plan, Recording, Request, Session, Trial
from eegx.bids.helpers import listing, standard_name

from . import publisher
from .discovery import source_files
from .formats import matlab
from .formats.delimited import read_matrix

_FACTS = eegx_catalog.load("gameemo")
_CHANNELS = _FACTS["channels"]
_FILE_NAME = re.compile(r"S(\d+)G([1-4])All(Raw)?Channels\.(csv|csv\.gz|mat)", re.IGNORECASE)
_ONE_RECORDING = (
    "GAMEEMO has one recording for each class and subject, so a split within a subject tests on parts of "
    "its training recordings. Evaluate across subjects."
)


def _read_columns(file: Path) -> tuple[list[np.ndarray], list[str]]:
    matrix = read_matrix(file)
    names = [standard_name(name) for name in matrix.column_names or []]
    if lacking := [name for name in _CHANNELS if names.count(name) != 1]:
        raise EegxError(f"{file} needs one column for each of {listing(lacking)}. Get the publisher's file.")
    columns = [names.index(name) for name in _CHANNELS]
    warnings = [*matrix.warnings, *matrix.check_numbers(columns)]
    if matrix.cut_line:
        raise EegxError(f"{file} ends within line {matrix.cut_line}. Copy or download it again.")
    return [matrix.values[:, column] for column in columns], warnings


def _read_variables(file: Path) -> list[np.ndarray]:
    rows = [np.squeeze(values) for values in matlab.read_variables(file, _CHANNELS).values()]
    if any(row.shape != (rows[0].size,) for row in rows):
        raise EegxError(f"The channels in {file} are not vectors of one length. Get the publisher's file.")
    return rows


def _read(file: Path, game: int) -> Iterator[Recording]:
    rows, warnings = (_read_variables(file), []) if file.suffix.lower() == ".mat" else _read_columns(file)
    data = np.stack(rows)
    if data.shape[1] != _FACTS["n_samples"]:
        warnings.append(publisher.other_lengths(_FACTS))
    yield Recording(
        file=file,
        data=data,
        sfreq=_FACTS["sfreq"],
        channels=[Channel(name) for name in _CHANNELS],
        trials=[Trial(number=game, start=0, n_samples=data.shape[1], facts=_FACTS["games"][game - 1])],
        warnings=warnings,
    )


def _measure() -> tuple[int, float]:
    return len(_CHANNELS) * _FACTS["n_samples"], _FACTS["sfreq"]


def _form(file: Path) -> str:
    """Subject 26's raw files are named like preprocessed ones, so the folder decides where there is one."""
    folders = "/".join(file.absolute().parts[-3:-1]).lower()
    stated = re.findall(r"(raw|preprocessed)[ _]eeg[ _]data", folders)
    stage = stated[-1] if stated else "raw" if "raw" in file.name.lower() else "preprocessed"
    return f"{stage}-mat" if file.suffix.lower() == ".mat" else stage


def _is_stray(file: Path) -> bool:
    """The download has a second folder of subject 26 inside that of subject 28."""
    return len({part.upper() for part in file.parts if re.fullmatch(r"\(S\d+\)", part, re.IGNORECASE)}) > 1


def _plan(request: Request) -> Plan:
    forms: dict[str, list[Path]] = {}
    games = {}
    for file in source_files(request.source.absolute(), hidden_folders=r"\.(csv|mat)[ _]format"):
        if match := _FILE_NAME.fullmatch(file.name):
            forms.setdefault(_form(file), []).append(file)
            games[file] = int(match[1]), int(match[2])
    form, notes = publisher.choose_form(_FACTS, request, forms)
    files: dict[tuple[int, int], Path] = {}
    for file in sorted(forms[form], key=_is_stray):
        if (first := files.setdefault(games[file], file)) != file:
            if _is_stray(first) or not _is_stray(file):
                raise EegxError(f"{first} and {file} are the same recording. Keep only one of them.")
            notes.append(f"A second copy of subject {games[file][0]}, in another's folder, is left out.")
    parts: dict[str, list[Part]] = {}
    for (subject, game), file in sorted(files.items()):
        part = Part(files=[file], read=partial(_read, file, game), measure=_measure, trials=[game])
        parts.setdefault(str(subject), []).append(part)
    return Plan(
        info=publisher.dataset_info(_FACTS, forms[form]),
        form=form,
        sessions=[Session(subject=subject, session="1", parts=parts[subject]) for subject in parts],
        notes=[*dict.fromkeys(notes), _ONE_RECORDING],
    )


converter = publisher.converter_of(_FACTS, plan=_plan)
