"""Fusing classifiers with the Choquet integral."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
import scipy.optimize
import scipy.special
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from eegx._samples.codes import as_text
from eegx.errors import EegxError, listing
from eegx.models._stacking import folds_of
from eegx.models.fuzzy_measure import choquet_integral, fit_measure, shapley_values
from eegx.models.standard import linear_svm

# The measure has a value for every set of sources.
_MAX_SOURCES = 8


def _margins(model: Any, X: np.ndarray) -> np.ndarray:
    """(sample, class), on the scale of log odds."""
    if not hasattr(model, "decision_function"):
        return np.log(np.clip(model.predict_proba(X), 1e-3, None))
    margins = model.decision_function(X)
    return np.column_stack([-margins, margins]) / 2 if margins.ndim == 1 else margins


def _fit_inverse_temperature(margins: np.ndarray, codes: np.ndarray) -> float:
    """The factor under which a softmax of held-out margins is likeliest."""
    sd, true = margins.std() or 1.0, (np.arange(len(codes)), codes)

    def loss(factor: float) -> float:
        return -scipy.special.log_softmax(factor * margins / sd, axis=1)[true].mean()

    return float(scipy.optimize.minimize_scalar(loss, bounds=(0.01, 10), method="bounded").x / sd)


class ChoquetFusion(ClassifierMixin, BaseEstimator):
    """One classifier per band, or other source, joined by a Choquet integral with a fitted fuzzy measure.

    Each source's margins become class scores between 0 and 1 through a softmax with a fitted temperature.
    The measure is the monotone one that brings the integral of those scores nearest, in squared error,
    to 1 for the true class and 0 for the others. Both are fitted on predictions for held-out folds, so
    a source gains nothing by memorising. One measure serves all classes.

    Parameters
    ----------
    estimator
        The classifier of each source. The default is a linear SVM on standardised features.
    by
        What makes the sources, of which there can be 8: a dimension of the features, such as ``"band"``
        or ``"feature"``; a coordinate of the samples, such as ``"sex"``, which gives one model per group
        of training samples; or, for a plain matrix, the source of each column.
    cv
        The held-out folds, as in scikit-learn. Where the samples' coordinates are known, a number, by
        default 5, gives folds of subjects, or of trials if there is one subject.

    Attributes
    ----------
    sources_ : list of str
        The sources, in the order that the other attributes use.
    measure_ : numpy.ndarray
        The fuzzy measure, as `choquet_integral` takes it.
    importance_ : numpy.ndarray
        Each source's Shapley value under the measure. They sum to 1.
    best_params_ : dict
        The same by name, which `eegx.evaluate` records for each fold.

    Examples
    --------
    >>> import eegx, numpy
    >>> X = numpy.random.default_rng(0).normal(size=(200, 2))
    >>> model = eegx.models.ChoquetFusion(by=["alpha", "beta"]).fit(X, X[:, 1] > 0)
    >>> model.sources_[model.importance_.argmax()]
    'beta'
    """

    def __init__(self, estimator: Any = None, by: str | Sequence[Any] = "band", cv: Any = None) -> None:
        self.estimator = estimator
        self.by = by
        self.cv = cv

    def _sources(self, shape: tuple[int, ...], coords: Any, columns: Any) -> tuple[list[str], Any, Any]:
        """The sources' names, and the rows and columns that each one learns from."""
        is_of_rows = isinstance(self.by, str) and coords is not None and self.by in coords
        if not isinstance(self.by, str):
            if len(self.by) != shape[1]:
                raise EegxError(f"`by` lists {len(self.by)} sources for {shape[1]} columns. Give one each.")
            values = self.by
        elif is_of_rows or (columns is not None and self.by in columns):
            values = (coords if is_of_rows else columns)[self.by]
        else:
            raise EegxError(
                f"Fusion by `{self.by}` needs features or samples that have it. Compute a feature per band, "
                "such as de, or list the source of each column as `by`."
            )
        texts = np.array([as_text(value) for value in values])
        if (lacking := texts == "").any():
            table, name = (coords, "subject") if is_of_rows else (columns, "feature")
            who = (
                f"{name} {listing(table[name][lacking].unique())}" if isinstance(self.by, str) else "a column"
            )
            raise EegxError(f"Fusion has no source for {who}, whose `by` value is empty. Select the others.")
        names = pd.unique(texts).tolist()
        if len(names) > _MAX_SOURCES:
            raise EegxError(
                f"Fusion takes up to {_MAX_SOURCES} sources and got {len(names)} ({listing(names, 4)}). "
                "Select fewer, or group them."
            )
        members = texts == np.array(names)[:, np.newaxis]
        unrestricted = np.ones((len(names), shape[int(is_of_rows)]), dtype=bool)
        return (names, members, unrestricted) if is_of_rows else (names, unrestricted, members)

    def fit(
        self, X: Any, y: Any, coords: pd.DataFrame | None = None, columns: pd.DataFrame | None = None
    ) -> Self:
        """Fit the sources and the measure. `coords` and `columns` are those of `eegx.evaluation.Samples`."""
        X, y = validate_data(self, X, y, dtype=[np.float64, np.float32], ensure_min_samples=2)
        check_classification_targets(y)
        self.classes_, codes = np.unique(y, return_inverse=True)
        self.sources_, rows, self._reads = self._sources(X.shape, coords, columns)
        base = linear_svm() if self.estimator is None else self.estimator

        def fit_source(source: int, train: np.ndarray) -> Any:
            train = train[rows[source, train]]
            if len(np.unique(codes[train])) < len(self.classes_):
                return None
            return clone(base).fit(X[np.ix_(train, self._reads[source])], codes[train])

        self.estimators_ = [fit_source(source, np.arange(len(X))) for source in range(len(rows))]
        if None in self.estimators_:
            name = self.sources_[self.estimators_.index(None)]
            raise EegxError(f"The training samples of {self.by} {name} lack a class. Fuse by something else.")
        folds = folds_of(self.cv, X, y, coords)
        truth = np.concatenate([codes[test] for _, test in folds])
        margins = np.zeros((len(rows), len(truth), len(self.classes_)))
        parts = np.split(margins, np.cumsum([len(test) for _, test in folds[:-1]], dtype=int), axis=1)
        for (train, test), part in zip(folds, parts, strict=True):
            for source, reads in enumerate(self._reads):
                # A group that is wholly in the held-out fold abstains there.
                if (model := fit_source(source, np.asarray(train))) is not None:
                    part[source] = _margins(model, X[np.ix_(test, reads)])
        self._sharpness = np.array([_fit_inverse_temperature(source, truth) for source in margins])
        targets = np.eye(len(self.classes_))[truth].ravel()
        self.measure_ = fit_measure(self._scores(margins).reshape(-1, len(rows)), targets)
        self.importance_ = shapley_values(self.measure_)
        self.best_params_ = {
            f"importance of {name}": round(float(share), 4)
            for name, share in zip(self.sources_, self.importance_, strict=True)
        }
        return self

    def _scores(self, margins: np.ndarray) -> np.ndarray:
        """(source, sample, class) to (sample, class, source)."""
        return scipy.special.softmax(np.moveaxis(margins, 0, -1) * self._sharpness, axis=1)

    def predict_proba(self, X: Any) -> np.ndarray:
        """Each class's integral, scaled so that a sample's sum to 1."""
        check_is_fitted(self, "measure_")
        X = validate_data(self, X, reset=False, dtype=[np.float64, np.float32])
        pairs = zip(self.estimators_, self._reads, strict=True)
        scores = self._scores(np.array([_margins(model, X[:, reads]) for model, reads in pairs], dtype=float))
        integrals = choquet_integral(scores, self.measure_) + np.finfo(float).tiny
        return integrals / integrals.sum(axis=1, keepdims=True)

    def predict(self, X: Any) -> np.ndarray:
        """The class with the largest integral."""
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]
