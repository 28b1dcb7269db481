"""The recommended pipeline. `auto`, at the end, chooses its steps by the features and the reference.

With covariance matrices it is transductive ridge regression:

1. `PersonalTangentSpace` turns the matrices into vectors, centred at each subject's own mean.
2. `PersonalViews` scales those vectors and the other features per subject, and embeds each session.
3. `NeighbourRidge` scores each window by ridge regression, then smooths the scores by label propagation.

With other features, `TrialSummary` describes each trial for a linear discriminant.
"""

import itertools
from collections.abc import Sequence
from functools import reduce
from operator import add
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.utils.extmath import randomized_svd

from eegx._samples.blocks import map_rows, recall_rows, take_rows
from eegx._samples.codes import first_rows, group_codes, trial_codes
from eegx._samples.folds import inner_folds
from eegx._samples.moments import ColumnMoments, column_moments
from eegx.errors import EegxError
from eegx.models.alignment import PersonalWhitening, clipped_z_scores
from eegx.models.kernel_ridge import DualRidge, run_codes
from eegx.models.linear import ShrinkageLDA
from eegx.models.propagation import neighbour_graph, propagate
from eegx.models.references import groups_of
from eegx.models.scaling import AcceptsGaps, PersonalZScore
from eegx.models.sessions import Session, Subjects, score_sessions, summarize_sessions
from eegx.models.tangent import PersonalTangentSpace
from eegx.models.temperature import Temperature, fit_temperature

# Each blend's shares of three views: the tangent vectors, the same standardised, and the other features.
# With tens of subjects, a choice by inner folds is noisy, so the second must be significantly better.
_BLENDS = {"tangent and de": (0.25, 0.7, 0.05), "mostly de": (0.05, 0.2, 0.75)}
# The windows of a trial are not independent, so this is the penalty if each trial counted as one sample.
_PENALTY_PER_TRIAL = 0.5
_EMBEDDING_SIZE = 40
# Similarity between windows rests mostly on the tangent vectors.
_OTHER_FEATURES_IN_EMBEDDING = 0.5
# With a smaller share of a session's trials, their mean could be a class's mean and not the session's.
_SESSION_SHARE_FOR_CENTRING = 0.75
_BATCH = 16


class PersonalViews(AcceptsGaps):
    """Scale each subject's tangent vectors, and other features, to a mean squared length of 1.

    With `equal_lengths`, every window then gets the same length, so that an artefact weighs no more than a
    clean window. The last columns are each session's principal components, for `NeighbourRidge`'s graph.
    """

    test_access = "unlabelled"
    stateless = True
    by = "subject"
    # The values in saved models that are older than the parameters.
    reads: Sequence[str] = ("covariance", "de")
    equal_lengths = False

    def __init__(self, reads: Sequence[str] = ("covariance", "de"), *, equal_lengths: bool = True) -> None:
        self.reads = reads
        self.equal_lengths = equal_lengths

    def fit(self, X: Any, y: Any = None, columns: Any = None) -> Self:
        names = [f"embedding/{index}" for index in range(_EMBEDDING_SIZE)]
        self.columns_ = pd.concat([columns, pd.DataFrame({"feature": "embedding"}, index=names)])
        return self

    def _scale_subject(
        self, X: np.ndarray, rows: np.ndarray, is_tangent: np.ndarray, out: np.ndarray
    ) -> None:
        moments = ColumnMoments.of(take_rows(X, rows))
        # Tangent coordinates already share a unit; bands and channels of other features do not.
        scale = np.where(is_tangent, 1, moments.scale(X.dtype))
        squares = moments.squares / scale**2 / len(rows)
        lengths = [np.sqrt(squares[view].sum()) for view in (is_tangent, ~is_tangent)]
        scale *= np.where(is_tangent, *(length or 1 for length in lengths))
        mean, factor = moments.mean.astype(X.dtype), (1 / scale).astype(X.dtype)
        has_gaps, total = (moments.count < len(rows)).any(), np.zeros(len(mean))
        batches = np.split(rows, range(_BATCH, len(rows), _BATCH))
        for batch in batches:
            scaled = (take_rows(X, batch) - mean) * factor
            if has_gaps:
                np.nan_to_num(scaled, copy=False)
            if self.equal_lengths:
                mean_squares = np.einsum("ij,ij->i", scaled, scaled) / max(np.count_nonzero(lengths), 1)
                scaled /= np.sqrt(np.maximum(mean_squares, 1e-12))[:, np.newaxis]
                total += scaled.sum(axis=0)
            out[batch] = scaled
        if self.equal_lengths:
            shift = (total / len(rows)).astype(out.dtype)
            for batch in batches:
                out[batch] -= shift

    def transform(self, X: Any, coords: pd.DataFrame | None = None) -> np.ndarray:
        width = X.shape[1]
        is_tangent = (self.columns_["feature"] == "tangent").to_numpy()[:width]
        out = np.zeros((len(X), width + _EMBEDDING_SIZE), dtype=np.float32)
        for rows in groups_of(coords, "subject", len(X)):
            self._scale_subject(X, rows, is_tangent, out[:, :width])
        for rows in groups_of(coords, "session", len(X)):
            session = out[rows, :width]
            session -= session.mean(axis=0)
            session[:, ~is_tangent] *= _OTHER_FEATURES_IN_EMBEDDING
            left, values, _ = randomized_svd(session, min(_EMBEDDING_SIZE, *session.shape), random_state=0)
            out[rows, width : width + len(values)] = left * values
        return out


class BlendedRidge(ClassifierMixin, BaseEstimator):
    """A ridge classifier on a blend of tangent vectors and other features. It scores each window alone."""

    # The strengths of label propagation that are tried.
    _alphas: tuple[float, ...] = (0.0,)
    # How many of the last columns are no features, and only give the graph.
    _embedding_size = 0
    reads: Sequence[str] = ()

    def __init__(self, reads: Sequence[str] = ()) -> None:
        self.reads = reads

    def _is_centred(self, n_trials: int) -> bool:
        """Whether a session with so many trials has its mean subtracted."""
        return False

    def _views(self, variances: np.ndarray, is_tangent: np.ndarray) -> list[np.ndarray]:
        """Column weights that give each view a mean squared length of 1."""
        tangent = is_tangent / variances[is_tangent].sum()
        return [tangent, *(view / variances / max(view.sum(), 1) for view in (is_tangent, ~is_tangent))]

    def _summarize(self, X: Any, subjects: Subjects, runs: np.ndarray) -> list[list[Session]]:
        """Each subject's sessions. Windows are read a subject at a time, wherever they are held."""
        widths = [X.shape[1] - self._embedding_size] * len(subjects.rows)
        summaries = recall_rows(
            summarize_sessions, X, subjects.rows, subjects.sessions, subjects.renumber(runs), widths
        )
        return [
            [session.centred() if self._is_centred(n) else session for session, n in zip(*pair, strict=True)]
            for pair in zip(summaries, subjects.trial_counts, strict=True)
        ]

    def _held_out_scores(
        self, X: Any, subjects: Subjects, summaries: list[list[Session]], ridges: list[DualRidge], folds: Any
    ) -> np.ndarray:
        """(ridge, alpha, window, class), from `folds` of (training runs, test windows)."""
        fold_of, coefs = np.zeros(len(X), dtype=int), []
        for number, (train, test) in enumerate(folds):
            fold_of[test] = number
            coefs.append(np.hstack([ridge.fit(train) for ridge in ridges]))
        by_subject = map_rows(
            score_sessions,
            X,
            subjects.rows,
            subjects.sessions,
            ([(part.centre + ridges[0].centre, part.graph) for part in sessions] for sessions in summaries),
            (fold_of[rows] for rows in subjects.rows),
            ({number: coefs[number] for number in np.unique(fold_of[rows])} for rows in subjects.rows),
            [self._alphas] * len(summaries),
        )
        scores = np.empty((len(self._alphas), len(X), coefs[0].shape[1]), dtype=X.dtype)
        for rows, values in zip(subjects.rows, by_subject, strict=True):
            scores[:, rows] = values
        return np.array(np.split(scores, len(ridges), axis=2))

    def _choose_setting(
        self, held_out_scores: np.ndarray, codes: np.ndarray, coords: pd.DataFrame
    ) -> tuple[int, float, Temperature]:
        """The blend's position, its alpha of least log loss, and their temperature."""
        fits = [[fit_temperature(scores, codes) for scores in by_alpha] for by_alpha in held_out_scores]
        best = [int(np.argmin([fit.loss() for fit in by_alpha])) for by_alpha in fits]
        subjects = group_codes(coords, ["subject"])
        groups = subjects if subjects.max() else trial_codes(coords)
        blend = 1 if len(fits) > 1 and fits[1][best[1]].beats(fits[0][best[0]], groups) else 0
        return blend, self._alphas[best[blend]], fits[blend][best[blend]]

    def fit(self, X: Any, y: Any, coords: pd.DataFrame, columns: pd.DataFrame) -> Self:
        self.classes_, codes = np.unique(y, return_inverse=True)
        is_tangent = (columns["feature"] == "tangent").to_numpy()[: X.shape[1] - self._embedding_size]
        if not is_tangent.any():
            raise EegxError("auto weighs its own features. Leave out the selection of columns.")
        subjects = Subjects(coords)
        runs = subjects.in_session_order(run_codes(coords, codes))
        summaries = self._summarize(X, subjects, runs)
        sessions = list(itertools.chain(*summaries))
        variances = reduce(add, (session.moments for session in sessions)).scale(X.dtype) ** 2
        views, run_means = np.array(self._views(variances, is_tangent)), [part.run_means for part in sessions]
        penalty = float(_PENALTY_PER_TRIAL * (runs.max() + 1) / (trial_codes(coords).max() + 1))
        blends = list(_BLENDS)[:1] if is_tangent.all() else list(_BLENDS)
        ridges = [
            DualRidge(np.vstack(run_means), codes[first_rows(runs)], _BLENDS[name] @ views, penalty)
            for name in blends
        ]
        try:
            folds = [(np.unique(runs[train]), test) for train, test in inner_folds(coords, np.asarray(y))]
        except EegxError:
            # With one trial per class nothing can be held out, so nothing can be chosen.
            blend, alpha = 0, self._alphas[(len(self._alphas) - 1) // 2]
            gain, self.bias_ = 1.0, np.zeros(len(self.classes_))
        else:
            scores = self._held_out_scores(X, subjects, summaries, ridges, folds)
            blend, alpha, (gain, self.bias_, _) = self._choose_setting(scores, codes, coords)

        self.best_params_ = {"blend": blends[blend], "penalty": penalty, "agreement": alpha}
        self.alphas_ = (alpha,)
        self.coef_ = (gain * ridges[blend].fit(np.unique(runs))[np.newaxis]).astype(X.dtype)
        self.intercept_ = -ridges[blend].centre @ self.coef_
        return self

    def predict_proba(self, X: Any, coords: pd.DataFrame) -> np.ndarray:
        logits, trials = np.zeros((len(X), len(self.classes_)), dtype=X.dtype), trial_codes(coords)
        # A saved model without `alphas_` has coefficients for every strength, and adds their scores.
        alphas = getattr(self, "alphas_", self._alphas)
        for rows in groups_of(coords, "session", len(X)):
            features, embedding = np.split(take_rows(X, rows), [self.coef_.shape[1]], axis=1)
            if self._is_centred(len(np.unique(trials[rows]))):
                features = features - features.mean(axis=0)
            graph = neighbour_graph(embedding) if embedding.size else None
            for coef, intercept, alpha in zip(self.coef_, self.intercept_, alphas, strict=True):
                logits[rows] += propagate(features @ coef + intercept, graph, [alpha])[0]
        return softmax(logits + self.bias_, axis=1)

    def predict(self, X: Any, coords: pd.DataFrame) -> np.ndarray:
        return self.classes_[self.predict_proba(X, coords).argmax(axis=1)]


class NeighbourRidge(BlendedRidge):
    """`BlendedRidge` after `PersonalViews`, with label propagation among each session's windows.

    The graph joins windows by their signals alone. It uses no label, and no window's order or trial.
    """

    test_access = "unlabelled"
    # Propagation helps where like windows share a class, and harms elsewhere, so inner folds choose.
    _alphas = (0.0, 0.5, 0.8, 0.95)
    _embedding_size = _EMBEDDING_SIZE

    def __init__(self) -> None:
        pass

    def _is_centred(self, n_trials: int) -> bool:
        return 0 < _SESSION_SHARE_FOR_CENTRING * self.session_trials_ <= n_trials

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
    by = "subject"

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
        return make_pipeline(tangent, PersonalViews(reads), NeighbourRidge())
    return make_pipeline(tangent, PersonalZScore(reference=reference), BlendedRidge(reads))
