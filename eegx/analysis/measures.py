"""How strongly samples gather by subject, session, emotion and trial."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
import scipy.stats
import xarray as xr

from eegx._samples.codes import group_codes, rows_by_code, trial_codes
from eegx._samples.rows import Samples
from eegx._utils import progress
from eegx._utils.arrays import mean_of_defined
from eegx._utils.checks import whole_number
from eegx._utils.tasks import run_all
from eegx.analysis.views import MAX_PER_SESSION, MAX_POOLED, embed_rows, spread_rows
from eegx.cube.schema import strings
from eegx.cube.sources import Cube
from eegx.models.wcmf.clustering import k_means
from eegx.models.wcmf.layout import session_codes, standardize
from eegx.models.wcmf.weights import KEPT_FACTS, read_samples

LEVELS = ("subject", "session", "emotion", "trial")
_PER_GROUPING = ("difference_ratio", "aggregation_coefficient", "shuffled_coefficient")
_LEVEL = 0.05
_SHUFFLES = 5


def difference_ratio(X: np.ndarray, groups: np.ndarray) -> float:
    """The share of columns whose Pearson correlation with the groups' numbers has p <= 0.05."""
    known = ~np.isnan(X)
    X, count = standardize(X), np.maximum(known.sum(axis=0), 1)
    numbers = groups - groups.mean()
    squares = np.maximum(numbers**2 @ known - (numbers @ known) ** 2 / count, 0)
    scale = np.sqrt(squares * np.einsum("ij,ij->j", X, X))
    r = np.abs(numbers @ X) / np.where(scale > 1e-6, scale, np.inf)
    limit = scipy.stats.t.isf(_LEVEL / 2, np.maximum(count - 2, 1))
    return float(np.mean((count > 2) & (r >= limit / np.sqrt(limit**2 + np.maximum(count - 2, 1)))))


def aggregation_coefficient(points: np.ndarray, clusters: np.ndarray, groups: np.ndarray) -> float:
    """The mean share of a group in its largest cluster, plus its second largest if the two parts touch.

    A part's radius is its points' mean distance from its centre.
    """
    rates = []
    for rows in rows_by_code(groups):
        sizes = np.bincount(clusters[rows])
        largest = [index for index in np.argsort(-sizes, kind="stable")[:2] if sizes[index]]
        parts = [points[rows[clusters[rows] == index]] for index in largest]
        radii = [np.linalg.norm(part - part.mean(axis=0), axis=1).mean() for part in parts]
        touch = np.linalg.norm(parts[0].mean(axis=0) - parts[-1].mean(axis=0)) < sum(radii)
        rates.append(sizes[largest if touch else largest[0]].sum() / len(rows))
    return float(np.mean(rates))


def _measure_groupings(
    X: np.ndarray, groupings: Sequence[np.ndarray], shown: np.ndarray, seed: int
) -> np.ndarray:
    """(grouping, measure), from one embedding. A single group has no measures."""
    values, random = np.full((len(groupings), len(_PER_GROUPING)), np.nan), np.random.default_rng(seed)
    for row, groups in zip(values, groupings, strict=True):
        names, groups = np.unique(groups, return_inverse=True)
        if len(names) > 1:
            points, shown_groups = embed_rows(X[shown]), groups[shown]
            coefficient = partial(aggregation_coefficient, points, k_means(points, len(names), seed))
            shuffled = np.mean([coefficient(random.permutation(shown_groups)) for _ in range(_SHUFFLES)])
            row[:] = difference_ratio(X, groups), coefficient(shown_groups), shuffled
    return values


def _variance_shares(X: np.ndarray, nested: Sequence[np.ndarray]) -> np.ndarray:
    """What each grouping adds to the variance that the coarser ones explain, over z-scored columns."""
    table = pd.DataFrame(np.where(np.isnan(X), np.nan, standardize(X)))
    total = np.nansum(table.to_numpy() ** 2)
    groups = [table.groupby(codes) for codes in nested]
    explained = [np.nansum((group.mean() ** 2 * group.count()).to_numpy()) for group in groups]
    return np.maximum(np.diff(explained, prepend=0), 0) / total if total else np.full(len(nested), np.nan)


def aggregation_of(samples: Samples, seed: int) -> xr.Dataset:
    X, coords = samples.X, samples.coords
    subjects, sessions = group_codes(coords, ["dataset", "subject"]), session_codes(coords, len(X))
    emotions, trials = np.unique(samples.y, return_inverse=True)[1], trial_codes(coords)
    pooled = partial(
        _measure_groupings, X, [subjects, sessions], spread_rows(sessions, MAX_POOLED, seed), seed
    )
    within = [
        partial(
            _measure_groupings,
            X[rows],
            [emotions[rows], trials[rows]],
            spread_rows(trials[rows], MAX_PER_SESSION, seed),
            seed,
        )
        for rows in rows_by_code(sessions)
    ]
    with progress.stage("Clustering"):
        whole, *parts = run_all([pooled, *within])
    values = np.vstack([whole, mean_of_defined(np.array(parts), 0)])
    classes = sessions * (emotions.max() + 1) + emotions
    shares = _variance_shares(X, [subjects, sessions, classes, trials * (emotions.max() + 1) + emotions])
    measures = dict(zip(_PER_GROUPING, values.T, strict=True)) | {"variance_share": shares}
    return xr.Dataset(
        {name: ("level", column) for name, column in measures.items()},
        {"level": strings(LEVELS)},
        {key: samples.attrs[key] for key in KEPT_FACTS},
    )


def aggregation(
    features: Cube, *, target: str = "label", classes: Sequence[str] | None = None, seed: int = 0
) -> xr.Dataset:
    """Measure how strongly the samples gather by subject, session, emotion and trial.

    Subjects and sessions are compared across the whole cube. Emotions and trials are compared within each
    session, and the sessions averaged. A level that has only one group gives NaN.

    Parameters
    ----------
    features
        A feature cube, one of its variables, or its path.
    target, classes
        The coordinate that holds the emotions, and which of them to keep.
    seed
        Seeds k-means, the shuffles, and the draw of at most 3,000 samples, or 1,000 of a session, for t-SNE.

    Returns
    -------
    xarray.Dataset
        Over ``level``, each from 0 to 1:

        - ``difference_ratio``: the share of features whose Pearson correlation with the group's number has
          p <= 0.05. Beyond two groups it depends on their order.
        - ``aggregation_coefficient``: the share of a group that stays together when k-means parts a t-SNE
          of the samples into as many clusters as there are groups.
        - ``shuffled_coefficient``: the same for groups shuffled. With few groups it is high too.
        - ``variance_share``: the variance of the z-scored features that the level adds to those before it.

    Examples
    --------
    >>> import eegx
    >>> cube = eegx.simulate(subjects=3, duration=8, subject_spread=0.5)
    >>> measures = eegx.analysis.aggregation(eegx.features.power(eegx.windows(cube.eeg, 2)))
    >>> measures.variance_share.idxmax().item()
    'subject'
    """
    return aggregation_of(read_samples(features, target, classes), whole_number("seed", seed, least=0))
