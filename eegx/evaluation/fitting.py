"""Fitting and applying an estimator, handing each step the context that its signature asks for."""

import inspect
import threading
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Integral
from typing import Any, cast

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, RandomizedSearchCV
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags

from eegx._samples.blocks import BlockRows, map_rows
from eegx._samples.folds import inner_folds
from eegx._samples.moments import column_moments
from eegx._samples.rows import Samples
from eegx.errors import EegxError
from eegx.models.auto import BlendedRidge, NeighbourRidge
from eegx.models.linear import Ridge, ShrinkageLDA
from eegx.models.logistic import fit_logistic, is_plain_logistic
from eegx.models.references import groups_of
from eegx.models.scaling import PersonalZScore

# liblinear and libsvm draw from one generator per process, so two threads would disturb each other.
_SHARED_GENERATOR = threading.Lock()
# About the size of a processor's cache.
_CACHED_BYTES = 32 * 2**20
_SEARCHES = (GridSearchCV, RandomizedSearchCV)


def steps_of(estimator: Any) -> list[Any]:
    if not isinstance(estimator, Pipeline):
        return [estimator]
    return [
        part for _, step in estimator.steps if step not in (None, "passthrough") for part in steps_of(step)
    ]


def parts_of(estimator: Any) -> Iterator[Any]:
    """The estimator and every estimator among its parameters."""
    yield estimator
    yield from (value for value in estimator.get_params(deep=True).values() if hasattr(value, "fit"))


def _call(method: Callable[..., Any], samples: Samples, *arguments: Any, **extra: Any) -> Any:
    offered = {"coords": samples.coords, "columns": samples.columns, **extra}
    asked = inspect.signature(method).parameters
    return method(samples.X, *arguments, **{name: offered[name] for name in offered if name in asked})


def _with_output(step: Any, samples: Samples, X: Any) -> Samples:
    X = X.toarray() if hasattr(X, "toarray") else np.asarray(X)
    if hasattr(step, "columns_"):
        columns = step.columns_
    elif hasattr(step, "get_support"):
        columns = samples.columns[step.get_support()]
    elif X.shape[1] == len(samples.columns) and not hasattr(step, "components_"):
        columns = samples.columns
    else:
        name = type(step).__name__.lower()
        columns = pd.DataFrame({"feature": name}, index=[f"{name}/{index}" for index in range(X.shape[1])])
    return replace(samples, X=X, columns=columns)


def _transform(step: Any, samples: Samples, **extra: Any) -> Samples:
    return _with_output(step, samples, _call(step.transform, samples, **extra))


def split_stateless(estimator: Any) -> tuple[list[Any], list[Any]]:
    """The leading steps that learn nothing from training, and the rest."""
    steps = steps_of(estimator)
    count = next(
        (n for n, step in enumerate(steps[:-1]) if not getattr(step, "stateless", False)), len(steps) - 1
    )
    return steps[:count], steps[count:]


def apply_stateless(step: Any, samples: Samples) -> Samples:
    step = clone(step)
    _call(step.fit, samples, None)
    return _transform(step, samples)


def columns_after(step: Any, columns: pd.DataFrame) -> pd.DataFrame:
    """The columns that one of eegx's stateless steps gives, which do not depend on the values."""
    step, blank = clone(step), Samples(np.zeros((1, len(columns))), np.array([""]), pd.DataFrame(), columns)
    _call(step.fit, blank, None)
    return getattr(step, "columns_", columns)


def _uses_shared_generator(step: Any) -> bool:
    return any(
        getattr(part, "solver", None) == "liblinear"
        or getattr(part, "probability", None) is True
        or (type(part).__name__ == "LinearSVC" and part.dual is not False)
        for part in parts_of(step)
    )


def _tune_on_validation(search: Any, train: Samples, validation: Samples) -> tuple[Any, dict[str, Any]]:
    rows = np.arange(len(train) + len(validation))
    search.set_params(cv=[(rows[: len(train)], rows[len(train) :])], refit=False)
    coords = pd.concat([train.coords, validation.coords], ignore_index=True)
    both = replace(train, X=np.vstack([train.X, validation.X]), coords=coords)
    _call(search.fit, both, np.concatenate([train.y, validation.y]))
    return clone(search.estimator).set_params(**search.best_params_), search.best_params_


def _takes_inner_folds(step: Any) -> bool:
    cv = step.get_params(deep=False).get("cv", "absent")
    return cv is None or isinstance(cv, Integral) or (hasattr(cv, "split") and not isinstance(cv, str))


def streams(steps: list[Any]) -> bool:
    """Whether a pipeline reads its samples batch by batch, so that they can stay in the cube."""
    *leading, last = steps
    return getattr(last, "streams", False) is True and all(type(step) is PersonalZScore for step in leading)


def works_by_subject(steps: list[Any]) -> bool:
    """Whether these steps can be fitted and applied with one subject's samples in memory at a time."""
    is_single = len(steps) == 1 and type(steps[0]) in (Ridge, ShrinkageLDA, BlendedRidge, NeighbourRidge)
    return is_single or is_plain_logistic(steps)


def in_memory(samples: Samples) -> Samples:
    return replace(samples, X=np.asarray(samples.X)) if isinstance(samples.X, BlockRows) else samples


def is_faster_in_blocks(steps: list[Any], samples: Samples) -> bool:
    """Given blocks, `auto` summarises a subject once for all folds, and logistic regression copies none."""
    return isinstance(samples.X, np.ndarray) and (
        isinstance(steps[0], BlendedRidge) or (is_plain_logistic(steps) and samples.X.nbytes > _CACHED_BYTES)
    )


def in_blocks(samples: Samples) -> Samples:
    X: Any = BlockRows.from_array(samples.X, groups_of(samples.coords, "subject", len(samples)))
    return replace(samples, X=X)


def map_subjects(
    mapper: Callable[..., Any], function: Callable[..., Any], samples: Samples
) -> tuple[Any, Any]:
    """Each subject's rows, and what `mapper`, such as `map_rows`, makes of `function` of their samples."""
    groups, bare = groups_of(samples.coords, "subject", len(samples)), replace(samples, attrs={})
    rest = (replace(bare, X=np.empty((len(samples), 0))).take(rows) for rows in groups)
    return groups, mapper(partial(_with_values, function), samples.X, groups, rest)


def _with_values(function: Callable[..., Any], X: np.ndarray, samples: Samples) -> Any:
    return function(replace(samples, X=X))


def allows_nan(step: Any) -> bool:
    return hasattr(step, "__sklearn_tags__") and get_tags(step).input_tags.allow_nan


@dataclass
class Fitted:
    """The fitted steps of a pipeline, and the training set's values for filling gaps."""

    steps: list[Any] = field(default_factory=list)
    fills: list[np.ndarray | None] = field(default_factory=list)
    settings: dict[str, Any] = field(default_factory=dict)

    def converged(self) -> bool:
        last = steps_of(self.steps[-1])[-1]
        limit, used = getattr(last, "max_iter", None), getattr(last, "n_iter_", None)
        return limit is None or used is None or not 0 < limit <= np.max(used)

    def _inputs(self, samples: Samples, extra: dict[str, Any]) -> Samples:
        for index, (step, fill) in enumerate(zip(self.steps, self.fills, strict=True)):
            samples = fill_gaps(samples, fill)
            if index < len(self.steps) - 1:
                samples = _transform(step, samples, **{key: extra[key] for key in extra.keys() & {"labels"}})
        return samples

    def predict(self, samples: Samples, classes: np.ndarray, **extra: Any) -> tuple[np.ndarray, np.ndarray]:
        """Each sample's class as a position in `classes`, and its probabilities or NaN."""
        samples = replace(samples, y=np.full(len(samples), ""))
        if isinstance(samples.X, BlockRows) and works_by_subject(self.steps):
            groups, answers = map_subjects(map_rows, partial(self.predict, classes=classes), samples)
            order = np.argsort(np.concatenate(groups))
            predicted, probability = (np.concatenate(part)[order] for part in zip(*answers, strict=True))
            return predicted, probability
        samples = in_memory(samples)
        if "calibration" in extra:
            extra["calibration"] = self._inputs(extra["calibration"], {})
        samples, last = self._inputs(samples, extra), self.steps[-1]
        names = pd.Index(classes)
        predicted = names.get_indexer(np.asarray(_call(last.predict, samples, **extra)).astype(str))
        if len(predicted) != len(samples) or (predicted < 0).any():
            raise EegxError(f"{type(last).__name__} did not answer one class per sample. Give a classifier.")
        probability = np.full((len(samples), len(classes)), np.nan, dtype=np.float32)
        if hasattr(last, "predict_proba") and hasattr(last, "classes_"):
            probability[:] = 0
            probability[:, names.get_indexer(last.classes_)] = _call(last.predict_proba, samples, **extra)
        return predicted, probability


def fill_gaps(samples: Samples, fill: np.ndarray | None) -> Samples:
    X: Any = samples.X
    if fill is not None and isinstance(X, BlockRows):
        return replace(samples, X=cast(Any, X.fill_gaps(fill)))
    if fill is None or not np.isnan(X.sum()):
        return samples
    return replace(samples, X=np.where(np.isnan(samples.X), fill.astype(samples.X.dtype), samples.X))


def fit(steps: list[Any], train: Samples, validation: Samples | None = None, *, gaps: bool = True) -> Fitted:
    """Fit copies of the steps. `gaps` says whether any sample, here or later, may hold NaN."""
    if not works_by_subject(steps):
        train = in_memory(train)
    elif isinstance(train.X, BlockRows) and is_plain_logistic(steps):
        return Fitted(fit_logistic(steps, train.X, train.y), [None, None])
    fitted = Fitted()
    for index, step in enumerate(steps):
        step = clone(step)
        fill = column_moments(train.X)[0] if gaps and not allows_nan(step) else None
        gaps = gaps and fill is None
        train = fill_gaps(train, fill)
        validation = validation and fill_gaps(validation, fill)
        cv = getattr(step, "cv", None)
        with _SHARED_GENERATOR if _uses_shared_generator(step) else nullcontext():
            if validation and _takes_inner_folds(step) and {"estimator", "refit"} <= set(step.get_params()):
                step, chosen = _tune_on_validation(step, train, validation)
                fitted.settings |= chosen
            is_tuned = _takes_inner_folds(step)
            if is_tuned:
                step.set_params(cv=inner_folds(train.coords, train.y, step.cv))
            if index == len(steps) - 1:
                _call(step.fit, train, train.y, validation=validation)
            elif asks_for(step, "coords", "columns", "labels") or not hasattr(step, "fit_transform"):
                _call(step.fit, train, train.y)
                train = _transform(step, train, labels=train.y)
            else:
                train = _with_output(step, train, step.fit_transform(train.X, train.y))
        if is_tuned:
            step.set_params(cv=cv if isinstance(cv, Integral) else None)
        if validation and index < len(steps) - 1:
            validation = _transform(step, validation, labels=validation.y)
        fitted.settings |= getattr(step, "best_params_", {})
        # Only a search's winner is needed, and it can be saved without the folds.
        fitted.steps.append(getattr(step, "best_estimator_", step) if isinstance(step, _SEARCHES) else step)
        fitted.fills.append(fill)
    # Results name logistic regression's setting C, whatever the installed scikit-learn calls it.
    if alpha := fitted.settings.pop("logisticregression__alpha", None):
        fitted.settings["logisticregression__C"] = float(f"{1 / alpha:.12g}")
    return fitted


def asks_for(step: Any, *names: str) -> bool:
    methods = [getattr(step, name) for name in ("fit", "transform", "predict") if hasattr(step, name)]
    return any(name in inspect.signature(method).parameters for method in methods for name in names)
