"""Giving every person's features, or signals, the same covariance."""

from typing import Any, Self

import numpy as np
import pandas as pd
import scipy.linalg
from sklearn.base import OneToOneFeatureMixin

from eegx._utils.checks import positive_number
from eegx.errors import EegxError
from eegx.models.ems import column_grid
from eegx.models.references import reference_blocks
from eegx.models.scaling import Adaptation, column_moments, validate_input

# A z-score beyond this is an artefact, which would otherwise own a direction of the covariance.
_LARGEST_Z = 4.0


def clipped_z_scores(X: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    return np.clip(np.nan_to_num((X - mean) / sd), -_LARGEST_Z, _LARGEST_Z)


def whiten(Z: np.ndarray, reference: np.ndarray, shrinkage: float) -> np.ndarray:
    """Z × ((1 − shrinkage) C + shrinkage I)^(−1/2), where C is the covariance of the centred `reference`."""
    if len(reference) < reference.shape[1]:
        _, values, axes = scipy.linalg.svd(reference, full_matrices=False, lapack_driver="gesvd")
        variances, axes = values**2 / len(reference), axes.T
    else:
        variances, axes = np.linalg.eigh(reference.T @ reference / len(reference))
    # Outside the span of the reference, only the identity's share is left.
    floor = shrinkage**-0.5
    gains = ((1 - shrinkage) * np.maximum(variances, 0) + shrinkage) ** -0.5
    return floor * Z + (Z @ axes * (gains - floor)) @ axes.T


class PersonalWhitening(OneToOneFeatureMixin, Adaptation):
    """Correlation alignment (CORAL) with each subject as a domain: z-score, then whiten, using no labels.

    Z-scores are clipped at ±4, and NaN becomes the mean.

    Parameters
    ----------
    by, reference
        As in `PersonalZScore`.
    shrinkage
        The weight of the identity in each covariance. CORAL's C + I is 0.5; with 1 this is a z-score.
    """

    def __init__(self, by: str = "subject", reference: str = "all", shrinkage: float = 0.5) -> None:
        self.by = by
        self.reference = reference
        self.shrinkage = shrinkage

    def transform(self, X: Any, coords: pd.DataFrame | None = None) -> np.ndarray:
        X = validate_input(self, X, reset=False)
        shrinkage, out = positive_number("shrinkage", self.shrinkage, most=1), X.copy()
        for source, rows in self.blocks(coords, len(X)):
            moments = column_moments(X[source])
            reference = clipped_z_scores(X[source], *moments)
            centre = reference.mean(axis=0)
            out[rows] = whiten(clipped_z_scores(X[rows], *moments) - centre, reference - centre, shrinkage)
        return out


class EuclideanAlignment(OneToOneFeatureMixin, Adaptation):
    """Multiply each subject's signal by the inverse square root of their mean covariance matrix.

    `X` is the flat rows of a signal cube, with their `columns`. Directions that hold no signal, as after an
    average reference, stay empty. A missing channel becomes zero.

    Parameters
    ----------
    by, reference
        As in `PersonalZScore`.
    """

    reads = ("eeg",)

    def fit(self, X: Any, y: Any = None, columns: pd.DataFrame | None = None) -> Self:
        validate_input(self, X, reset=True)
        if columns is None or "time" not in columns:
            raise EegxError("Euclidean alignment needs signals. For covariances, use the model `euclidean`.")
        eeg = np.flatnonzero(columns["feature"] == "eeg")
        self.positions_ = eeg[column_grid(columns.iloc[eeg], "channel")]
        return self

    def transform(self, X: Any, coords: pd.DataFrame | None = None) -> np.ndarray:
        X = validate_input(self, X, reset=False)
        out = X.copy()

        def signal(row: int) -> np.ndarray:
            values = np.nan_to_num(X[row, self.positions_].astype(np.float64))
            return values - values.mean(axis=1, keepdims=True)

        for source, rows in reference_blocks(coords, self.by, self.reference, len(X)):
            covariance = np.zeros((len(self.positions_),) * 2)
            for window in map(signal, source):
                covariance += window @ window.T / (window.shape[1] * len(source))
            variances, axes = np.linalg.eigh(covariance)
            has_signal = variances > 1e-9 * variances[-1]
            inverse_root = axes[:, has_signal] / np.sqrt(variances[has_signal]) @ axes[:, has_signal].T
            for row in rows:
                out[row, self.positions_] = inverse_root @ signal(row)
        return out
