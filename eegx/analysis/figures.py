"""The figures of an analysis."""

from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from eegx.report.style import COLOURS, colour, new_figure, short, styled

_MAX_IN_LEGEND = 8


def _colours(count: int) -> list[Any]:
    if count <= len(COLOURS):
        return [colour(index) for index in range(count)]
    # Neighbouring numbers, such as one subject's sessions, get distant hues.
    return [matplotlib.colormaps["turbo"](0.03 + 0.94 * (index * 0.382 % 1)) for index in range(count)]


@styled
def plot_embedding(
    points: np.ndarray, groupings: Mapping[str, Sequence[Any] | np.ndarray], attrs: Mapping[str, Any]
) -> Figure:
    """The same points once for each grouping, coloured by it."""
    figure = new_figure(3.1 * len(groupings), 3.6, attrs)
    order = np.random.default_rng(0).permutation(len(points))  # No group is drawn on top of the others.
    for axes, (name, groups) in zip(
        figure.subplots(1, len(groupings), squeeze=False)[0], groupings.items(), strict=True
    ):
        codes, names = pd.factorize(np.asarray(groups), sort=name == "emotion")
        colours = _colours(len(names))
        size = float(np.clip(4000 / len(points), 3, 22))
        axes.scatter(*points[order].T, s=size, c=[colours[code] for code in codes[order]], linewidths=0)
        axes.set(title=f"by {name} ({len(names)})", xticks=[], yticks=[])
        if len(names) <= _MAX_IN_LEGEND:
            for label, shade in zip(names, colours, strict=True):
                axes.plot([], [], "o", color=shade, markersize=5, label=short(label, 14))
            across = 8 if max(len(str(label)) for label in names) < 3 else 3
            spacing: dict[str, Any] = {"handletextpad": 0, "columnspacing": 0.4, "fontsize": 8}
            axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=across, **spacing)
    return figure


@styled
def plot_variance(measures: xr.Dataset) -> Figure:
    shares = measures["variance_share"].to_series()
    shares["window"] = 1 - shares.sum()
    figure = new_figure(6, 1.9, measures.attrs)
    axes = figure.subplots()
    bars = axes.barh(shares.index, 100 * shares.to_numpy(), color=colour(0))
    axes.bar_label(bars, fmt="%.1f%%", padding=3)
    axes.set(xlim=(0, 108), xlabel="share of variance (%)")
    axes.invert_yaxis()
    return figure
