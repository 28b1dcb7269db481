"""One model on one fold: the tasks that Dask runs."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eegx._samples.rows import Samples
from eegx.evaluation import fitting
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


class Shared:
    """Hides a large value from Dask, which would otherwise search and hash it for every task."""

    def __init__(self, value: Any) -> None:
        self.value = value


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


def run_fold(shared_inputs: Shared, labels: Shared, shared_fold: Shared) -> Outcome:
    inputs, (codes, classes), fold = shared_inputs.value, labels.value, shared_fold.value
    samples, statistics = replace(inputs.samples, y=classes[codes]), inputs.statistics
    if statistics and statistics.labels_trials(codes) and statistics.has_whole_trials(fold.train):
        fitted = fitting.Fitted([statistics.fit(inputs.steps[0], codes, classes, fold.train)], [None])
    else:
        validation = samples.take(fold.validation) if len(fold.validation) else None
        fitted = fitting.fit(inputs.steps, samples.take(fold.train), validation, gaps=inputs.has_gaps)
    answers, adapts = [], False
    for given, scored in fold.calibration or [(None, fold.test)]:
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


def predict_fold(shared_inputs: Shared, labels: Shared, job: Shared) -> np.ndarray:
    """Predicted class positions (labelling, test sample), for those labellings that share a fold."""
    inputs, (labellings, classes), (fold, chosen) = shared_inputs.value, labels.value, job.value
    statistics = inputs.statistics
    if len(chosen) > 1 and statistics and statistics.has_whole_trials(fold.train):
        return statistics.predict(
            inputs.steps[0], labellings[:, statistics.first][chosen], fold.train, fold.test
        )
    outcomes = (run_fold(shared_inputs, Shared((labellings[at], classes)), Shared(fold)) for at in chosen)
    return np.array([outcome.predicted for outcome in outcomes], dtype=labellings.dtype)
