"""Turning ratings into the classes high and low, or into the quadrants of valence and arousal."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from eegx.errors import EegxError, counted, listing, suggestion

MEDIANS = ("median", "subject-median")
QUADRANT_RATINGS = ("valence", "arousal")


@dataclass(frozen=True)
class RatingClasses:
    """Each row's class, empty where it has none, and how the classes came about."""

    y: np.ndarray
    rule: str
    notes: list[str]


def parse_threshold(threshold: Any) -> float | str | None:
    if threshold is None or (isinstance(threshold, str) and threshold.replace("_", "-") in MEDIANS):
        return threshold and threshold.replace("_", "-")
    try:
        number = math.nan if isinstance(threshold, bool) else float(threshold)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise EegxError(
            f"threshold is {threshold!r}.{suggestion(str(threshold), MEDIANS)} "
            "Give a number, 'median' or 'subject-median'."
        )
    return threshold if isinstance(threshold, Real) else number  # type: ignore[return-value]


def _cuts_at_medians(trials: pd.DataFrame, group: str) -> pd.DataFrame:
    """Each group's median, whether ties are high, and how many trials are tied."""
    ratings = trials.groupby(group, sort=False)["rating"]
    cuts = ratings.agg(["median", "min", "max", "size"])
    cuts["tied"] = (trials["rating"] == ratings.transform("median")).groupby(trials[group]).sum()
    # With nothing above the median, calling the ties low would call the highest rating low.
    return cuts.assign(ties_are_high=cuts["median"] == cuts["max"])


def _describe_medians(name: str, cuts: pd.DataFrame, group: str) -> str:
    low, high = cuts["median"].min(), cuts["median"].max()
    value = f"{low:g}" if low == high else f"{low:g} to {high:g}"
    if len(cuts) == 1 and group == "dataset":
        text = f"high is above {value}, the median of {counted(int(cuts['size'].sum()), 'trial')}"
    else:
        text = f"high is above the median of each {group}'s trials, {value}"
    if tied := int(cuts["tied"][~cuts["ties_are_high"]].sum()):
        text += f"; {counted(tied, 'trial')} at the median counted as low"
    if tied := int(cuts["tied"][cuts["ties_are_high"]].sum()):
        text += f"; {counted(tied, 'trial')} at a median that is the highest rating counted as high"
    return f"{name} ({text})"


def split_rating(name: str, table: pd.DataFrame, threshold: float | str) -> RatingClasses:
    """High or low for each row of `table`, which has `rating`, `trial`, `subject` and `dataset`."""
    ratings = table["rating"].to_numpy()
    # A trial counts once, however many windows it has.
    trials = table.dropna(subset="rating").drop_duplicates(["trial", "rating"])
    has_class = ~np.isnan(ratings)
    notes: list[str] = []
    if trials.empty:
        return RatingClasses(np.full(len(table), ""), "", notes)
    span = f"`{name}` runs from {trials['rating'].min():g} to {trials['rating'].max():g}"
    if isinstance(threshold, str):
        group = "subject" if threshold == "subject-median" else "dataset"
        cuts = _cuts_at_medians(trials, group)
        is_constant = cuts["min"] == cuts["max"]
        if is_constant.all():
            raise EegxError(
                f"`{name}` is the same in all trials of each {group}, so its median cannot split it. "
                "Choose another rating or threshold."
            )
        if is_constant.any():
            constant = listing(cuts.index[is_constant])
            notes.append(f"Dropped {group} {constant}, whose `{name}` is the same in all trials.")
        cuts = cuts[~is_constant]
        medians = table[group].map(cuts["median"]).to_numpy(dtype=float)
        ties_are_high = table[group].isin(cuts.index[cuts["ties_are_high"]]).to_numpy()
        is_high = (ratings > medians) | (ties_are_high & (ratings == medians))
        has_class, rule = has_class & ~np.isnan(medians), _describe_medians(name, cuts, group)
    else:
        is_high, rule = ratings > threshold, f"{name} (high is above {threshold:g})"
        if len(set(is_high[has_class])) == 1:
            level = "high" if is_high.any() else "low"
            notes.append(
                f"{span}, so the threshold {threshold:g} makes every trial {level}. "
                "Give a threshold inside that range, or 'median'."
            )
    return RatingClasses(np.where(has_class, np.where(is_high, "high", "low"), ""), rule, notes)


def join_quadrants(valence: RatingClasses, arousal: RatingClasses) -> RatingClasses:
    """HVHA, HVLA, LVHA or LVLA: high or low valence, then high or low arousal."""
    names = np.array(["LVLA", "LVHA", "HVLA", "HVHA"])[2 * (valence.y == "high") + (arousal.y == "high")]
    return RatingClasses(
        np.where((valence.y != "") & (arousal.y != ""), names, ""),
        f"quadrants of {valence.rule} and {arousal.rule}",
        valence.notes + arousal.notes,
    )
