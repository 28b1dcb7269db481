"""Samples in two dimensions, and over the scalp."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from eegx._samples.rows import Samples
from eegx._utils.checks import whole_number
from eegx.cube.sources import Cube
from eegx.errors import EegxError
from eegx.models.wcmf.embedding import tsne
from eegx.models.wcmf.layout import session_codes, standardize
from eegx.models.wcmf.weights import read_samples

MAX_POOLED = 3000
MAX_PER_SESSION = 1000


def spread_rows(groups: np.ndarray, most: int, seed: int) -> np.ndarray:
    """At most so many rows, drawn at random and as evenly from the groups as their sizes allow."""
    random, turn = np.random.default_rng(seed), np.empty(len(groups))
    for group, size in enumerate(np.bincount(groups)):
        turn[groups == group] = random.permutation(size) + random.random()
    return np.sort(np.argsort(turn)[:most])


def embed_rows(X: np.ndarray) -> np.ndarray:
    return tsne(standardize(X))


def embedding_of(samples: Samples, most: int, seed: int) -> pd.DataFrame:
    shown = samples.take(spread_rows(session_codes(samples.coords, len(samples)), most, seed))
    x, y = embed_rows(shown.X).T
    return shown.coords.assign(x=x, y=y, simulated=samples.attrs["simulated"])


def embed(
    features: Cube, *, classes: Sequence[str] | None = None, most: int = MAX_POOLED, seed: int = 0
) -> pd.DataFrame:
    """A t-SNE of the z-scored samples in two dimensions, at a perplexity of up to 30.

    Parameters
    ----------
    features
        A feature cube, one of its variables, or its path.
    classes
        Keep only the trials with these labels.
    most, seed
        Embed at most so many samples, drawn evenly from the sessions with this seed.

    Returns
    -------
    pandas.DataFrame
        Each sample's coordinates, ``x`` and ``y``.
    """
    samples = read_samples(features, None if classes is None else "label", classes)
    return embedding_of(samples, whole_number("most", most), whole_number("seed", seed, least=0))


def energy_patterns(feature: xr.DataArray) -> xr.DataArray:
    """Scale each sample over its channels, from 0 for the lowest to 1 for the highest.

    Parameters
    ----------
    feature
        One variable of a feature cube; the paper's is `eegx.features.power`. Inverse power is turned back
        into power first.

    Returns
    -------
    xarray.DataArray
        The same shape. Its means over windows or trials are what `eegx.report.plot_scalp` draws.
        A sample whose channels are all equal is NaN.
    """
    if not isinstance(feature, xr.DataArray) or "channel" not in feature.dims or "time" in feature.dims:
        raise EegxError("An energy pattern needs one feature over `channel`, such as eegx.features.power.")
    values = 1 / feature - 1 if feature.name == "inverse_power" else feature
    values = values.where(abs(values) < np.inf)
    # Filling the gaps keeps windows of padding, which are all NaN, from raising warnings.
    low, high = values.fillna(np.inf).min("channel"), values.fillna(-np.inf).max("channel")
    pattern = (values - low.where(high > low)) / (high - low).where(high > low)
    return pattern.rename("energy_pattern").assign_attrs(feature.attrs | {"units": "1"})
