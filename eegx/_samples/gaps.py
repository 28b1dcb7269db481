"""Finding and describing the values that a matrix of samples lacks."""

import numpy as np
import pandas as pd

from eegx.errors import EegxError, counted, listing


def find_blank_rows(X: np.ndarray, columns: pd.DataFrame) -> np.ndarray:
    """Rows that have no value, or none of a feature that has several values in other rows."""

    def find_empty(first: int, last: int) -> np.ndarray:
        is_empty = ~np.isfinite(X[:, first])
        is_empty[is_empty] = ~np.isfinite(X[is_empty, first : last + 1]).any(axis=1)
        return is_empty

    is_blank = find_empty(0, len(columns) - 1)
    for positions in columns.groupby("feature", sort=False).indices.values():
        if len(positions) > 1 and not (lacks_feature := find_empty(positions[0], positions[-1])).all():
            is_blank |= lacks_feature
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


def describe_gaps(gaps: np.ndarray, coords: pd.DataFrame, columns: pd.DataFrame) -> str:
    hit = columns[gaps.any(axis=0)]
    if "other_channel" in hit and (hit["channel"] == hit["other_channel"]).any():
        hit = hit[hit["other_channel"].isna() | (hit["channel"] == hit["other_channel"])]
    channels = hit["channel"].dropna().unique() if "channel" in hit else []
    rows = gaps.any(axis=1)
    return (
        f"{gaps.sum():,} of {gaps.size:,} feature values are missing or infinite, in "
        f"{counted(int(rows.sum()), 'sample')} ({listing(hit['feature'].unique())}; "
        + (f"channel {listing(channels)}; " if len(channels) else "")
        + f"subject {listing(coords['subject'][rows].unique())}). Look for flat or absent channels. "
        "Evaluation fills such values from the training set."
    )
