"""Intervals and tests with the subject as the unit. Windows of one person are not independent."""

import itertools

import numpy as np
import scipy.stats


def interval(scores: np.ndarray) -> tuple[float, float]:
    """Student's 95 % interval for the mean of the subjects' scores; NaN with fewer than two."""
    scores = scores[~np.isnan(scores)]
    if len(scores) < 2:
        return np.nan, np.nan
    half = scipy.stats.t.ppf(0.975, len(scores) - 1) * scores.std(ddof=1) / np.sqrt(len(scores))
    return max(0.0, scores.mean() - half), min(1.0, scores.mean() + half)


def signed_rank(differences: np.ndarray, *, two_sided: bool) -> float:
    """The exact p-value of Wilcoxon's test. Zeros are dropped, and ties share their rank."""
    if len(differences) < 2:
        return np.nan
    differences = np.round(differences, 12)
    differences = differences[differences != 0]
    # SciPy has no exact test under ties, which accuracies are full of. Doubled ranks are whole numbers.
    ranks = np.rint(2 * scipy.stats.rankdata(np.abs(differences))).astype(int)
    chances = np.zeros(ranks.sum() + 1)
    chances[0] = 1
    for rank in ranks:
        chances = (chances + np.roll(chances, rank)) / 2
    observed = ranks[differences > 0].sum()
    above, below = chances[observed:].sum(), chances[: observed + 1].sum()
    return float(min(1, 2 * min(above, below) if two_sided else above))


def paired_tests(scores: np.ndarray) -> np.ndarray:
    """(model, subject) to (model, model): two-sided p-values, adjusted by Holm's method."""
    pairs = list(itertools.combinations(range(len(scores)), 2))
    raw = np.array([signed_rank(scores[a] - scores[b], two_sided=True) for a, b in pairs])
    order = np.argsort(raw)
    adjusted = np.minimum(1, np.maximum.accumulate(raw[order] * np.arange(len(raw), 0, -1)))
    table = np.full((len(scores), len(scores)), np.nan)
    for index, p in zip(order, adjusted, strict=True):
        table[pairs[index]] = table[pairs[index][::-1]] = p
    return table
