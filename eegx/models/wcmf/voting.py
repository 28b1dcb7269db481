"""Fitting the channels' models, and their joint decision. Values are (sample, channel, feature)."""

from typing import Any

import numpy as np
import scipy.special
from sklearn.base import clone

from eegx._samples.codes import count_votes
from eegx.models.wcmf.layout import class_pairs
from eegx.models.wcmf.network import initial_network, network_scores, train_network

# For each pair of classes and each channel: a network, a fitted classifier, or None.
Models = list[list[Any]]


def _scores(model: Any, X: np.ndarray) -> np.ndarray:
    """From 0 for the pair's first class to 1 for its second."""
    if isinstance(model, np.ndarray):
        return network_scores(model, X)
    if hasattr(model, "predict_proba"):
        return model.predict_proba(X)[:, 1]
    if hasattr(model, "decision_function"):
        return scipy.special.expit(model.decision_function(X))
    return np.asarray(model.predict(X), dtype=float)


def _centre(model: Any, X: np.ndarray, target: np.ndarray) -> float:
    """The score that favours neither class. At a half, every idle channel would vote for the commoner one."""
    scores = _scores(model, X)
    if isinstance(model, np.ndarray) or hasattr(model, "predict_proba"):
        return float(scores.mean())
    return float(scores[target == 0].mean() + scores[target == 1].mean()) / 2


def _inputs(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One channel's values, mirrored or silenced by the weights' signs, and which rows have any left."""
    signs = np.where(np.isnan(values), 0, np.sign(weights))
    used = np.count_nonzero(signs, axis=1) > 0
    return (np.where(signs == 0, 0, values) * signs)[used], used


def fit_models(
    values: np.ndarray,
    y: np.ndarray,
    sessions: np.ndarray,
    weights: np.ndarray,
    classifier: Any,
    seed: int,
) -> tuple[Models, np.ndarray]:
    """The models, and each one's neutral score. `weights` is (session, pair, channel, feature)."""
    models: Models = [[None] * values.shape[1] for _ in range(weights.shape[1])]
    centres = np.zeros(weights.shape[1:3])
    for pair, (first, second) in enumerate(class_pairs(y.max() + 1)):
        rows = np.flatnonzero((y == first) | (y == second))
        is_second, own_sessions = (y[rows] == second).astype(int), sessions[rows]
        for channel in range(values.shape[1]):
            X, used = _inputs(values[rows, channel], weights[:, pair, channel].take(own_sessions, axis=0))
            target = is_second[used]
            if not len(X) or np.ptp(target) == 0 or not np.ptp(X, axis=0).any():
                continue
            if classifier is None:
                random = np.random.default_rng([seed, pair, channel])
                model = train_network(initial_network(X.shape[1], random), X, target, random)
            else:
                model = clone(classifier).fit(X, target)
            models[pair][channel], centres[pair, channel] = model, _centre(model, X, target)
    return models, centres


def has_model(models: Models) -> np.ndarray:
    return np.array([[model is not None for model in row] for row in models])


def with_fallback(weights: np.ndarray, fallback: np.ndarray, models: Models) -> tuple[np.ndarray, bool]:
    """Replace the weights of each pair in which they would let no channel vote. Also says if any was."""
    weights = np.nan_to_num(weights)
    is_idle = ~(weights.any(axis=-1) & has_model(models)).any(axis=-1)
    return np.where(is_idle[..., np.newaxis, np.newaxis], fallback, weights), bool(is_idle.any())


def joint_shares(
    models: Models, centres: np.ndarray, values: np.ndarray, sessions: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """(sample, class), summing to 1. A class is as strong as its worst result against another."""
    n_classes = round((1 + np.sqrt(1 + 8 * len(models))) / 2)
    worst = np.full((len(values), n_classes), np.inf)
    for pair, (first, second) in enumerate(class_pairs(n_classes)):
        votes, total = np.zeros((2, len(values)))
        for channel, model in enumerate(models[pair]):
            channel_weights = weights[:, pair, channel]
            X, used = _inputs(values[:, channel], channel_weights.take(sessions, axis=0))
            if model is not None and len(X):
                size = np.abs(channel_weights).mean(axis=1)[sessions[used]]
                votes[used] += size * (_scores(model, X) - centres[pair, channel])
                total[used] += size
        margin = votes / np.where(total > 0, total, 1)
        worst[:, first] = np.minimum(worst[:, first], -margin)
        worst[:, second] = np.minimum(worst[:, second], margin)
    shares = np.maximum(0.5 + worst, 1e-6)
    return shares / shares.sum(axis=1, keepdims=True)


def by_majority(shares: np.ndarray, trials: np.ndarray) -> np.ndarray:
    """Give each row its trial's share of votes."""
    counts = count_votes(trials, shares.argmax(axis=1), shares)
    return counts[trials] / counts[trials].sum(axis=1, keepdims=True)
