"""The models of one evaluation, each as a whole pipeline with the variables that it reads."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.base import is_regressor
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from eegx._samples.rows import Samples, with_columns
from eegx.errors import EegxError, listing
from eegx.evaluation.fitting import asks_for, parts_of, seeded_clone, split_stateless
from eegx.evaluation.model_options import Options
from eegx.models.registry import MODELS, named
from eegx.models.scaling import PersonalZScore
from eegx.models.selection import TTestSelector


@dataclass(frozen=True)
class Candidate:
    name: str
    estimator: Any
    description: str
    references: Sequence[str]
    features: tuple[str, ...]

    def own_columns(self, samples: Samples) -> Samples:
        return with_columns(samples, np.flatnonzero(samples.columns["feature"].isin(self.features)))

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
        return {str(name): each for name, each in model.items()}
    models: dict[str, Any] = {}
    for each in model if isinstance(model, list | tuple) else [model]:
        last = each[-1] if hasattr(each, "steps") else each
        name = each if isinstance(each, str) else type(last).__name__
        if name in models and not isinstance(each, str):
            name = f"{name}-{len(models) + 1}"
        models[name] = each
    return models


def _features_read(name: str, estimator: Any, available: Mapping[str, bool]) -> tuple[str, ...]:
    """`available` tells, for each variable, whether it is a signal."""
    asked = dict.fromkeys(each for part in parts_of(estimator) for each in getattr(part, "reads", None) or ())
    if lacking := [each for each in asked if each not in available]:
        flags = " ".join(
            f"--feature {each.replace('_', '-')}" for each in (["auto"] if name == "auto" else asked)
        )
        remedy = (
            "Give the cube that `eegx convert` wrote"
            if "eeg" in lacking
            else f"Run `eegx features` with {flags}"
        )
        raise EegxError(
            f"The model {name} needs {listing(lacking)}, and the cube has {listing(available)}. {remedy}."
        )
    plain = [each for each, is_signal in available.items() if not is_signal]
    # Covariance matrices would swamp other features, and call for a model of their own.
    features = tuple(asked or [each for each in plain if each != "covariance"] or plain)
    if not features:
        raise EegxError(
            f"The model {name} needs features, and the cube holds signals ({listing(available)}). "
            "Run `eegx features` first, and give what it writes."
        )
    return features


def candidates(model: Any, available: Mapping[str, bool], options: Options) -> list[Candidate]:
    found = []
    for name, given in _by_name(model).items():
        entry = MODELS.get(given) if isinstance(given, str) else None
        estimator = named(given) if isinstance(given, str) else given
        if isinstance(estimator, type) or not all(hasattr(estimator, need) for need in ("fit", "get_params")):
            raise EegxError(
                f"{given!r} is not a model. Give a name or a scikit-learn estimator, such as SVC()."
            )
        if hasattr(estimator, "__sklearn_tags__") and is_regressor(estimator):
            raise EegxError(f"{name} is a regressor. Give a classifier, and a threshold for a rating.")
        stateless, steps = split_stateless(estimator)
        if options.normalize is not None:
            stateless.insert(0, PersonalZScore(options.normalize))
        if options.select is not None:
            steps.insert(len(steps) - 1, TTestSelector(options.select))
        if options.tune:
            if not (entry and entry.grid):
                raise EegxError(
                    f"{name} has no values to tune. Leave tuning out, or wrap it in GridSearchCV."
                )
            inner = make_pipeline(*steps)
            grid = {f"{inner.steps[-1][0]}__{key}": list(values) for key, values in entry.grid.items()}
            steps = [GridSearchCV(inner, grid, error_score="raise")]
        for step in steps:
            wrapped = [part for part in parts_of(step) if asks_for(part, "coords", "columns")]
            if wrapped and wrapped[0] is not step:
                raise EegxError(
                    f"{type(wrapped[0]).__name__} needs coordinates, which {type(step).__name__} "
                    "does not pass on. Make it a step of the outer pipeline."
                )
        whole = seeded_clone(make_pipeline(*stateless, *steps), options.seed)
        description = entry.description if entry else f"the estimator {type(steps[-1]).__name__}"
        features = _features_read(name, whole, available)
        found.append(Candidate(name, whole, description, entry.references if entry else (), features))
    if not found:
        raise EegxError("No model was given. Name one, such as logistic.")
    return found
