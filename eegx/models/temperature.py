"""Turning held-out scores into probabilities, by temperature scaling with a bias for each class."""

from typing import NamedTuple

import numpy as np
import scipy.stats

# Inverse temperatures for scores of unit SD. All are positive: reversing a model that is below chance
# would be a leak.
_INVERSE_TEMPERATURES = np.geomspace(0.1, 10, 11, dtype=np.float32)
_BIAS_ITERATIONS, _MIN_LOGIT = 10, -30
_LEVEL = 0.05


class Temperature(NamedTuple):
    """The logits are `gain` × scores + `bias`, and `losses` is each sample's log loss."""

    gain: float
    bias: np.ndarray
    losses: np.ndarray

    def loss(self) -> float:
        return self.losses.mean(dtype=float)

    def beats(self, other: "Temperature", groups: np.ndarray) -> bool:
        """Whether the loss is significantly lower, by a paired t-test over groups such as subjects."""
        gains = np.bincount(groups, other.losses - self.losses) / np.bincount(groups)
        return bool(gains.mean() > scipy.stats.t.isf(_LEVEL, len(gains) - 1) * scipy.stats.sem(gains))


def _fit_bias(gaps: np.ndarray, gain: float, codes: np.ndarray) -> Temperature:
    """`gaps` (class, sample) is each score less the sample's highest.

    Iterative scaling gives each class its share of the predicted probability. Without the biases a ridge
    never answers a class that lies between two others, such as neutral.
    """
    logits = np.maximum(gaps * gain, _MIN_LOGIT)
    odds, shares = np.exp(logits), (np.bincount(codes) / len(codes)).astype(gaps.dtype)
    factors = shares
    for _ in range(_BIAS_ITERATIONS):
        factors = shares / (odds @ (1 / (factors @ odds)) / len(codes))
    bias = np.log(factors)
    return Temperature(
        gain, bias, np.log(factors @ odds) - logits[codes, np.arange(len(codes))] - bias[codes]
    )


def fit_temperature(scores: np.ndarray, codes: np.ndarray) -> Temperature:
    """The gain and biases of least log loss, for scores (sample, class)."""
    gaps = np.ascontiguousarray(scores.T) - scores.max(axis=1)
    gains = _INVERSE_TEMPERATURES / max(scores.std(), 1e-12)
    return min((_fit_bias(gaps, gain, codes) for gain in gains), key=Temperature.loss)
