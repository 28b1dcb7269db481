"""The studies' figures. Each takes a table whose index is the x axis and whose columns are the series."""

import textwrap
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from eegx.report.style import GREY, TEST_LABELS, class_colours, colour, mark_figure, new_figure, short, styled
from eegx.studies._study import Study, in_plain_words

SOUND, PUBLISHED, SHUFFLED = THREE_WAYS = ("Sound", "As published", "As published, labels shuffled")
_COLUMNS = "Both as-published columns have test access: labels. Chance is that of the leak-free form."


def _axes(table: pd.DataFrame, width: float) -> tuple[Figure, Axes]:
    figure = new_figure(min(9.2, max(6.2, width)), 3.6, {})
    axes = figure.subplots()
    axes.set_xlabel(str(table.index.name or ""))
    axes.grid(axis="y", color="#e6e9ee")
    axes.set_axisbelow(True)
    return figure, axes


def _name_categories(figure: Figure, axes: Axes, names: Sequence[object]) -> None:
    texts = [short(name, 40) for name in names]
    if len(texts) <= 8:
        width = 80 // len(texts)
        texts = [textwrap.fill(text, width, break_long_words=False) for text in texts]
    if len(texts) > 8 and sum(len(text) + 2 for text in texts) > 85:
        figure.set_figheight(figure.get_figheight() + 0.045 * max(map(len, texts)))
        axes.set_xticks(range(len(texts)), texts, rotation=35, ha="right", rotation_mode="anchor")
    else:
        axes.set_xticks(range(len(texts)), texts)


def _finish(figure: Figure, axes: Axes, label: str, chance: float | None) -> Figure:
    axes.set_ylabel(label)
    if chance is not None:
        axes.axhline(chance, color=GREY, linestyle="--", linewidth=1, label="chance")
        axes.set_ylim(0, 1.03)
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    if len(labels := axes.get_legend_handles_labels()[1]) > 1:
        figure.legend(loc="outside lower center", ncols=min(len(labels), 5))
    return figure


@styled
def plot_bars(table: pd.DataFrame, *, chance: float | None = None, label: str = "Accuracy") -> Figure:
    """Groups of bars. With `chance`, the values are accuracies."""
    figure, axes = _axes(table, 1.5 + 0.22 * len(table) * (1 + table.shape[1]))
    width = 0.8 / table.shape[1]
    for index, (name, values) in enumerate(table.items()):
        places = np.arange(len(table)) - 0.4 + (index + 0.5) * width
        axes.bar(places, values.astype(float), width, color=colour(index), label=in_plain_words(str(name)))
    _name_categories(figure, axes, table.index)
    return _finish(figure, axes, label, chance)


@styled
def plot_lines(
    table: pd.DataFrame, *, chance: float | None = None, label: str = "Accuracy", classes: Sequence[str] = ()
) -> Figure:
    """A line for each column. With `chance`, the values are accuracies. `classes` keep their colours."""
    colours = class_colours(classes)
    figure, axes = _axes(table, 0)
    for index, (name, values) in enumerate(table.items()):
        style, shade = ".-" if len(table) <= 50 else "-", colours.get(str(name), colour(index))
        axes.plot(table.index, values, style, color=shade, label=str(name))
    return _finish(figure, axes, label, chance)


@styled
def plot_boxes(table: pd.DataFrame, *, chance: float) -> Figure:
    """A box, and a dot for each value, for each row of accuracies."""
    figure, axes = _axes(table, 1.5 + 0.5 * len(table))
    rows = [row[~np.isnan(row)] for row in table.to_numpy(dtype=float)]
    axes.boxplot(rows, positions=range(len(rows)), widths=0.55, showfliers=False, medianprops={"color": "k"})
    for place, row in enumerate(rows):
        axes.plot(place + np.linspace(-0.15, 0.15, len(row) + 2)[1:-1], row, ".", color=colour(0))
    _name_categories(figure, axes, table.index)
    return _finish(figure, axes, "Accuracy", chance)


def mark_test_labels(figure: Figure, series: str = "") -> Figure:
    return mark_figure(figure, [f"{TEST_LABELS}: {series}" if series else TEST_LABELS])


def mark_simulated(figure: Figure, what: str) -> Figure:
    return mark_figure(figure, [f"SIMULATED {what}"])


def plot_three_ways(table: pd.DataFrame) -> Figure:
    figure = plot_bars(table[list(THREE_WAYS)], chance=table["Chance"].mean())
    return mark_test_labels(figure, "both as-published series")


def add_three_ways(study: Study, key: str, table: pd.DataFrame, caption: str, *, drawn: bool = True) -> None:
    """Add a table that has the columns `THREE_WAYS` and Chance, and draw it."""
    shares = [name for name in table if table[name].dtype.kind == "f"]
    study.table(key, table, f"{caption} {_COLUMNS}", shares=shares)
    if drawn:
        study.page.figure(plot_three_ways(table), caption)
