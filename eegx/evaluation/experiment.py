"""An evaluation, ready to run on the true labels or on others."""

import copy
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from dask.base import tokenize

from eegx._samples.codes import class_codes, first_rows, trial_codes
from eegx._samples.folds import as_split, default_calibration, ignores_labels, outer_folds, with_calibration
from eegx._samples.rows import Samples, with_features
from eegx._samples.split_base import Fold, Split
from eegx._samples.streaming import count_gaps
from eegx._utils.paths import local_path
from eegx.cube.sources import Cube, as_list, location_of
from eegx.errors import EegxError, listing
from eegx.evaluation import access, checkpoints, fitting, preparing
from eegx.evaluation.candidates import Candidate, build_candidate
from eegx.evaluation.loading import load
from eegx.evaluation.model_moments import SampleStatistics
from eegx.evaluation.model_options import Options
from eegx.evaluation.model_runs import Job, ModelInputs, Outcome, predict_fold, run_fold
from eegx.evaluation.protocols import Preset
from eegx.evaluation.scheduling import Runner, one_thread_each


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


class Experiment:
    """Samples, models and a split. Work that needs no label is done once, here.

    `rows` are the samples as they were read, with the windows of any reference. `windows` are the samples
    alone. `samples` are those that the folds number: the same, or one for each trial if windows are averaged.
    """

    def __init__(
        self,
        rows: Samples,
        models: list[Candidate],
        split: Any,
        options: Options,
        sources: Sequence[Any] = (),
        preset: Preset | None = None,
    ) -> None:
        self._rows, self.models, self.settings, self.preset = rows, models, options, preset
        self.options = options.as_record() | {"cubes": list(sources)}
        self.windows = preparing.without_reference(rows)
        self.samples = preparing.average_trials(self.windows) if options.average else self.windows
        self.classes = np.sort(pd.unique(self.samples.y)).astype(str)
        self._set_split(split)
        self._prepare_inputs()

    def _prepare_inputs(self) -> None:
        prepared: dict[str, Samples] = {}
        statistics: dict[str, SampleStatistics] = {}
        in_memory: dict[str, Samples] = {}
        inputs = []
        for model in self.models:
            stateless, steps = fitting.split_stateless(model.estimator)
            key = tokenize(model.features, stateless)
            with one_thread_each():
                if key not in prepared:
                    rows = with_features(self._rows, model.features)
                    prepared[key] = preparing.prepare_samples(stateless, rows, average=self.settings.average)
                samples = prepared[key]
                has_gaps = not fitting.streams(steps) and bool(count_gaps(samples.X)[1].any())
                is_linear = SampleStatistics.suit(steps) and not has_gaps
                if is_linear and key not in statistics:
                    statistics[key] = SampleStatistics(samples)
                if not fitting.works_by_subject(steps):
                    samples = in_memory[key] = in_memory.get(key) or fitting.in_memory(samples)
                elif fitting.is_faster_in_blocks(steps, samples):
                    samples = fitting.in_blocks(samples)
            moments = statistics[key] if is_linear else None
            inputs.append(ModelInputs(samples, steps, _access_levels(model), has_gaps, moments))
        folder = self.settings.checkpoint
        opened = None if folder is None else checkpoints.open_folder(local_path(folder, "checkpoint"))
        self._runner = Runner(inputs, self.classes, opened)

    def _set_split(self, split: Any) -> None:
        self.split = as_split(split)
        self.calibration: Any = self.settings.calibration
        coords, y = self.samples.coords, self.samples.y
        if self.calibration is None and any("calibration" in _access_levels(model) for model in self.models):
            tested = np.concatenate([fold.test for fold in outer_folds(split, coords, y)])
            self.calibration = default_calibration(coords.iloc[np.unique(tested)])
        self.folds = self._deal_folds(y)
        self._probes: list[np.ndarray] | None = None

    def with_split(self, split: Any) -> "Experiment":
        """The same models and prepared samples under another split."""
        other = copy.copy(self)
        other._set_split(split)
        return other

    def without_adaptation(self) -> "Experiment | None":
        """The models that adapt to test signals, with that switched off, on the same folds.

        A model in which it cannot be switched off is left out. None if no model remains.
        """
        options, models = replace(self.settings, reference="none"), []
        for model in self.models:
            if "unlabelled" in _access_levels(model) and model.given is not None:
                available = {name: name == "eeg" for name in model.features}
                plain = build_candidate(model.name, model.given, available, options)
                if not _access_levels(plain):
                    models.append(plain)
        if not models:
            return None
        other = copy.copy(self)
        other._rows, other.models = self.windows, models
        other._prepare_inputs()
        return other

    def _deal_folds(self, y: np.ndarray) -> list[Fold]:
        folds = outer_folds(self.split, self.samples.coords, y)
        if self.calibration is not None:
            folds = [with_calibration(fold, self.calibration, self.samples.coords, y) for fold in folds]
        return folds

    def folds_for(self, y: np.ndarray) -> list[Fold]:
        """The folds under other classes or class positions. If the split ignores them, `folds` itself."""
        if self._probes is None:
            self._probes = []
            if self.calibration is None and ignores_labels(self.split, self.samples.coords, self.folds):
                first = first_rows(trial_codes(self.samples.coords))
                self._probes = [first[np.isin(first, fold.train, kind="table")] for fold in self.folds]
        # A training set with one class must be refused, and one row of each trial shows that it has two.
        if self._probes and all((y[rows] != y[rows[:1]]).any() for rows in self._probes):
            return self.folds
        return self._deal_folds(self.classes.astype(object)[self.codes(y)])

    def codes(self, y: np.ndarray) -> np.ndarray:
        """Class positions, in the smallest type that holds them."""
        codes = y if y.dtype.kind in "iu" else class_codes(y, self.classes)
        return codes.astype(np.min_scalar_type(-len(self.classes)), copy=False)

    def fit_folds(self) -> list[list[Outcome]]:
        """Each model's `Outcome` for each fold."""
        models, y = range(len(self.models)), self.codes(self.samples.y)[np.newaxis]
        jobs = [Job(run_fold, model, fold, [0]) for model in models for fold in self.folds]
        outcomes = map(Outcome.from_arrays, self._runner.run(jobs, y, "Fitting"))
        return [[next(outcomes) for _ in self.folds] for _ in models]

    def predict_labellings(
        self,
        labellings: Sequence[np.ndarray],
        folds: Sequence[Sequence[Fold]],
        description: str = "Shuffles",
        function: Callable[..., Any] = predict_fold,
    ) -> list[list[list[Any]]]:
        """Predicted class positions by [labelling][model][fold], had the samples had these labels.

        A labelling holds class names or class positions, and `folds` has the folds of each. `ridge` and
        `lda` are fitted once for all labellings that share a `Fold` object. Other models are refitted.
        With the function `score_fold`, only each fold's accuracy is kept.
        """
        codes, trials = np.array([self.codes(y) for y in labellings]), trial_codes(self.samples.coords)
        leading = first_rows(trials)[trials]
        label_trials = all(np.array_equal(y.take(leading), y) for y in codes)
        jobs, targets = [], []
        for model, inputs in enumerate(self._runner.inputs):
            is_shared = label_trials and SampleStatistics.suit(inputs.steps)
            sharing: dict[Any, list[tuple[int, int]]] = {}
            for labelling, its_folds in enumerate(folds):
                for position, fold in enumerate(its_folds):
                    sharing.setdefault((fold, None if is_shared else labelling), []).append(
                        (labelling, position)
                    )
            for (fold, _), places in sharing.items():
                chosen = [labelling for labelling, _ in places]
                jobs.append(Job(function, model, fold, slice(None) if len(chosen) == len(codes) else chosen))
                targets.append(places)
        results: Any = [[[None] * len(its_folds) for _ in self.models] for its_folds in folds]
        for job, places, arrays in zip(
            jobs, targets, self._runner.run(jobs, codes, description), strict=True
        ):
            for (labelling, position), value in zip(places, arrays["values"], strict=True):
                results[labelling][job.model][position] = value
        return results


def _access_levels(model: Candidate) -> set[str]:
    return {level for level, _ in access.declared_access(model.estimator)}


def prepare(cube: Cube | Sequence[Cube], model: Any, split: Any, options: Options) -> Experiment:
    cubes, preset = as_list(cube), None
    given = [*cubes, options.test] if options.test is not None else cubes
    sources = list(map(location_of, given))
    if options.protocol is not None:
        preset = Preset.resolve(cubes, split, options)
        cubes, split, options = [preset.cube], preset.split, preset.options
    if options.test is not None:
        if split is not None:
            raise EegxError("A test cube is already a split. Give either it or a split.")
        cubes.append(options.test)
    elif split is None or split == "":
        split = "subject"
    rows, models, origin = load(cubes, model, options, split)
    coords = rows.coords[rows.y != ""]
    if len(cubes) > 1 and (pd.Series(origin).groupby(trial_codes(coords)).nunique() > 1).any():
        raise EegxError(
            f"Two of the cubes hold the same trials of {rows.attrs['dataset']}. Give each trial once. "
            "If they are different recordings, give each cube a dataset name of its own."
        )
    if options.test is not None:
        kept = first_rows(trial_codes(coords)) if options.average else slice(None)
        split = _HeldOutCube(origin[kept] == len(cubes) - 1, coords["dataset"].iloc[kept])
    return Experiment(rows, models, split, options, sources, preset)
