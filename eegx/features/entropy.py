"""Entropies that count how often short templates of a series recur."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from eegx._utils.checks import positive_number, whole_number
from eegx.cube.operations import compute_feature, in_float64_batches
from eegx.cube.series import remove_mean
from eegx.errors import EegxError

# The kernel keeps a template's matches in one 64-bit word, of which m bits overlap the next word.
_LONGEST_TEMPLATE = 32


def _check_settings(m: int, r: float) -> dict[str, Any]:
    return {
        "m": whole_number("m", m, most=_LONGEST_TEMPLATE),
        "r": positive_number("r", r, "a share of the standard deviation"),
    }


def _tolerances(series: np.ndarray, r: float) -> np.ndarray:
    # Rounding can leave a flat series with a tiny SD, under which everything would match.
    return np.where((series != series[:, :1]).any(axis=1), r * series.std(axis=1), np.nan)


def _entropy_within(series: np.ndarray, tolerances: np.ndarray, m: int) -> np.ndarray:
    from eegx.features.entropy_kernels import count_template_pairs

    short, long = count_template_pairs(series, tolerances, m)
    return np.log(short / long)


@in_float64_batches
def _sample_entropy(series: np.ndarray, *, m: int, r: float) -> np.ndarray:
    return _entropy_within(series, _tolerances(series, r), m)


@in_float64_batches
def _approximate_entropy(series: np.ndarray, *, m: int, r: float) -> np.ndarray:
    from eegx.features.entropy_kernels import count_template_neighbours

    n_templates = series.shape[1] - m + 1
    if n_templates < 3:
        return np.full(len(series), np.nan)
    # The kernel tests "less than", and here a distance equal to the tolerance matches.
    short, long = count_template_neighbours(series, np.nextafter(_tolerances(series, r), np.inf), m)
    logs = np.log(np.arange(n_templates + 1))
    difference = logs.take(short).mean(axis=1) - logs.take(long[:, :-1]).mean(axis=1)
    return difference - np.log(n_templates / (n_templates - 1))


def _fuzzy_entropy(series: np.ndarray, *, m: int, r: float, power: float) -> np.ndarray:
    from eegx.features.fuzzy_kernels import sum_similarities

    sums = np.full((len(series), 2), np.nan)
    n_templates = series.shape[1] - m
    if n_templates < 2:
        return sums[:, 0]
    for row, samples in enumerate(series):
        standard = remove_mean(samples, np.float64)
        standard /= standard.std()
        if not np.isfinite(standard).all():
            continue
        for extra in (0, 1):
            templates = sliding_window_view(standard, n_templates)[: m + extra]
            levelled = templates - templates.mean(axis=0)
            # Two samples less their mean mirror each other, so one of them gives the distance.
            sums[row, extra] = sum_similarities(levelled[:1] if len(levelled) == 2 else levelled, power, r)
    return np.log(sums[:, 0] / sums[:, 1])


def _coarse_grained(series: np.ndarray, scale: int) -> np.ndarray:
    end = series.shape[1] // scale * scale
    total = series[:, 0:end:scale].copy()
    for offset in range(1, scale):
        total += series[:, offset:end:scale]
    return total / scale


@in_float64_batches
def _multiscale_entropy(
    series: np.ndarray, *, m: int, r: float, scales: list[int], composite: bool
) -> np.ndarray:
    result, tolerances = np.empty((len(series), len(scales))), _tolerances(series, r)
    for column, scale in enumerate(scales):
        grains = (_coarse_grained(series[:, offset:], scale) for offset in range(scale if composite else 1))
        result[:, column] = np.mean([_entropy_within(grain, tolerances, m) for grain in grains], axis=0)
    return result


def sample_entropy(signal: xr.DataArray, *, m: int = 2, r: float = 0.2) -> xr.DataArray:
    """Sample entropy: ln(B / A).

    B counts the pairs of templates of `m` samples that match, and A those of them that still match one
    sample later. Two templates match when every pair of their samples differs by less than the tolerance.

    Parameters
    ----------
    signal
        Windows or whole trials.
    m
        Template length, 1 to 32.
    r
        The tolerance, as a share of each series' standard deviation (divisor n).

    Returns
    -------
    xarray.DataArray
        ``sample_entropy``, without ``time``. It is infinite where A is 0, and NaN where B is 0 too,
        as in a series that is flat, too short or holds NaN.

    Examples
    --------
    >>> import eegx
    >>> windows = eegx.windows(eegx.simulate().eeg, length=4, step=2)
    >>> eegx.features.sample_entropy(windows, m=2, r=0.15).dims
    ('subject', 'session', 'trial', 'window', 'channel')
    """
    settings = _check_settings(m, r)
    return compute_feature(signal, "sample_entropy", _sample_entropy, **settings).assign_attrs(units="nat")


def approximate_entropy(signal: xr.DataArray, *, m: int = 2, r: float = 0.2) -> xr.DataArray:
    """Approximate entropy: Φ(m) − Φ(m + 1).

    Φ(m) is the mean, over templates of `m` samples, of the log of the share of templates that match, a
    template itself included. Here a difference equal to the tolerance matches.

    Parameters
    ----------
    signal, m, r
        As for `sample_entropy`.

    Returns
    -------
    xarray.DataArray
        ``approximate_entropy``, without ``time``. It is NaN for a series that is flat, holds NaN or has
        fewer than m + 2 samples.
    """
    settings = _check_settings(m, r)
    entropy = compute_feature(signal, "approximate_entropy", _approximate_entropy, **settings)
    return entropy.assign_attrs(units="nat")


def fuzzy_entropy(signal: xr.DataArray, *, m: int = 2, r: float = 0.2, power: float = 2) -> xr.DataArray:
    """Fuzzy entropy: sample entropy in which a pair at distance d counts as exp(−d**power / r).

    Each series is first scaled to an SD of 1, so the unit does not matter, and each template has its own
    mean removed.

    Parameters
    ----------
    signal, m, r
        As for `sample_entropy`.
    power
        How sharply similarity falls. 2 is EntropyHub's default and 1 is NeuroKit2's; others are slower.

    Returns
    -------
    xarray.DataArray
        ``fuzzy_entropy``, without ``time``. It is NaN for a series that is flat, holds NaN or has fewer
        than m + 2 samples.
    """
    settings: dict[str, Any] = _check_settings(m, r) | {"power": positive_number("power", power, most=16)}
    return compute_feature(signal, "fuzzy_entropy", _fuzzy_entropy, **settings).assign_attrs(units="nat")


def _over_scales(
    signal: xr.DataArray, name: str, m: int, r: float, scales: int | Iterable[int], *, composite: bool
) -> xr.DataArray:
    listed = scales if isinstance(scales, Iterable) else range(1, whole_number("scales", scales) + 1)
    chosen = list(dict.fromkeys(whole_number("A scale", scale) for scale in listed))
    if not chosen:
        raise EegxError("scales is empty. Give the largest scale, or a list of them.")
    settings: dict[str, Any] = _check_settings(m, r) | {"scales": chosen}
    kernel = partial(_multiscale_entropy, composite=composite)
    return compute_feature(signal, name, kernel, {"scale": chosen}, **settings).assign_attrs(units="nat")


def multiscale_entropy(
    signal: xr.DataArray, *, m: int = 2, r: float = 0.2, scales: int | Iterable[int] = 5
) -> xr.DataArray:
    """Sample entropy of the means of consecutive runs of samples, for several lengths of run.

    Parameters
    ----------
    signal, m, r
        As for `sample_entropy`. The tolerance comes from the original series and is the same at all scales.
    scales
        The longest run, which gives every scale from 1 up to it, or a list of runs.

    Returns
    -------
    xarray.DataArray
        ``multiscale_entropy``, with ``scale`` in place of ``time``. Undefined as `sample_entropy` is.

    Examples
    --------
    >>> import eegx
    >>> eegx.features.multiscale_entropy(eegx.simulate().eeg, scales=3).scale.values.tolist()
    [1, 2, 3]
    """
    return _over_scales(signal, "multiscale_entropy", m, r, scales, composite=False)


def composite_multiscale_entropy(
    signal: xr.DataArray, *, m: int = 2, r: float = 0.2, scales: int | Iterable[int] = 5
) -> xr.DataArray:
    """Multiscale entropy, averaged at each scale over every sample at which the runs can start.

    Parameters
    ----------
    signal, m, r, scales
        As for `multiscale_entropy`.

    Returns
    -------
    xarray.DataArray
        ``composite_multiscale_entropy``, with ``scale`` in place of ``time``. It is undefined where the
        sample entropy from any start is.
    """
    return _over_scales(signal, "composite_multiscale_entropy", m, r, scales, composite=True)
