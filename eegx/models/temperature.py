"""Turning held-out scores into probabilities, by temperature scaling with a bias for each class."""

from typing import NamedTuple

import numpy as np

# Inverse temperatures for scores of unit SD. All are positive: reversing a model that is below chance
# would be a leak.
_INVERSE_TEMPERATURES = np.geomspace(0.1, 10, 11, dtype=np.float32)
_BIAS_ITERATIONS, _LEAST_LOGIT = 10, -30


class Temperature(NamedTuple):
    """The logits are `gain` × scores + `bias`, and `loss` is their log loss."""

    loss: float
    gain: float
    bias: np.ndarray


def _fit_bias(gaps: np.ndarray, gain: float, shares: np.ndarray, true_gaps: np.ndarray) -> Temperature:
    """`gaps` (class, sample) is each score less the sample's highest.

    Iterative scaling gives each class its share of the predicted probability. Without the biases a ridge
    never answers a class that lies between two others, such as neutral.
    """
    odds, factors = np.exp(np.maximum(gaps * gain, _LEAST_LOGIT)), shares
    for _ in range(_BIAS_ITERATIONS):
        factors = shares / (odds @ (1 / (factors @ odds)) / gaps.shape[1])
    bias = np.log(factors)
    losses = np.log(factors @ odds) - np.maximum(true_gaps * gain, _LEAST_LOGIT)
    return Temperature(losses.mean(dtype=float) - shares @ bias, gain, bias)


def fit_temperature(scores: np.ndarray, codes: np.ndarray) -> Temperature:
    """The gain and biases of least log loss, for scores (sample, class)."""
    shares = (np.bincount(codes) / len(codes)).astype(scores.dtype)
    gaps = np.ascontiguousarray(scores.T) - scores.max(axis=1)
    true_gaps = gaps[codes, np.arange(len(codes))]
    gains = _INVERSE_TEMPERATURES / max(scores.std(), 1e-12)
    return min((_fit_bias(gaps, gain, shares, true_gaps) for gain in gains), key=lambda fit: fit.loss)
