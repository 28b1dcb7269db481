"""Choosing channels and windows."""

import hashlib
from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from eegx._utils.checks import check_known, name_list, whole_number
from eegx.cube import provenance
from eegx.cube.scalp import REGIONS, regions_of
from eegx.cube.schema import TRIAL_DIMS, Labelled
from eegx.errors import EegxError, counted, listing, unknown_name, warn
from eegx.features.variables import arrays_of, for_each_variable, keep_windows
from eegx.preprocess.mixing import channel_names


def select_region(data: Labelled, region: str | Sequence[str]) -> Labelled:
    """Keep the channels of a scalp region, judged by their 10-05 names.

    Parameters
    ----------
    data
        A signal or features with a ``channel`` dimension.
    region
        One name, or several for their union. Halves: ``anterior`` (with the central row), ``posterior``,
        ``left`` and ``right`` (both without the ``midline``). Quarters: ``left-anterior``,
        ``right-anterior``, ``left-posterior``, ``right-posterior``. Lobes: ``frontal``, ``central``,
        ``temporal``, ``parietal``, ``occipital``.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        The selection. A channel with any other name is left out, with a warning.

    Examples
    --------
    >>> import eegx
    >>> eegx.features.select_region(eegx.simulate().eeg, "left-posterior").channel.values.tolist()
    ['P7', 'P3', 'O1']
    """
    arrays_of(data)
    wanted = name_list("region", region)
    check_known("region", REGIONS, *wanted)
    regions = {channel: regions_of(channel) for channel in channel_names(data)}
    kept = [channel for channel, names in regions.items() if names.intersection(wanted)]
    if not kept:
        raise EegxError(
            f"None of the channels {listing(regions)} lies in the region {listing(wanted)}. Choose another."
        )
    if unplaced := [channel for channel, names in regions.items() if not names]:
        warn(f"No region holds {listing(unplaced)}, whose names are not in the 10-05 system.")
    chosen = data.sel(channel=kept)
    if "other_channel" in chosen.dims:
        chosen = chosen.sel(other_channel=kept)
    step = provenance.step("select_region", region=wanted)
    return for_each_variable(chosen, lambda array: array.variable, step)


def _generator(seed: int, identity: dict[Hashable, str]) -> np.random.Generator:
    """Numbers that depend on the trial's name alone, and not on what else the cube holds."""
    digest = hashlib.sha256(repr([seed, *identity.values()]).encode()).digest()
    return np.random.default_rng(int.from_bytes(digest))


def _identities(valid: xr.DataArray) -> list[dict[Hashable, str]]:
    trials = valid.isel(window=0, drop=True)
    named = [dim for dim in ("dataset", *TRIAL_DIMS) if dim in trials.coords or dim in trials.dims]
    named += sorted(str(dim) for dim in trials.dims if dim not in named)
    columns = [trials[dim].variable.set_dims(trials.sizes).to_numpy().ravel() for dim in named]
    return [
        {dim: str(column[row]) for dim, column in zip(named, columns, strict=True)}
        for row in range(trials.size)
    ]


def _equal_classes(valid: xr.DataArray, by: str, present: np.ndarray, priority: np.ndarray) -> np.ndarray:
    """Which trials to keep so that, in each session, every class has as many as the rarest."""
    trials = valid.isel(window=0, drop=True)
    if by not in trials.coords or "trial" not in trials[by].dims:
        known = [str(name) for name in trials.coords if "trial" in trials[name].dims]
        raise unknown_name("coordinate of trials", by, known)
    classes = trials[by].variable.set_dims(trials.sizes).to_numpy().astype(str)
    shape = (-1, trials.sizes["trial"])
    classes, priority = classes.reshape(shape), priority.reshape(shape)
    usable = present.reshape(shape) & ~np.isin(classes, ["", "nan"])
    kept = np.zeros_like(usable)
    for session in np.flatnonzero(usable.any(axis=1)):
        names, counts = np.unique(classes[session, usable[session]], return_counts=True)
        for name in names:
            members = np.flatnonzero(usable[session] & (classes[session] == name))
            kept[session, members[np.argsort(priority[session, members])[: counts.min()]]] = True
    return kept.ravel()


def sample_windows(
    data: Labelled, per_trial: int | None = None, *, by: str | None = None, seed: int = 0
) -> Labelled:
    """Keep the same number of windows, drawn at random, from every trial.

    Parameters
    ----------
    data
        Windows or features. Sampling windows first saves computing the features of the others.
    per_trial
        How many. The default is as many as the shortest trial has.
    by
        A coordinate of trials, such as ``label``. Whole trials are then dropped at random until, within
        each session, every class that occurs has as many trials as the rarest.
    seed
        A trial's draw depends only on this, the trial's name and its windows.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        The same shape. Windows that were not drawn are NaN, and ``valid`` is false for them.

    Examples
    --------
    >>> import eegx
    >>> windows = eegx.windows(eegx.simulate(subjects=1, trials=2, duration=[10, 7]).eeg, length=1)
    >>> eegx.features.sample_windows(windows, 5).valid.sum("window").values.ravel().tolist()
    [5, 5]
    """
    arrays_of(data)
    if "valid" not in data.coords or "window" not in data["valid"].dims:
        raise EegxError("The array has no windows to sample. Cut it with eegx.windows first.")
    seed = whole_number("seed", seed, least=0)
    valid = data["valid"].compute().transpose(..., "trial", "window", missing_dims="ignore")
    usable = (valid.to_numpy() == 1).reshape(-1, valid.sizes["window"])
    identities = _identities(valid)
    draws = np.array([_generator(seed, name).random(1 + usable.shape[1]) for name in identities])
    if by is not None:
        usable &= _equal_classes(valid, by, usable.any(axis=1), draws[:, 0])[:, np.newaxis]
    counts = usable.sum(axis=1)
    if not counts.any():
        raise EegxError("No trial has a window to sample. Select trials that are present and have a class.")
    shortest = int(np.where(counts > 0, counts, counts.max() + 1).argmin())
    per_trial = int(counts[shortest]) if per_trial is None else whole_number("per_trial", per_trial)
    if per_trial > counts[shortest]:
        name = ", ".join(f"{dim} {label}" for dim, label in identities[shortest].items()) or "The trial"
        raise EegxError(
            f"{per_trial} windows cannot be drawn from every trial: {name} has only "
            f"{counted(int(counts[shortest]), 'window')}. Ask for fewer, or leave out the short trials."
        )
    ranks = np.where(usable, draws[:, 1:], np.inf).argsort(axis=1).argsort(axis=1)
    drawn = valid.variable.copy(data=(usable & (ranks < per_trial)).reshape(valid.shape))

    step = provenance.step("sample_windows", per_trial=per_trial, by=by, seed=seed)
    return keep_windows(data, drawn.transpose(*data["valid"].dims), step)
