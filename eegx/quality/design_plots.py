"""Plots of an experiment's trials: their lengths, classes and order."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from eegx.quality.axes import grid_height, label_ticks, new_axes
from eegx.quality.trials import check_measures
from eegx.report.style import GREY, class_colours, short, styled

_NO_LABEL = "(no label)"


def trial_table(measures: xr.Dataset) -> pd.DataFrame:
    check_measures(measures)
    names = ("subject", "session", "trial", "label", "order", "seconds")
    return pd.DataFrame({name: measures[name].to_numpy() for name in names})


def _trials_and_colours(measures: xr.Dataset) -> tuple[pd.DataFrame, dict[str, str]]:
    trials = trial_table(measures)
    labels = set(trials["label"])
    colours = class_colours(labels - {""}) | ({_NO_LABEL: GREY} if "" in labels else {})
    return trials.replace({"label": {"": _NO_LABEL}}), colours


def _add_legend(axes: Axes, colours: dict[str, str]) -> Figure:
    patches = [Patch(color=colour, label=short(name)) for name, colour in list(colours.items())[:24]]
    axes.figure.legend(handles=patches, loc="outside right upper", fontsize=8, ncols=1 + len(patches) // 13)
    return axes.figure  # type: ignore[return-value]


@styled
def plot_trial_lengths(measures: xr.Dataset) -> Figure:
    """The length of every trial, by class. Where classes differ in length, so do their numbers of windows."""
    trials, colours = _trials_and_colours(measures)
    axes = new_axes(measures, min(7.0, 0.9 + 0.25 * len(colours)))
    for place, (name, colour) in enumerate(colours.items()):
        lengths = trials.loc[trials["label"] == name, "seconds"].value_counts()
        sizes = 12 + 80 * np.sqrt(lengths.to_numpy() / max(1, lengths.sum()))
        axes.scatter(
            lengths.index, np.full(len(lengths), place), sizes, color=colour, alpha=0.7, linewidths=0
        )
    label_ticks(axes.yaxis, list(colours))
    longest = np.nan_to_num(trials["seconds"].max(), nan=1)
    axes.set(xlabel="Trial length, s", xlim=(0, 1.05 * longest), ylim=(len(colours) - 0.5, -0.5))
    return axes.figure  # type: ignore[return-value]


@styled
def plot_class_balance(measures: xr.Dataset) -> Figure:
    """The number of trials of each class that each subject has."""
    trials, colours = _trials_and_colours(measures)
    counts = pd.crosstab(trials["subject"], trials["label"]).loc[trials["subject"].unique(), list(colours)]
    axes, bottoms = new_axes(measures, 2.6), counts.cumsum(axis=1) - counts
    for name, colour in colours.items():
        width = min(0.85, 0.15 * len(counts))
        axes.bar(range(len(counts)), counts[name], width, bottoms[name], color=colour)
    label_ticks(axes.xaxis, counts.index)
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="Subject", ylabel="Trials", xlim=(-0.6, len(counts) - 0.4))
    return _add_legend(axes, colours)


def is_order_known(measures: xr.Dataset) -> bool:
    return bool(measures["order"].notnull().all())


@styled
def plot_class_order(measures: xr.Dataset) -> Figure:
    """Each session's classes in the order shown, or by trial number where that order is unknown."""
    trials, colours = _trials_and_colours(measures)
    key = "order" if is_order_known(measures) else "trial"
    has_sessions = trials["session"].nunique() > 1
    rows, names = pd.factorize(
        trials["subject"] + " · " + trials["session"] if has_sessions else trials["subject"]
    )
    columns, places = pd.factorize(trials[key], sort=True)
    image = np.ones((len(names), len(places), 3))
    image[rows, columns] = [to_rgb(colours[label]) for label in trials["label"]]
    axes = new_axes(measures, max(grid_height(len(names)) * 0.8, 0.4 + 0.2 * min(12, len(colours))))
    axes.imshow(image, aspect="auto", interpolation="nearest")
    label_ticks(axes.yaxis, names, 40)
    label_ticks(axes.xaxis, [f"{place:g}" if key == "order" else place for place in places], 20)
    axes.set_xlabel("Place in the order shown" if key == "order" else "Trial number")
    axes.set_ylabel("Subject · session" if has_sessions else "Subject")
    return _add_legend(axes, colours)
