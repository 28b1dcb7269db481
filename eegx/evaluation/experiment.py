"""An evaluation, ready to run on the true labels or on others."""

import os
import uuid
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask
import numpy as np
import pandas as pd
from dask.delayed import Delayed
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_limits

from eegx._samples.folds import default_calibration, outer_folds, with_calibration
from eegx._samples.rows import Samples, trial_codes
from eegx._samples.sources import Cube, as_list
from eegx._samples.splits import Fold, LeaveOut, Split
from eegx._utils import progress
from eegx.errors import EegxError, listing
from eegx.evaluation import access, fitting
from eegx.evaluation.candidates import Candidate
from eegx.evaluation.loading import load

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
    datasets: pd.Series

    def describe(self) -> str:
        train, test = (listing(self.datasets[side].unique()) for side in (~self.is_test, self.is_test))
        return f"training on {train} and testing on {'another cube of it' if test == train else test}"

    def __repr__(self) -> str:
        return "test cube"

    def _folds(self, coords: pd.DataFrame, y: np.ndarray | None) -> Iterator[Fold]:
        name = listing(self.datasets[self.is_test].unique())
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


def _sent_once(value: Any) -> Any:
    """On a cluster, the samples are sent once and not inside each graph.

    They go as a task, which the scheduler can run again. Scattered data would be lost with its worker.
    """
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Sending large graph")
        name = f"samples-{uuid.uuid4().hex}"
        return Delayed(name, {name: (partial(_Shared, value),)}).persist()


class Experiment:
    """Samples, models and a split. Work that needs no label is done once, here."""

    def __init__(
        self, samples: Samples, models: list[Candidate], split: Any, calibration: Any, options: dict[str, Any]
    ) -> None:
        self.samples, self.models, self.split, self.options = samples, models, split, options
        self.classes = np.sort(pd.unique(samples.y)).astype(str)
        levels = [{level for level, _ in access.declared_access(model.estimator)} for model in models]
        if calibration is None and any("calibration" in each for each in levels):
            tested = np.concatenate([fold.test for fold in outer_folds(split, samples.coords, samples.y)])
            calibration = default_calibration(samples.coords.iloc[np.unique(tested)])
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
            self._inputs.append(_sent_once((done[key], steps, level, bool(np.isnan(done[key].X.sum())))))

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


def compute_tasks(tasks: Any, description: str) -> Any:
    with one_thread_each(), progress.stage(description):
        return dask.delayed(tasks, pure=False).compute()


def prepare(cube: Cube | Sequence[Cube], model: Any, split: Any, **options: Any) -> Experiment:
    cubes = as_list(cube)
    test, calibration = options.pop("test"), options.pop("calibration")
    if test is not None and split is not None:
        raise EegxError("A test cube is already a split. Give either it or a split.")
    every = cubes if test is None else [*cubes, test]
    pipeline = {name: options[name] for name in ("normalize", "select", "tune", "seed")}
    rest = {name: value for name, value in options.items() if name not in pipeline}
    samples, models, origin = load(every, model, pipeline=pipeline, **rest)
    if len(every) > 1 and (pd.Series(origin).groupby(trial_codes(samples.coords)).nunique() > 1).any():
        raise EegxError(
            f"Two of the cubes hold the same trials of {samples.attrs['dataset']}. Give each trial once. "
            "If they are different recordings, give each cube a dataset name of its own."
        )
    if test is not None:
        split = _HeldOutCube(origin == len(cubes), samples.coords["dataset"])
    elif split is None or isinstance(split, str):
        split = LeaveOut(split or "subject")
    sources = [os.fspath(each) if isinstance(each, str | os.PathLike) else None for each in every]
    return Experiment(samples, models, split, calibration, options | {"cubes": sources})
