"""A caller's table of trials as a cube's coordinates: who, which session, which trial, and the facts."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from eegx._samples.codes import as_text
from eegx.bids.events import ADDED_LATER, RESERVED
from eegx.cube.schema import POLARITIES, TRIAL_DIMS, Fact, TrialKey
from eegx.errors import EegxError, warn
from eegx.export.overlaps import place_overlapping_trials

_OF_SUBJECT = ("sex", "age")
_TEXT = ("label", "polarity", "stimulus", "recording")
_NUMBERS = ("onset", "order")
_SESSION = ["subject", "session"]


def _text(column: pd.Series) -> pd.Series:
    def as_name(value: object) -> str:
        if isinstance(value, bytes):
            return value.decode(errors="replace")
        return as_text(value) if pd.api.types.is_scalar(value) else str(value)

    return pd.Series([as_name(value) for value in column], column.index, dtype=object)


def _as_fact(column: pd.Series) -> pd.Series:
    """Numbers as floats, and anything else as text."""
    is_number = pd.api.types.infer_dtype(column) in ("integer", "floating", "mixed-integer-float", "empty")
    if is_number and column.name not in _TEXT:
        return pd.Series(column.to_numpy(dtype=float, na_value=np.nan), column.index)
    if column.name in _NUMBERS:
        raise EegxError(
            f"`{column.name}` must hold numbers, and holds {column.iloc[0]!r}. Convert or rename it."
        )
    return _text(column)


def _number_trials(table: pd.DataFrame) -> pd.DataFrame:
    """Keep the caller's trial numbers if they can be a cube's, and otherwise count from 1."""
    counted = table.groupby(_SESSION).cumcount() + 1
    if "trial" not in table:
        return table.assign(trial=counted)
    numbers = pd.to_numeric(table["trial"], errors="coerce").astype(float)
    is_usable = ((numbers >= 1) & (numbers % 1 == 0)).all()
    if is_usable and not table[_SESSION].assign(trial=numbers).duplicated().any():
        # Numbers that run on from subject to subject would leave most of the cube absent.
        if numbers.nunique() <= 4 * counted.max():
            return table.assign(trial=numbers.astype(int))
    elif table[[*_SESSION, "trial"]].astype(str).duplicated().any():
        warn(
            "Some trials of a session have the same `trial`. Each became a trial of its own, and the old "
            "number is `source_trial`. If they are pieces of one trial, keep them together in every split."
        )
    return table.assign(source_trial=_as_fact(table["trial"]), trial=counted)


def _place_in_time(table: pd.DataFrame, has_runs_in_order: bool) -> pd.DataFrame:
    """Make `recording` unique in the cube, and derive `order` where the onsets tell it."""
    if "recording" not in table:
        return table
    is_known = table["recording"] != ""
    codes = table[is_known].groupby([*_SESSION, "recording"], sort=False).ngroup()
    if codes.nunique() > table["recording"][is_known].nunique():
        table = table.assign(recording=_text("r" + (codes + 1).astype(str).reindex(table.index)))
    if "onset" in table and "order" not in table:
        is_timed = (
            (is_known & table["onset"].notna()).groupby([table[name] for name in _SESSION]).transform("all")
        )
        if not has_runs_in_order:
            is_timed &= table.groupby(_SESSION)["recording"].transform("nunique") == 1
        in_time = table.assign(run=codes).sort_values(["run", "onset"], kind="stable")
        table = table.assign(order=(in_time.groupby(_SESSION).cumcount() + 1.0).where(is_timed))
    return table


def tabulate_facts(
    table: pd.DataFrame, trials: Sequence[np.ndarray], sfreq: float, *, has_runs_in_order: bool
) -> tuple[dict[TrialKey, dict[str, Fact]], dict[str, dict[str, Fact]]]:
    """Each trial's facts, in the table's order, and each subject's."""
    table = table.rename(columns=str).reset_index(drop=True)
    for name in _SESSION:
        table[name] = _text(table[name]) if name in table else "1"
        if (missing := np.flatnonzero(table[name] == "")).size:
            raise EegxError(f"The trial at position {missing[0]} has no {name}. Give every trial one.")
    table = _number_trials(table)
    table = table.assign(**{name: _as_fact(table[name]) for name in table.columns.drop(list(TRIAL_DIMS))})
    by_subject = table.groupby("subject")
    of_subject = [name for name in _OF_SUBJECT if name in table and by_subject[name].nunique().max() <= 1]
    participants = by_subject[of_subject].first().to_dict("index")
    taken = {*RESERVED, *ADDED_LATER, "sfreq"} - {*TRIAL_DIMS, *_TEXT, *_NUMBERS}
    if "polarity" in table and not table["polarity"].isin([*POLARITIES, ""]).all():
        taken.add("polarity")
    table = table.drop(columns=of_subject)
    table = table.rename(columns=lambda name: f"source_{name}" if name in taken else name.replace("/", "_"))
    if "label" in table and "polarity" not in table:
        lower = _text(table["label"].str.lower())
        table["polarity"] = lower.where(lower.isin(POLARITIES), "")
    if "onset" in table and "recording" not in table:
        table = table.assign(recording=np.where(table["onset"].notna(), "1", ""))
    placed = place_overlapping_trials(trials, table, sfreq)
    # Nothing tells in which order two chains of overlapping trials were recorded.
    table = _place_in_time(placed, has_runs_in_order and placed is table)
    records = table.to_dict("records")
    return {tuple(map(record.pop, TRIAL_DIMS)): record for record in records}, participants
