"""Subtracting a reference, or what the eyes contribute."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr

from eegx.cube import provenance
from eegx.cube.series import map_series
from eegx.errors import EegxError, listing
from eegx.preprocess.mixing import (
    fit_matrices,
    mix_channels,
    pooled_dims,
    scatter_matrix,
    usable_channels,
    with_sensors,
    without_sensors,
)


def _less_average(series: np.ndarray) -> np.ndarray:
    whole = np.isfinite(series).all(axis=2, keepdims=True)
    total = series.sum(axis=1, keepdims=True, where=whole, dtype=np.float64)
    return series - (total / whole.sum(axis=1, keepdims=True)).astype(series.dtype)


def _less_channels(series: np.ndarray, *, places: list[int]) -> np.ndarray:
    return series - series[:, places].mean(axis=1, keepdims=True)


def rereference(
    signal: xr.DataArray, reference: str | Sequence[str] | xr.DataArray = "average"
) -> xr.DataArray:
    """Subtract the average of all channels, or of some, from each.

    Parameters
    ----------
    signal
        A signal with a ``channel`` dimension.
    reference
        ``average``, channel names, or sensors on the same trials and times, such as the mastoids in
        ``cube.aux``. A trial's average leaves out the channels that hold NaN in it.

    Returns
    -------
    xarray.DataArray
        The signal, with all its channels.
    """
    if isinstance(reference, str) and reference == "average":
        step = provenance.step("rereference", reference="average")
        return map_series(signal, _less_average, step=step, together=["channel"])
    joined, places, names = with_sensors(signal, reference)
    units = getattr(reference, "aux_unit", "uV")
    if np.any(np.asarray(units) != "uV"):
        raise EegxError(f"The reference {listing(names)} is not all in microvolts. Choose electrodes.")
    step = provenance.step("rereference", reference=names)
    result = map_series(joined, partial(_less_channels, places=places), step=step, together=["channel"])
    return without_sensors(result, signal)


def _fit_regression(trials: list[np.ndarray], *, places: list[int]) -> np.ndarray:
    usable = usable_channels(trials)
    matrix = np.eye(len(usable))
    if not usable[places].all():
        return matrix * np.nan
    scatter = np.zeros_like(matrix)
    scatter[np.ix_(usable, usable)] = scatter_matrix(trials, usable)
    matrix[:, places] -= np.linalg.lstsq(scatter[np.ix_(places, places)], scatter[places], rcond=1e-12)[0].T
    matrix[~usable] = np.nan
    return matrix


def regress_eog(
    signal: xr.DataArray, eog: str | Sequence[str] | xr.DataArray, *, per: str = "session"
) -> xr.DataArray:
    """Subtract from each channel what least squares predicts of it from the eye channels.

    Parameters
    ----------
    signal
        A band-passed signal.
    eog
        Names of channels that stand in for eye electrodes, such as ``Fpz``; they are dropped. Or sensors on
        the same trials and times, such as a selection of ``cube.aux``, filtered as the signal was.
    per
        Fit the weights on each ``session`` or on each ``trial``.

    Returns
    -------
    xarray.DataArray
        The signal; each trial keeps its mean. A channel that is mostly NaN in a fit comes out all NaN.

    Examples
    --------
    >>> import eegx
    >>> eegx.preprocess.regress_eog(eegx.simulate().eeg, ["Fp1", "Fp2"]).sizes["channel"]
    17
    """
    joined, places, names = with_sensors(signal, eog)
    pooled = pooled_dims(signal, per)
    matrices = fit_matrices(joined, partial(_fit_regression, places=places), pooled, joined.sizes["channel"])
    step = provenance.step("regress_eog", eog=names, per=per, pooled_over=pooled)
    result = mix_channels(joined, matrices, step, keep_means=True)
    return (
        without_sensors(result, signal) if isinstance(eog, xr.DataArray) else result.drop_sel(channel=names)
    )
