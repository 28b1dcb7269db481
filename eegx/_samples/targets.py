"""Each row's class, and which classes are kept."""

from typing import Any

import numpy as np
import pandas as pd

from eegx._samples import ratings
from eegx._samples.codes import as_text, trial_codes
from eegx._samples.grid import SAMPLE_DIMS
from eegx._utils.checks import check_known, one_or_many
from eegx.errors import EegxError, listing, unknown_name


def _split_rating(coords: pd.DataFrame, name: str, threshold: float | str) -> ratings.RatingClasses:
    codes, values = pd.factorize(coords[name], use_na_sentinel=False)
    if values.dtype == np.float32:
        # Widened as it is, a rating of 4.3 would lie above the threshold 4.3.
        values = pd.Index(np.asarray(values).astype(str).astype(float))
    texts = [as_text(value) for value in values]
    try:
        numbers = np.array([text or "nan" for text in texts], dtype=float)
    except ValueError:
        raise EegxError(
            f"A threshold needs a rating, and `{name}` holds {listing(texts, 4)}. "
            "Name the rating as the target, such as valence."
        ) from None
    table = pd.DataFrame({"rating": np.where(np.isfinite(numbers), numbers, np.nan)[codes]})
    table = table.assign(trial=trial_codes(coords), subject=coords["subject"].to_numpy())
    dataset = coords["dataset"].to_numpy() if "dataset" in coords else ""
    return ratings.split_rating(name, table.assign(dataset=dataset), threshold)


def assign_classes(
    coords: pd.DataFrame, target: str | None, threshold: float | str | None
) -> ratings.RatingClasses:
    if target is None:
        return ratings.RatingClasses(np.full(len(coords), ""), "", [])
    if target == "quadrant" and target not in coords:
        if lacking := [name for name in ratings.QUADRANT_RATINGS if name not in coords]:
            raise EegxError(
                f"Quadrants need the ratings valence and arousal, and the cube has no `{lacking[0]}`. "
                f"Choose another target, of: {listing(coords.columns, 40)}."
            )
        if threshold is None:
            raise EegxError("Quadrants need a threshold. Give a number, 'median' or 'subject-median'.")
        return ratings.join_quadrants(
            *(_split_rating(coords, name, threshold) for name in ratings.QUADRANT_RATINGS)
        )
    if not isinstance(target, str) or target not in coords:
        derived = ["quadrant"] if set(ratings.QUADRANT_RATINGS) <= set(coords) else []
        raise unknown_name("target", str(target), [*coords.columns, *derived])
    if threshold is not None:
        return _split_rating(coords, target, threshold)
    codes, values = pd.factorize(coords[target], use_na_sentinel=False)
    if values.dtype.kind == "f" and (np.nan_to_num(np.asarray(values)) % 1).any():
        raise EegxError(
            f"`{target}` is a rating, not a class. Give a threshold that splits it into high and low: "
            "a number, 'median' or 'subject-median'."
        )
    return ratings.RatingClasses(np.array([as_text(value) for value in values], dtype=str)[codes], "", [])


def select_classes(coords: pd.DataFrame, y: np.ndarray, target: str | None, classes: Any) -> np.ndarray:
    if target is None:
        return np.ones(len(y), dtype=bool)
    if not (present := np.unique(y[y != ""]).tolist()):
        others = [name for name in coords if name not in (*SAMPLE_DIMS, target)]
        raise EegxError(f"No trial has a `{target}`. Choose another target, of: {listing(others)}.")
    if classes is None:
        return np.asarray(y != "")
    if not (classes := [as_text(name) for name in one_or_many(classes)]):
        raise EegxError(f"`classes` is empty. Leave it out, or choose from: {listing(present)}.")
    check_known("class", present, *classes)
    return np.isin(y, classes)
