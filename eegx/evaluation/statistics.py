"""Confidence intervals and tests with the subject as the unit. Windows of one person are not independent."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.stats

# In cross-validation A trains the model that tests B, and B the one that tests A. A chance likeness
# between them then counts twice in the mean, and only once in the spread of their scores.
CROSS_VALIDATION_INFLATION = 2.0


@dataclass(frozen=True)
class Estimate:
    """A mean with its standard error and degrees of freedom. The error is NaN with fewer than two units."""

    mean: float
    error: float
    df: float

    def interval(self, n_trials: int) -> tuple[float, float]:
        """Student's 95 % interval for a score, never surer of 100 % or 0 % than so many trials allow."""
        half = scipy.stats.t.ppf(0.975, self.df) * self.error
        surest = 0.025 ** (1 / n_trials)
        return float(np.clip(self.mean - half, 0, surest)), float(np.clip(self.mean + half, 1 - surest, 1))

    def p_value(self, *, two_sided: bool = False) -> float:
        """Student's test that the mean is above zero, or differs from it."""
        t = round(self.mean, 12) / np.maximum(self.error, 1e-12)
        return float(2 * scipy.stats.t.sf(abs(t), self.df) if two_sided else scipy.stats.t.sf(t, self.df))


def estimate_mean(
    scores: np.ndarray, weights: np.ndarray, inflation: float = 1.0, least_variance: float = 0.0
) -> Estimate:
    """The weighted mean of the defined scores. With equal weights its variance is inflation × s² / n."""
    is_defined = ~np.isnan(scores)
    if is_defined.sum() < 2:
        return Estimate(float(scores[is_defined].sum()) if is_defined.any() else np.nan, np.nan, 1)
    scores, weights = scores[is_defined], weights[is_defined] / weights[is_defined].sum()
    mean = np.average(scores, weights=weights)
    variance = inflation * np.sum(weights**2 * (scores - mean) ** 2 / (1 - weights))
    return Estimate(mean, np.sqrt(max(variance, least_variance)), max(1, 1 / np.sum(weights**2) - 1))


def stratified_variance(scores: np.ndarray, weights: np.ndarray, strata: np.ndarray) -> float:
    """The variance of a weighted mean that comes from the spread within strata alone."""
    strata = np.unique(strata, return_inverse=True)[1]
    sizes = np.bincount(strata)[strata]
    residuals = scores - np.bincount(strata, scores)[strata] / sizes
    return float(np.sum((weights * residuals) ** 2 * sizes / np.maximum(sizes - 1, 1)))


def signed_rank(differences: np.ndarray, *, two_sided: bool) -> float:
    """The exact p-value of Wilcoxon's test. Zeros are dropped, and ties share their rank."""
    if len(differences) < 2:
        return np.nan
    differences = np.round(differences, 12)
    differences = differences[differences != 0]
    # SciPy has no exact test under ties, which accuracies are full of. Doubled ranks are whole numbers.
    ranks = np.rint(2 * scipy.stats.rankdata(np.abs(differences))).astype(int)
    pmf = np.zeros(ranks.sum() + 1)
    pmf[0] = 1
    for rank in ranks:
        pmf = (pmf + np.roll(pmf, rank)) / 2
    observed = ranks[differences > 0].sum()
    above, below = pmf[observed:].sum(), pmf[: observed + 1].sum()
    return float(min(1, 2 * min(above, below) if two_sided else above))


def paired_tests(n_models: int, test: Callable[[int, int], float]) -> np.ndarray:
    """The p-value of `test` for each pair of models, adjusted by Holm's method: (model, model)."""
    pairs = list(itertools.combinations(range(n_models), 2))
    raw = np.array([test(*pair) for pair in pairs])
    order = np.argsort(raw)
    adjusted = np.minimum(1, np.maximum.accumulate(raw[order] * np.arange(len(raw), 0, -1)))
    table = np.full((n_models, n_models), np.nan)
    for index, p in zip(order, adjusted, strict=True):
        table[pairs[index]] = table[pairs[index][::-1]] = p
    return table


def permutation_p(score: np.ndarray, null: np.ndarray) -> np.ndarray:
    """How often the last axis of `null` does as well as `score`, counting the true labels as one draw."""
    return ((null >= score[..., np.newaxis] - 1e-12).sum(axis=-1) + 1) / (null.shape[-1] + 1)
