"""Which of a person's windows an adaptation step takes its statistics from."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from eegx._samples.codes import SESSION, group_codes, group_rows, trial_codes
from eegx._utils.checks import check_known
from eegx.errors import EegxError

REFERENCES = ("all", "running", "given", "none")
_GROUPS = {"subject": ("dataset", "subject"), "session": SESSION, "dataset": ("dataset",)}
# A running reference is renewed whenever the past has grown by this share, which bounds its cost.
_RENEWAL = 0.2


def groups_of(coords: pd.DataFrame | None, by: str, size: int) -> list[np.ndarray]:
    """The rows of each subject, session or dataset. Without coordinates, all rows are one group."""
    check_known("normalisation", _GROUPS, by)
    return [np.arange(size)] if coords is None else group_rows(coords, _GROUPS[by])


def recorded_order(coords: pd.DataFrame) -> tuple[np.ndarray, bool]:
    """Each row's rank in time, and whether the order of every session's trials is known.

    Sessions follow one another as in the cube. A session's trials go by `order`, or else by `onset` if
    they come from one recording, or else as in the cube.
    """
    trials, sessions = trial_codes(coords), group_codes(coords, SESSION)
    place, is_known = trials.astype(float), True
    for rows in groups_of(coords, "session", len(coords)):
        session = coords.iloc[rows]
        is_one_recording = "recording" not in session or session["recording"].nunique() == 1
        clocks = ("order", "onset") if is_one_recording else ("order",)
        clock = next((name for name in clocks if name in session and session[name].notna().all()), None)
        if clock:
            place[rows] = session[clock].to_numpy(float)
        elif len(np.unique(trials[rows])) > 1:
            is_known = False
    windows = coords["window"].rank().to_numpy() if "window" in coords else np.zeros(len(coords))
    return np.argsort(np.lexsort((windows, trials, place, sessions))), is_known


def reference_blocks(
    coords: pd.DataFrame | None, by: str, reference: Any, size: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Pairs of (rows that give the statistics, rows that are adapted by them). None for "none"."""
    check_known("reference", REFERENCES, reference)
    if reference == "none":
        return
    if coords is None:
        coords = pd.DataFrame(index=range(size))
    if reference == "running":
        rank = coords["replay"].to_numpy() if "replay" in coords else recorded_order(coords)[0]
    for rows in groups_of(coords, by, size):
        if reference == "running":
            replayed, start = rows[np.argsort(rank[rows])], 0
            while start < len(rows):
                stop = start + max(1, int(start * _RENEWAL))
                yield replayed[: start + 1], replayed[start:stop]
                start = stop
        elif reference == "given":
            yield _given_rows(coords, rows, by), rows
        else:
            yield rows, rows


def _given_rows(coords: pd.DataFrame, rows: np.ndarray, by: str) -> np.ndarray:
    given = rows[coords["is_reference"].to_numpy(bool)[rows]] if "is_reference" in coords else rows[:0]
    if len(given) < 2:
        place = ", ".join(f"{name} {coords[name].iloc[rows[0]]}" for name in _GROUPS[by] if name in coords)
        raise EegxError(
            f"The reference has fewer than two windows of {place or 'this recording'}. "
            f"Give a baseline or calibration recording for every {by}, or leave out the reference."
        )
    return given
