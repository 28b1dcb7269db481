"""Covariance matrices as vectors, measured from each person's own mean."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, Self

import dask
import dask.system
import numpy as np
import pandas as pd

from eegx.errors import EegxError
from eegx.models.scaling import AcceptsGaps, groups_of, validate_input

# So many matrices fix a mean well, and each of its iterations decomposes them all.
_MOST_FOR_MEAN = 500
_BATCH = 256


def _matrix_positions(columns: pd.DataFrame | None) -> list[np.ndarray]:
    """For each band, where the entries of its matrix lie in X."""
    if columns is None or "other_channel" not in columns or not (columns["feature"] == "covariance").any():
        raise EegxError("A tangent space needs covariance matrices. Compute them with --feature covariance.")
    table = columns.reset_index(drop=True).query("feature == 'covariance'").dropna(axis=1, how="all")
    found = []
    for _, own in table.groupby(list(table.columns.drop(["channel", "other_channel"])), sort=False):
        channels = pd.Index(own["channel"].unique())
        places = np.full((len(channels), len(channels)), -1)
        own = own[own["other_channel"].isin(channels)]
        places[channels.get_indexer(own["channel"]), channels.get_indexer(own["other_channel"])] = own.index
        if (places < 0).any():
            raise EegxError("The covariances are not square. Select the same `channel` and `other_channel`.")
        found.append(places)
    return found


def _repaired(matrices: np.ndarray) -> np.ndarray:
    """Give a missing channel the mean power of the others, and no covariance with them."""
    power = np.einsum("sii->si", matrices).copy()
    missing = np.isnan(power)
    level = np.nansum(power, axis=1, keepdims=True) / np.maximum((~missing).sum(axis=1, keepdims=True), 1)
    np.nan_to_num(matrices, copy=False)
    # The ridge covers the rounding to float32, which can push the least eigenvalue below zero.
    np.einsum("sii->si", matrices)[:] = np.where(missing, level, power * (1 + 1e-6) + 1e-9 * level)
    return matrices


def _project(X: np.ndarray, rows: np.ndarray, places: np.ndarray, out: np.ndarray) -> None:
    from pyriemann.geometry.mean import mean_riemann
    from pyriemann.geometry.tangentspace import tangent_space

    def matrices(chosen: np.ndarray) -> np.ndarray:
        return _repaired(X[chosen[:, np.newaxis, np.newaxis], places].astype(np.float64))

    rows = rows[np.nansum(X[rows[:, np.newaxis], places.diagonal()], axis=1) > 0]
    if not len(rows):
        return
    if len(rows) == 1:
        raise EegxError("A subject has one sample, which recentring would erase. Use shorter windows.")
    some = matrices(rows[:: -(-len(rows) // _MOST_FOR_MEAN)])
    if np.linalg.eigvalsh(some).min() <= 0:
        raise EegxError("The covariances are not positive definite. Do not z-score or otherwise shift them.")
    mean = mean_riemann(some, tol=1e-3)
    for start in range(0, len(rows), _BATCH):
        batch = rows[start : start + _BATCH]
        out[batch] = tangent_space(matrices(batch), mean)


class PersonalTangentSpace(AcceptsGaps):
    """Map each band's covariance matrices to the tangent space at the subject's own Riemannian mean.

    It uses no labels. Other features pass through unchanged. A missing channel is taken to be
    uncorrelated with the rest, and a wholly missing matrix to be the mean.

    Parameters
    ----------
    by
        Whose mean: ``"subject"``, ``"session"`` (of one subject) or ``"dataset"``.

    Attributes
    ----------
    columns_ : pandas.DataFrame
        The names of the output's columns: the upper triangles, as the feature ``tangent``, then the rest.
    """

    test_access = "unlabelled"
    stateless = True
    reads = ("covariance",)

    def __init__(self, by: str = "subject") -> None:
        self.by = by

    def fit(self, X: Any, y: Any = None, columns: pd.DataFrame | None = None) -> Self:
        validate_input(self, X, reset=True)
        self.positions_ = _matrix_positions(columns)
        assert columns is not None
        upper = np.concatenate([places[np.triu_indices(len(places))] for places in self.positions_])
        self.passed_ = np.flatnonzero(columns["feature"] != "covariance")
        tangent = columns.iloc[upper].assign(feature="tangent")
        tangent.index = tangent.index.str.replace("covariance", "tangent", n=1)
        self.columns_ = pd.concat([tangent, columns.iloc[self.passed_]])
        return self

    def transform(self, X: Any, coords: pd.DataFrame | None = None) -> np.ndarray:
        X = validate_input(self, X, reset=False)
        out = np.zeros((len(X), len(self.columns_)), dtype=X.dtype)
        tasks, start = [], 0
        for places in self.positions_:
            stop = start + len(places) * (len(places) + 1) // 2
            for rows in groups_of(coords, self.by, len(X)):
                tasks.append(partial(_project, X, rows, places, out[:, start:stop]))
            start = stop
        out[:, start:] = X[:, self.passed_]
        with ThreadPoolExecutor(dask.config.get("num_workers", None) or dask.system.CPU_COUNT) as pool:
            list(pool.map(lambda task: task(), tasks))
        return out
