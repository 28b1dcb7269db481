"""Finding and describing the values that a matrix of samples lacks."""

from typing import Any

import numpy as np
import pandas as pd

from eegx._samples.codes import group_rows
from eegx._samples.streaming import count_gaps
from eegx.errors import EegxError, counted, listing


def find_blank_rows(X: Any, columns: pd.DataFrame, n_gaps: np.ndarray) -> np.ndarray:
    """Rows that have no value, or none of a feature that has several values in other rows.

    `n_gaps` counts the missing values of each row.
    """

    def find_empty(first: int, last: int) -> np.ndarray:
        is_empty = ~np.isfinite(X[:, first])
        is_empty &= n_gaps > last - first
        if isinstance(X, np.ndarray):
            values = X[:, first : last + 1]
        else:
            values = X.select_columns(np.arange(first, last + 1))
        is_empty[is_empty] = count_gaps(values[is_empty])[0] > last - first
        return is_empty

    is_blank = n_gaps == len(columns)
    for positions in group_rows(columns, ["feature"]):
        if 1 < len(positions) < len(columns) and not (is_empty := find_empty(*positions[[0, -1]])).all():
            is_blank |= is_empty
    if is_blank.all():
        raise EegxError(
            f"No sample has values of {listing(columns['feature'].unique())}: all are missing or infinite. "
            "Look for flat channels, windows that are too short, or a mask that hides everything."
        )
    return is_blank


def describe_dropped(y: np.ndarray, is_dropped: np.ndarray, noun: str, why: str) -> str:
    """Such as "Dropped 5 of 40 windows (12.5 %) that …: calm 20.0 %, tense 5.0 %."."""
    text = f"Dropped {is_dropped.sum():,} of {counted(len(y), noun)} ({100 * is_dropped.mean():.1f} %) {why}"
    shares = pd.Series(is_dropped).groupby(y).mean().drop("", errors="ignore")
    by_class = listing((f"{name} {100 * share:.1f} %" for name, share in shares.items()), 12)
    return f"{text}. By class: {by_class}." if by_class else f"{text}."


def describe_gaps(X: Any, coords: pd.DataFrame, columns: pd.DataFrame, n_gaps: np.ndarray) -> str:
    rows = n_gaps > 0
    hit = columns[count_gaps(X[rows])[1] > 0]
    if "other_channel" in hit and (hit["channel"] == hit["other_channel"]).any():
        hit = hit[hit["other_channel"].isna() | (hit["channel"] == hit["other_channel"])]
    channels = hit["channel"].dropna().unique() if "channel" in hit else []
    return (
        f"{n_gaps.sum():,} of {len(X) * len(columns):,} feature values are missing or infinite, in "
        f"{counted(int(rows.sum()), 'sample')} ({listing(hit['feature'].unique())}; "
        + (f"channel {listing(channels)}; " if len(channels) else "")
        + f"subject {listing(coords['subject'][rows].unique())}). Look for flat or absent channels. "
        "Evaluation fills such values from the training set."
    )
