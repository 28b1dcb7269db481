"""MPED: raw segments and the publisher's features. Its files carry the participants' names."""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np

import eegx_catalog
from eegx import EegxError
from eegx.bids import (
    Channel,
    FeatureLayout,
    FeatureTrial,
    Part,
    Period,
    Plan,
    Recording,
    Request,
    Session,
    Trial,
)
from eegx.bids.helpers import channel_kind, standard_name

from . import publisher
from .discovery import folder_names, source_files
from .formats import matlab

_FACTS = eegx_catalog.load("mped")
_RAW_NAME = re.compile(r"(.+)_(d{1,2})\.mat", re.IGNORECASE)
_RAW_VARIABLE = r"raw_eeg(\d+)"
_REST, _UNDEFINED = 0, 8
_NAMED = [Channel(name, channel_kind(name)) for name in map(standard_name, _FACTS["channels"])]
_ROWS = [*_NAMED, *(Channel(f"Row{row}", "misc", "") for row in range(len(_NAMED) + 1, _FACTS["n_rows"] + 1))]
_RAW_CODES = [code for codes in _FACTS["sessions"].values() for code in codes]
_FEATURE_CODES = [code for code in _RAW_CODES if code != _UNDEFINED]
_FILTER_BANDS = (*publisher.BANDS, "whole")
# By folder, the variables that hold a feature by band. The other two folders have a variable per band.
_BANDED = {"stft": ["STFT"], "psd": ["PSD"], "hhs": ["hhs_A", "hhs_E"]}
_FOLDERS = (*_BANDED, "hjorth", "hoc")
_LAYOUT = FeatureLayout(
    window=1,
    sfreq=_FACTS["sfreq"],
    dims={
        **{name.lower(): ("channel", "band") for names in _BANDED.values() for name in names},
        "hjorth": ("channel", "filter_band", "hjorth_parameter"),
        "hoc": ("channel", "filter_band", "hoc_order"),
    },
    labels={
        "channel": [channel.name for channel in _NAMED if channel.kind == "eeg"],
        "band": publisher.BANDS,
        "filter_band": _FILTER_BANDS,
        "hjorth_parameter": [1, 2, 3],
        "hoc_order": list(range(1, 21)),
    },
)


def _trial_facts(session: str) -> list[dict[str, str | float]]:
    codes = [code for code in _FACTS["sessions"][session] if code not in (_REST, _UNDEFINED)]
    first = (int(session) - 1) * len(codes)
    return [
        publisher.clip_facts(_FACTS["labels"][code], f"clip{first + order}", order)
        for order, code in enumerate(codes, start=1)
    ]


def _read_raw(file: Path, session: str) -> Iterator[Recording]:
    codes = _FACTS["sessions"][session]
    numbers = range((int(session) - 1) * len(codes) + 1, int(session) * len(codes) + 1)
    variables = publisher.numbered_variables(
        file, matlab.variable_shapes(file), _RAW_VARIABLE, numbers, _FACTS
    )
    clips = enumerate(_trial_facts(session), start=1)
    for variable, code in zip(variables, codes, strict=True):
        data, trials, periods = matlab.read_variable(file, variable), [], []
        if code in (_REST, _UNDEFINED):
            periods = [
                Period(name="rest" if code == _REST else "undefined", start=0, n_samples=data.shape[-1])
            ]
        else:
            number, facts = next(clips)
            trials = [Trial(number=number, start=0, n_samples=data.shape[-1], facts=facts)]
        yield Recording(
            file=file, data=data, sfreq=_FACTS["sfreq"], channels=_ROWS, trials=trials, periods=periods
        )


def _raw_sessions(files: Sequence[Path]) -> Iterator[Session]:
    for file in files:
        name, _, letters = file.stem.lower().rpartition("_")
        session = str(len(letters))
        measure = partial(publisher.count_values, file, _RAW_VARIABLE, _FACTS["sfreq"])
        part = Part(files=[file], read=partial(_read_raw, file, session), measure=measure)
        yield Session(subject=name, session=session, parts=[part])


def _clip_cells(file: Path, variable: str, session: str) -> list[np.ndarray]:
    """(window, channel, feature) of each of a session's clips. Each half of the cells begins with a rest."""
    cells, half = matlab.read_cells(file, variable), len(_FEATURE_CODES) // 2
    if len(cells) != len(_FEATURE_CODES) or any(cell.ndim != 3 for cell in cells):
        raise EegxError(
            f"'{variable}' in {file} is not {len(_FEATURE_CODES)} cells of channels by windows by features. "
            "Restore the publisher's file."
        )
    first = (int(session) - 1) * half
    return [cell.swapaxes(0, 1).astype(np.float32) for cell in cells[first + 1 : first + half]]


def _folder_features(folder: str, file: Path, session: str) -> dict[str, list[np.ndarray]]:
    shapes = matlab.variable_shapes(file, nested=False)
    if folder in _BANDED:
        names = [name for name in _BANDED[folder] if name in shapes] or _BANDED[folder]
        return {name.lower(): _clip_cells(file, name, session) for name in names}
    bands = [
        _clip_cells(file, "all" if name == "whole" and "all" in shapes else name, session)
        for name in _FILTER_BANDS
    ]
    if any(len({cell.shape for cell in clip}) > 1 for clip in zip(*bands, strict=True)):
        raise EegxError(f"The bands in {file} differ in shape. Restore the publisher's file.")
    return {folder: [np.stack(clip, axis=2) for clip in zip(*bands, strict=True)]}


def _read_features(files: Mapping[str, Path], session: str) -> Iterator[FeatureTrial]:
    features: dict[str, list[np.ndarray]] = {}
    for folder, file in files.items():
        features |= _folder_features(folder, file, session)
    for index, facts in enumerate(_trial_facts(session)):
        values = {name: clips[index] for name, clips in features.items()}
        yield FeatureTrial(file=next(iter(files.values())), number=index + 1, values=values, facts=facts)


def _measure_features(files: Sequence[Path]) -> tuple[int, float]:
    """One session's half of files of 8-byte values that hardly compress."""
    return sum(file.stat().st_size for file in files) // 16, _FACTS["sfreq"]


def _feature_sessions(files: Sequence[Path], source: Path) -> Iterator[Session]:
    people: dict[str, dict[str, Path]] = {}
    for file in files:
        first = people.setdefault(file.stem.lower(), {}).setdefault(folder_names(file, source)[-1], file)
        if first != file:
            raise EegxError(
                f"{first} and {file} are the same features. Give a folder that holds only one of them."
            )
    folders = {folder for by_folder in people.values() for folder in by_folder}
    for name, by_folder in people.items():
        paths = list(by_folder.values())
        for session in _FACTS["sessions"]:
            part = Part(
                files=paths,
                read=partial(_read_features, by_folder, session),
                measure=partial(_measure_features, paths),
            )
            if lacking := sorted(folders - by_folder.keys()):
                error = EegxError(
                    f"{paths[0]} has no twin in the folder {lacking[0].upper()}. Copy it there again."
                )
                part = publisher.failing_part(paths, error)
            yield Session(subject=name, session=session, parts=[part])


def _plan(request: Request) -> Plan:
    source, files = request.source, source_files(request.source)
    mats = [file for file in files if file.suffix.lower() == ".mat" and "label" not in file.stem.lower()]
    # The other sensors' folders may use the same names.
    mats = [file for file in mats if not any(name.startswith("gsr") for name in folder_names(file, source))]
    forms = {
        "raw": [file for file in mats if _RAW_NAME.fullmatch(file.name)],
        "features": [file for file in mats if folder_names(file, source)[-1] in _FOLDERS],
    }
    form, notes = publisher.choose_form(_FACTS, request, forms)
    if form == "raw":
        sessions = list(_raw_sessions(forms[form]))
        label_file, variable, codes = "raw_eeg_label.mat", "eeg_label", _RAW_CODES
        notes.append(
            "MPED states no row order or unit. Assumed: NeuroScan's 64 channels, then 3 others, in µV."
        )
    else:
        sessions = list(_feature_sessions(forms[form], source))
        label_file, variable, codes = "label.mat", "label", _FEATURE_CODES
    for file in files:
        if file.name.lower() == label_file:
            publisher.check_label_file(file, variable, codes, _FACTS)
    if len({session.subject for session in sessions}) != _FACTS["n_subjects"]:
        notes.append(
            "Subjects are numbered by name. Without all 23, the numbers differ from a full conversion's."
        )
    return Plan(
        info=publisher.dataset_info(_FACTS, forms[form]),
        form=form,
        sessions=sessions,
        anonymize=True,
        features=None if form == "raw" else _LAYOUT,
        notes=notes,
    )


converter = publisher.converter_of(_FACTS, plan=_plan)
