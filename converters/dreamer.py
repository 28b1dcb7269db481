"""DREAMER: every subject in one MATLAB file."""

import math
import re
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import eegx_catalog
from eegx import EegxError
from eegx.bids import Channel, Part, Period, Plan, Recording, Request, Session, Trial
from eegx.bids.helpers import Row, standard_name

from . import publisher
from .discovery import source_files
from .formats import matlab
from .participants import read_person

_FACTS = eegx_catalog.load("dreamer")
_N_CLIPS = len(_FACTS["emotions"])
_SCALES = ("valence", "arousal", "dominance")
_MIDPOINT = 3
_POLARITY_BY_SIGN = {1: "positive", 0: "neutral", -1: "negative"}
_SIGNAL = re.compile(r"DREAMER\.Data\.(\d+)\.EEG\.(?:stimuli|baseline)\.\d+")
_ELECTRODES, _RATE = "DREAMER.EEG_Electrodes", "DREAMER.EEG_SamplingRate"


def _layout_error(file: Path, problem: str) -> EegxError:
    return EegxError(f"{file} is not laid out as DREAMER is: {problem}. Get the publisher's file.")


def _read_ratings(file: Path, fields: Mapping[str, Any], subject: str) -> list[dict[str, float]]:
    columns = []
    for name in (f"DREAMER.Data.{subject}.Score{scale.title()}" for scale in _SCALES):
        scores = np.ravel(fields.get(name, []))
        if scores.size != _N_CLIPS or scores.dtype.kind not in "fiu" or not np.all(abs(scores - 3.0) <= 2):
            raise _layout_error(file, f"{name} is not {_N_CLIPS} ratings from 1 to 5")
        columns.append(scores.astype(float).tolist())
    return [dict(zip(_SCALES, row, strict=True)) for row in zip(*columns, strict=True)]


def _read(file: Path, subject: str, names: list[str], sfreq: float) -> Iterator[Recording]:
    fields = matlab.read_tree(file, f"DREAMER.Data.{subject}")
    recording = partial(Recording, file=file, sfreq=sfreq, channels=[Channel(name) for name in names])

    def signal(kind: str, number: int) -> np.ndarray:
        values = fields.get(name := f"DREAMER.Data.{subject}.EEG.{kind}.{number}")
        if not isinstance(values, np.ndarray) or values.shape[1:] != (len(names),):
            raise _layout_error(file, f"{name} is not samples by {len(names)} channels")
        return values.T

    for number, ratings in enumerate(_read_ratings(file, fields, subject), start=1):
        # The baseline need not adjoin its clip, so each is a recording of its own.
        baseline, data = signal("baseline", number), signal("stimuli", number)
        yield recording(
            data=baseline,
            periods=[Period(name="baseline", start=0, n_samples=baseline.shape[1], trial=number)],
        )
        facts: dict[str, str | float] = {
            "label": _FACTS["emotions"][number - 1],
            "polarity": _POLARITY_BY_SIGN[np.sign(ratings["valence"] - _MIDPOINT)],
            "stimulus": f"clip{number}",
            **ratings,
        }
        is_usual = round(data.shape[1] / sfreq) == _FACTS["seconds"][number - 1]
        yield recording(
            data=data,
            trials=[Trial(number=number, start=0, n_samples=data.shape[1], facts=facts)],
            warnings=[] if is_usual else [publisher.other_lengths(_FACTS)],
        )


def _measure(n_values: int, sfreq: float) -> tuple[int, float]:
    return n_values, sfreq


def _person(file: Path, fields: Mapping[str, Any], subject: str) -> dict[str, str | float]:
    """Age can be text or a number. What cannot be understood is left out."""
    cells = {
        column: " ".join(map(str, np.ravel(fields.get(f"DREAMER.Data.{subject}.{field}", [])))).strip()
        for column, field in (("sex", "Gender"), ("age", "Age"))
    }
    return read_person([Row(file, 0, cells, set())])[0]


def _plan(request: Request) -> Plan:
    files = [file for file in source_files(request.source) if file.name.lower() == "dreamer.mat"]
    form, notes = publisher.choose_form(_FACTS, request, {"mat": files})
    if len(files) > 1:
        raise EegxError(f"{files[0]} and {files[1]} are the same dataset. Give a folder with one of them.")
    file, sizes = files[0], dict[str, int]()
    for name, shape in matlab.variable_shapes(file).items():
        if match := _SIGNAL.fullmatch(name):
            sizes[match[1]] = sizes.get(match[1], 0) + math.prod(shape)
    personal = (f"DREAMER.Data.{subject}.{field}" for subject in sizes for field in ("Age", "Gender"))
    fields: dict[str, Any] = matlab.read_tree(file, _ELECTRODES, _RATE, *personal)
    names = [standard_name(str(text)) for name, text in fields.items() if name.startswith(f"{_ELECTRODES}.")]
    rate = fields.get(_RATE)
    if not (sizes and names and isinstance(rate, np.ndarray) and rate.size == 1 and 0 < rate.item() < 1e5):
        raise _layout_error(file, "it has no struct DREAMER with Data, EEG_Electrodes and EEG_SamplingRate")
    sfreq, sessions = float(rate.item()), []
    for subject, size in sizes.items():
        read = partial(_read, file, subject, names, sfreq)
        part = Part(files=[file], read=read, measure=partial(_measure, size, sfreq))
        sessions.append(Session(subject=subject, session="1", parts=[part]))
    return Plan(
        info=publisher.dataset_info(_FACTS, files),
        form=form,
        sessions=sessions,
        participants={subject: _person(file, fields, subject) for subject in sizes},
        notes=[*notes, "DREAMER states no unit. Microvolts are assumed, and the headset's offset is kept."],
    )


converter = publisher.converter_of(_FACTS, plan=_plan)
