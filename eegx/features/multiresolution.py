"""Features of wavelet levels and of empirical modes."""

import numpy as np
import pywt
import scipy.special
import xarray as xr

from eegx._utils.checks import check_known, whole_number
from eegx.cube.operations import compute_feature, in_float64_batches
from eegx.cube.schema import strings
from eegx.cube.series import NewDims, remove_mean
from eegx.cube.timing import longest_length
from eegx.errors import EegxError
from eegx.features.periodogram import log_or_nan

_STATISTICS = ("log_energy", "energy_share", "mean_magnitude")
_SHARE = _STATISTICS.index("energy_share")


def _statistics(parts: list[np.ndarray]) -> np.ndarray:
    """Parts of shape (series, any) to (series, part, statistic). A part that is NaN has no share."""
    energy = np.stack([np.einsum("st,st->s", part, part) for part in parts], axis=1)
    magnitude = np.stack([np.abs(part).mean(axis=1) for part in parts], axis=1)
    total = np.nansum(energy, axis=1, keepdims=True)
    result = np.stack([log_or_nan(energy), energy / total, magnitude], axis=-1)
    return np.where(total[..., np.newaxis] > 0, result, np.nan)


@in_float64_batches
def _dwt_statistics(series: np.ndarray, *, wavelet: str, levels: int) -> np.ndarray:
    if pywt.dwt_max_level(series.shape[1], wavelet) < levels:
        return np.full((len(series), levels + 1, len(_STATISTICS)), np.nan)
    return _statistics(pywt.wavedec(remove_mean(series), wavelet, level=levels)[::-1])


def _wavelet_entropy(series: np.ndarray, *, wavelet: str, levels: int) -> np.ndarray:
    shares = _dwt_statistics(series, wavelet=wavelet, levels=levels)[..., _SHARE]
    return scipy.special.entr(shares).sum(axis=1) / np.log(2)


@in_float64_batches
def _emd_statistics(series: np.ndarray, *, modes: int) -> np.ndarray:
    from eegx.features.emd_kernels import sift_modes

    residues = remove_mean(series)
    parts = np.full((len(series), modes, series.shape[1]), np.nan)
    for row in np.flatnonzero(np.isfinite(residues[:, 0])):
        sift_modes(residues[row], parts[row])
    return _statistics([*parts.swapaxes(0, 1), residues])[:, :modes]


def _check_levels(signal: xr.DataArray, wavelet: str, levels: int) -> int:
    check_known("wavelet", pywt.wavelist(kind="discrete"), wavelet)
    levels, longest = whole_number("levels", levels), longest_length(signal)
    most = pywt.dwt_max_level(longest, wavelet)
    if longest and levels > most:
        raise EegxError(
            f"{longest} samples hold only {most} levels of the wavelet {wavelet}, not {levels}. "
            "Use fewer levels, a shorter wavelet or a longer window."
        )
    return levels


def dwt_features(signal: xr.DataArray, *, wavelet: str = "db4", levels: int = 4) -> xr.DataArray:
    """Log energy, share of the energy and mean magnitude of each level of a discrete wavelet transform.

    Parameters
    ----------
    signal
        Windows or whole trials. Each loses its mean, and its ends are mirrored.
    wavelet
        A name that PyWavelets knows.
    levels
        How many times to halve the band. Detail ``d1`` is the upper half of the spectrum.

    Returns
    -------
    xarray.DataArray
        ``dwt``, with ``level`` (d1, d2, …, then the approximation) and ``statistic`` in place of ``time``.
        It is NaN for a series that is flat or too short for the levels.
    """
    levels = _check_levels(signal, wavelet, levels)
    names = [*(f"d{level + 1}" for level in range(levels)), f"a{levels}"]
    new_dims: NewDims = {"level": strings(names), "statistic": strings(_STATISTICS)}
    dwt = compute_feature(signal, "dwt_features", _dwt_statistics, new_dims, wavelet=wavelet, levels=levels)
    return dwt.rename("dwt")


def wavelet_entropy(signal: xr.DataArray, *, wavelet: str = "db4", levels: int = 4) -> xr.DataArray:
    """Shannon entropy, in bits, of the shares of energy in the levels of a discrete wavelet transform.

    Parameters
    ----------
    signal, wavelet, levels
        As for `dwt_features`.

    Returns
    -------
    xarray.DataArray
        ``wavelet_entropy``, without ``time``. It is NaN for a series that is flat or too short.
    """
    levels = _check_levels(signal, wavelet, levels)
    entropy = compute_feature(signal, "wavelet_entropy", _wavelet_entropy, wavelet=wavelet, levels=levels)
    return entropy.assign_attrs(units="bit")


def emd_features(signal: xr.DataArray, *, modes: int = 3) -> xr.DataArray:
    """Log energy, share of the energy and mean magnitude of the first modes of an empirical decomposition.

    Each mode is sifted ten times between natural cubic splines, with two extrema mirrored at each end.
    The share is of the energies of the modes and of what is left, less the series' mean.

    Parameters
    ----------
    signal
        Windows or whole trials.
    modes
        How many, from the fastest.

    Returns
    -------
    xarray.DataArray
        ``emd``, with ``mode`` (from 1) and ``statistic`` in place of ``time``. A mode is NaN where what is
        left for it has fewer than two maxima or two minima.
    """
    modes = whole_number("modes", modes, most=32)
    new_dims: NewDims = {"mode": np.arange(1, modes + 1), "statistic": strings(_STATISTICS)}
    return compute_feature(signal, "emd_features", _emd_statistics, new_dims, modes=modes).rename("emd")
