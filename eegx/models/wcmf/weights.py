"""The weights of a feature cube's sessions, as labelled arrays."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from eegx._samples.codes import first_rows, trial_codes
from eegx._samples.rows import Samples, to_samples
from eegx.cube.schema import strings
from eegx.cube.sources import Cube, name_file_in_errors, resolve_cube
from eegx.errors import EegxError, listing
from eegx.models.wcmf import weighting
from eegx.models.wcmf.layout import by_channel, channel_layout, class_pairs, session_codes

KEPT_FACTS = ("dataset", "simulated", "license", "redistributable", "citation")


def read_samples(features: Cube, target: str | None, classes: Sequence[str] | None) -> Samples:
    cube = resolve_cube(features)
    with name_file_in_errors(features):
        if "time" in cube.dims:
            raise EegxError("The cube holds a signal. Compute features first, such as inverse-power.")
        samples = to_samples(cube, target, classes=classes)
        if target is not None and len(pd.unique(samples.y)) < 2:
            raise EegxError(f"Every sample has the class '{samples.y[0]}'. Give samples of two or more.")
    return samples


def pair_names(classes: Sequence[str] | np.ndarray) -> np.ndarray:
    return strings(f"{classes[first]} vs {classes[second]}" for first, second in class_pairs(len(classes)))


def weights_of(samples: Samples, kind: str) -> xr.DataArray:
    coords, (classes, y) = samples.coords, np.unique(samples.y, return_inverse=True)
    channels, features, positions = channel_layout(samples.columns)
    sessions = session_codes(coords, len(y))
    values = weighting.session_weights(kind, samples.X, y, len(classes), sessions, trial_codes(coords))
    heads = coords.iloc[first_rows(sessions)]
    (down, subjects), (across, names) = pd.factorize(heads["subject"]), pd.factorize(heads["session"])
    grid = np.full((len(subjects), len(names), values.shape[1], *positions.shape), np.nan)
    grid[down, across] = by_channel(values, positions)
    labels = {"subject": subjects, "session": names, "pair": pair_names(classes), "channel": channels}
    weights = xr.DataArray(
        grid,
        {dim: strings(values) for dim, values in (labels | {"feature": features}).items()},
        name="weight",
        attrs={"weight": kind, **{key: samples.attrs[key] for key in KEPT_FACTS}},
    )
    return weights.squeeze("feature") if len(features) == 1 else weights


def corrected_weights(
    features: Cube, *, target: str = "label", classes: Sequence[str] | None = None
) -> xr.DataArray:
    """The corrected T-test (CT) weight: `t_test_weights` with the sign of the difference between the classes.

    Parameters
    ----------
    features
        A feature cube, one of its variables, or its path.
    target, classes
        The coordinate that holds the classes, and which of them to keep.

    Returns
    -------
    xarray.DataArray
        (subject, session, pair, channel), and ``feature`` last if a channel has several. A pair is named
        ``"a vs b"`` in alphabetical order, and its weight is positive where the feature is higher in ``b``.
        It is 0 for a flat or missing channel, and NaN throughout a session that lacks one of the classes.

    Examples
    --------
    >>> import eegx
    >>> cube = eegx.simulate(subjects=1, labels=["a", "b"], effect=8, informative_channels=1)
    >>> weights = eegx.models.wcmf.corrected_weights(eegx.features.power(eegx.windows(cube.eeg, 2)))
    >>> (weights * cube.informative).sum().item()
    1.0
    """
    return weights_of(read_samples(features, target, classes), "corrected")


def t_test_weights(
    features: Cube, *, target: str = "label", classes: Sequence[str] | None = None
) -> xr.DataArray:
    """The T-test weight: log10(log10(1 / p)), 0 where p > 0.05, scaled to a largest value of 1.

    p is Student's, over the windows of one session, and is taken as its logarithm, which cannot underflow.
    Windows are not independent, so the weight ranks channels and is no evidence of an effect. A session with
    no significant channel has only zeros. Parameters and result are as in `corrected_weights`.
    """
    return weights_of(read_samples(features, target, classes), "t-test")


def classification_weights(
    features: Cube, *, target: str = "label", classes: Sequence[str] | None = None
) -> xr.DataArray:
    """The C weight: each channel's own accuracy with one trial left out at a time, and 0 up to chance.

    The classifier is the nearer class mean, and the accuracy is balanced. A class's only trial is left out
    half by half. Parameters and result are as in `corrected_weights`.
    """
    return weights_of(read_samples(features, target, classes), "classification")


def dnn_weights(
    features: Cube, *, target: str = "label", classes: Sequence[str] | None = None
) -> xr.DataArray:
    """The DNN weight: the channels that one unit relies on, round after round, the earlier the heavier.

    Each round fits a logistic unit to the channels that are left, and takes out those whose coefficient is
    at least half of the largest in size, until training accuracy falls below 70 %. Only the channels that
    rise with the label get weight, the largest being 1. The unit's loss is convex, so it needs neither the
    paper's restarts nor its choice between them. Parameters and result are as in `corrected_weights`.
    """
    return weights_of(read_samples(features, target, classes), "dnn")


def check_weights(weights: object) -> None:
    if not (isinstance(weights, xr.DataArray) and "channel" in weights.indexes and "weight" in weights.attrs):
        raise EegxError(
            "These are not WCMF weights. Give what corrected_weights or one of its siblings returns."
        )


def _by_session(weights: xr.DataArray) -> xr.DataArray:
    """With the dimensions that a selection removed, and how many sessions each entry stands for."""
    for dim in ("feature", "pair", "subject"):
        if dim in weights.coords and dim not in weights.dims:
            weights = weights.expand_dims(dim)
    counts = weights["n_sessions"].variable if "n_sessions" in weights.coords else xr.Variable((), 1)
    weights = weights.drop_vars("session", errors="ignore").reset_coords(drop=True)
    weights = weights if "session" in weights.dims else weights.expand_dims("session")
    return weights.assign_coords(n_sessions=counts.set_dims(weights.sizes))


def merge_weights(*weights: xr.DataArray) -> xr.DataArray:
    """A subject's prior weights: the mean over sessions where all signs agree, and otherwise 0.

    To update them when a session arrives, give the prior and the new weights. That equals merging all the
    sessions at once. A weight of 0 agrees with no sign, so channels only ever drop out.

    Parameters
    ----------
    *weights
        Weights of one kind, or earlier merges. They are matched by subject, pair, channel and feature.
        NaN takes no part.

    Returns
    -------
    xarray.DataArray
        The weights without ``session``. The coordinate ``n_sessions`` counts what each rests on.
    """
    for part in weights or [None]:
        check_weights(part)
    if len(kinds := dict.fromkeys(part.attrs["weight"] for part in weights)) > 1:
        raise EegxError(f"The weights are of different kinds: {listing(kinds)}. Merge one kind.")
    if len(datasets := dict.fromkeys(part.attrs.get("dataset") for part in weights)) > 1:
        raise EegxError(
            f"The weights come from {listing(datasets)}, whose subjects may only share a name. "
            "If they are the same people, give the weights the same attribute `dataset`."
        )
    parts = [_by_session(part) for part in weights]
    if len({frozenset(part.dims) for part in parts}) > 1:
        raise EegxError("The weights have different dimensions. Keep their coordinates when you select.")
    joined = xr.concat(parts, "session", join="outer", coords="all", compat="equals").transpose(
        "session", ...
    )
    values, counts = joined.to_numpy(), joined["n_sessions"].variable.transpose(*joined.dims).to_numpy()
    counts = np.where(np.isnan(values), 0, counts).astype(int)
    result = joined.isel(session=0, drop=True).copy(data=weighting.merge_sessions(values, counts))
    result = result.assign_coords(n_sessions=(result.dims, counts.sum(axis=0)))
    channels = dict.fromkeys(name for part in weights for name in part["channel"].to_numpy())
    result = result.sel(channel=strings(channels)).transpose(
        "subject", "pair", "channel", ..., missing_dims="ignore"
    )
    single = [dim for dim in result.dims if result.sizes[dim] == 1 and dim not in weights[0].dims]
    return result.squeeze(single).assign_attrs(
        weights[0].attrs, simulated=any(part.attrs.get("simulated") for part in weights)
    )
