"""The models of one evaluation, each as a whole pipeline with the variables that it reads."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
from sklearn import config_context
from sklearn.base import is_regressor
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from eegx.errors import EegxError, listing
from eegx.evaluation.fitting import asks_for, parts_of, split_stateless
from eegx.evaluation.model_options import Options, reference_kind
from eegx.models._stacking import seeded_clone
from eegx.models.entry import NamedModel
from eegx.models.registry import build, entry_for
from eegx.models.scaling import Adaptation, PersonalZScore
from eegx.models.selection import TTestSelector
from eegx.models.standard import logistic_strength

_REFERENCE_PHRASES = {
    "all": "",
    "running": "; each subject's statistics came only from the windows recorded so far",
    "given": "; each subject's statistics came only from a separate reference recording",
    "none": "; every step that adapts to a subject was switched off",
}


@dataclass(frozen=True)
class Candidate:
    name: str
    estimator: Any
    description: str
    references: Sequence[str]
    features: tuple[str, ...]
    # The name or the estimator that the caller gave.
    given: Any = None

    def summary(self) -> dict[str, Any]:
        with config_context(print_changed_only=True):
            text = " ".join(self.estimator.__repr__(N_CHAR_MAX=10_000).split())
        return {
            "description": self.description,
            "estimator": text,
            "features": list(self.features),
            "references": list(self.references),
        }


def _by_name(model: Any) -> dict[str, Any]:
    if isinstance(model, Mapping):
        return {str(name): given for name, given in model.items()}
    models: dict[str, Any] = {}
    for given in model if isinstance(model, list | tuple) else [model]:
        last = given[-1] if hasattr(given, "steps") else given
        name = given if isinstance(given, str) else type(last).__name__
        if name in models and not isinstance(given, str):
            name = f"{name}-{len(models) + 1}"
        models[name] = given
    return models


def _features_read(name: str, estimator: Any, available: Mapping[str, bool]) -> tuple[str, ...]:
    needs = (getattr(part, "reads", None) or () for part in parts_of(estimator))
    asked = dict.fromkeys(itertools.chain.from_iterable(needs))
    if lacking := [variable for variable in asked if variable not in available]:
        flags = " ".join(f"--feature {variable.replace('_', '-')}" for variable in asked)
        remedy = (
            "Give the cube that `eegx convert` wrote"
            if "eeg" in lacking
            else f"Run `eegx features` with {flags}"
        )
        raise EegxError(
            f"The model {name} needs {listing(lacking)}, and the cube has {listing(available)}. {remedy}."
        )
    plain = [variable for variable, is_signal in available.items() if not is_signal]
    # Covariance matrices would swamp other features, and call for a model of their own.
    features = tuple(asked or [variable for variable in plain if variable != "covariance"] or plain)
    if not features:
        raise EegxError(
            f"The model {name} needs features, and the cube holds signals ({listing(available)}). "
            "Run `eegx features` first, and give what it writes."
        )
    return features


def _wrap_in_search(name: str, steps: list[Any], entry: NamedModel | None) -> GridSearchCV:
    if not (entry and entry.grid):
        raise EegxError(f"{name} has no values to tune. Leave tuning out, or wrap it in GridSearchCV.")
    grid = dict(entry.grid)
    if isinstance(steps[-1], LogisticRegression):
        grid = pd.DataFrame(map(logistic_strength, grid["C"])).to_dict("list")
    inner = make_pipeline(*steps)
    grid = {f"{inner.steps[-1][0]}__{key}": list(values) for key, values in grid.items()}
    return GridSearchCV(inner, grid, error_score="raise")


def _check_classifier(name: str, given: Any, estimator: Any) -> None:
    if isinstance(estimator, type) or not all(hasattr(estimator, need) for need in ("fit", "get_params")):
        raise EegxError(f"{given!r} is not a model. Give a name or a scikit-learn estimator, such as SVC().")
    if hasattr(estimator, "__sklearn_tags__") and is_regressor(estimator):
        raise EegxError(f"{name} is a regressor. Give a classifier, and a threshold for a rating.")


def _check_context_is_passed(step: Any) -> None:
    wrapped = [part for part in parts_of(step) if asks_for(part, "coords", "columns")]
    if wrapped and wrapped[0] is not step:
        raise EegxError(
            f"{type(wrapped[0]).__name__} needs coordinates, which {type(step).__name__} "
            "does not pass on. Make it a step of the outer pipeline."
        )


def build_candidate(name: str, given: Any, available: Mapping[str, bool], options: Options) -> Candidate:
    """A model's name or estimator, with the steps that the options add."""
    reference = reference_kind(options.reference)
    features = [variable for variable, is_signal in available.items() if not is_signal]
    entry = entry_for(given, features, reference) if isinstance(given, str) else None
    estimator = build(entry) if entry else given
    _check_classifier(name, given, estimator)
    stateless, steps = split_stateless(estimator)
    if options.normalize is not None:
        stateless.insert(0, PersonalZScore(options.normalize))
    if options.select is not None:
        steps.insert(len(steps) - 1, TTestSelector(options.select))
    if options.tune:
        steps = [_wrap_in_search(name, steps, entry)]
    for step in steps:
        _check_context_is_passed(step)
    pipeline = seeded_clone(make_pipeline(*stateless, *steps), options.seed)
    description = entry.description if entry else f"the estimator {type(steps[-1]).__name__}"
    if options.reference is not None and (adaptations := _adaptations(pipeline)):
        for step in adaptations:
            step.set_params(reference=reference)
        description += _REFERENCE_PHRASES[reference]
    references = entry.references if entry else ()
    return Candidate(
        name, pipeline, description, references, _features_read(name, pipeline, available), given
    )


def _adaptations(estimator: Any) -> list[Adaptation]:
    return [part for part in parts_of(estimator) if isinstance(part, Adaptation)]


def candidates(model: Any, available: Mapping[str, bool], options: Options) -> list[Candidate]:
    """`available` tells, for each variable of the cube, whether it is a signal."""
    models = [build_candidate(name, given, available, options) for name, given in _by_name(model).items()]
    if not models:
        raise EegxError("No model was given. Name one, such as logistic.")
    needs_adaptation = reference_kind(options.reference) in ("running", "given")
    if needs_adaptation and not any(_adaptations(candidate.estimator) for candidate in models):
        raise EegxError(
            f"A reference is for adapting to each subject, and {models[0].name} does not adapt. "
            "Add --normalize subject, or use auto, riemann, euclidean or coral."
        )
    return models
