"""Hyper-parameter search by sparrows, particles, whales, genes or chance."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, MetaEstimatorMixin, clone, is_classifier
from sklearn.ensemble import RandomForestClassifier
from sklearn.metrics import check_scoring
from sklearn.model_selection import cross_val_score
from sklearn.utils import assert_all_finite, check_random_state, get_tags, indexable
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from eegx._utils.checks import check_known
from eegx.errors import EegxError
from eegx.models._stacking import folds_of, seeded_clone
from eegx.models.forest_scores import shared_trees
from eegx.models.swarms import minimize


@dataclass(frozen=True)
class _Axis:
    """The bounds of one coordinate of the search, and the setting that a coordinate stands for."""

    low: float
    high: float
    value: Callable[[float], Any]


def _whole(low: int, high: int, value: Callable[[int], Any]) -> _Axis:
    # Half a step beyond each end gives the ends as much room as the other values.
    return _Axis(low - 0.499, high + 0.499, lambda place: value(round(place)))


def _axis(name: str, given: Any) -> _Axis:
    if isinstance(given, list) and given:
        return _whole(0, len(given) - 1, given.__getitem__)
    low, high, *scale = given if isinstance(given, tuple) and len(given) > 1 else (None, None)
    if all(isinstance(end, Real) and np.isfinite(float(end)) for end in (low, high)) and low <= high:
        if scale == ["log"] and low > 0:
            return _Axis(np.log10(low), np.log10(high), lambda place: float(np.clip(10**place, low, high)))
        if not scale:
            is_whole = isinstance(low, Integral) and isinstance(high, Integral)
            return _whole(int(low), int(high), int) if is_whole else _Axis(low, high, float)
    raise EegxError(
        f"The range of {name} is {given!r}. Give (1, 50) for whole numbers, (0.0, 1.0) for fractions, "
        "(0.001, 10, 'log') for a logarithmic scale, or a list of choices."
    )


def _offers(method: str) -> Callable[[Any], bool]:
    return lambda search: (
        search.refit and hasattr(getattr(search, "best_estimator_", search.estimator), method)
    )


class SwarmSearchCV(MetaEstimatorMixin, BaseEstimator):
    """Choose any estimator's settings by a population search on held-out folds.

    Every method proposes ``population * (iterations + 1)`` candidates, so ``"random"`` is a control at
    equal budget. A candidate that comes up again is not fitted again. When a `RandomForestClassifier`'s
    ``n_estimators`` and ``min_samples_leaf`` are tuned for accuracy, candidates share trees, which is faster
    and gives the same scores.

    Parameters
    ----------
    estimator
        What to tune.
    space
        For each parameter: ``(low, high)``, both included, in whole numbers if both are integers;
        ``(low, high, "log")``; or a list of choices.
    method
        ``"sparrow"``, ``"particle-swarm"``, ``"whale"``, ``"genetic"`` or ``"random"``. Two of the
        sparrows' moves lead towards zero, so that method favours small values.
    population, iterations
        The size of the search.
    scoring
        A scikit-learn scorer or its name. The default is the estimator's own score.
    cv
        The held-out folds, as for `ChoquetFusion`.
    refit
        Whether to fit the best candidate on all samples, which predicting needs.
    random_state
        The seed of the search, and of an estimator that has none.

    Attributes
    ----------
    best_params_, best_score_, best_estimator_
        The first candidate to reach the highest mean score.
    cv_results_ : dict
        ``params`` and ``mean_test_score`` of every candidate, in order, repeats included.

    Examples
    --------
    >>> import eegx, numpy
    >>> from sklearn.tree import DecisionTreeClassifier
    >>> X = numpy.random.default_rng(0).normal(size=(200, 2))
    >>> search = eegx.models.SwarmSearchCV(DecisionTreeClassifier(), {"max_depth": (1, 8)}, random_state=0)
    >>> search.fit(X, X[:, 0] * X[:, 1] > 0).best_params_["max_depth"] > 1
    True
    """

    def __init__(
        self,
        estimator: Any,
        space: Mapping[str, Any],
        *,
        method: str = "sparrow",
        population: int = 8,
        iterations: int = 20,
        scoring: Any = None,
        cv: Any = None,
        refit: bool = True,
        random_state: Any = None,
    ) -> None:
        self.estimator = estimator
        self.space = space
        self.method = method
        self.population = population
        self.iterations = iterations
        self.scoring = scoring
        self.cv = cv
        self.refit = refit
        self.random_state = random_state

    def _axes(self) -> dict[str, _Axis]:
        if not (isinstance(self.space, Mapping) and self.space):
            raise EegxError(
                f"space is {self.space!r}. Give parameters and ranges, such as {{'C': (0.1, 9.0)}}."
            )
        check_known(
            f"parameter of {type(self.estimator).__name__},", self.estimator.get_params(), *self.space
        )
        return {name: _axis(name, given) for name, given in self.space.items()}

    def _fold_scores(self, estimator: Any, X: Any, y: Any, folds: Any) -> Callable[[dict[str, Any]], Any]:
        if self.scoring in (None, "accuracy") and (
            scores := shared_trees(estimator, self.space, X, y, folds)
        ):
            return scores
        return lambda settings: cross_val_score(
            clone(estimator).set_params(**settings), X, y, scoring=self.scoring, cv=folds, error_score="raise"
        )

    def fit(self, X: Any, y: Any = None, coords: pd.DataFrame | None = None) -> Self:
        """Search, then fit the best candidate. `coords` are those of `eegx.evaluation.Samples`."""
        axes = self._axes()
        X, y = indexable(X, y)
        if y is not None:
            assert_all_finite(y, input_name="y")
        elif get_tags(self.estimator).target_tags.required:
            raise EegxError(
                "The estimator requires y to be passed, but the target y is None. Give the labels."
            )
        seed = self.random_state
        seed = int(seed if isinstance(seed, Integral) else check_random_state(seed).randint(2**31))
        estimator = seeded_clone(self.estimator, seed)
        folds = folds_of(self.cv, X, y, coords, classifier=is_classifier(estimator))
        fold_scores = self._fold_scores(estimator, X, y, folds)
        known: dict[str, float] = {}
        tried: list[dict[str, Any]] = []

        def loss(point: np.ndarray) -> float:
            settings = {
                name: axis.value(place) for (name, axis), place in zip(axes.items(), point, strict=True)
            }
            tried.append(settings)
            if repr(settings) not in known:
                known[repr(settings)] = float(np.mean(fold_scores(settings)))
            return np.inf if np.isnan(known[repr(settings)]) else -known[repr(settings)]

        bounds = np.array([(axis.low, axis.high) for axis in axes.values()])
        size = {"population": self.population, "iterations": self.iterations}
        minimize(loss, bounds, self.method, **size, random=np.random.default_rng(seed))
        scores = np.array([known[repr(settings)] for settings in tried])
        if np.isnan(scores).all():
            raise EegxError("Every candidate scored NaN. Choose a scorer that is defined on these folds.")
        self.cv_results_ = {"params": tried, "mean_test_score": scores}
        self.best_params_, self.best_score_ = tried[np.nanargmax(scores)], float(np.nanmax(scores))
        if self.refit:
            self.best_estimator_ = clone(estimator.set_params(**self.best_params_)).fit(X, y)
            for name in ("classes_", "n_features_in_", "feature_names_in_"):
                if hasattr(self.best_estimator_, name):
                    setattr(self, name, getattr(self.best_estimator_, name))
        return self

    def _best(self) -> Any:
        check_is_fitted(self, "best_estimator_")
        return self.best_estimator_

    @available_if(_offers("predict"))
    def predict(self, X: Any) -> np.ndarray:
        """The best candidate's predictions."""
        return self._best().predict(X)

    @available_if(_offers("predict_proba"))
    def predict_proba(self, X: Any) -> np.ndarray:
        """The best candidate's class probabilities."""
        return self._best().predict_proba(X)

    @available_if(_offers("decision_function"))
    def decision_function(self, X: Any) -> np.ndarray:
        """The best candidate's margins."""
        return self._best().decision_function(X)

    def score(self, X: Any, y: Any = None) -> float:
        """The best candidate's score, by `scoring`."""
        return check_scoring(self._best(), self.scoring)(self._best(), X, y)

    def __sklearn_tags__(self) -> Any:
        tags, inner = super().__sklearn_tags__(), get_tags(self.estimator)
        tags.estimator_type, tags.target_tags = inner.estimator_type, inner.target_tags
        tags.classifier_tags, tags.regressor_tags = inner.classifier_tags, inner.regressor_tags
        tags.input_tags = inner.input_tags
        # Evaluation then fills gaps, as it does for every other model.
        tags.input_tags.allow_nan = False
        return tags


def sparrow_forest(**options: Any) -> SwarmSearchCV:
    space = {"n_estimators": (1, 50), "min_samples_leaf": (1, 50)}
    return SwarmSearchCV(RandomForestClassifier(), space, **options)
