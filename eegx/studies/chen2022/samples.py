"""From signal cubes to the paper's samples: its classes, preprocessing, features and balanced draw."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import eegx
from eegx import EegxError
from eegx.cube.timing import sampling_rate
from eegx.errors import listing
from eegx.evaluation import Samples, to_samples
from eegx.models import PersonalZScore
from eegx.studies._study import Study
from eegx.studies.chen2022.published import DATASETS, WINDOWS_PER_TRIAL

_EMOTIONS = {"happy": "positive", "joy": "positive", "sad": "negative"}
_POLARITIES = {"negative", "neutral", "positive"}
# The paper derives inverse power from Katz's dimension, which holds only for the length of the planar curve.
_FEATURES: dict[str, Any] = {
    "inverse_power": eegx.features.inverse_power,
    "log_variance": eegx.features.log_variance,
    "katz_dimension": partial(eegx.features.katz_dimension, planar=True),
}
_EYE = "Fpz"
_SFREQ = 200
_MAX_WINDOWS = max(WINDOWS_PER_TRIAL.values())


@dataclass(frozen=True)
class Source:
    """One cube of the study. `published` is the paper's name for it, or empty if it is not that dataset."""

    name: str
    published: str
    cube: xr.Dataset
    samples: Samples
    per_trial: int

    @property
    def classes(self) -> list[str]:
        return np.unique(self.samples.y).tolist()

    def task(self, classes: tuple[str, str], feature: str = "inverse_power") -> Samples:
        """The samples of two classes, z-scored per session."""
        samples = self.samples.take(np.flatnonzero(np.isin(self.samples.y, classes)))
        is_used = (samples.columns["feature"] == feature).to_numpy()
        X = samples.X[:, is_used]
        X = PersonalZScore("session").fit(X).transform(X, samples.coords)
        return replace(samples, X=X, columns=samples.columns[is_used])


def group_rows(coords: pd.DataFrame, *names: str) -> list[np.ndarray]:
    """The rows of each subject, session or trial."""
    return list(coords.groupby(list(names), observed=True, sort=False).indices.values())


def _names(cubes: list[xr.Dataset]) -> list[str]:
    names: list[str] = []
    people: list[tuple[Any, set[str]]] = []
    for cube in cubes:
        facts = cube["eeg"].attrs
        name = facts.get("dataset") or "unnamed"
        if "dataset" in cube.dims:
            raise EegxError(f"{name} combines several datasets. Give each as a cube of its own.")
        origin = name, facts.get("history", [])[:1] if facts.get("simulated") else None
        subjects = set(map(str, cube["subject"].to_numpy()))
        if any(origin == other and subjects & theirs for other, theirs in people):
            raise EegxError(
                f"Two cubes hold the same subjects of {name}, who would be trained and tested on. "
                "Give different datasets, or different subjects."
            )
        people.append((origin, subjects))
        names.append(f"{name} ({len(names) + 1})" if name in names else name)
    return names


def _shared_classes(cubes: list[xr.Dataset], names: list[str]) -> dict[str, str]:
    """The class of each label that is used: the paper's emotions where the cubes have them."""
    labels = [set(cube["label"].to_numpy().flat) - {""} for cube in cubes]
    renamed = [{label: _EMOTIONS.get(label, label) for label in present} for present in labels]
    emotions = _POLARITIES.intersection(*(classes.values() for classes in renamed))
    if len(emotions) >= 2:
        return {label: name for classes in renamed for label, name in classes.items() if name in emotions}
    if len(shared := set.intersection(*labels)) < 2:
        parts = [
            f"{name} has {listing(sorted(present))}" for name, present in zip(names, labels, strict=True)
        ]
        raise EegxError(
            f"The cubes share fewer than two classes: {'; '.join(parts)}. Give the same class the same name."
        )
    return {label: label for label in shared}


def _shared_channels(cubes: list[xr.Dataset], names: list[str]) -> list[str]:
    caps = [[str(name) for name in cube["channel"].to_numpy()] for cube in cubes]
    shared = [name for name in caps[0] if name != _EYE and all(name in cap for cap in caps)]
    if not shared:
        raise EegxError(f"{listing(names)} have no channel in common. Give their channels 10-05 names.")
    return shared


def _features(
    cube: xr.Dataset, channels: list[str], wanted: list[str], window: float, cleaning: dict[str, Any] | None
) -> xr.Dataset:
    eeg = cube["eeg"]
    if cleaning:
        eog: Any = _EYE if _EYE in cube.indexes["channel"] else False
        eeg = eegx.preprocess.clean(cube[["eeg"]], "wcmf", eog=eog, **cleaning)["eeg"]
    elif sampling_rate(eeg) != _SFREQ:
        eeg = eegx.preprocess.resample(eeg, _SFREQ)
    windows = eegx.windows(eeg, window)
    # Selecting channels last spares a copy of the signal.
    return xr.Dataset({name: _FEATURES[name](windows).sel(channel=channels) for name in wanted})


def _draw_windows(
    study: Study, name: str, features: xr.Dataset, classes: dict[str, str]
) -> tuple[xr.Dataset, Samples, int]:
    labels = features["label"].to_numpy()
    renamed = np.array([classes.get(label, "") for label in labels.flat], dtype=object).reshape(labels.shape)
    features = features.assign_coords(label=features["label"].copy(data=renamed))
    counts = features["valid"].sum("window").where(features["label"] != "", 0).to_numpy()
    if not counts.any():
        raise EegxError("No trial of the shared classes holds a whole window. Set a shorter `window`.")
    stated = WINDOWS_PER_TRIAL.get(features.attrs["dataset"])
    per_trial = min(stated or _MAX_WINDOWS, int(counts[counts > 0].min()))
    if stated and per_trial < stated:
        study.page.notice(
            f"The paper draws {stated} windows from each trial of {name}; the shortest here has {per_trial}."
        )
    drawn = eegx.features.sample_windows(features, per_trial, by="label", seed=study.seed)
    samples = to_samples(drawn, classes=sorted(set(classes.values())))
    for note in samples.attrs["notes"]:
        study.page.notice(f"{name}: {note}", "warning")
    return drawn, samples, per_trial


def load_sources(
    study: Study, wanted: list[str], window: float, *, preprocess: bool, ica: bool
) -> list[Source]:
    """Each cube's features are kept among the study's steps."""
    names = _names(study.cubes)
    classes, channels = _shared_classes(study.cubes, names), _shared_channels(study.cubes, names)
    cleaning = {"ica": ica, "seed": study.seed} if preprocess else None
    sources, pending = [], []
    try:
        # Every cube is checked before the first is computed.
        for name, cube in zip(names, study.cubes, strict=True):  # noqa: B007  (the error names it)
            pending.append(_features(cube, channels, wanted, window, cleaning))
        for index, (name, cube, lazy) in enumerate(zip(names, study.cubes, pending, strict=True)):
            path = study.steps / f"features-{index + 1}.zarr"
            if not path.exists():
                with study.progress(f"Features of {name}"):
                    eegx.save(lazy, path, resume=True)
            drawn = _draw_windows(study, name, eegx.open(path).compute(), classes)
            published = next((known for known in DATASETS if study.is_dataset(known, cube)), "")
            sources.append(Source(name, published, *drawn))
    except EegxError as error:
        remedy = (
            " To go without ICA, set ica=false." if "ICA" in str(error) or "ICLabel" in str(error) else ""
        )
        raise EegxError(f"{name}: {error}{remedy}") from error
    bare = [
        name for name, cube in zip(names, study.cubes, strict=True) if _EYE not in cube.indexes["channel"]
    ]
    if preprocess and bare:
        study.page.notice(f"There is no {_EYE} in {listing(bare)}, so the eyes were not regressed out there.")
    return sources
