"""How a table's columns fall into channels, its rows into sessions, and its classes into pairs."""

import itertools

import numpy as np
import pandas as pd

from eegx._samples.codes import SESSION, as_text, group_codes
from eegx._samples.moments import column_moments
from eegx.errors import EegxError, listing


def channel_layout(columns: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The channels, the features of a channel, and each (channel, feature)'s column, or -1 for none."""
    placed = columns["channel"].notna() if "channel" in columns else np.zeros(len(columns), dtype=bool)
    if not placed.all():
        raise EegxError(
            f"WCMF has a model per channel, and {listing(columns['feature'][~placed].unique())} has no "
            "`channel`. Use features of single channels, such as inverse-power."
        )
    names = ["/".join(filter(None, map(as_text, row))) for row in columns.drop(columns="channel").to_numpy()]
    across, features = pd.factorize(np.array(names, dtype=object))
    down, channels = pd.factorize(columns["channel"])
    positions = np.full((len(channels), len(features)), -1)
    positions[down, across] = np.arange(len(columns))
    if np.count_nonzero(positions >= 0) < len(columns):
        raise EegxError("Two columns have the same channel and feature. Give each a `feature` of its own.")
    return np.array(channels, dtype=str), np.array(features, dtype=str), positions


def by_channel(values: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """(..., column) to (..., channel, feature), with NaN where a channel lacks a feature."""
    return np.where(positions >= 0, values[..., positions], np.nan)


def standardize(X: np.ndarray) -> np.ndarray:
    """Z-scores, with 0 for what is missing or constant."""
    mean, sd = column_moments(X)
    return np.nan_to_num((X - mean) / sd)


def session_codes(coords: pd.DataFrame | None, size: int) -> np.ndarray:
    """Without coordinates, all rows are one session."""
    if coords is not None and len(coords) != size:
        raise EegxError(f"coords has {len(coords):,} rows for {size:,} samples. Give one row per sample.")
    return np.zeros(size, dtype=np.intp) if coords is None else group_codes(coords, SESSION)


def class_pairs(n_classes: int) -> list[tuple[int, int]]:
    return list(itertools.combinations(range(n_classes), 2))
