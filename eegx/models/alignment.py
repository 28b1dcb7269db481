"""Giving every person's features the same covariance."""

from typing import Any

import numpy as np
import pandas as pd
import scipy.linalg
from sklearn.base import OneToOneFeatureMixin

from eegx._samples.moments import column_moments
from eegx._utils.checks import positive_number
from eegx.models.scaling import Adaptation, validate_input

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
