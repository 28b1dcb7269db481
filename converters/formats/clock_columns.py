"""A table's column of timestamps: numbers in any unit, or times of day."""

import re

import numpy as np
import pandas as pd

from eegx.bids.helpers import is_clock, unknown_name

from .clocks import Clock, read_clock, typical_step
from .delimited import TIME_OF_DAY, Matrix

LOWEST_RATE, _HIGHEST_RATE = 12, 11_000


def _parse_times(cells: np.ndarray) -> np.ndarray:
    """Seconds, from the time of day in each cell. The date, whose order may be in doubt, is not needed."""
    parts = pd.Series(cells).str.extract(r"(?:(\d{1,2}):)?(\d{1,2}):(\d\d(?:[.,]\d+)?)(?![\d:])")
    hours, minutes, seconds = (
        parts[part].str.replace(",", ".").astype(float).to_numpy() for part in range(3)
    )
    times = np.nan_to_num(hours) * 3600 + minutes * 60 + seconds
    known = np.isfinite(times)
    # With AM and PM, the hours wrap at 12.
    period = 43_200 if re.search("[AP]M", cells[-1]) else 86_400
    # A spreadsheet drops either the hours, as in 59:59.9, or the seconds, as in 23:59.
    if np.isnan(hours).all() and (seconds[known] % 1).any():
        period = 3600
    elif np.isnan(hours).all():
        times *= 60
    wraps = np.cumsum(np.diff(times[known], prepend=0) < -0.9 * period)
    times[known] += period * wraps
    return times


def _seconds_per_unit(name: str, times: np.ndarray, step: float, expected: float | None) -> float | None:
    scales = (1, 1e-3, 1e-6, 1e-9)
    if re.search(r"(?i)(?<![a-z])(ms|msec|millis\w*)(?![a-z])", name):
        return 1e-3
    start = np.median(times[np.isfinite(times)])
    if unix := [scale for scale in scales if 1e9 < start * scale < 4e9]:
        return unix[0]
    if expected:
        # A column that counts samples still shows the gaps.
        fitting = [scale for scale in (*scales, 60, 86_400) if abs(step * scale * expected - 1) < 0.1]
        if fitting or step == 1:
            return fitting[0] if fitting else 1 / expected
    plausible = [scale for scale in scales if LOWEST_RATE <= 1 / (step * scale) <= _HIGHEST_RATE]
    return plausible[0] if plausible and step != 1 else None


def _seconds(matrix: Matrix, column: int, expected: float | None) -> np.ndarray | None:
    times, cells = matrix.values[:, column], matrix.texts.get(column)
    if cells is not None and TIME_OF_DAY.search(cells[len(cells) // 2]):
        return _parse_times(cells)
    step = typical_step(times)
    scale = step and _seconds_per_unit((matrix.column_names or [])[column], times, step, expected)
    return times * scale if scale else None


def clock_columns(matrix: Matrix, choice: str | bool) -> list[int]:
    """The column that the user names, or else those that are named like a clock."""
    names = matrix.column_names or []
    if not isinstance(choice, str):
        return [column for column, name in enumerate(names) if is_clock(name)]
    if choice not in names:
        raise unknown_name("clock column", choice, names)
    return [names.index(choice)]


def find_clock(matrix: Matrix, columns: list[int], expected: float | None) -> Clock | None:
    """The first column that works as a clock, with numbers before text. `expected` is the likely rate."""
    for column in sorted(columns, key=lambda column: column in matrix.texts):
        times = _seconds(matrix, column, expected)
        if times is not None and np.isfinite(times).mean() > 0.5 and (clock := read_clock(times)):
            return clock
    return None
