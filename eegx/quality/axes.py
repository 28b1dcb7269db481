"""What the quality plots share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from eegx.quality.trials import check_measures
from eegx.report.style import new_figure, short

WIDTH = 9.0


def new_axes(measures: xr.Dataset, height: float) -> Axes:
    check_measures(measures)
    return new_figure(WIDTH, height, measures.attrs).add_subplot()


def grid_height(n_rows: int) -> float:
    return float(np.clip(1.1 + 0.13 * n_rows, 2.0, 7.5))


def label_ticks(axis: Axis, names: Sequence[Any] | Any, most: int = 64) -> None:
    """Name every place on the axis, or evenly spaced ones where there are too many."""
    places = range(0, len(names), -(-len(names) // most))
    labels = [short(names[place], 14) for place in places]
    is_crowded = axis.axis_name == "x" and len(labels) * (1 + max(map(len, labels))) > 110  # type: ignore[attr-defined]
    axis.set_ticks(places, labels, fontsize=7 if len(labels) > 24 else 9, rotation=90 if is_crowded else 0)
