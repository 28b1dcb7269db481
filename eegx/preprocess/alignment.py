"""Euclidean alignment: whitening each subject's signals by their mean covariance."""

import numpy as np
import xarray as xr

from eegx._utils.checks import check_known
from eegx.cube import provenance
from eegx.cube.timing import sampling_rate
from eegx.preprocess.mixing import channel_names, fit_matrices, mix_channels, scatter_matrix, usable_channels

_POOLED = {"subject": ("session", "trial", "window"), "session": ("trial", "window")}
# Under this share of the largest, a direction's variance is rounding, as after the average reference.
_NULL_VARIANCE = 1e-8


def _fit_whitening(trials: list[np.ndarray]) -> np.ndarray:
    usable = usable_channels(trials)
    matrix = np.zeros((len(usable), len(usable)))
    counts = [np.isfinite(trial[usable]).all(axis=0).sum() for trial in trials]
    covariances = [scatter_matrix([trial], usable) / n for trial, n in zip(trials, counts, strict=True) if n]
    if not (usable.any() and covariances):
        return matrix * np.nan
    variances, vectors = np.linalg.eigh(np.mean(covariances, axis=0))
    kept = variances > _NULL_VARIANCE * variances[-1]
    matrix[np.ix_(usable, usable)] = vectors[:, kept] / np.sqrt(variances[kept]) @ vectors[:, kept].T
    matrix[~usable] = np.nan
    return matrix


def euclidean_alignment(signal: xr.DataArray, *, per: str = "session") -> xr.DataArray:
    """Multiply every trial by R^(−½), where R is the mean covariance of its session's trials.

    Every session's mean covariance becomes the identity, which makes subjects more alike. No label is used,
    but a test subject's signals are, so evaluation reports ``test_access`` as ``unlabelled``.

    Parameters
    ----------
    signal
        Band-passed trials or windows. Each counts equally in R. Bands are aligned separately.
    per
        Take R from each ``session``, or from all of each ``subject``.

    Returns
    -------
    xarray.DataArray
        The signal, without a unit. Directions without variance, as after the average reference, stay zero.
        A channel that is mostly NaN is left out, and comes out all NaN.

    Examples
    --------
    >>> import eegx
    >>> aligned = eegx.preprocess.euclidean_alignment(eegx.simulate(subjects=1).eeg)
    >>> round(float(aligned.var("time").mean().compute()), 3)
    1.0
    """
    sampling_rate(signal)
    check_known("unit of alignment", _POOLED, per)
    pooled = [dim for dim in _POOLED[per] if dim in signal.dims]
    matrices = fit_matrices(signal, _fit_whitening, pooled, len(channel_names(signal)))
    step = provenance.step("euclidean_alignment", per=per, pooled_over=[*pooled, "time"])
    return mix_channels(signal, matrices, step, keep_means=False).assign_attrs(units="1")
