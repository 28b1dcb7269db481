"""Label propagation: scores spread over a graph that joins each window to those most like it."""

import numpy as np
import pandas as pd
import scipy.sparse

from eegx.models.references import groups_of

_MAX_NEIGHBOURS = 10
# In a short session, ten neighbours would reach into every class.
_WINDOWS_PER_NEIGHBOUR = 8
_ITERATIONS = 40
_BLOCK_ROWS = 1024


def neighbour_graph(embedding: np.ndarray, coords: pd.DataFrame) -> scipy.sparse.csr_array:
    """The symmetric nearest-neighbour graph of each session by cosine similarity, with rows that sum to 1."""
    sources, targets = [], []
    for rows in groups_of(coords, "session", len(embedding)):
        unit = embedding[rows] / np.maximum(np.linalg.norm(embedding[rows], axis=1, keepdims=True), 1e-12)
        k = int(np.clip(len(rows) // _WINDOWS_PER_NEIGHBOUR, 1, _MAX_NEIGHBOURS))
        for start in range(0, len(rows), _BLOCK_ROWS):
            similarity = unit[start : start + _BLOCK_ROWS] @ unit.T
            # Below any cosine, so that only a lone window is its own neighbour.
            np.fill_diagonal(similarity[:, start:], -2)
            targets.append(rows[np.argpartition(-similarity, k - 1, axis=1)[:, :k]].ravel())
            sources.append(np.repeat(rows[start : start + _BLOCK_ROWS], k))
    edges = np.concatenate(sources + targets), np.concatenate(targets + sources)
    weights = (1 / np.bincount(edges[0])[edges[0]]).astype(np.float32)
    return scipy.sparse.csr_array((weights, edges), shape=(len(embedding),) * 2)


def propagate(scores: np.ndarray, graph: scipy.sparse.csr_array | None, alpha: float) -> np.ndarray:
    """Iterate F = (1 − alpha) × scores + alpha × graph × F."""
    if graph is None or alpha == 0:
        return scores
    spread = scores
    for _ in range(_ITERATIONS):
        spread = (1 - alpha) * scores + alpha * (graph @ spread)
    return spread
