"""Effect-matched spatial filtering, alone and with SSA."""

import itertools
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from sklearn.base import BaseEstimator, ClassifierMixin, TransformerMixin, clone
from sklearn.ensemble import RandomForestClassifier
from sklearn.utils.metaestimators import available_if
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from eegx import ssa
from eegx.errors import EegxError, listing
from eegx.models._stacking import folds_of, seeded_clone

EPSILON = 1e-10
_ARRAYS: Any = {"dtype": [np.float64, np.float32], "allow_nd": True}


def denoised(means: np.ndarray, window_length: int, rank: int) -> np.ndarray:
    """The leading SSA components of each series along the last axis."""
    series = means.reshape(-1, means.shape[-1])
    signal = xr.DataArray(series, {"time": np.arange(series.shape[1])}, ("series", "time"))
    return ssa.denoise(signal, window_length, rank=rank).to_numpy().reshape(means.shape)


def column_grid(columns: pd.DataFrame, dim: str) -> np.ndarray:
    """The positions of a signal's columns, as (`dim`, time)."""
    if not {dim, "time"} <= set(columns) or columns.duplicated([dim, "time"]).any():
        raise EegxError(
            f"The model needs one series per {dim}, and the columns have {listing(columns.columns)}. "
            "Give a signal cube, with one band or component selected if it has several."
        )
    series, times = pd.factorize(columns[dim])[0], pd.factorize(columns["time"], sort=True)[0]
    grid = np.full((series.max() + 1, times.max() + 1), -1)
    grid[series, times] = np.arange(len(columns))
    if (grid < 0).any():
        raise EegxError(
            f"Some samples of a {dim} were dropped. Give the whole signal, with no selection step."
        )
    return grid


class EMS(TransformerMixin, BaseEstimator):
    """Project each epoch, at each of its time points, on the difference between the class means.

    With two classes this is `mne.decoding.EMS`. With more there is a filter for each pair of classes,
    and the projections stand one after another. It finds only effects that are locked to the epoch's start.

    `X` is (epoch, channel, time); or the flat rows of a signal cube, with their `columns`; or
    (epoch, channel), which is one time point. The result is (epoch, pair × time).

    Attributes
    ----------
    filters_ : numpy.ndarray
        (pair, channel, time), of unit length over the channels: the first class's mean less the second's.
    pairs_ : numpy.ndarray
        (pair, 2): the classes of each filter.

    Examples
    --------
    >>> import eegx, numpy
    >>> epochs = numpy.random.default_rng(0).normal(size=(30, 8, 50))
    >>> eegx.models.EMS().fit_transform(epochs, ["a", "b", "c"] * 10).shape
    (30, 150)
    """

    reads = ("eeg",)

    def _templates(self, means: np.ndarray) -> np.ndarray:
        return means

    def _epochs(self, X: np.ndarray) -> np.ndarray:
        if X.ndim > 3:
            raise EegxError(f"The epochs have shape {X.shape}. Give (epoch, channel, time).")
        if self._grid is None or X.ndim == 3:
            return np.atleast_3d(X)
        is_in_order = np.array_equal(self._grid.ravel(), np.arange(X.shape[1]))
        return X.reshape(len(X), *self._grid.shape) if is_in_order else X[:, self._grid]

    def fit(self, X: Any, y: Any, columns: pd.DataFrame | None = None) -> Self:
        """Learn the filters. `columns` are those of `eegx.evaluation.Samples`."""
        X, y = validate_data(self, X, y, **_ARRAYS)
        check_classification_targets(y)
        self.classes_, codes = np.unique(y, return_inverse=True)
        if len(self.classes_) < 2:
            raise EegxError("The epochs have one class, and a filter is a difference. Give at least two.")
        self._grid = None if columns is None else column_grid(columns, "channel")
        means = [X[codes == code].mean(axis=0, dtype=np.float64) for code in range(len(self.classes_))]
        templates = self._templates(self._epochs(np.array(means)))
        pairs = np.array(list(itertools.combinations(range(len(means)), 2)))
        differences = templates[pairs[:, 0]] - templates[pairs[:, 1]]
        self.filters_ = differences / (np.linalg.norm(differences, axis=1, keepdims=True) + EPSILON)
        self.pairs_ = self.classes_[pairs]
        return self

    def transform(self, X: Any) -> np.ndarray:
        """Project epochs. Their labels are not needed."""
        check_is_fitted(self, "filters_")
        epochs = self._epochs(validate_data(self, X, reset=False, **_ARRAYS))
        if epochs.shape[1:] != self.filters_.shape[1:]:
            raise EegxError(
                f"The epochs have {epochs.shape[1:]} channels and samples, and the filters have "
                f"{self.filters_.shape[1:]}. Cut them as the training epochs were cut."
            )
        return np.hstack(
            [np.einsum("nct,ct->nt", epochs, pair) for pair in self.filters_.astype(epochs.dtype)]
        )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.three_d_array = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


class SSAEMS(EMS):
    """`EMS` whose class means are first denoised, channel by channel, by singular spectrum analysis.

    Parameters
    ----------
    window_length
        SSA's embedding window in samples, which is also the number of components.
    rank
        How many of them to keep. Keeping all gives `EMS`.
    """

    def __init__(self, window_length: int = 4, rank: int = 3) -> None:
        self.window_length = window_length
        self.rank = rank

    def _templates(self, means: np.ndarray) -> np.ndarray:
        if means.shape[-1] == 1:
            raise EegxError("SSA needs epochs that last. Give (epoch, channel, time), or a signal cube.")
        return denoised(means, self.window_length, self.rank)


class EMSClassifier(ClassifierMixin, BaseEstimator):
    """A classifier of EMS projections, trained on epochs that their filter has not seen.

    An epoch leans towards its own class under a filter that it helped to make, as no test epoch does. So
    each fold of the training epochs is projected by the filter of the other folds, and new epochs by the
    filter of them all.

    Parameters
    ----------
    ems
        The filter. The default is `SSAEMS`.
    estimator
        The classifier. The default is a random forest of 100 trees.
    cv
        The folds, as for `ChoquetFusion`.
    random_state
        The seed of a classifier that has none.

    Attributes
    ----------
    ems_, estimator_
        Both, fitted.
    """

    reads = ("eeg",)

    def __init__(
        self, ems: Any = None, estimator: Any = None, cv: Any = None, random_state: int | None = None
    ) -> None:
        self.ems = ems
        self.estimator = estimator
        self.cv = cv
        self.random_state = random_state

    def fit(
        self, X: Any, y: Any, coords: pd.DataFrame | None = None, columns: pd.DataFrame | None = None
    ) -> Self:
        """Fit on epochs as `EMS` takes them."""
        X, y = validate_data(self, X, y, **_ARRAYS)
        ems = SSAEMS() if self.ems is None else self.ems
        self.ems_ = clone(ems).fit(X, y, columns=columns)
        self.classes_ = self.ems_.classes_
        projections, labels = [], []
        for train, test in folds_of(self.cv, X, y, coords):
            if len(np.unique(y[train])) < len(self.classes_):
                raise EegxError("A fold of `cv` leaves a class out of training. Give stratified folds.")
            projections.append(clone(ems).fit(X[train], y[train], columns=columns).transform(X[test]))
            labels.append(y[test])
        estimator = RandomForestClassifier() if self.estimator is None else self.estimator
        self.estimator_ = seeded_clone(estimator, self.random_state)
        self.estimator_.fit(np.concatenate(projections), np.concatenate(labels))
        return self

    def _project(self, X: Any) -> np.ndarray:
        check_is_fitted(self, "estimator_")
        return self.ems_.transform(validate_data(self, X, reset=False, **_ARRAYS))

    def predict(self, X: Any) -> np.ndarray:
        """Each epoch's class."""
        projections = self._project(X)
        return self.estimator_.predict(projections)

    @available_if(lambda self: self.estimator is None or hasattr(self.estimator, "predict_proba"))
    def predict_proba(self, X: Any) -> np.ndarray:
        """Each epoch's class probabilities."""
        projections = self._project(X)
        return self.estimator_.predict_proba(projections)
