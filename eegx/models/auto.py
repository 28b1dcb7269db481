"""The recommended pipeline: personal features, a ridge classifier, and agreement among similar windows."""

import itertools
from typing import Any, Self

import numpy as np
import pandas as pd
import scipy.linalg
import scipy.sparse
from scipy.special import softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.utils.extmath import randomized_svd

from eegx._samples.folds import inner_folds
from eegx._samples.rows import first_rows, group_codes, trial_codes
from eegx.errors import EegxError
from eegx.models.scaling import AcceptsGaps, column_moments, groups_of
from eegx.models.tangent import PersonalTangentSpace

# Each blend's shares of the tangent vectors, the same standardised, and DE.
_BLENDS = {
    "tangent": (1.0, 0.0, 0.0),
    "standardised tangent": (0.0, 0.9, 0.1),
    "tangent and de": (0.4, 0.4, 0.2),
    "mostly de": (0.25, 0.0, 0.75),
}
_PENALTIES = (0.3, 3.0, 30.0)
_AGREEMENTS = (0.0, 0.5, 0.8, 0.95)
_SHARPNESS = np.geomspace(0.1, 10, 11, dtype=np.float32)
_BIAS_STEPS = 10
_KEPT_SHARE = 1 / 3
_NEIGHBOURS = 10
_EMBEDDING = 40
_DIFFUSION_STEPS = 40
# The ridge is solved over samples, at a cost that grows with the cube of their number.
_MOST_TRAINING_ROWS = 1500


class PersonalViews(AcceptsGaps):
    """Give each subject's tangent vectors and DE unit length, and add a small embedding of each session."""

    test_access = "unlabelled"
    stateless = True
    reads = ("covariance", "de")

    def fit(self, X: Any, y: Any = None, columns: Any = None) -> Self:
        names = [f"embedding/{index}" for index in range(_EMBEDDING)]
        self.columns_ = pd.concat([columns, pd.DataFrame({"feature": "embedding"}, index=names)])
        return self

    def transform(self, X: Any, coords: pd.DataFrame | None = None) -> np.ndarray:
        width = X.shape[1]
        is_tangent = (self.columns_["feature"] == "tangent").to_numpy()[:width]
        out = np.zeros((len(X), width + _EMBEDDING), dtype=np.float32)
        for rows in groups_of(coords, "subject", len(X)):
            mean, spread = column_moments(X[rows])
            # Tangent coordinates already share a unit; bands and channels of DE do not.
            own = np.nan_to_num((X[rows] - mean) / np.where(is_tangent, 1, spread))
            for view in (is_tangent, ~is_tangent):
                own[:, view] /= np.sqrt(np.sum(own[:, view] ** 2) / len(own)) or 1
            out[rows, :width] = own
        for rows in groups_of(coords, "session", len(X)):
            own = out[rows, :width]
            own -= own.mean(axis=0)
            own[:, ~is_tangent] *= 0.5
            left, values, _ = randomized_svd(own, min(_EMBEDDING, *own.shape), random_state=0)
            out[rows, width : width + len(values)] = left * values
        return out


def _neighbour_means(embedding: np.ndarray, coords: pd.DataFrame) -> Any:
    """A sparse matrix that averages each window's nearest windows of the same session."""
    sources, targets = [], []
    for rows in groups_of(coords, "session", len(embedding)):
        own = embedding[rows] / np.maximum(np.linalg.norm(embedding[rows], axis=1, keepdims=True), 1e-12)
        # In a short session, ten neighbours would reach into every class. A lone window keeps itself.
        k = int(np.clip(len(rows) // 8, 1, _NEIGHBOURS))
        for start in range(0, len(rows), 1024):
            likeness = own[start : start + 1024] @ own.T
            np.fill_diagonal(likeness[:, start:], -2)
            targets.append(rows[np.argpartition(-likeness, k - 1, axis=1)[:, :k]].ravel())
            sources.append(np.repeat(rows[start : start + 1024], k))
    pairs = np.concatenate(sources + targets), np.concatenate(targets + sources)
    weights = (1 / np.bincount(pairs[0])[pairs[0]]).astype(np.float32)
    return scipy.sparse.csr_array((weights, pairs), shape=(len(embedding),) * 2)


def _diffused(scores: np.ndarray, means: Any, agreement: float) -> np.ndarray:
    result = scores
    for _ in range(_DIFFUSION_STEPS if agreement else 0):
        result = (1 - agreement) * scores + agreement * (means @ result)
    return result


def _runs(coords: pd.DataFrame, y: np.ndarray) -> np.ndarray:
    """Number runs of windows within a trial, long enough that their means are few enough to solve for."""
    trials = pd.Series(trial_codes(coords) * (y.max() + 1) + y)
    place = trials.groupby(trials).cumcount() // -(-len(y) // _MOST_TRAINING_ROWS)
    return group_codes(pd.DataFrame({"trial": trials, "place": place}), ["trial", "place"])


def _dual(kernel: np.ndarray, targets: np.ndarray, penalty: float) -> np.ndarray:
    kernel = kernel.copy()
    kernel[np.diag_indices(len(kernel))] += penalty
    factor = scipy.linalg.cho_factor(kernel.T, lower=True, overwrite_a=True, check_finite=False)
    return scipy.linalg.cho_solve(factor, targets - targets.mean(axis=0), check_finite=False)


def _calibrated(logits: np.ndarray, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For logits (setting, class, sample), each setting's log loss and each class's bias.

    The biases give each class its share of the predictions. Without them a ridge never answers a class
    that lies between two others, such as neutral.
    """
    shares = (np.bincount(codes) / len(codes))[:, np.newaxis].astype(logits.dtype)
    odds = np.exp(np.maximum(logits - logits.max(axis=1, keepdims=True), -30))
    weights = np.tile(shares, (len(logits), 1, 1))
    for _ in range(_BIAS_STEPS):
        weights = shares / (odds @ (1 / (weights.mT @ odds)).mT / len(codes))
    right = weights[:, codes, 0] * odds[:, codes, np.arange(len(codes))] / (weights.mT @ odds)[:, 0]
    return -np.log(right).mean(axis=1), np.log(weights[..., 0])


def _mixture(scores: np.ndarray, means: Any, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray, Any]:
    """The weight of each (agreement, setting), the biases, and the best pair. One winner would be noisy."""
    found = []
    for agreement in _AGREEMENTS:
        diffused = _diffused(scores, means, agreement).T.reshape(-1, codes.max() + 1, len(scores))
        diffused = np.ascontiguousarray(diffused)
        # Only positive gains are tried: reversing a model that is below chance would be a leak.
        tried = _SHARPNESS[:, np.newaxis] / np.maximum(diffused.std(axis=(1, 2)), 1e-12)
        outcomes = [_calibrated(diffused * gain[:, np.newaxis, np.newaxis], codes) for gain in tried]
        loss, bias = map(np.array, zip(*outcomes, strict=True))
        best = loss.argmin(axis=0), np.arange(len(diffused))
        found.append((loss[best], tried[best], bias[best]))
    losses, gains, biases = map(np.array, zip(*found, strict=True))
    kept = losses <= np.quantile(losses, _KEPT_SHARE)
    return kept * gains / kept.sum(), biases[kept].mean(axis=0), np.unravel_index(losses.argmin(), kept.shape)


class NeighbourRidge(ClassifierMixin, BaseEstimator):
    """Ridge scores, drawn towards those of the session's most similar windows.

    Blends of features, penalties and strengths of that pull are ranked by log loss on inner folds, and
    the best third are averaged. The pull uses no label, and no window's order or trial.
    """

    test_access = "unlabelled"

    def _centred(self, X: np.ndarray, coords: pd.DataFrame) -> np.ndarray:
        """Remove a session's mean, unless so few of its trials are here that it would be a class's mean."""
        X, trials = X[:, :-_EMBEDDING].copy(), trial_codes(coords)
        for rows in groups_of(coords, "session", len(X)) if self.session_trials_ else ():
            if len(np.unique(trials[rows])) >= 0.75 * self.session_trials_:
                X[rows] -= X[rows].mean(axis=0)
        return X

    def fit(self, X: Any, y: Any, coords: pd.DataFrame, columns: pd.DataFrame) -> Self:
        if (columns["feature"] == "embedding").sum() != _EMBEDDING:
            raise EegxError("auto weighs its own features. Leave out the selection of columns.")
        self.classes_, codes = np.unique(y, return_inverse=True)
        sessions, trials = groups_of(coords, "session", len(X)), trial_codes(coords)
        is_mixed = all(len(np.unique(codes[rows])) > 1 for rows in sessions)
        has_drift = is_mixed and 1 < coords["subject"].nunique() < len(sessions)
        self.session_trials_ = (
            float(np.median([len(np.unique(trials[r])) for r in sessions])) if has_drift else 0.0
        )

        embedding, X = X[:, -_EMBEDDING:], self._centred(X, coords)
        is_tangent = (columns["feature"] == "tangent").to_numpy()[:-_EMBEDDING]
        runs = _runs(coords, codes)
        first, sizes = first_rows(runs), np.bincount(runs)
        averaging = scipy.sparse.csr_array(((1 / sizes[runs]).astype(X.dtype), (runs, np.arange(len(X)))))
        rows = averaging @ X
        centre = rows.mean(axis=0)
        rows -= centre
        X -= centre
        evened = is_tangent / column_moments(X)[1] ** 2 / is_tangent.sum()
        views = np.array([is_tangent, evened, ~is_tangent], dtype=X.dtype)
        kernels = np.array([rows[:, view > 0] * view[view > 0] @ rows[:, view > 0].T for view in views])
        shares = np.array(list(_BLENDS.values()), dtype=X.dtype)
        kernels, emphasis = np.tensordot(shares, kernels, axes=1), shares @ views
        targets = np.eye(len(self.classes_), dtype=X.dtype)[codes[first]]
        settings = list(itertools.product(_BLENDS, _PENALTIES))

        def weights(kept: np.ndarray) -> np.ndarray:
            """(column, setting × class), fitted on these runs."""
            parts = (kernel[kept][:, kept] for kernel in kernels)
            duals = [_dual(part, targets[kept], penalty) for part in parts for penalty in _PENALTIES]
            return (
                rows[kept].T
                @ np.hstack(duals)
                * np.repeat(emphasis.T, len(duals) // len(shares) * targets.shape[1], axis=1)
            )

        try:
            folds = inner_folds(coords, np.asarray(y))
        except EegxError:
            # With one trial per class nothing can be held out, and the middle settings stand.
            mixture, self.bias_ = np.zeros((len(_AGREEMENTS), len(settings))), np.zeros(len(self.classes_))
            best = 1, settings.index(("tangent and de", _PENALTIES[1]))
            mixture[best] = 1
        else:
            scores = np.zeros((len(X), len(settings) * len(self.classes_)), dtype=X.dtype)
            for train, test in folds:
                scores[test] = X[test] @ weights(np.unique(runs[train]))
            mixture, self.bias_, best = _mixture(scores, _neighbour_means(embedding, coords), codes)
        blend, penalty = settings[best[1]]
        self.best_params_ = {"blend": blend, "penalty": penalty, "agreement": _AGREEMENTS[best[0]]}
        each = weights(np.arange(len(rows))).reshape(X.shape[1], len(settings), -1)
        self.coef_ = np.einsum("as,psc->apc", mixture, each).astype(X.dtype)
        self.intercept_ = -centre @ self.coef_
        return self

    def predict_proba(self, X: Any, coords: pd.DataFrame) -> np.ndarray:
        scores = self._centred(X, coords) @ self.coef_ + self.intercept_[:, np.newaxis]
        means = _neighbour_means(X[:, -_EMBEDDING:], coords)
        logits = sum(_diffused(own, means, pull) for own, pull in zip(scores, _AGREEMENTS, strict=True))
        return softmax(logits + self.bias_, axis=1)

    def predict(self, X: Any, coords: pd.DataFrame) -> np.ndarray:
        return self.classes_[self.predict_proba(X, coords).argmax(axis=1)]


def auto() -> Pipeline:
    return make_pipeline(PersonalTangentSpace(), PersonalViews(), NeighbourRidge())
