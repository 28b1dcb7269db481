"""Averaging many settings of a model, each calibrated on held-out scores."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

# Inverse temperatures for scores of unit SD. All are positive: reversing a model that is below chance
# would be a leak.
_INVERSE_TEMPERATURES = np.geomspace(0.1, 10, 11, dtype=np.float32)
_BIAS_ITERATIONS = 10
# A single winner would be a noisy choice, so this share of the settings is averaged.
_KEPT_SHARE = 1 / 3


class Ensemble(NamedTuple):
    """The logits are the sum of `weights` × each setting's scores, plus `bias`."""

    weights: np.ndarray
    bias: np.ndarray
    best: tuple[int, ...]


def _fit_biases(logits: np.ndarray, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For logits (setting, class, sample), each setting's log loss and each class's bias.

    Iterative scaling gives each class its share of the predicted probability. Without the biases a ridge
    never answers a class that lies between two others, such as neutral.
    """
    shares = (np.bincount(codes) / len(codes))[:, np.newaxis].astype(logits.dtype)
    odds = np.exp(np.maximum(logits - logits.max(axis=1, keepdims=True), -30))
    factors = np.tile(shares, (len(logits), 1, 1))
    for _ in range(_BIAS_ITERATIONS):
        factors = shares / (odds @ (1 / (factors.mT @ odds)).mT / len(codes))
    p_true = factors[:, codes, 0] * odds[:, codes, np.arange(len(codes))] / (factors.mT @ odds)[:, 0]
    return -np.log(p_true).mean(axis=1), np.log(factors[..., 0])


def _calibrate(scores: np.ndarray, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For scores (sample, setting × class), each setting's least log loss, and its gain and biases."""
    scores = np.ascontiguousarray(scores.T.reshape(-1, codes.max() + 1, len(codes)))
    gains = _INVERSE_TEMPERATURES[:, np.newaxis] / np.maximum(scores.std(axis=(1, 2)), 1e-12)
    fits = [_fit_biases(scores * gain[:, np.newaxis, np.newaxis], codes) for gain in gains]
    losses, biases = map(np.array, zip(*fits, strict=True))
    best = losses.argmin(axis=0), np.arange(len(scores))
    return losses[best], gains[best], biases[best]


def fit_ensemble(held_out_scores: Iterable[np.ndarray], codes: np.ndarray) -> Ensemble:
    """Average the settings of least log loss. Each array of scores gives one row of the weights."""
    fits = [_calibrate(scores, codes) for scores in held_out_scores]
    losses, gains, biases = map(np.array, zip(*fits, strict=True))
    kept = losses <= np.quantile(losses, _KEPT_SHARE)
    best = tuple(map(int, np.unravel_index(losses.argmin(), losses.shape)))
    return Ensemble(kept * gains / kept.sum(), biases[kept].mean(axis=0), best)
