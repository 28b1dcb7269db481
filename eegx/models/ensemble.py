"""Averaging many settings of a model, each calibrated on held-out scores."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

# Inverse temperatures for scores of unit SD. All are positive: reversing a model that is below chance
# would be a leak.
_INVERSE_TEMPERATURES = np.geomspace(0.1, 10, 11, dtype=np.float32)
_BIAS_ITERATIONS, _LEAST_LOGIT = 10, -30
# A single winner would be a noisy choice, so this share of the settings is averaged.
_KEPT_SHARE = 1 / 3


class Ensemble(NamedTuple):
    """The logits are the sum of `weights` × each setting's scores, plus `bias`."""

    weights: np.ndarray
    bias: np.ndarray
    best: tuple[int, ...]


def _fit_biases(
    gaps: np.ndarray, gain: float, shares: np.ndarray, true_gaps: np.ndarray
) -> tuple[float, Any]:
    """The log loss and each class's bias. `gaps` (class, sample) is each score less the sample's highest.

    Iterative scaling gives each class its share of the predicted probability. Without the biases a ridge
    never answers a class that lies between two others, such as neutral.
    """
    odds, factors = np.exp(np.maximum(gaps * gain, _LEAST_LOGIT)), shares
    for _ in range(_BIAS_ITERATIONS):
        factors = shares / (odds @ (1 / (factors @ odds)) / gaps.shape[1])
    biases = np.log(factors)
    losses = np.log(factors @ odds) - np.maximum(true_gaps * gain, _LEAST_LOGIT)
    return losses.mean(dtype=float) - shares @ biases, biases


def _calibrate(scores: np.ndarray, codes: np.ndarray) -> Iterator[tuple[float, float, np.ndarray]]:
    """For scores (sample, setting × class), each setting's least log loss, and its gain and biases."""
    shares, best = (np.bincount(codes) / len(codes)).astype(scores.dtype), len(_INVERSE_TEMPERATURES) // 2
    for setting in np.ascontiguousarray(scores.T).reshape(-1, len(shares), len(codes)):
        gains, gaps = _INVERSE_TEMPERATURES / max(setting.std(), 1e-12), setting - setting.max(axis=0)
        true_gaps = gaps[codes, np.arange(len(codes))]
        fits: dict[int, tuple[float, np.ndarray]] = {}
        # The loss is convex in the gain, so walking downhill from the last setting's best finds the least.
        while untried := [at for at in (best, best - 1, best + 1) if 0 <= at < len(gains) and at not in fits]:
            fits |= {at: _fit_biases(gaps, gains[at], shares, true_gaps) for at in untried}
            best = min((loss, at) for at, (loss, _) in fits.items())[1]
        yield fits[best][0], gains[best], fits[best][1]


def fit_ensemble(held_out_scores: Iterable[np.ndarray], codes: np.ndarray) -> Ensemble:
    """Average the settings of least log loss. Each array of scores gives one row of the weights."""
    fits = [zip(*_calibrate(scores, codes), strict=True) for scores in held_out_scores]
    losses, gains, biases = map(np.array, zip(*fits, strict=True))
    kept = losses <= np.quantile(losses, _KEPT_SHARE)
    best = tuple(map(int, np.unravel_index(losses.argmin(), losses.shape)))
    return Ensemble(kept * gains / kept.sum(), biases[kept].mean(axis=0), best)
