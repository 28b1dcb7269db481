"""Numbering and naming the groups in a table of coordinates."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from eegx.cube.schema import TRIAL_DIMS

# The coordinates that together name one session, and one trial.
SESSION = ("dataset", "subject", "session")
TRIAL = ("dataset", *TRIAL_DIMS)


def group_codes(coords: pd.DataFrame, names: Iterable[str]) -> np.ndarray:
    """Number the combinations of these coordinates in order of appearance."""
    codes = np.zeros(len(coords), dtype=np.intp)
    for name in names:
        if name in coords:
            values, distinct = pd.factorize(coords[name], use_na_sentinel=False)
            codes = pd.factorize(codes * len(distinct) + values)[0]
    return codes


def trial_codes(coords: pd.DataFrame) -> np.ndarray:
    return group_codes(coords, TRIAL)


def class_codes(y: np.ndarray, classes: np.ndarray) -> np.ndarray:
    return pd.Index(classes).get_indexer(y)


def first_rows(codes: np.ndarray) -> np.ndarray:
    return np.unique(codes, return_index=True)[1]


def has_one_label(codes: np.ndarray, y: np.ndarray) -> bool:
    """Whether all rows with the same code have the same label."""
    return np.array_equal(y[first_rows(codes)][codes], y)


def rows_by_code(codes: np.ndarray) -> list[np.ndarray]:
    """The rows that have each code, in the order of the codes."""
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(codes[order])) + 1) if len(codes) else []


def group_rows(coords: pd.DataFrame, names: Iterable[str]) -> list[np.ndarray]:
    """The rows of each combination of these coordinates, in order of appearance."""
    return rows_by_code(group_codes(coords, names))


def count_votes(codes: np.ndarray, y_pred: np.ndarray, probability: np.ndarray) -> np.ndarray:
    """Predictions by (code, class). Half of the mean probability is added, which only breaks a tie."""
    k, sizes = probability.shape[1], np.bincount(codes)
    counts = np.bincount(codes * k + y_pred, minlength=len(sizes) * k).reshape(-1, k)
    support = np.stack([np.bincount(codes, np.nan_to_num(column)) for column in probability.T], axis=1)
    return counts + 0.5 * support / np.maximum(sizes, 1)[:, np.newaxis]


def as_text(value: Any) -> str:
    """A coordinate's value as a name: 3.0 is "3", and a missing value is empty."""
    if pd.isna(value):
        return ""
    return f"{value:.12g}" if isinstance(value, float | np.floating) else str(value)


def qualify_subjects(coords: pd.DataFrame) -> pd.DataFrame:
    """Subject 1 of one dataset is not subject 1 of another."""
    codes = group_codes(coords, ("dataset", "subject"))
    people = coords.iloc[first_rows(codes)]
    names = [f"{dataset}/{subject}" for dataset, subject in people[["dataset", "subject"]].to_numpy()]
    return coords.assign(subject=pd.Categorical.from_codes(codes, pd.Index(names)))
