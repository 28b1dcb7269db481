"""Figures of the results of `eegx.evaluate` and `eegx.audit`."""

import math

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from eegx._utils.arrays import ratio_or_nan
from eegx._utils.checks import check_known
from eegx.errors import EegxError
from eegx.evaluation.results import with_model_dim
from eegx.report.style import GREY, colour, new_figure, short, styled
from eegx.report.verdicts import TITLES, control_table
from eegx.report.wording import percent

_MAX_LABELS, _MAX_DOTS = 60, 200


def _check_results(
    results: xr.Dataset, variable: str, remedy: str = "Pass what eegx.evaluate returns."
) -> xr.Dataset:
    if not isinstance(results, xr.Dataset) or variable not in results:
        raise EegxError(f"These results have no `{variable}`. {remedy}")
    return with_model_dim(results)


def _names(results: xr.Dataset) -> list[str]:
    return [short(name) for name in results["model"].to_numpy()]


def _accuracy_axis(axes: Axes) -> None:
    axes.set(ylim=(-0.02, 1.03), ylabel="Accuracy")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(axis="y", color="#e6e9ee")
    axes.set_axisbelow(True)


def _legend(figure: Figure, axes: Axes) -> None:
    handles = [*axes.lines, *axes.collections, *axes.patches]
    shown = {label: handle for handle in handles if (label := handle.get_gid())}
    figure.legend(shown.values(), shown, loc="outside lower center", ncols=min(len(shown), 4))


def _window_accuracy(scores: xr.DataArray) -> np.ndarray:
    return scores.sel(level="window", metric="accuracy").to_numpy()


@styled
def plot_subjects(results: xr.Dataset) -> Figure:
    """Each subject's accuracy, for each model, beside that subject's majority baseline."""
    results = _check_results(results, "subject_score")
    subjects = [short(name) for name in results["subject"].to_numpy()]
    places, names = np.arange(len(subjects)), _names(results)
    width = min(9.2, max(5.5, 2 + 0.45 * len(subjects)))
    upright = (max(map(len, subjects)) + 1) * len(subjects) > 11 * (width - 1)
    figure = new_figure(width, 3.3 + 0.6 * upright, results.attrs)
    axes = figure.subplots()
    axes.hlines(results["subject_chance"], places - 0.45, places + 0.45, color=GREY, gid="chance")
    for index, scores in enumerate(_window_accuracy(results["subject_score"])):
        shift = 0.6 * ((index + 0.5) / len(names) - 0.5)
        marker = "osD^vP"[index % 6]
        axes.plot(places + shift, scores, marker, color=colour(index), markersize=5.5, gid=names[index])
    stride = math.ceil(len(subjects) / _MAX_LABELS)
    axes.set_xticks(places[::stride], subjects[::stride], rotation=90 * upright)
    axes.set(xlabel="Test subject", xlim=(-0.7, len(subjects) - 0.3))
    _accuracy_axis(axes)
    _legend(figure, axes)
    return figure


def _write_shares(axes: Axes, shares: np.ndarray, counts: np.ndarray) -> None:
    for (row, column), share in np.ndenumerate(shares):
        text = "–" if np.isnan(share) else f"{share:.0%}\n{counts[row, column]:,}"
        axes.text(
            column, row, text, ha="center", va="center", color="white" if share > 0.6 else "black", size=8.5
        )


@styled
def plot_confusion(results: xr.Dataset, level: str = "window") -> Figure:
    """Each model's confusion matrix over ``"window"`` or ``"trial"``, in shares of the true class."""
    results = _check_results(results, "confusion")
    check_known("level", results.indexes["level"], level)
    classes, names = [short(name, 16) for name in results["label"].to_numpy()], _names(results)
    side = min(8.0, 1.8 + 0.55 * len(classes))
    across = max(1, min(len(names), int(9.5 // side)))
    down = math.ceil(len(names) / across)
    figure = new_figure(max(side * across, 3.6), side * down, results.attrs)
    for index, counts in enumerate(results["confusion"].sel(level=level).to_numpy()):
        axes = figure.add_subplot(down, across, index + 1)
        shares = ratio_or_nan(counts, counts.sum(axis=1, keepdims=True))
        axes.imshow(shares, cmap="Blues", vmin=0, vmax=1, aspect="auto")
        if len(classes) <= 12:
            _write_shares(axes, shares, counts)
        axes.set_xticks(range(len(classes)), classes, rotation=30, ha="right", rotation_mode="anchor")
        axes.set_yticks(range(len(classes)), classes)
        axes.set(xlabel="Predicted", ylabel="True", title=names[index])
        axes.spines[:].set_visible(False)
    return figure


@styled
def plot_comparison(results: xr.Dataset) -> Figure:
    """The models side by side: a line for each subject, and the mean with its 95 % interval."""
    results = _check_results(results, "subject_score")
    names = _names(results)
    figure = new_figure(min(9.2, max(5, 2 + 1.2 * len(names))), 3.5, results.attrs)
    axes = figure.subplots()
    axes.plot(
        _window_accuracy(results["subject_score"]), ".-", color="#c3c9d2", linewidth=0.8, gid="one subject"
    )
    axes.axhline(results["chance"].item(), color=GREY, linestyle="--", gid="chance")
    means, lows, highs = (_window_accuracy(results[name]) for name in ("score", "score_low", "score_high"))
    for index, mean in enumerate(means):
        axes.plot([index, index], [lows[index], highs[index]], color=colour(index), linewidth=2.5)
        axes.plot(index, mean, "o", color=colour(index), markersize=8)
    access = results["test_access"].to_numpy()
    axes.set_xticks(
        range(len(names)), [f"{name}\n({level})" for name, level in zip(names, access, strict=True)]
    )
    axes.set(xlim=(-0.4, len(names) - 0.6), xlabel="Model (test access)")
    _accuracy_axis(axes)
    # On the whole scale, the intervals of low scores would hide behind their dots.
    axes.set_ylim(top=min(1.03, axes.dataLim.ymax + 0.05))
    _legend(figure, axes)
    return figure


@styled
def plot_learning_curve(results: xr.Dataset) -> Figure:
    """Accuracy against the number of training subjects: the mean over folds, and their middle half."""
    results = _check_results(results, "learning_curve", "Evaluate with a LearningCurve as the split.")
    figure = new_figure(6.2, 3.4, results.attrs)
    axes, sizes = figure.subplots(), results["train_size"].to_numpy()
    for index, (name, curve) in enumerate(
        zip(_names(results), results["learning_curve"].to_numpy(), strict=True)
    ):
        axes.plot(sizes, np.nanmean(curve, axis=1), "o-", color=colour(index), gid=name)
        low, high = np.nanquantile(curve, [0.25, 0.75], axis=1)
        axes.fill_between(sizes, low, high, color=colour(index), alpha=0.13, linewidth=0)
    axes.axhline(results["chance"].item(), color=GREY, linestyle="--", gid="chance")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_xlabel("Training subjects")
    _accuracy_axis(axes)
    _legend(figure, axes)
    return figure


def _draw_audit(axes: Axes, model: xr.Dataset, ink: str) -> None:
    table, score = control_table(model), model.sel(level="window", metric="accuracy")
    nulls = {"shuffled-trials": "null_accuracy", "shuffled-stimuli": "null_stimuli_accuracy"}
    axes.axvline(model["chance"].item(), color=GREY, linestyle="--", linewidth=1, gid="chance")
    axes.axvline(model["accuracy"].item(), color=ink, linewidth=0.8, alpha=0.5)
    axes.barh(0, model["accuracy"].item(), 0.62, color=ink)
    axes.hlines(0, score["score_low"], score["score_high"], color="black", gid="95% confidence interval")
    labels = [percent(model["accuracy"].item())]
    for row, (name, control) in enumerate(table.iterrows(), 1):
        axes.barh(row, control["accuracy"], 0.62, color="#c3c9d2")
        if name in nulls:
            null = model[nulls[name]].to_numpy()[:_MAX_DOTS]
            rows = row + np.linspace(-0.22, 0.22, len(null))
            axes.plot(null, rows, ".", color="#2c3440", markersize=3, alpha=0.6, gid="one shuffle")
        else:
            axes.hlines(row, control["low"], control["high"], color="black")
        labels.append(percent(control["accuracy"]))
    for row, label in enumerate(labels):
        axes.annotate(
            label,
            (1.01, row),
            xycoords=axes.get_yaxis_transform(),
            va="center",
            weight="normal" if row else "bold",
        )
    axes.set_yticks(range(len(labels)), ["Score, with true labels", *(TITLES[name] for name in table.index)])
    axes.set(ylim=(len(labels) - 0.5, -0.5), title=short(model["model"].item(), 40))
    axes.tick_params(axis="y", length=0)
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))


@styled
def plot_audit(results: xr.Dataset) -> Figure:
    """Each model's accuracy beside that of each control."""
    results = _check_results(results, "null_accuracy", "Pass what eegx.audit returns.")
    models = [results.isel(model=index) for index in range(results.sizes["model"])]
    heights = [1 + len(control_table(model)) for model in models]
    figure = new_figure(7.6, 0.85 + sum(0.35 + 0.42 * rows for rows in heights), results.attrs)
    panels = figure.subplots(len(models), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    for index, (axes, model) in enumerate(zip(panels, models, strict=True)):
        _draw_audit(axes, model, colour(index))
    panels[-1].set(xlabel="Accuracy", xlim=(0, min(1.02, panels[-1].get_xlim()[1])))
    _legend(figure, panels[0])
    return figure
