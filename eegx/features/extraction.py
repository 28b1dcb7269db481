"""From a signal cube to a feature cube in one call."""

import inspect
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import xarray as xr

from eegx._samples.rows import AUTO_FEATURES
from eegx._utils.checks import check_known, name_list, one_or_many
from eegx._utils.lists import split_list
from eegx.cube import provenance
from eegx.cube.bands import COVARIANCE_BANDS, Bands
from eegx.cube.schema import time_dims
from eegx.cube.sources import resolve_cube
from eegx.errors import EegxError, unknown_name
from eegx.features import scaling, smoothing, trialwise
from eegx.features.registry import FEATURES, Feature
from eegx.features.rejection import Mask, drop_rejected, find_rejected
from eegx.features.selection import sample_windows, select_region
from eegx.features.spatial import covariance
from eegx.features.specs import parse_settings
from eegx.features.spectral import differential_entropy
from eegx.features.windowing import windows
from eegx.preprocess.baseline import as_signal
from eegx.preprocess.filtering import split_bands
from eegx.preprocess.mixing import channel_names
from eegx.ssa.components import decompose, denoise

Preparation = Callable[[xr.DataArray], xr.DataArray]

_ASYMMETRIES = ("dasm", "rasm", "dcau")
_NAMES = {function: name for name, function in FEATURES.items()}


@dataclass
class _Request:
    """One feature to compute. `suffix` tells it from the same feature with other settings."""

    name: str
    function: Feature
    settings: dict[str, Any]
    suffix: str

    @property
    def takes_bands(self) -> bool:
        is_builtin = self.function is FEATURES.get(self.name)
        return is_builtin and (
            self.name in _ASYMMETRIES or "bands" in inspect.signature(self.function).parameters
        )


def _parse_request(feature: Any) -> _Request:
    if isinstance(feature, str):
        name, _, text = feature.partition(":")
        name = name if name in FEATURES else name.strip().replace("_", "-")
        if name not in FEATURES:
            raise unknown_name("feature", name, [*FEATURES, "auto"])
        return _Request(name, FEATURES[name], parse_settings(feature, FEATURES[name]), text.replace("=", ""))
    if not callable(feature):
        raise EegxError(f"{feature!r} is no feature. Give a name such as 'de', or a function of windows.")
    settings = {}
    if isinstance(feature, partial) and not feature.args:
        feature, settings = feature.func, feature.keywords
    builtin = _NAMES.get(feature) if inspect.isfunction(feature) else None
    suffix = ",".join(f"{key}{value}" for key, value in settings.items())
    return _Request(
        builtin or getattr(feature, "__name__", "feature").strip("<>_"), feature, settings, suffix
    )


def _parse_requests(features: Any) -> list[_Request]:
    requests: list[_Request] = []
    for feature in one_or_many(features):
        for part in AUTO_FEATURES if isinstance(feature, str) and feature == "auto" else [feature]:
            if (request := _parse_request(part)) not in requests:
                requests.append(request)
    if not requests:
        raise EegxError("No feature is named. Give one or more, such as ['de', 'covariance'].")
    # Covariance comes last, so that `band` means the spectral features' bands whatever the order given.
    return sorted(requests, key=lambda request: request.function is covariance)


def _select_signal(cube: Any, variable: str) -> xr.DataArray:
    if isinstance(cube, xr.DataArray):
        return as_signal(cube)
    cube = resolve_cube(cube)
    signals = [str(name) for name, array in cube.items() if time_dims(array.dims)]
    if not signals:
        raise EegxError("The cube holds features and no `eeg`. Give the cube that `eegx convert` wrote.")
    check_known("signal", signals, variable)
    return as_signal(provenance.copy_to_variables(cube)[variable])


def _without_channels(signal: xr.DataArray, names: list[str]) -> xr.DataArray:
    channels = channel_names(signal)
    dropped = [part for name in names for part in ([name] if name in channels else split_list(name))]
    check_known("channel", channels, *dropped)
    return signal.isel(channel=[index for index, name in enumerate(channels) if name not in dropped])


def _ssa_steps(
    length: int | None, count: int | None, rank: int | None, energy: float | None
) -> list[Preparation]:
    if sum(value is not None for value in (count, rank, energy)) > (length is not None):
        raise EegxError("Give --ssa, and at most one of --ssa-components, --ssa-rank and --ssa-energy.")
    if length is None:
        return []
    if rank is None and energy is None:
        return [partial(decompose, window_length=length, n_components=count)]
    return [partial(denoise, window_length=length, rank=rank, energy=energy)]


def _prepare(cut: xr.DataArray, preparations: Sequence[Preparation]) -> xr.DataArray:
    for preparation in preparations:
        cut = preparation(cut)
    return cut


def _compute_feature(request: _Request, cut: xr.DataArray, bands: Bands | str | None) -> xr.DataArray:
    settings = dict(request.settings)
    if request.takes_bands and request.name in _ASYMMETRIES:
        cut = differential_entropy(cut, bands=bands)
    elif request.takes_bands:
        settings.setdefault("bands", bands)
    array = request.function(cut, **settings)
    if not isinstance(array, xr.DataArray) or "time" in array.dims or "window" not in array.dims:
        raise EegxError(
            f"The feature {request.name} must return an xarray.DataArray that keeps `window` and has no "
            "`time`. eegx.cube.series.reduce_series makes one from a function of NumPy arrays."
        )
    return array.rename(request.name) if array.name in (None, cut.name) else array


def _add_variable(cube: xr.Dataset, array: xr.DataArray, suffix: str) -> None:
    name = "_".join(filter(None, [str(array.name), re.sub(r"\W", "_", suffix)]))
    if name in cube:
        raise EegxError(f"Two features are named `{name}`. Give each function's result its own name.")
    clashes = [
        dim for dim in array.dims if dim in cube.dims and not cube[dim].variable.equals(array[dim].variable)
    ]
    cube[name] = array.rename({dim: f"{name}_{dim}" for dim in clashes})


def extract(
    cube: xr.Dataset | xr.DataArray | str | os.PathLike[str],
    features: str | Feature | Sequence[str | Feature] = "de",
    *,
    window: float = 2.0,
    step: float | None = None,
    bands: Bands | str | None = None,
    drop_channels: str | Sequence[str] | None = None,
    region: str | Sequence[str] | None = None,
    reject: float | None = None,
    flat: float | None = None,
    mask: Mask | None = None,
    sample: int | None = None,
    balance: str | None = None,
    seed: int = 0,
    ssa: int | None = None,
    ssa_components: int | None = None,
    ssa_rank: int | None = None,
    ssa_energy: float | None = None,
    smooth: str | None = None,
    zscore: str | Sequence[str] | None = None,
    variable: str = "eeg",
) -> xr.Dataset:
    """Cut a cube into windows and compute their features, as ``eegx features`` does.

    The steps run in the order of the parameters, with the features computed just before `smooth`.

    Parameters
    ----------
    cube
        A signal cube, its path, or one of its signals.
    features
        One or several. A name, optionally with settings: ``"de"``, ``"sample-entropy:m=2,r=0.15"``, or
        ``"auto"`` for what the model ``auto`` is built for. Or a function that takes the windows and returns
        an array without ``time``, such as one made with `eegx.cube.series.reduce_series`.
    window, step
        The length of a window and the time between starts, in seconds. By default windows do not overlap.
    bands
        Name to (low, high) in hertz, or text such as ``"alpha,fast=20-45"``, for the named features that
        take bands. The default is `DEFAULT_BANDS`, and `COVARIANCE_BANDS` for ``covariance``.
    drop_channels
        Names of channels to leave out.
    region
        Keep these scalp regions, as `select_region` does.
    reject, flat, mask
        The ``amplitude``, ``flat`` and ``mask`` of `reject_windows`.
    sample, balance, seed
        The ``per_trial``, ``by`` and ``seed`` of `sample_windows`.
    ssa, ssa_components, ssa_rank, ssa_energy
        Take the features of each window's SSA components, with an embedding window of `ssa` samples. Give at
        most one of the others: keep the first few components, or sum them as `eegx.ssa.denoise` does.
    smooth
        A method of `smooth`, optionally with settings: ``"lds"`` or ``"moving-average:width=5"``.
    zscore
        The dimensions over which to z-score, such as ``["trial", "window"]``.
    variable
        The cube's signal to use, such as ``baseline`` or ``rest``.

    Returns
    -------
    xarray.Dataset
        A feature cube with one variable per feature. It is lazy if the signal is.

    Examples
    --------
    >>> import eegx
    >>> list(eegx.features.extract(eegx.simulate(), ["de", "covariance"], window=2))
    ['de', 'covariance']
    """
    signal, requests = _select_signal(cube, variable), _parse_requests(features)
    if bands is not None and not any(request.takes_bands for request in requests):
        raise EegxError(
            "None of these features takes --bands. To compute them per band, split the signal first "
            "with `eegx preprocess --split-bands`."
        )
    if drop_channels is not None:
        signal = _without_channels(signal, name_list("drop_channels", drop_channels))
    if region:
        signal = select_region(signal, region)
    cut = windows(signal, window, step)
    preparations = _ssa_steps(ssa, ssa_components, ssa_rank, ssa_energy)
    if sample is not None or balance:
        preparations.insert(0, partial(sample_windows, per_trial=sample, by=balance, seed=seed))
    if reject is not None or flat is not None or mask is not None:
        rejected, rejection = find_rejected(cut, reject, flat, mask)
        preparations.insert(0, partial(drop_rejected, rejected=rejected, step=rejection))
    cut = _prepare(cut, preparations)

    result, names = xr.Dataset(), [request.name for request in requests]
    is_trialwise = ssa is None and trialwise.is_worthwhile(signal)
    for request in requests:
        if request.function is covariance and "band" not in signal.coords:
            edges = request.settings.get("bands", COVARIANCE_BANDS if bands is None else bands)
            if is_trialwise:
                array = trialwise.window_covariance(signal, cut, edges)
            else:
                array = covariance(
                    _prepare(windows(split_bands(signal, bands=edges), window, step), preparations)
                )
        elif is_trialwise and request.function is differential_entropy and not (request.settings or sample):
            array = trialwise.window_entropy(signal, cut, bands)
        else:
            array = _compute_feature(request, cut, bands)
        _add_variable(result, array, request.suffix if names.count(request.name) > 1 else "")
    if smooth:
        [spec] = name_list("smooth", [smooth])
        result = smoothing.smooth(result, spec.partition(":")[0], **parse_settings(spec, smoothing.smooth))
    if zscore:
        result = scaling.zscore(result, split_list(name_list("zscore", zscore)))
    return result.assign_attrs(provenance.gather(result))
