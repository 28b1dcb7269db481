"""An evaluation, ready to run on the true labels or on others."""

import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_limits

from eegx import _progress
from eegx.cube.reading import open as open_cube
from eegx.errors import EegxError, listing, unknown_name
from eegx.evaluation import access, alignment, fitting
from eegx.evaluation.candidates import Candidate, candidates
from eegx.evaluation.folds import default_calibration, outer_folds, with_calibration
from eegx.evaluation.samples import Samples, as_dataset, to_samples
from eegx.evaluation.splits import Fold, LeaveOut, Split
from eegx.features.windowing import windows

Cube = xr.Dataset | xr.DataArray | str | os.PathLike[str]
DEFAULT_WINDOW = 2.0
_PROBED_SAMPLES = 4


@dataclass(frozen=True)
class Outcome:
    """What one model said about one fold's test side."""

    predicted: np.ndarray
    probability: np.ndarray
    settings: dict[str, Any]
    converged: bool
    adapts: bool


@dataclass(repr=False)
class _HeldOutCube(Split):
    is_test: np.ndarray

    def describe(self) -> str:
        return "training on one cube and testing on another"

    def __repr__(self) -> str:
        return "test cube"

    def _folds(self, coords: pd.DataFrame, y: np.ndarray | None) -> Iterator[Fold]:
        name = listing(coords["dataset"][self.is_test].unique())
        yield Fold(f"dataset {name}", np.flatnonzero(~self.is_test), np.flatnonzero(self.is_test))


class _Shared:
    """Hides a large value from Dask, which would otherwise search and hash it for every task."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _adapts(fitted: fitting.Fitted, test: Samples, classes: np.ndarray, said: tuple[Any, Any]) -> bool:
    """Whether a few samples get another answer when the rest of the test side is withheld."""
    few = np.arange(min(len(test) // 2, _PROBED_SAMPLES))
    if not len(few):
        return False
    try:
        predicted, probability = fitted.predict(test.take(few), classes)
    except ValueError:
        return True
    if np.isnan(probability).all():
        return not np.array_equal(predicted, said[0][few])
    return not np.allclose(probability, said[1][few], atol=1e-3)


def _run_fold(inputs: _Shared, labels: _Shared, task: _Shared) -> Outcome:
    (samples, steps, level, gaps), (y, classes), fold = inputs.value, labels.value, task.value
    samples = replace(samples, y=y)
    validation = samples.take(fold.validation) if len(fold.validation) else None
    fitted = fitting.fit(steps, samples.take(fold.train), validation, gaps=gaps)
    said, adapts = [], False
    for given, scored in fold.calibration or [(None, fold.test)]:
        test = samples.take(scored)
        extra: dict[str, Any] = {}
        if "calibration" in level:
            extra["calibration"] = samples.take(given)
        if "labels" in level:
            extra["labels"] = test.y
        said.append(fitted.predict(test, classes, **extra))
        adapts = adapts or (not level and _adapts(fitted, test, classes, said[-1]))
    predicted, probability = map(np.concatenate, zip(*said, strict=True))
    return Outcome(predicted, probability, fitted.settings, fitted.converged(), adapts)


@contextmanager
def one_thread_each() -> Iterator[None]:
    """Dask has the cores. A fixed number of BLAS threads also keeps sums the same for any worker count."""
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # Reported once, from `Outcome.converged`.
        yield


def _shared(value: Any) -> Any:
    return dask.delayed(_Shared(value), traverse=False, pure=False)


class Experiment:
    """Samples, models and a split. Work that needs no label is done once, here."""

    def __init__(
        self, samples: Samples, models: list[Candidate], split: Any, calibration: Any, options: dict[str, Any]
    ) -> None:
        self.samples, self.models, self.split, self.options = samples, models, split, options
        self.classes = np.sort(pd.unique(samples.y)).astype(str)
        levels = [{level for level, _ in access.declared(model.estimator)} for model in models]
        if calibration is None and any("calibration" in each for each in levels):
            calibration = default_calibration(samples.coords)
        if not (calibration is None or isinstance(calibration, Split) or calibration >= 1):
            raise EegxError(f"calibration is {calibration!r}. Give a number of trials per class, or a split.")
        self.calibration = calibration
        self.folds = self.folds_for(samples.y)
        self._inputs = []
        done: dict[str, Samples] = {}
        for model, level in zip(models, levels, strict=True):
            stateless, steps = fitting.split_stateless(model.estimator)
            key = dask.base.tokenize(model.features, stateless)
            if key not in done:
                with one_thread_each():
                    done[key] = fitting.apply_stateless(
                        stateless, fitting.for_models(model.own_columns(samples))
                    )
            self._inputs.append(_shared((done[key], steps, level, bool(np.isnan(done[key].X.sum())))))

    def folds_for(self, y: np.ndarray) -> list[Fold]:
        folds = outer_folds(self.split, self.samples.coords, y)
        if self.calibration is not None:
            folds = [with_calibration(fold, self.calibration, self.samples.coords, y) for fold in folds]
        return folds

    def tasks(self, y: np.ndarray, folds: Sequence[Fold]) -> list[list[Any]]:
        """A delayed `Outcome` for each model and fold."""
        labels, shared = _shared((y, self.classes)), [_shared(fold) for fold in folds]
        run = dask.delayed(_run_fold, pure=False)
        return [[run(inputs, labels, fold) for fold in shared] for inputs in self._inputs]


def computed(tasks: Any, description: str) -> Any:
    with one_thread_each(), _progress.stage(description):
        return dask.delayed(tasks, pure=False).compute()


def opened(cube: Cube) -> xr.Dataset:
    return open_cube(cube) if isinstance(cube, str | os.PathLike) else as_dataset(cube)


@contextmanager
def naming(cube: Cube) -> Iterator[None]:
    """Put the file's name before an error about its contents."""
    try:
        yield
    except EegxError as error:
        if not isinstance(cube, str | os.PathLike) or str(cube) in str(error):
            raise
        raise EegxError(f"{cube}: {error}") from error


def variables_of(cube: xr.Dataset, features: Sequence[str] | None) -> dict[str, bool]:
    """For each variable that may be read, whether it is a signal that is not yet cut into windows."""
    known = {str(name): "time" in array.dims and "window" not in array.coords for name, array in cube.items()}
    names = [features] if isinstance(features, str) else list(features or known)
    names = [name if name in known else name.replace("-", "_") for name in names]
    if unknown := [name for name in names if name not in known]:
        raise unknown_name("feature", unknown[0], known)
    return {name: known[name] for name in names}


def read(cube: xr.Dataset, names: Sequence[str], window: float | None, **target: Any) -> Samples:
    cube = cube[[name for name in names if name in cube] or list(names[:0])]
    if "time" in cube.dims and "window" not in cube.coords:
        cut = {name: windows(array, window or DEFAULT_WINDOW) for name, array in cube.items()}
        cube = xr.Dataset(cut, attrs={key: value for key, value in cube.attrs.items() if key != "history"})
    elif window is not None:
        raise EegxError("The cube is already cut into windows. Give a window length only with a signal cube.")
    with _progress.stage("Reading"):
        return to_samples(cube, **target)


def load(
    cubes: Sequence[Cube], model: Any, *, features: Any, window: Any, pipeline: dict[str, Any], **target: Any
) -> tuple[Samples, list[Candidate], np.ndarray]:
    """The samples of all cubes, the models, and which cube each sample came from."""
    parts, models = [], []
    for source in cubes:
        cube = opened(source)
        with naming(source):
            own = candidates(model, variables_of(cube, features), **pipeline)
            names = list(dict.fromkeys(name for each in own for name in each.features))
            parts.append(read(cube, names, window, **target))
        models = models or own
    samples = parts[0] if len(parts) == 1 else alignment.joined(parts)
    origin = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    if (
        "dataset" in samples.coords
        and samples.coords["dataset"].nunique() > 1
        and target["target"] != "dataset"
    ):
        samples, keep = alignment.shared_classes(samples, samples.coords["dataset"])
        origin = origin[keep]
    if len(pd.unique(samples.y)) < 2:
        raise EegxError(
            f"Every sample has the class '{samples.y[0]}', so there is nothing to tell apart. "
            "Choose another target, threshold or set of classes."
        )
    present = set(samples.columns["feature"])
    for index, each in enumerate(models):
        # Alignment may have dropped a feature. A model that asks for it by name cannot go on.
        if not present.issuperset(each.features):
            kept = dict.fromkeys(samples.columns["feature"], False)
            models[index] = candidates(model, kept, **pipeline)[index]
    return samples, models, origin


def prepare(cube: Cube | Sequence[Cube], model: Any, split: Any, **options: Any) -> Experiment:
    cubes = list(cube) if isinstance(cube, list | tuple) else [cube]
    test, calibration = options.pop("test"), options.pop("calibration")
    if test is not None and split is not None:
        raise EegxError("A test cube is already a split. Give either it or a split.")
    if not cubes:
        raise EegxError("No cube was given. Give a feature cube, or a list of them.")
    every = cubes if test is None else [*cubes, test]
    pipeline = {name: options[name] for name in ("normalize", "select", "tune", "seed")}
    rest = {name: value for name, value in options.items() if name not in pipeline}
    samples, models, origin = load(every, model, pipeline=pipeline, **rest)
    if test is not None:
        split = _HeldOutCube(origin == len(cubes))
    elif (
        len(cubes) > 1
        and samples.coords.filter(["dataset", "subject", "session", "trial", "window"]).duplicated().any()
    ):
        raise EegxError("Two of the cubes hold the same trials of one dataset. Give each trial once.")
    elif split is None or isinstance(split, str):
        split = LeaveOut(split or "subject")
    sources = [os.fspath(each) if isinstance(each, str | os.PathLike) else None for each in every]
    return Experiment(samples, models, split, calibration, options | {"cubes": sources})
