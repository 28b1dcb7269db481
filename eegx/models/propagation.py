"""Label propagation: scores spread over a graph that joins each window to those most like it."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse

_MAX_NEIGHBOURS = 10
# In a short session, ten neighbours would reach into every class.
_WINDOWS_PER_NEIGHBOUR = 8
_ITERATIONS = 40
_BLOCK_ROWS = 1024


def neighbour_graph(embedding: np.ndarray) -> scipy.sparse.csr_array:
    """The symmetric nearest-neighbour graph of one session by cosine similarity, with rows that sum to 1."""
    unit = embedding / np.maximum(np.linalg.norm(embedding, axis=1, keepdims=True), 1e-12)
    k, nearest = int(np.clip(len(unit) // _WINDOWS_PER_NEIGHBOUR, 1, _MAX_NEIGHBOURS)), []
    for start in range(0, len(unit), _BLOCK_ROWS):
        similarity = unit[start : start + _BLOCK_ROWS] @ unit.T
        # Below any cosine, so that only a lone window is its own neighbour.
        np.fill_diagonal(similarity[:, start:], -2)
        nearest.append(np.argpartition(-similarity, k - 1, axis=1)[:, :k].ravel())
    sources, targets = np.repeat(np.arange(len(unit), dtype=np.int32), k), np.concatenate(nearest, dtype="i4")
    edges = np.concatenate([sources, targets]), np.concatenate([targets, sources])
    weights = (1 / np.bincount(edges[0])[edges[0]]).astype(np.float32)
    return scipy.sparse.csr_array((weights, edges), shape=(len(unit),) * 2)


def propagate(
    scores: np.ndarray, graph: scipy.sparse.csr_array | None, alphas: Sequence[float]
) -> np.ndarray:
    """For each alpha, iterate F = (1 − alpha) × scores + alpha × graph × F. Gives (alpha, window, column).

    Unrolled, F is a weighted sum of graphᵏ × scores, so all alphas share the products.
    """
    if graph is None:
        return np.broadcast_to(scores, (len(alphas), *scores.shape))
    powers = np.empty((_ITERATIONS + 1, *scores.shape), dtype=scores.dtype)
    powers[0] = scores
    for k in range(_ITERATIONS):
        powers[k + 1] = graph @ powers[k]
    alpha = np.array(alphas)[:, np.newaxis]
    weights = alpha ** np.arange(_ITERATIONS + 1)
    weights[:, :-1] *= 1 - alpha
    return np.tensordot(weights.astype(scores.dtype), powers, axes=1)
