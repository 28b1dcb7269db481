"""t-SNE in two dimensions.

WCMF embeds every session, and at a session's size the exact gradient, compiled, is faster than
scikit-learn's tree. The affinities and the schedule are scikit-learn's. The descent is chaotic: rounding,
which differs between processors, gives other points of the same quality.
"""

import numpy as np
import scipy.sparse
from sklearn.manifold import TSNE
from sklearn.neighbors import NearestNeighbors

from eegx._utils.compiling import fastmath_kernel
from eegx.models.wcmf.memory import memoize

_PERPLEXITY = 30
# The exact gradient grows with the square of the samples, so large sets go to the tree.
_MAX_EXACT = 8000
# Steps, exaggeration and momentum.
_SCHEDULE = ((250, 12.0, 0.5), (500, 1.0, 0.8))
_ONE = np.float32(1)


def affinities(X: np.ndarray) -> scipy.sparse.csr_array:
    """Joint probabilities among near neighbours. Few samples lower the perplexity to a third of them."""
    perplexity = max(1, min(_PERPLEXITY, (len(X) - 1) / 3))
    count = min(len(X) - 1, int(3 * perplexity + 1))
    distances, neighbours = NearestNeighbors(n_neighbors=count, algorithm="brute").fit(X).kneighbors()
    excess = distances**2 - distances[:, :1] ** 2
    excess /= np.maximum(excess.mean(axis=1, keepdims=True), 1e-300)
    log_precision, step = np.zeros((len(X), 1)), 8.0
    for _ in range(20):
        scaled = excess * np.exp(log_precision)
        shares = np.exp(-np.minimum(scaled, 80))
        total = shares.sum(axis=1, keepdims=True)
        entropy = np.log(total) + (scaled * shares).sum(axis=1, keepdims=True) / total
        log_precision += np.where(entropy > np.log(perplexity), step, -step)
        step /= 2
    starts = np.arange(0, neighbours.size + 1, count)
    given = scipy.sparse.csr_array(((shares / total).ravel(), neighbours.ravel(), starts), (len(X),) * 2)
    return (given + given.T) / (2 * len(X))


@fastmath_kernel
def _gradient(
    points: np.ndarray, starts: np.ndarray, neighbours: np.ndarray, pull: np.ndarray, forces: np.ndarray
) -> float:
    """Fill in each point's attraction and repulsion. Returns the sum that normalises the repulsion."""
    size, total = points.shape[1], 0.0
    for point in range(size):
        x, y = points[0, point], points[1, point]
        along, across, closeness = np.float32(0), np.float32(0), np.float32(0)
        for link in range(starts[point], starts[point + 1]):
            dx, dy = x - points[0, neighbours[link]], y - points[1, neighbours[link]]
            force = pull[link] / (_ONE + dx * dx + dy * dy)
            along += force * dx
            across += force * dy
        forces[0, 0, point], forces[0, 1, point] = along, across
        along, across = np.float32(0), np.float32(0)
        for other in range(size):
            dx, dy = x - points[0, other], y - points[1, other]
            near = _ONE / (_ONE + dx * dx + dy * dy)
            closeness += near
            along += near * near * dx
            across += near * near * dy
        forces[1, 0, point], forces[1, 1, point] = along, across
        total += float(closeness) - 1
    return total


@memoize
def tsne(X: np.ndarray) -> np.ndarray:
    """(sample, 2), for finite values. It starts from the principal components, so it needs no seed."""
    X = X - X.mean(axis=0, dtype=np.float64)
    if len(X) < 2 or not X.any():
        return np.zeros((len(X), 2), dtype=np.float32)
    left, lengths, _ = np.linalg.svd(X, full_matrices=False)
    points = np.zeros((2, len(X)), dtype=np.float32)
    points[: len(lengths)] = (left[:, :2] * lengths[:2]).T
    points *= 1e-4 / points[0].std()
    if len(X) > _MAX_EXACT:
        return TSNE(init=points.T.copy(), random_state=0).fit_transform(X)
    joint = affinities(X)
    links = joint.indptr.astype(np.uint64), joint.indices.astype(np.uint32), joint.data.astype(np.float32)
    forces, rate = np.empty((2, *points.shape), dtype=np.float32), max(len(X) / 48, 50)
    for steps, exaggeration, momentum in _SCHEDULE:
        velocity, gains = np.zeros_like(points), np.ones_like(points)
        for _ in range(steps):
            total = max(_gradient(points, *links, forces), 1e-12)
            slope = 4 * (exaggeration * forces[0] - forces[1] / total)
            gains = np.where(velocity * slope < 0, gains + 0.2, np.maximum(0.8 * gains, 0.01))
            velocity = momentum * velocity - rate * gains * slope
            points += velocity
    return points.T.copy()
