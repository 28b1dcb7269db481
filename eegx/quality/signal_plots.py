"""Plots of what `measure` found in the signals or features."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from eegx._utils.checks import check_known
from eegx.errors import EegxError
from eegx.quality.axes import WIDTH, grid_height, label_ticks, new_axes
from eegx.quality.outliers import find_outliers
from eegx.quality.trials import check_measures, summarize_by
from eegx.report.style import COLOURS, GREY, class_colours, new_figure, short, styled

_MAX_NAMED = 6


def _draw_spectra(axes: Axes, table: pd.DataFrame, colours: dict[str, Any], is_numeric: bool) -> None:
    places = table.columns.to_numpy() if is_numeric else np.arange(table.shape[1])
    marker = "" if is_numeric else "o"
    for name, row in table.iterrows():
        if name in colours:
            axes.plot(places, row, color=colours[str(name)], label=short(name), marker=marker, markersize=3)
        else:
            axes.plot(
                places, row, color=GREY, alpha=0.3, linewidth=0.8, marker=marker, markersize=2, zorder=1
            )
    if is_numeric:
        axes.set_xlabel("Frequency, Hz")
    else:
        label_ticks(axes.xaxis, table.columns, 16)


@styled
def plot_spectra(measures: xr.Dataset, by: str = "subject") -> Figure:
    """The median spectrum of each subject or class. For features, it is the value in each band.

    Parameters
    ----------
    measures
        What `measure` returned.
    by
        ``"subject"`` names the outlying subjects. ``"label"`` also shows how the classes differ within
        subjects.
    """
    check_measures(measures)
    check_known("grouping", ["subject", "label"], by)
    spectra, is_numeric = measures["spectrum"], "frequency" in measures.dims
    figure = new_figure(WIDTH, 3.3, measures.attrs)
    if by == "subject":
        table, axes = summarize_by(spectra, "subject"), figure.add_subplot()
        named = table.index if len(table) <= _MAX_NAMED else find_outliers(measures)["subject"].unique()
        _draw_spectra(axes, table, dict(zip(named[:_MAX_NAMED], COLOURS, strict=False)), is_numeric)
    else:
        by_class = summarize_by(spectra, ["subject", "label"]).drop("", level="label", errors="ignore")
        within = by_class - by_class.groupby("subject").transform("mean")
        axes, beside = figure.subplots(1, 2)
        colours = class_colours(by_class.index.unique("label"))
        _draw_spectra(axes, by_class.groupby("label").median(), colours, is_numeric)
        _draw_spectra(beside, within.groupby("label").median(), colours, is_numeric)
        beside.axhline(0, color=GREY, linewidth=0.8)
        beside.set_ylabel("Difference from the subject's mean")
    axes.set_ylabel(measures.attrs["spectrum"])
    if (named_lines := axes.get_legend_handles_labels())[0]:
        figure.legend(
            *named_lines, loc="outside right center", title="Subject" if by == "subject" else "Class"
        )
    return figure


@styled
def plot_line_noise(measures: xr.Dataset) -> Figure:
    """How far each subject's spectrum rises above its surroundings at the mains frequency."""
    axes = new_axes(measures, 2.4)
    if "line_noise" not in measures:
        raise EegxError("This cube has no spectrum around 50 or 60 Hz. Measure the signal, or its `psd`.")
    heights = summarize_by(measures["line_noise"], "subject")[0]
    axes.bar(range(len(heights)), heights, color=COLOURS[0], width=min(0.8, 0.1 * len(heights)))
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.set(xlabel="Subject", ylabel=f"Peak at {measures.attrs['mains']} Hz, dB")
    axes.set(xlim=(-0.6, len(heights) - 0.4), ylim=(min(-3, heights.min() - 1), max(10, heights.max() + 1)))
    label_ticks(axes.xaxis, heights.index)
    return axes.figure  # type: ignore[return-value]


def _grid_axes(measures: xr.Dataset, table: pd.DataFrame) -> Axes:
    axes = new_axes(measures, grid_height(table.shape[1]))
    label_ticks(axes.xaxis, table.index)
    label_ticks(axes.yaxis, table.columns)
    axes.set(xlabel="Subject", xlim=(-0.5, len(table) - 0.5), ylim=(table.shape[1] - 0.5, -0.5))
    return axes


@styled
def plot_amplitude(measures: xr.Dataset) -> Figure:
    """The median amplitude by subject and channel. A flat or missing channel is white."""
    check_measures(measures)
    table = summarize_by(measures["amplitude"].where(~measures["flat"]), "subject")
    axes, values = _grid_axes(measures, table), table.to_numpy().T
    known = values[np.isfinite(values)]
    low, high = np.quantile(known, [0.002, 0.998]) if known.size else (1, 10)
    scale = LogNorm(low, max(high, 2 * low)) if measures.attrs["is_signal"] else Normalize(low, high)
    image = axes.imshow(values, aspect="auto", norm=scale, cmap="viridis", interpolation="nearest")
    bar = axes.figure.colorbar(image, label=measures.attrs["amplitude"], aspect=30, pad=0.01, format="%.3g")
    if measures.attrs["is_signal"]:
        bar.set_ticks(np.geomspace(scale.vmin or 1, scale.vmax or 1, 5).tolist())
        bar.minorticks_off()
    return axes.figure  # type: ignore[return-value]


@styled
def plot_bad_channels(measures: xr.Dataset) -> Figure:
    """The share of each subject's trials in which a channel is noisy, and a cross where it is mostly flat."""
    check_measures(measures)
    noisy, flat = (summarize_by(measures[name], "subject", "mean") for name in ("noisy", "flat"))
    axes = _grid_axes(measures, noisy)
    shares = 100 * (noisy + flat).to_numpy().T
    image = axes.imshow(shares, aspect="auto", vmin=0, vmax=100, cmap="Oranges", interpolation="nearest")
    axes.plot(*np.nonzero(flat.to_numpy() >= 0.5), "x", color="white", markeredgewidth=1.5)
    axes.figure.colorbar(image, label="Trials, %", aspect=30, pad=0.01)
    return axes.figure  # type: ignore[return-value]
