"""The recommended pipeline. `auto`, at the end, chooses its steps by the features and the reference.

With covariance matrices it is transductive ridge regression:

1. `PersonalTangentSpace` turns the matrices into vectors, centred at each subject's own mean.
2. `PersonalViews` scales those vectors and the other features per subject, and embeds each session.
3. `NeighbourRidge` scores each window by ridge regression, then smooths the scores by label propagation.

With other features, `TrialSummary` describes each trial for a linear discriminant.
"""

import itertools
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.utils.extmath import randomized_svd

from eegx._samples.folds import inner_folds
from eegx._samples.rows import trial_codes
from eegx.errors import EegxError
from eegx.models.alignment import PersonalWhitening, clipped_z_scores
from eegx.models.ensemble import Ensemble, fit_ensemble
from eegx.models.kernel_ridge import RidgeFamily
from eegx.models.linear import ShrinkageLDA
from eegx.models.propagation import neighbour_graph, propagate
from eegx.models.references import groups_of
from eegx.models.scaling import AcceptsGaps, PersonalZScore, column_moments
from eegx.models.tangent import PersonalTangentSpace

# Each blend's shares of three views: the tangent vectors, the same standardised, and the other features.
_BLENDS = {
    "tangent": (1.0, 0.0, 0.0),
    "standardised tangent": (0.0, 0.9, 0.1),
    "tangent and de": (0.4, 0.4, 0.2),
    "mostly de": (0.25, 0.0, 0.75),
}
_PENALTIES = (0.3, 3.0, 30.0)
_SETTINGS = list(itertools.product(_BLENDS, _PENALTIES))
_EMBEDDING_SIZE = 40
# Similarity between windows rests mostly on the tangent vectors.
_OTHER_FEATURES_IN_EMBEDDING = 0.5
# With a smaller share of a session's trials, their mean could be a class's mean and not the session's.
_SESSION_SHARE_FOR_CENTRING = 0.75


class PersonalViews(AcceptsGaps):
    """Scale each subject's tangent vectors, and other features, to a mean squared length of 1.

    The last columns of the output are each session's principal components, for `NeighbourRidge`'s graph.
    """

    test_access = "unlabelled"
    stateless = True
    reads: Sequence[str] = ("covariance", "de")

    def __init__(self, reads: Sequence[str] = ("covariance", "de")) -> None:
        self.reads = reads

    def fit(self, X: Any, y: Any = None, columns: Any = None) -> Self:
        names = [f"embedding/{index}" for index in range(_EMBEDDING_SIZE)]
        self.columns_ = pd.concat([columns, pd.DataFrame({"feature": "embedding"}, index=names)])
        return self

    def transform(self, X: Any, coords: pd.DataFrame | None = None) -> np.ndarray:
        width = X.shape[1]
        is_tangent = (self.columns_["feature"] == "tangent").to_numpy()[:width]
        out = np.zeros((len(X), width + _EMBEDDING_SIZE), dtype=np.float32)
        for rows in groups_of(coords, "subject", len(X)):
            mean, sd = column_moments(X[rows])
            # Tangent coordinates already share a unit; bands and channels of other features do not.
            subject = np.nan_to_num((X[rows] - mean) / np.where(is_tangent, 1, sd), copy=False)
            squares = np.einsum("ij,ij->j", subject, subject) / len(rows)
            lengths = [np.sqrt(squares[view].sum()) or 1 for view in (is_tangent, ~is_tangent)]
            out[rows, :width] = subject / np.where(is_tangent, *lengths)
        for rows in groups_of(coords, "session", len(X)):
            session = out[rows, :width]
            session -= session.mean(axis=0)
            session[:, ~is_tangent] *= _OTHER_FEATURES_IN_EMBEDDING
            left, values, _ = randomized_svd(session, min(_EMBEDDING_SIZE, *session.shape), random_state=0)
            out[rows, width : width + len(values)] = left * values
        return out


class BlendedRidge(ClassifierMixin, BaseEstimator):
    """An average of ridge classifiers on tangent vectors and other features. It scores each window alone.

    Every blend and penalty is scored on inner folds, and the best third by log loss are averaged.
    """

    # The strengths of label propagation that are tried.
    _alphas: tuple[float, ...] = (0.0,)
    reads: Sequence[str] = ()

    def __init__(self, reads: Sequence[str] = ()) -> None:
        self.reads = reads

    def _features_and_graph(self, X: np.ndarray, coords: pd.DataFrame) -> tuple[np.ndarray, Any]:
        return X, None

    def _views(self, variances: np.ndarray, is_tangent: np.ndarray) -> list[np.ndarray]:
        """Column weights that give each view a mean squared length of 1."""
        tangent = is_tangent / variances[is_tangent].sum()
        return [tangent, *(view / variances / max(view.sum(), 1) for view in (is_tangent, ~is_tangent))]

    def fit(self, X: Any, y: Any, coords: pd.DataFrame, columns: pd.DataFrame) -> Self:
        self.classes_, codes = np.unique(y, return_inverse=True)
        X, graph = self._features_and_graph(X, coords)
        is_tangent = (columns["feature"] == "tangent").to_numpy()[: X.shape[1]]
        if not is_tangent.any():
            raise EegxError("auto weighs its own features. Leave out the selection of columns.")
        views = np.array(self._views(column_moments(X)[1] ** 2, is_tangent))
        ridges = RidgeFamily(X, codes, coords, views, np.array(list(_BLENDS.values())), _PENALTIES)
        try:
            folds = inner_folds(coords, np.asarray(y))
        except EegxError:
            ensemble = self._middle_setting()
        else:
            scores = np.zeros((len(X), len(_SETTINGS) * len(self.classes_)), dtype=X.dtype)
            for train, test in folds:
                coef = ridges.fit(train)
                scores[test] = X[test] @ coef - ridges.centre @ coef
            ensemble = fit_ensemble((propagate(scores, graph, alpha) for alpha in self._alphas), codes)

        blend, penalty = _SETTINGS[ensemble.best[1]]
        self.best_params_ = {"blend": blend, "penalty": penalty, "agreement": self._alphas[ensemble.best[0]]}
        # Propagation is linear, so the ridges that share an alpha add up to one: (alpha, column, class).
        by_setting = ridges.fit(slice(None)).reshape(X.shape[1], len(_SETTINGS), -1)
        self.coef_ = np.einsum("as,psc->apc", ensemble.weights, by_setting).astype(X.dtype)
        self.intercept_, self.bias_ = -ridges.centre @ self.coef_, ensemble.bias
        return self

    def _middle_setting(self) -> Ensemble:
        """With one trial per class nothing can be held out, so nothing can be chosen."""
        weights = np.zeros((len(self._alphas), len(_SETTINGS)))
        best = (len(self._alphas) - 1) // 2, _SETTINGS.index(("tangent and de", _PENALTIES[1]))
        weights[best] = 1
        return Ensemble(weights, np.zeros(len(self.classes_)), best)

    def predict_proba(self, X: Any, coords: pd.DataFrame) -> np.ndarray:
        X, graph = self._features_and_graph(X, coords)
        by_alpha = zip(X @ self.coef_ + self.intercept_[:, np.newaxis], self._alphas, strict=True)
        return softmax(
            sum(propagate(scores, graph, alpha) for scores, alpha in by_alpha) + self.bias_, axis=1
        )

    def predict(self, X: Any, coords: pd.DataFrame) -> np.ndarray:
        return self.classes_[self.predict_proba(X, coords).argmax(axis=1)]


class NeighbourRidge(BlendedRidge):
    """`BlendedRidge` after `PersonalViews`, with label propagation among each session's windows.

    The graph joins windows by their signals alone. It uses no label, and no window's order or trial.
    With `copy` false, sessions are centred in the caller's array, which halves the memory of a fit.
    """

    test_access = "unlabelled"
    _alphas = (0.0, 0.5, 0.8, 0.95)
    copy = True

    def __init__(self, *, copy: bool = True) -> None:
        self.copy = copy

    def _features_and_graph(self, X: np.ndarray, coords: pd.DataFrame) -> tuple[np.ndarray, Any]:
        features, trials = X[:, :-_EMBEDDING_SIZE], trial_codes(coords)
        if self.session_trials_:
            features = features.copy() if self.copy else features
            for rows in groups_of(coords, "session", len(X)):
                if len(np.unique(trials[rows])) >= _SESSION_SHARE_FOR_CENTRING * self.session_trials_:
                    features[rows] -= features[rows].mean(axis=0)
        return features, neighbour_graph(X[:, -_EMBEDDING_SIZE:], coords)

    def _views(self, variances: np.ndarray, is_tangent: np.ndarray) -> list[np.ndarray]:
        return [is_tangent, is_tangent / variances / is_tangent.sum(), ~is_tangent]

    def fit(self, X: Any, y: Any, coords: pd.DataFrame, columns: pd.DataFrame) -> Self:
        if (columns["feature"] == "embedding").sum() != _EMBEDDING_SIZE:
            raise EegxError("auto weighs its own features. Leave out the selection of columns.")
        # Sessions are centred to remove drift between them, unless a session is a class. Zero means never.
        y, trials = np.asarray(y), trial_codes(coords)
        sessions = groups_of(coords, "session", len(X))
        mix_classes = all(len(np.unique(y[rows])) > 1 for rows in sessions)
        is_centred = mix_classes and 1 < coords["subject"].nunique() < len(sessions)
        sizes = [len(np.unique(trials[rows])) for rows in sessions]
        self.session_trials_ = float(np.median(sizes)) if is_centred else 0.0
        return super().fit(X, y, coords, columns)


class TrialSummary(AcceptsGaps):
    """Give each window its trial's mean of the whitened features, and its trial's variance of each feature.

    The variance is the unbiased one, so that it does not tell a trial's length. Both are relative to the
    subject's other trials.
    """

    test_access = "unlabelled"
    stateless = True

    def fit(self, X: Any, y: Any = None, columns: Any = None) -> Self:
        variances = columns.assign(feature="variance").rename(index=lambda name: f"variance/{name}")
        self.columns_ = pd.concat([columns, variances])
        return self

    def transform(self, X: Any, coords: pd.DataFrame) -> np.ndarray:
        out, trials = np.empty((len(X), 2 * X.shape[1]), dtype=X.dtype), trial_codes(coords)
        for rows in groups_of(coords, "subject", len(X)):
            whitened = pd.DataFrame(PersonalWhitening().fit_transform(X[rows]))
            z_scores = pd.DataFrame(clipped_z_scores(X[rows], *column_moments(X[rows])))
            variances = z_scores.groupby(trials[rows]).var()
            # A trial of one window has no variance, and gets the subject's mean.
            variances = (variances - variances.mean()).fillna(0)
            means = whitened.groupby(trials[rows]).mean()
            out[rows] = np.hstack([means.loc[trials[rows]], variances.loc[trials[rows]]])
        return out


def auto(features: Sequence[str] = ("covariance", "de"), reference: str = "all") -> Pipeline:
    """The steps for a cube with these features. Only with the reference "all" do windows help each other."""
    if "covariance" not in features:
        adaptation = TrialSummary() if reference == "all" else PersonalWhitening(reference=reference)
        return make_pipeline(adaptation, ShrinkageLDA(0.5))
    reads = ("covariance", "de") if "de" in features else tuple(features)
    tangent = PersonalTangentSpace(reference=reference)
    if reference == "all":
        return make_pipeline(tangent, PersonalViews(reads), NeighbourRidge(copy=False))
    return make_pipeline(tangent, PersonalZScore(reference=reference), BlendedRidge(reads))
