"""SEED-V: continuous recordings, and the publisher's differential entropy."""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import eegx_catalog
from eegx import EegxError
from eegx.bids import FeatureTrial, Part, Plan, Request, Session

from . import publisher
from . import seed_family as family
from .discovery import folder_names, side_files, source_files
from .formats import numpy_files
from .formats.pickles import unpickle_arrays
from .participants import with_publishers_people
from .time_tables import read_times

_FACTS = eegx_catalog.load("seed-v")
# The session is the set of films, and not the rank of the date.
_CNT_NAME = re.compile(r"(\d+)_([123])_\d{8}(_repaired)?\.cnt", re.IGNORECASE)
_NPZ_NAME = re.compile(r"(\d+)_123\.npz", re.IGNORECASE)
_N_TRIALS, _WINDOW = 15, 4


def _published_times(session: str) -> list[tuple[int, int]]:
    return list(zip(_FACTS["sessions"][session]["starts"], _FACTS["sessions"][session]["ends"], strict=True))


def _clips(session: str) -> list[family.Clip]:
    trials = zip(_FACTS["sessions"][session]["codes"], _published_times(session), strict=True)
    return [
        family.Clip(
            publisher.clip_facts(_FACTS["labels"][code], f"session{session}-clip{number}", number),
            range(end - start, end - start + 1),
        )
        for number, (code, (start, end)) in enumerate(trials, start=1)
    ]


def _raw_sessions(files: Sequence[Path], source: Path) -> tuple[list[Session], list[str]]:
    notes, sessions = [], []
    if tables := side_files(source, r"trial_start_end_timestamp\.txt"):
        times = {str(key): pairs for key, pairs in read_times(tables[0], _N_TRIALS, [1, 2, 3]).items()}
    else:
        times = {session: _published_times(session) for session in _FACTS["sessions"]}
        notes.append("There is no trial_start_end_timestamp.txt, so the published trial times are used.")
    names = {file.name.lower() for file in files}
    for file in files:
        subject, session, *_ = file.stem.split("_")
        if "_repaired" in file.name.lower() and file.name.lower().replace("_repaired", "") in names:
            notes.append(f"{file.name} is left out: it repeats the original, and lacks channels.")
            continue
        part = family.continuous_part(file, _clips(session), times[session], _FACTS)
        sessions.append(
            Session(subject=str(int(subject)), session=session, parts=[part], settings=times[session])
        )
    return sessions, notes


def _read_features(file: Path, session: str) -> Iterator[FeatureTrial]:
    data, codes = (
        unpickle_arrays(numpy_files.read_variable(file, name, kinds="S").tobytes(), file)
        for name in ("data", "label")
    )
    if not data.keys() == codes.keys() == set(range(3 * _N_TRIALS)):
        raise EegxError(f"{file} does not hold the trials 0 to 44. Restore the publisher's file.")
    shape = (len(family.CHANNELS), len(publisher.BANDS))
    for index, clip in enumerate(_clips(session)):
        key = _N_TRIALS * (int(session) - 1) + index
        if data[key].shape[1:] != (shape[0] * shape[1],):
            raise EegxError(
                f"{file} has features of shape {data[key].shape}, not windows by 310. "
                "Give EEG_DE_features; the eye movement files have the same names."
            )
        if (codes[key] != _FACTS["sessions"][session]["codes"][index]).any():
            raise EegxError(
                f"{file} does not label trial {index + 1} of session {session} as {clip.facts['label']}, "
                "which it is in SEED-V. Restore the publisher's file."
            )
        usual = len(data[key]) == clip.seconds[0] // _WINDOW
        yield FeatureTrial(
            file=file,
            number=index + 1,
            # The band changes fastest along a row.
            values={"de": data[key].reshape(-1, *shape)},
            facts=clip.facts,
            warnings=[] if usual else [publisher.other_lengths(_FACTS)],
        )


def _measure_features(file: Path) -> tuple[int, float]:
    """One session's third of a file of 8-byte values."""
    return file.stat().st_size // 24, family.SFREQ


def _feature_sessions(files: Sequence[Path]) -> Iterator[Session]:
    for file in files:
        for session in _FACTS["sessions"]:
            read, measure = partial(_read_features, file, session), partial(_measure_features, file)
            part = Part(files=[file], read=read, measure=measure)
            yield Session(subject=str(int(file.stem.split("_")[0])), session=session, parts=[part])


def _plan(request: Request) -> Plan:
    source, files = request.source, source_files(request.source)
    forms = {
        "raw": [file for file in files if _CNT_NAME.fullmatch(file.name)],
        "features": [
            file
            for file in files
            if _NPZ_NAME.fullmatch(file.name) and not folder_names(file, source)[-1].startswith("eye")
        ],
    }
    form, notes = publisher.choose_form(_FACTS, request, forms)
    sessions, more_notes = (
        _raw_sessions(forms[form], source) if form == "raw" else (list(_feature_sessions(forms[form])), [])
    )
    plan = Plan(
        info=publisher.dataset_info(_FACTS, forms[form]),
        form=form,
        sessions=sessions,
        participants=publisher.sexes(_FACTS),
        features=None if form == "raw" else family.feature_layout(_WINDOW, "lds"),
        notes=notes + more_notes,
    )
    return with_publishers_people(plan, source, "participants_info")


converter = publisher.converter_of(_FACTS, plan=_plan)
