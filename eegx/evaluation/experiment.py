"""An evaluation, ready to run on the true labels or on others."""

import copy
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

from eegx._samples.folds import as_split, default_calibration, outer_folds, with_calibration
from eegx._samples.rows import Samples, first_rows, trial_codes
from eegx._samples.sources import Cube, as_list
from eegx._samples.splits import Fold, Split
from eegx._utils import progress
from eegx.errors import EegxError, listing
from eegx.evaluation import access, fitting
from eegx.evaluation.candidates import Candidate
from eegx.evaluation.loading import load
from eegx.evaluation.model_options import Options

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

    def folds(self, coords: pd.DataFrame, y: np.ndarray | None) -> Iterator[Fold]:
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
    """Samples, models and a split. Work that needs no label is done once, here.

    `windows` are the samples as they were read. `samples` are those that the folds number: the same, or one
    for each trial if windows are averaged.
    """

    def __init__(
        self,
        windows: Samples,
        models: list[Candidate],
        split: Any,
        options: Options,
        sources: Sequence[str | None] = (),
    ) -> None:
        self.windows, self.models, self.settings = windows, models, options
        self.options = options.as_record() | {"cubes": list(sources)}
        self.samples = fitting.average_trials(windows) if options.average else windows
        self.classes = np.sort(pd.unique(windows.y)).astype(str)
        self._levels = [{level for level, _ in access.declared_access(model.estimator)} for model in models]
        self._set_split(split)
        self._inputs = []
        prepared: dict[str, Samples] = {}
        for model, levels in zip(models, self._levels, strict=True):
            stateless, steps = fitting.split_stateless(model.estimator)
            key = dask.base.tokenize(model.features, stateless)
            if key not in prepared:
                with one_thread_each():
                    rows = fitting.apply_stateless(stateless, fitting.for_models(model.own_columns(windows)))
                prepared[key] = fitting.average_trials(rows) if options.average else rows
            has_gaps = bool(np.isnan(prepared[key].X.sum()))
            self._inputs.append(_sent_once((prepared[key], steps, levels, has_gaps)))

    def _set_split(self, split: Any) -> None:
        self.split, self.calibration = as_split(split), self.settings.calibration
        coords, y = self.samples.coords, self.samples.y
        if self.calibration is None and any("calibration" in levels for levels in self._levels):
            tested = np.concatenate([fold.test for fold in outer_folds(split, coords, y)])
            self.calibration = default_calibration(coords.iloc[np.unique(tested)])
        self.folds = self.folds_for(y)

    def with_split(self, split: Any) -> "Experiment":
        """The same models and prepared samples under another split."""
        other = copy.copy(self)
        other._set_split(split)
        return other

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


def prepare(
    cube: Cube | Sequence[Cube], model: Any, split: Any, options: Options | None = None, **keywords: Any
) -> Experiment:
    options = options or Options.from_keywords(keywords)
    cubes = as_list(cube)
    if options.test is not None:
        if split is not None:
            raise EegxError("A test cube is already a split. Give either it or a split.")
        cubes.append(options.test)
    samples, models, origin = load(cubes, model, options)
    if len(cubes) > 1 and (pd.Series(origin).groupby(trial_codes(samples.coords)).nunique() > 1).any():
        raise EegxError(
            f"Two of the cubes hold the same trials of {samples.attrs['dataset']}. Give each trial once. "
            "If they are different recordings, give each cube a dataset name of its own."
        )
    if options.test is not None:
        rows = first_rows(trial_codes(samples.coords)) if options.average else slice(None)
        split = _HeldOutCube(origin[rows] == len(cubes) - 1, samples.coords["dataset"].iloc[rows])
    sources = [os.fspath(cube) if isinstance(cube, str | os.PathLike) else None for cube in cubes]
    return Experiment(samples, models, "subject" if split is None or split == "" else split, options, sources)
