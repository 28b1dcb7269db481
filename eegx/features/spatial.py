"""Covariance between channels."""

import numpy as np
import xarray as xr

from eegx.cube import provenance
from eegx.cube.bands import COVARIANCE_BANDS as COVARIANCE_BANDS
from eegx.cube.bands import Bands
from eegx.cube.series import batches, reduce_series, remove_mean
from eegx.cube.timing import sampling_rate
from eegx.errors import EegxError
from eegx.preprocess.filtering import split_bands


def shrink_covariances(matrices: np.ndarray, known: np.ndarray, size: int) -> None:
    """Apply OAS in place to (…, channel, channel). Channels that are not `known` hold 0, and become NaN."""
    diagonals = np.einsum("...ii->...i", matrices)
    n_known = known.sum(axis=-1)
    level = diagonals.sum(axis=-1, dtype=np.float64) / n_known
    mean_square = np.einsum("...ij,...ij->...", matrices, matrices, dtype=np.float64) / n_known**2
    excess = (size + 1) * (mean_square - level**2 / n_known)
    shrinkage = np.where(excess > 0, np.minimum((mean_square + level**2) / excess, 1), 1)
    matrices *= (1 - shrinkage).astype(matrices.dtype)[..., np.newaxis, np.newaxis]
    diagonals += (shrinkage * level)[..., np.newaxis]
    unknown = ~(known & (level[..., np.newaxis] > 0))
    matrices[unknown] = matrices.swapaxes(-1, -2)[unknown] = np.nan


def _shrunk_covariance(series: np.ndarray) -> np.ndarray:
    _, n_channels, size = series.shape
    result = np.empty((len(series), n_channels, n_channels), dtype=series.dtype)
    for rows in batches(series):
        part = remove_mean(series[rows])
        known = np.isfinite(part[:, :, 0])
        part[~known] = 0
        np.divide(part @ part.transpose(0, 2, 1), size, out=result[rows])
        shrink_covariances(result[rows], known, size)
    return result


def covariance_step() -> provenance.Step:
    return provenance.step("covariance", estimator="oas")


def covariance(signal: xr.DataArray, *, bands: Bands | str | None = None) -> xr.DataArray:
    """Covariance matrix of the channels in each band, with oracle approximating shrinkage (OAS).

    Parameters
    ----------
    signal
        Windows or whole trials. If it has a ``band`` dimension it is taken as it is; if not, each series
        is filtered on its own. `extract` filters whole trials and then cuts them, which keeps the filters'
        edge effects out of the windows.
    bands
        Name to (low, high) in hertz. The default is theta 4-8, alpha 8-13, beta 13-30 and gamma 30-45.

    Returns
    -------
    xarray.DataArray
        ``covariance``, ending in ``band, channel, other_channel``. A channel that holds NaN has NaN in its
        row and column, and the rest is estimated without it. If every channel is flat, all is NaN.

    Examples
    --------
    >>> import eegx
    >>> split = eegx.preprocess.split_bands(eegx.simulate().eeg, bands={"alpha": (8, 13)})
    >>> eegx.features.covariance(eegx.windows(split, length=2)).dims[3:]
    ('window', 'band', 'channel', 'other_channel')
    """
    sampling_rate(signal)
    if "band" not in signal.coords:
        signal = split_bands(signal, bands=COVARIANCE_BANDS if bands is None else bands)
    elif bands is not None:
        raise EegxError("The signal is already split into bands. Leave out `bands`, or pass it unsplit.")
    if "channel" not in signal.dims:
        raise EegxError("Covariance needs a `channel` dimension. Select channels with a list.")
    matrices = reduce_series(
        signal,
        _shrunk_covariance,
        name="covariance",
        step=covariance_step(),
        new_dims={"other_channel": signal["channel"].to_numpy()},
        together=["channel"],
    )
    return matrices.transpose(..., "band", "channel", "other_channel", missing_dims="ignore")
