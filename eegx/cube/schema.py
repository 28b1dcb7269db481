"""Cube format 1: its names, and the constructor that every signal cube comes from."""

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from eegx.errors import EegxError

FORMAT = 1
TRIAL_DIMS = ("subject", "session", "trial")
SIGNAL_DIMS = (*TRIAL_DIMS, "channel", "time")
# These lie within one sample, also with a prefix, as in `covariance_band`.
COLUMN_DIMS = ("channel", "band", "pair", "frequency", "component", "level", "measure", "mode", "scale")
POLARITIES = ("positive", "neutral", "negative")
STORE_IN_BIDS = "derivatives/eegx/cube.zarr"
# What a rerun needs to know. It marks a folder as the output of a conversion.
WORK_FOLDER = ".eegx"

DESCRIPTIONS = {
    "eeg": "Scalp EEG; NaN after a trial's end and in absent trials",
    "subject": "BIDS subject label",
    "session": "BIDS session label",
    "trial": "Number of the trial within its session, from 1",
    "channel": "Scalp electrode, in 10-05 spelling where the name is known",
    "time": "Seconds from the trial's onset",
    "n_samples": "True length of the trial; 0 where it is absent",
    "label": "Class of the trial; empty where it is absent",
    "polarity": "positive, neutral, negative or empty",
    "recording": "Equal for trials that were cut from one continuous recording; empty if unknown",
    "onset": "Seconds from the start of the trial's recording; NaN if unknown",
    "order": "The trial's place in the order shown within its session, from 1; NaN if unknown",
}

Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)
TrialKey = tuple[str, str, int]
Fact = str | float


@dataclass(frozen=True)
class TrialRow:
    """What a cube records about one trial, apart from its signal."""

    n_samples: int
    facts: Mapping[str, Fact] = field(default_factory=dict)


def natural_key(text: str) -> tuple[list[Any], str]:
    """Sort key under which 2 comes before 10."""
    parts = re.split(r"(\d+)", text)
    return [int(part) if index % 2 else part.lower() for index, part in enumerate(parts)], text


def strings(values: Iterable[Any]) -> np.ndarray:
    """An array of Python strings. A fixed-width array would cut longer text that is assigned later."""
    return np.array([str(value) for value in values], dtype=object)


def _fact_array(shape: tuple[int, ...], values: Mapping[Any, Fact]) -> np.ndarray:
    is_text = not values or any(isinstance(value, str) for value in values.values())
    array = np.full(shape, "", dtype=object) if is_text else np.full(shape, np.nan)
    for index, value in values.items():
        array[index] = str(value) if is_text else value
    return array


def coordinates(
    trials: Mapping[TrialKey, TrialRow],
    *,
    channels: Sequence[str],
    sfreq: float,
    participants: Mapping[str, Mapping[str, Fact]],
) -> xr.Dataset:
    """Every coordinate of a signal cube that holds these trials."""
    subjects = sorted({key[0] for key in trials}, key=natural_key)
    sessions = sorted({key[1] for key in trials}, key=natural_key)
    numbers = sorted({key[2] for key in trials})
    axes: list[Sequence[Any]] = [subjects, sessions, numbers]
    places = [{value: index for index, value in enumerate(axis)} for axis in axes]
    shape = tuple(len(axis) for axis in axes)

    n_samples = np.zeros(shape, dtype=np.int64)
    per_trial: dict[str, dict[Any, Fact]] = {"label": {}, "polarity": {}}
    for key, row in trials.items():
        index = tuple(place[part] for place, part in zip(places, key, strict=True))
        n_samples[index] = row.n_samples
        for name, value in row.facts.items():
            per_trial.setdefault(name, {})[index] = value
    per_subject: dict[str, dict[Any, Fact]] = {}
    for position, subject in enumerate(subjects):
        for name, value in participants.get(subject, {}).items():
            per_subject.setdefault(name, {})[position] = value

    frame = xr.Dataset(
        coords={
            "subject": strings(subjects),
            "session": strings(sessions),
            "trial": np.array(numbers, dtype=np.int64),
            "channel": strings(channels),
            "time": ("time", np.arange(n_samples.max()) / sfreq, {"units": "s"}),
            # With the rate beside it, a trial's end stays known after any selection along time.
            "n_samples": (TRIAL_DIMS, n_samples, {"sfreq": float(sfreq)}),
            **{name: (TRIAL_DIMS, _fact_array(shape, values)) for name, values in per_trial.items()},
            **{name: ("subject", _fact_array(shape[:1], values)) for name, values in per_subject.items()},
        }
    )
    for name in DESCRIPTIONS.keys() & map(str, frame.coords):
        frame[name].attrs["comment"] = DESCRIPTIONS[name]
    return frame


def signal_cube(frame: xr.Dataset, eeg: Any, provenance: Mapping[str, Any]) -> xr.Dataset:
    """Put a signal, in microvolts, on the coordinates made by `coordinates`."""
    shared = {**provenance, "sfreq": frame["n_samples"].attrs["sfreq"]}
    attrs = {"units": "uV", "comment": DESCRIPTIONS["eeg"], **shared}
    return frame.assign(eeg=(SIGNAL_DIMS, eeg, attrs)).assign_attrs(eegx_format=FORMAT, **shared)


def check_cube(cube: object) -> None:
    if not isinstance(cube, xr.Dataset | xr.DataArray):
        raise EegxError(
            f"Expected a cube and got a {type(cube).__name__}. Open one with eegx.open, or make one with "
            "eegx.from_array or eegx.from_mne."
        )


def time_dims(dims: Iterable[Hashable]) -> list[Hashable]:
    """The dimensions that make a variable a signal: `time`, or a period's, such as `baseline_time`."""
    return [dim for dim in dims if str(dim).endswith("time")]


def with_trial_dims(cube: Labelled) -> Labelled:
    """Restore, at length one, the dimensions that a selection such as `sel(subject="1")` removed."""
    for dim in reversed(TRIAL_DIMS):
        if dim not in cube.dims and dim in cube.coords and cube[dim].ndim == 0:
            cube = cube.expand_dims(dim)
    return cube
