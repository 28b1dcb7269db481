"""DEAP: the preprocessed .dat and .mat files, and the original .bdf recordings."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import eegx_catalog
from eegx import EegxError
from eegx.bids import Channel, Part, Period, Plan, Recording, Request, Session, Stream, Trial
from eegx.bids.helpers import read_stretch

from . import publisher
from .deap_ratings import N_VIDEOS, SCALES, WHERE, Ratings, find_ratings, trusted_ratings
from .discovery import source_files
from .formats import edf, matlab, pickles
from .formats.opening import measure_recording
from .formats.signal import recording_of
from .participants import with_publishers_people

_FACTS = eegx_catalog.load("deap")
_FILE_NAME = re.compile(r"s(\d+)\.(dat|mat|bdf)", re.IGNORECASE)
_SCALP = [Channel(name) for name in _FACTS["channels"]]
_PREPROCESSED = [*_SCALP, *(Channel(**sensor) for sensor in _FACTS["preprocessed_sensors"])]
_SECONDS, _CODES = _FACTS["seconds"], _FACTS["markers"]


def _trial(video: int, start: int, n_samples: int, ratings: Ratings) -> Trial:
    label = "positive" if ratings[video]["valence"] > 5 else "negative"
    facts = {**publisher.label_facts(label), "stimulus": f"video{video}", **ratings[video]}
    if "presentation" in facts:
        facts["order"] = facts["presentation"]
    return Trial(number=video, start=start, n_samples=n_samples, facts=facts)


def _read_preprocessed(file: Path, table: Ratings | None) -> Iterator[Recording]:
    names = ["data", "labels"]
    arrays = (
        pickles.read_arrays(file) if file.suffix.lower() == ".dat" else matlab.read_variables(file, names)
    )
    data, labels = (arrays.get(name, np.empty(0)) for name in names)
    sfreq = _FACTS["sfreq"]
    # Some copies have had the baseline cut off.
    before = 0 if data.shape[-1:] == (_SECONDS["video"] * sfreq,) else _SECONDS["baseline"] * sfreq
    if (
        labels.shape != (N_VIDEOS, len(SCALES))
        or data.shape[:-1] != (N_VIDEOS, len(_PREPROCESSED))
        or data.shape[2] <= before
    ):
        raise EegxError(
            f"{file} has `data` of shape {data.shape} and `labels` of shape {labels.shape}, where DEAP has "
            "(40, 40, 8064) and (40, 4). Get the publisher's file."
        )
    ratings, warnings = trusted_ratings(file, labels, table)
    n_samples = data.shape[2] - before
    if n_samples != _SECONDS["video"] * sfreq:
        warnings = [
            *warnings,
            publisher.other_lengths(_FACTS) + " Their first 3 s are taken as the baseline.",
        ]
    # Rows are in the order of the videos, whatever the order of presentation was.
    for video, signal in enumerate(data, start=1):
        yield Recording(
            file=file,
            data=signal,
            sfreq=sfreq,
            channels=_PREPROCESSED,
            trials=[_trial(video, before, n_samples, ratings)],
            periods=[Period(name="baseline", start=0, n_samples=before, trial=video)] if before else [],
            warnings=warnings,
        )


def _measure_preprocessed(file: Path) -> tuple[int, float]:
    if file.suffix.lower() == ".dat":
        return file.stat().st_size // 8, _FACTS["sfreq"]
    return publisher.count_values(file, "data", _FACTS["sfreq"])


def _in_geneva_order(file: Path, codes: np.ndarray) -> Recording:
    """The two sites ordered their electrodes differently. The last signal is the trigger, named or not."""
    signal = edf.read_edf(file)
    names = [*("" if name.lower().startswith("status") else name for name in signal.names[:-1]), "Status"]
    kinds = [_FACTS["original_sensors"].get(name) for name in names]
    original = recording_of(file, replace(signal, names=names, kinds=kinds), scalp=_FACTS["channels"])
    ordered = publisher.scalp_first(original, _FACTS["channels"], _FACTS)

    def read(start: int, stop: int) -> np.ndarray:
        values = read_stretch(ordered.data, start, stop)
        values[-1] = codes[start:stop]
        return values

    return replace(ordered, data=Stream((len(names), signal.data.shape[1]), read))


def _onsets(codes: np.ndarray, marker: str) -> np.ndarray:
    return np.flatnonzero(np.diff((codes == _CODES[marker]).astype(np.int8), prepend=0) == 1)


def _read_original(file: Path, ratings: Ratings | None) -> Iterator[Recording]:
    if ratings is None:
        raise EegxError(
            f"{file} has its trials in presentation order, which only the ratings table gives. {WHERE}"
        )
    codes = edf.trigger_codes(file)
    recording = _in_geneva_order(file, codes)
    starts = _onsets(codes, "video").tolist()
    if len(starts) != N_VIDEOS:
        raise EegxError(
            f"{file} has {len(starts)} video markers (code {_CODES['video']}) in its last signal, and DEAP "
            f"has {N_VIDEOS}, so trials cannot be matched to ratings. Get the publisher's file."
        )
    video_samples, before, rest = (
        round(_SECONDS[name] * recording.sfreq) for name in ("video", "baseline", "rest")
    )
    videos = sorted(ratings, key=lambda video: ratings[video]["presentation"])
    trials, periods, warnings = [], [], []
    for video, start, following in zip(videos, starts, [*starts[1:], len(codes)], strict=True):
        n_samples = video_samples
        # The end marker is a little early or late in places, so it counts only where a minute cannot fit.
        if start + n_samples > following:
            ends = _onsets(codes[start:following], "after_video")
            n_samples, warnings = int(ends[0]) if ends.size else n_samples, [publisher.other_lengths(_FACTS)]
            if not ends.size and following < len(codes):
                raise EegxError(f"{file} starts two videos within a minute. Get the publisher's file.")
        trials.append(_trial(video, start, n_samples, ratings))
        if start >= before:
            periods.append(Period(name="baseline", start=start - before, n_samples=before, trial=video))
    rest_ends = _onsets(codes[: starts[0]], "synchronisation").tolist()
    if rest_ends and (end := rest_ends[0]):
        periods.append(Period(name="rest", start=max(0, end - rest), n_samples=min(end, rest)))
    yield replace(recording, trials=trials, periods=periods, warnings=[*recording.warnings, *warnings])


def _plan(request: Request) -> Plan:
    forms: dict[str, list[Path]] = {}
    for file in source_files(request.source):
        if match := _FILE_NAME.fullmatch(file.name):
            forms.setdefault(match[2].lower(), []).append(file)
    form, notes = publisher.choose_form(_FACTS, request, forms)
    read, measure = (
        (_read_original, measure_recording) if form == "bdf" else (_read_preprocessed, _measure_preprocessed)
    )
    table, sessions = find_ratings(request.source), []
    for file in forms[form]:
        subject = str(int(file.stem[1:]))
        if isinstance(ratings := table.get(subject), EegxError):
            part, ratings = publisher.failing_part([file], ratings), None
        else:
            part = Part(files=[file], read=partial(read, file, ratings), measure=partial(measure, file))
        sessions.append(Session(subject=subject, session="1", parts=[part], settings=ratings))
    if not table and form != "bdf":
        notes.append(
            "There is no participant_ratings table, so familiarity and presentation order are left out."
        )
    plan = Plan(info=publisher.dataset_info(_FACTS, forms[form]), form=form, sessions=sessions, notes=notes)
    return with_publishers_people(plan, request.source, "participant_questionnaire")


converter = publisher.converter_of(_FACTS, plan=_plan)
