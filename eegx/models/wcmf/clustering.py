"""Estimating one session's trials and classes from its features alone."""

import numpy as np
import scipy.cluster.hierarchy
import scipy.optimize
import scipy.spatial.distance
from sklearn.cluster import KMeans

from eegx.errors import EegxError
from eegx.models.wcmf import weighting
from eegx.models.wcmf.embedding import tsne
from eegx.models.wcmf.layout import class_pairs, standardize
from eegx.models.wcmf.memory import memoize

# DBSCAN's `min_samples`, the sample itself included.
NEIGHBOURHOOD = 3
# Radii end a little beyond the one that reaches all samples but the outliers.
_REACHED, _BEYOND = 0.9, 1.2
# A single cloud also falls apart, but only at the smallest few radii.
_MIN_SUPPORT = 0.25
_MAX_COUNTED = 4000


@memoize
def k_means(points: np.ndarray, count: int, seed: int) -> np.ndarray:
    count = min(count, len(np.unique(points, axis=0)))
    return KMeans(count, n_init=4, random_state=seed).fit_predict(points.astype(np.float64))


def cluster_counts(X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The curve from which `estimate_trials` takes the number of trials in one session's (sample, feature).

    Returns the short distances between samples, ascending, and how many clusters DBSCAN finds with each as
    its radius.
    """
    if np.ndim(X) != 2 or len(X) < NEIGHBOURHOOD or not np.isfinite(X).all():
        raise EegxError(f"X must be (sample, feature) and finite. Give at least {NEIGHBOURHOOD} such rows.")
    # Clusters are the core samples less the links that join them, so one spanning tree answers for all radii.
    between = scipy.spatial.distance.pdist(X)
    distances = scipy.spatial.distance.squareform(between)
    reach = np.partition(distances, NEIGHBOURHOOD - 1, axis=1)[:, NEIGHBOURHOOD - 1].copy()
    np.maximum(distances, reach, out=distances)
    np.maximum(distances, reach[:, np.newaxis], out=distances)
    links = scipy.cluster.hierarchy.single(scipy.spatial.distance.squareform(distances, checks=False))[:, 2]
    radii = np.sort(between[between <= _BEYOND * np.quantile(reach, _REACHED)])
    return radii, np.searchsorted(np.sort(reach), radii, "right") - np.searchsorted(links, radii, "right")


def count_trials(X: np.ndarray) -> int:
    """The commonest number of clusters above one, or 0 if the samples form a single cloud."""
    if len(X) < 2 * NEIGHBOURHOOD:
        return 0
    counts = cluster_counts(X[:: -(-len(X) // _MAX_COUNTED)])[1]
    several = counts[counts > 1]
    if len(several) < _MIN_SUPPORT * len(counts):
        return 0
    occurrences = np.bincount(several)
    # Too many trials cost the correction little, and too few mix the classes, so a tie goes to more.
    return int(np.flatnonzero(occurrences == occurrences.max())[-1])


@memoize
def estimated_trials(X: np.ndarray, seed: int) -> np.ndarray:
    """Each row's trial, numbered from 1 in order of appearance, or all 0 where none show."""
    X = standardize(X)
    if not (count := count_trials(X)):
        return np.zeros(len(X), dtype=np.intp)
    _, first, clusters = np.unique(k_means(tsne(X), count, seed), return_index=True, return_inverse=True)
    return first.argsort().argsort()[clusters] + 1


def _evidence(X: np.ndarray, clusters: np.ndarray, lower: int, higher: int) -> np.ndarray:
    """Per column, how the T-test weight matches the DNN weight of one labelling, less that of the other."""
    rows = (clusters == lower) | (clusters == higher)
    X, is_higher, trials = X[rows], clusters[rows] == higher, np.zeros(rows.sum(), dtype=np.intp)
    rising, falling = weighting.dnn(X, is_higher, trials), weighting.dnn(X, ~is_higher, trials)
    return weighting.t_test(X, is_higher, trials) * (rising - falling)


def estimated_classes(X: np.ndarray, n_classes: int, directions: np.ndarray, seed: int) -> np.ndarray:
    """Cluster the rows, then name the clusters so that they differ as the classes did in training.

    `directions` (pair, column) is the training set's mean corrected weight.
    """
    clusters = k_means(tsne(standardize(X)), n_classes, seed)
    pairs = class_pairs(n_classes)
    evidence = np.zeros((n_classes, n_classes, X.shape[1]))
    expected = np.zeros_like(evidence)
    for (lower, higher), direction in zip(pairs, directions, strict=True):
        expected[lower, higher], expected[higher, lower] = direction, -direction
        if higher <= clusters.max():
            evidence[lower, higher] = _evidence(X, clusters, lower, higher)
            evidence[higher, lower] = -evidence[lower, higher]
    names = scipy.optimize.linear_sum_assignment(
        evidence.sum(axis=0) @ expected.sum(axis=0).T, maximize=True
    )[1]
    return names[clusters]
