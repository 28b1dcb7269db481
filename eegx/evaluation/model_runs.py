"""One model on one fold: the tasks that Dask runs."""

import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from eegx._samples.moments import column_moments
from eegx._samples.rows import Samples
from eegx._samples.split_base import Fold
from eegx._utils.json_values import to_json_value
from eegx._utils.tasks import Shared
from eegx.evaluation import checkpoints, fitting
from eegx.evaluation.model_moments import SampleStatistics

_PROBED_SAMPLES = 16


@dataclass(frozen=True)
class Outcome:
    """One model's predictions for one fold's test set."""

    predicted: np.ndarray
    probability: np.ndarray
    settings: dict[str, Any]
    converged: bool
    adapts: bool

    def as_arrays(self) -> dict[str, Any]:
        return vars(self) | {"settings": json.dumps(to_json_value(self.settings))}

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray]) -> "Outcome":
        settings, flags = json.loads(str(arrays["settings"])), (arrays["converged"], arrays["adapts"])
        return cls(arrays["predicted"], arrays["probability"], settings, *map(bool, flags))


@dataclass(frozen=True)
class ModelInputs:
    """One model's samples after its stateless steps, and what is left to fit."""

    samples: Samples
    steps: list[Any]
    access_levels: set[str]
    has_gaps: bool
    statistics: SampleStatistics | None


def _adapts(fitted: fitting.Fitted, test: Samples, classes: np.ndarray, answers: tuple[Any, Any]) -> bool:
    """Whether a few samples get another answer when the rest of the test set is withheld."""
    # They are spread out, since a step that looks only at the past answers the first ones alike.
    few = np.unique(np.linspace(len(test) - 1, 0, min(len(test) // 2, _PROBED_SAMPLES)).astype(int))
    if not len(few):
        return False
    try:
        predicted, probability = fitted.predict(test.take(few), classes)
    except ValueError:
        return True
    if np.isnan(probability).all():
        return not np.array_equal(predicted, answers[0][few])
    return not np.allclose(probability, answers[1][few], atol=1e-3)


def _fit_and_predict(inputs: ModelInputs, codes: np.ndarray, classes: np.ndarray, fold: Fold) -> Outcome:
    samples, statistics = replace(inputs.samples, y=classes[codes]), inputs.statistics
    if statistics and statistics.labels_trials(codes) and statistics.has_whole_trials(fold.train):
        model = statistics.fit(inputs.steps[0], samples.X, codes, classes, fold.train)
        fitted = fitting.Fitted([model], [None])
    else:
        validation = samples.take(fold.validation) if len(fold.validation) else None
        fitted = fitting.fit(inputs.steps, samples.take(fold.train), validation, gaps=inputs.has_gaps)
    answers, adapts = [], False
    for given, scored in fold.calibration or [(fold.test[:0], fold.test)]:
        test = samples.take(scored)
        extra: dict[str, Any] = {}
        if "calibration" in inputs.access_levels:
            extra["calibration"] = samples.take(given)
        if "labels" in inputs.access_levels:
            extra["labels"] = test.y
        answers.append(fitted.predict(test, classes, **extra))
        adapts = adapts or (not inputs.access_levels and _adapts(fitted, test, classes, answers[-1]))
    predicted, probability = map(np.concatenate, zip(*answers, strict=True))
    return Outcome(predicted, probability, fitted.settings, fitted.converged(), adapts)


def run_fold(inputs: ModelInputs, labellings: np.ndarray, classes: np.ndarray, fold: Fold) -> dict[str, Any]:
    """The `Outcome` of the only labelling, as arrays."""
    return _fit_and_predict(inputs, labellings[0], classes, fold).as_arrays()


def predict_fold(
    inputs: ModelInputs, labellings: np.ndarray, classes: np.ndarray, fold: Fold
) -> dict[str, Any]:
    """Class positions (labelling, test sample), for labellings that share a fold."""
    samples, statistics = inputs.samples, inputs.statistics
    if len(labellings) > 1 and SampleStatistics.suit(inputs.steps):
        if statistics is None:
            # Gaps are filled from the training set, so these statistics serve only this fold.
            samples = fitting.fill_gaps(samples, column_moments(samples.X[fold.train])[0])
            statistics = SampleStatistics(samples)
        if statistics.has_whole_trials(fold.train):
            trial_labels = labellings[:, statistics.first]
            return {
                "values": statistics.predict(inputs.steps[0], samples.X, trial_labels, fold.train, fold.test)
            }
    predicted = [_fit_and_predict(inputs, codes, classes, fold).predicted for codes in labellings]
    return {"values": np.array(predicted, dtype=labellings.dtype)}


def score_fold(
    inputs: ModelInputs, labellings: np.ndarray, classes: np.ndarray, fold: Fold
) -> dict[str, Any]:
    """The accuracy under each labelling."""
    is_correct = predict_fold(inputs, labellings, classes, fold)["values"] == labellings.take(
        fold.test, axis=1
    )
    return {"values": np.count_nonzero(is_correct, axis=1) / len(fold.test)}


@dataclass(frozen=True)
class Job:
    """One of the functions above, for a model, a fold and some labellings. `path` keeps its result."""

    function: Callable[..., dict[str, Any]]
    model: int
    fold: Fold
    labellings: slice | list[int]
    path: Path | None = None


def run_job(inputs: Shared, labels: Shared, shared_job: Shared) -> dict[str, Any]:
    (labellings, classes), job = labels.value, shared_job.value
    arrays = job.function(inputs.value, labellings[job.labellings], classes, job.fold)
    checkpoints.write_fit(job.path, arrays)
    return arrays
