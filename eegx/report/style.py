"""What every figure shares. Figures are made without pyplot, so they need no screen."""

import functools
import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, ParamSpec, TypeVar

import matplotlib
from matplotlib.figure import Figure

SIMULATED = "SIMULATED data"
OVERLAP = "LEAKS: trials on both sides of the split"
SHARED_SIGNAL = "LEAKS: the same signal in the training and test sets"
TEST_LABELS = "USES THE TEST LABELS"
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#444444")
_CLASS_COLOURS = (*COLOURS, "#882255", "#999933", "#332288", "#44aa99", "#8c564b", "#f0e442", "#aa4499")
GREY = "#535e6e"

_SETTINGS: Any = {
    # A dollar sign in a class's name must not start a formula.
    "text.parse_math": False,
    "text.usetex": False,
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def styled(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    @functools.wraps(function)
    def run(*arguments: Arguments.args, **named: Arguments.kwargs) -> Result:
        with matplotlib.rc_context(_SETTINGS):
            return function(*arguments, **named)

    return run


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def class_colours(classes: Iterable[object]) -> dict[str, str]:
    """One colour per class, in the sorted order of the names, so that all figures of a page agree."""
    return dict(zip(sorted(set(map(str, classes))), itertools.cycle(_CLASS_COLOURS)))


def mark_figure(figure: Figure, marks: Sequence[str]) -> Figure:
    """Put the marks in the figure's title, where they stay when it is copied out of a report."""
    title = figure.get_suptitle()
    if lines := [mark for mark in marks if mark not in title]:
        figure.suptitle("\n".join(filter(None, [*lines, title])), color="#b3261e", weight="bold", size=9)
    return figure


def marks_of(attrs: Mapping[Any, Any]) -> list[str]:
    cheats = [name for name, model in attrs.get("models", {}).items() if model["test_access"] == "labels"]
    marks = [SIMULATED] if attrs.get("simulated") else []
    if attrs.get("trial_overlap"):
        return [*marks, OVERLAP]
    if any(finding.get("is_leak") for finding in attrs.get("findings", ())):
        return [*marks, SHARED_SIGNAL]
    return [*marks, f"{TEST_LABELS}: {', '.join(cheats)}"] if cheats else marks


def new_figure(width: float, height: float, attrs: Mapping[Any, Any]) -> Figure:
    marks = marks_of(attrs)
    return mark_figure(Figure((width, height + 0.17 * len(marks)), layout="constrained"), marks)


def short(text: object, most: int = 24) -> str:
    text = " ".join(str(text).split())
    return text if len(text) <= most else f"{text[: most - 1]}…"
