"""SEED-VII: preprocessed trials, continuous recordings, and the publisher's features."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import eegx_catalog
from eegx import EegxError
from eegx.bids import Channel, FeatureTrial, Part, Plan, Recording, Request, Session, Trial
from eegx.bids.helpers import decode_text, read_limited

from . import publisher
from . import seed_family as family
from .discovery import folder_names, side_files, source_files
from .formats import matlab
from .formats.cnt import read_cnt
from .formats.opening import measure_recording
from .formats.signal import recording_of

_FACTS = eegx_catalog.load("seed-vii")
_MAT_NAME = re.compile(r"\d+\.mat", re.IGNORECASE)
# The date comes before the session, unlike in SEED-V.
_CNT_NAME = re.compile(r"\d+_\d{8}_[1-4]\.cnt", re.IGNORECASE)
_TRIGGER_ROW = re.compile(r"^\W*(\d+)(?:\.0*)?\D.*?(?<!\d)(\d\d?:\d\d:\d\d(?:[.,]\d+)?)", re.MULTILINE)
_N_TRIALS, _WINDOW = 20, 4
# By form, each feature's prefix in the file.
_PREFIXES = {"features": {"de": "de_LDS_"}, "features-unsmoothed": {"de": "de_", "psd": "psd_"}}
_PAIR = [_FACTS["markers"]["start"], _FACTS["markers"]["end"]]


def _trials(session: str) -> Iterator[tuple[int, int, dict[str, str | float]]]:
    """Each trial's number in its session, its clip's number among all 80, and its facts."""
    for number, code in enumerate(_FACTS["sessions"][session] * 2, start=1):
        clip = _N_TRIALS * (int(session) - 1) + number
        yield number, clip, publisher.clip_facts(_FACTS["labels"][code], f"clip{clip}", number)


def _read_preprocessed(file: Path, session: str) -> Iterator[Recording]:
    channels = [Channel(name) for name in family.CHANNELS]
    for number, clip, facts in _trials(session):
        data = matlab.read_variable(file, str(clip))
        trial = Trial(number=number, start=0, n_samples=data.shape[-1], facts=facts)
        yield Recording(file=file, data=data, sfreq=family.SFREQ, channels=channels, trials=[trial])


def _read_features(file: Path, session: str, prefixes: Mapping[str, str]) -> Iterator[FeatureTrial]:
    names = [f"{prefix}{clip}" for _, clip, _ in _trials(session) for prefix in prefixes.values()]
    arrays = matlab.read_variables(file, names)
    for name, array in arrays.items():
        if array.shape[1:] != (len(publisher.BANDS), len(family.CHANNELS)):
            raise EegxError(
                f"'{name}' in {file} has the shape {array.shape}, and not windows by 5 bands by 62 channels. "
                "Restore the publisher's file."
            )
    for number, clip, facts in _trials(session):
        values = {name: arrays[f"{prefix}{clip}"].swapaxes(1, 2) for name, prefix in prefixes.items()}
        yield FeatureTrial(file=file, number=number, values=values, facts=facts)


def _mat_sessions(file: Path, form: str) -> Iterator[Session]:
    for session in _FACTS["sessions"]:
        read: Callable[[], Iterator[Recording | FeatureTrial]] = partial(_read_preprocessed, file, session)
        if prefixes := _PREFIXES.get(form, {}):
            read = partial(_read_features, file, session, prefixes)
        clips = "|".join(str(clip) for _, clip, _ in _trials(session))
        measure = partial(
            publisher.count_values, file, f"({'|'.join(prefixes.values())})({clips})", family.SFREQ
        )
        part = Part(files=[file], read=read, measure=measure)
        yield Session(subject=str(int(file.stem)), session=session, parts=[part])


def _seconds(clock: str) -> float:
    hours, minutes, seconds = map(float, clock.replace(",", ".").split(":"))
    return 3600 * hours + 60 * minutes + seconds


def _read_triggers(table: Path, start: str) -> list[tuple[str, float]]:
    text = decode_text(table, read_limited(table, 1, "a table of triggers"))
    return [(code, _seconds(clock) - _seconds(start)) for code, clock in _TRIGGER_ROW.findall(text)]


def _read_raw(file: Path, session: str, table: Path | None) -> Iterator[Recording]:
    signal = read_cnt(file, family.CNT_BITS)
    events = [(event.name, event.start) for event in signal.events if event.name.isdigit()]
    if table:
        triggers = _read_triggers(table, _FACTS["recording_starts"][file.stem])
        events = [(code, round(seconds * signal.sfreq)) for code, seconds in triggers]
    warnings = list(signal.warnings)
    if not table and not any(code in _PAIR for code, _ in events):
        events = [(_PAIR[index % 2], sample) for index, (_, sample) in enumerate(events)]
        warnings.append(
            "Some events are not coded 1 and 2. The first 40 are taken as starts and ends in turn."
        )
    pairs = [event for event in events if event[0] in _PAIR][: 2 * _N_TRIALS]
    edges = [sample for _, sample in pairs]
    if [code for code, _ in pairs] != _PAIR * _N_TRIALS or edges != sorted(edges):
        raise EegxError(
            f"{table or file} does not begin with {_N_TRIALS} pairs of the events 1 (start) and 2 (end), so "
            "trials cannot be matched to labels. Use --form preprocessed, or give the times in a recipe."
        )
    trials = [
        Trial(number=number, start=start, n_samples=end - start, facts=facts)
        for (number, _, facts), start, end in zip(_trials(session), edges[::2], edges[1::2], strict=True)
    ]
    signal = replace(signal, events=[] if table else signal.events, warnings=warnings)
    recording = recording_of(file, signal, scalp=family.CHANNELS)
    yield replace(publisher.scalp_first(recording, family.CHANNELS, _FACTS), trials=trials)


def _raw_session(file: Path, source: Path) -> Session:
    subject, _, session = file.stem.split("_")
    name, tables = f"{file.stem}_trigger_info.csv", []
    if has_wrong_events := file.stem in _FACTS["recording_starts"]:
        beside = file.resolve().parent.parent / "save_info" / name
        tables = [beside] if beside.is_file() else side_files(source, re.escape(name))[:1]
    read = partial(_read_raw, file, session, next(iter(tables), None))
    part = Part(files=[file, *tables], read=read, measure=partial(measure_recording, file, family.CNT_BITS))
    if has_wrong_events and not tables:
        error = EegxError(f"{file} is known to have wrong events. Put save_info/{name} beside it.")
        part = publisher.failing_part([file], error)
    return Session(subject=str(int(subject)), session=session, parts=[part])


def _mat_forms(files: Sequence[Path], source: Path) -> list[str]:
    """Eye features and continuous labels have the same file names."""
    folder, shapes = folder_names(files[0], source)[-1], family.mat_content(files) or {}
    if folder == "eeg_features" or family.holds_features(shapes):
        return list(_PREFIXES)
    is_signal = folder == "eeg_preprocessed" or shapes.get("1", ())[:1] == (len(family.CHANNELS),)
    return ["preprocessed"] if is_signal and not folder.startswith("eye") else []


def _plan(request: Request) -> Plan:
    source, files = request.source, source_files(request.source)
    forms = {"raw": [file for file in files if _CNT_NAME.fullmatch(file.name)]}
    for folder in family.by_folder([file for file in files if _MAT_NAME.fullmatch(file.name)]):
        for form in _mat_forms(folder, source):
            forms.setdefault(form, []).extend(folder)
    form, notes = publisher.choose_form(_FACTS, request, forms)
    if form == "raw":
        sessions = [_raw_session(file, source) for file in forms[form]]
    else:
        sessions = [session for file in forms[form] for session in _mat_sessions(file, form)]
    layout = family.feature_layout(_WINDOW, "lds" if form == "features" else None)
    return Plan(
        info=publisher.dataset_info(_FACTS, forms[form]),
        form=form,
        sessions=sessions,
        participants=publisher.sexes(_FACTS),
        features=layout if form in _PREFIXES else None,
        notes=notes,
    )


converter = publisher.converter_of(_FACTS, plan=_plan)
