"""Covariance matrices as vectors, measured from each person's own mean."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, Self

import dask
import dask.system
import numpy as np
import pandas as pd

from eegx._utils.checks import check_known
from eegx.errors import EegxError
from eegx.models import geometry
from eegx.models.references import groups_of
from eegx.models.scaling import Adaptation, validate_input

# So many matrices fix a mean well, and each of its iterations takes the logarithm of them all.
_MAX_FOR_MEAN = 500
_MAX_FOR_RUNNING_MEAN = 100
_METRICS = ("riemann", "euclid")
_BATCH = 32


def _matrix_positions(columns: pd.DataFrame | None) -> list[np.ndarray]:
    """For each band, where the entries of its matrix lie in X."""
    if columns is None or "other_channel" not in columns or not (columns["feature"] == "covariance").any():
        raise EegxError("A tangent space needs covariance matrices. Compute them with --feature covariance.")
    table = columns.reset_index(drop=True).query("feature == 'covariance'").dropna(axis=1, how="all")
    positions = []
    for _, band in table.groupby(list(table.columns.drop(["channel", "other_channel"])), sort=False):
        channels = pd.Index(band["channel"].unique())
        places = np.full((len(channels), len(channels)), -1)
        band = band[band["other_channel"].isin(channels)]
        places[channels.get_indexer(band["channel"]), channels.get_indexer(band["other_channel"])] = (
            band.index
        )
        if (places < 0).any():
            raise EegxError("The covariances are not square. Select the same `channel` and `other_channel`.")
        positions.append(places)
    return positions


def _fill_missing(matrices: np.ndarray) -> np.ndarray:
    """Give a missing channel the mean power of the others, and no covariance with them."""
    power = np.einsum("sii->si", matrices).copy()
    missing = np.isnan(power)
    level = np.nansum(power, axis=1, keepdims=True) / np.maximum((~missing).sum(axis=1, keepdims=True), 1)
    if np.isnan(matrices.sum()):
        np.nan_to_num(matrices, copy=False)
    # The ridge covers the rounding to float32, which can push the least eigenvalue below zero.
    np.einsum("sii->si", matrices)[:] = np.where(missing, level, power * (1 + 1e-6) + 1e-9 * level)
    return matrices


def _read_matrices(X: np.ndarray, rows: np.ndarray, places: np.ndarray) -> np.ndarray:
    first, last = places.min(), places.max()
    values = X[rows, first : last + 1]
    if (np.diff(places.ravel()) != 1).any():
        values = values.take(places.ravel() - first, axis=1)
    return _fill_missing(values.astype(np.float64).reshape(len(rows), *places.shape))


def _with_signal(X: np.ndarray, rows: np.ndarray, places: np.ndarray) -> np.ndarray:
    return rows[np.nansum(X[rows[:, np.newaxis], places.diagonal()], axis=1) > 0]


class PersonalTangentSpace(Adaptation):
    """Map each band's covariance matrices to the tangent space at the subject's own mean.

    It uses no labels. Other features pass through unchanged. A missing channel is taken to be
    uncorrelated with the rest, and a wholly missing matrix to be the mean.

    Parameters
    ----------
    by, reference
        Whose mean, and of which windows, as in `PersonalZScore`. With the reference ``"none"``, each
        matrix is divided by its mean power and mapped at the identity.
    metric
        ``"riemann"`` for the Riemannian mean, or ``"euclid"`` for the arithmetic one, which is Euclidean
        alignment.

    Attributes
    ----------
    columns_ : pandas.DataFrame
        The names of the output's columns: the upper triangles, as the feature ``tangent``, then the rest.
    """

    reads = ("covariance",)
    metric = "riemann"

    def __init__(self, by: str = "subject", reference: str = "all", metric: str = "riemann") -> None:
        self.by = by
        self.reference = reference
        self.metric = metric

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

    def _project(
        self, X: np.ndarray, source: np.ndarray, rows: np.ndarray, places: np.ndarray, out: np.ndarray
    ) -> None:
        source, rows = (_with_signal(X, part, places) for part in (source, rows))
        is_large = len(X) * sum(band.size for band in self.positions_) >= geometry.WORTH_COMPILING
        logarithms = geometry.Logarithms(len(places), compiled=is_large)
        if self.reference != "none":
            if not len(source):
                return
            limit = _MAX_FOR_RUNNING_MEAN if self.reference == "running" else _MAX_FOR_MEAN
            known = _read_matrices(X, source[:: -(-len(source) // limit)], places)
            is_riemannian = self.metric == "riemann"
            mean = geometry.riemannian_mean(known, logarithms) if is_riemannian else known.mean(axis=0)
            inverse_root = geometry.inverse_root(mean)
        # With these weights, the upper triangle keeps the matrix's norm.
        weights = np.where(np.equal(*logarithms.upper), 1, np.sqrt(2))
        for start in range(0, len(rows), _BATCH):
            batch = rows[start : start + _BATCH]
            matrices = _read_matrices(X, batch, places)
            if self.reference == "none":
                matrices /= np.einsum("sii->s", matrices)[:, np.newaxis, np.newaxis] / len(places)
            else:
                matrices = geometry.whiten(matrices, inverse_root)
            out[batch] = logarithms(matrices) * weights

    def transform(self, X: Any, coords: pd.DataFrame | None = None) -> np.ndarray:
        X = validate_input(self, X, reset=False)
        check_known("metric", _METRICS, self.metric)
        out = np.zeros((len(X), len(self.columns_)), dtype=X.dtype)
        blocks = list(self.blocks(coords, len(X)))
        blocks = blocks or [(rows[:0], rows) for rows in groups_of(coords, self.by, len(X))]
        tasks, start = [], 0
        for places in self.positions_:
            stop = start + len(places) * (len(places) + 1) // 2
            tasks += [partial(self._project, X, *block, places, out[:, start:stop]) for block in blocks]
            start = stop
        out[:, start:] = X[:, self.passed_]
        with ThreadPoolExecutor(dask.config.get("num_workers", None) or dask.system.CPU_COUNT) as pool:
            list(pool.map(lambda task: task(), tasks))
        return out
