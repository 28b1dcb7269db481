"""Where data came from and what was done to it.

Each data variable carries these attributes as well as the cube, because `cube.eeg` leaves the
cube's own attributes behind.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import xarray as xr

from eegx._version import __version__
from eegx.cube.schema import FORMAT

KEYS = ("dataset", "sfreq", "license", "redistributable", "citation", "simulated", "history")

Step = dict[str, Any]


def step(name: str, /, **parameters: Any) -> Step:
    """One entry of `history`. Parameters must be JSON values.

    A step that takes statistics across series passes `pooled_over`, the dimensions that it pooled.
    Evaluation reads that to tell whether a pipeline has seen the test side's signals.
    """
    return {"operation": name, **parameters, "eegx": __version__}


def inherit(source: xr.DataArray, done: Step) -> dict[str, Any]:
    """The provenance of an array computed from `source`."""
    attrs = {key: source.attrs[key] for key in KEYS if key in source.attrs}
    return {**attrs, "history": [*history(source.attrs), done]}


def history(attrs: Mapping[Any, Any]) -> list[Step]:
    steps = attrs.get("history", [])
    # Other tools write `history` as text, following the CF conventions.
    return [{"operation": "note", "text": steps}] if isinstance(steps, str) else list(steps)


def _merged_history(histories: Iterable[list[Step]]) -> list[Step]:
    """Each step once, or as often as one of the histories repeats it."""
    whole: list[Step] = []
    for steps in histories:
        for index, item in enumerate(steps):
            if steps[: index + 1].count(item) > whole.count(item):
                whole.append(item)
    return whole


def merge(sources: Sequence[Mapping[Any, Any]]) -> dict[str, Any]:
    """The provenance of data that has all these sources. A restriction on one holds for the whole."""

    def stated(key: str) -> list[Any]:
        return list(dict.fromkeys(attrs[key] for attrs in sources if attrs.get(key) not in (None, "")))

    def text(key: str, separator: str) -> str:
        return separator.join(
            dict.fromkeys(part for value in stated(key) for part in str(value).split(separator))
        )

    rates = stated("sfreq")
    return {
        "dataset": text("dataset", " + "),
        "sfreq": float(rates[0]) if len(rates) == 1 else None,
        "license": text("license", "; "),
        "redistributable": bool(stated("redistributable")) and all(stated("redistributable")),
        "citation": text("citation", "\n"),
        "simulated": any(stated("simulated")),
        "history": _merged_history(history(attrs) for attrs in sources),
    }


def _own_text(cube: xr.Dataset) -> dict[str, str]:
    return {key: cube.attrs[key] for key in ("dataset", "license", "citation") if cube.attrs.get(key)}


def gather(cube: xr.Dataset) -> dict[str, Any]:
    """The cube's attributes of provenance, completed from its variables."""
    variables = [variable.attrs for variable in cube.data_vars.values()]
    facts = merge([cube.attrs, *variables])
    # Text that the user set on the cube stands. The rate is the variables', which resampling keeps true.
    facts |= _own_text(cube)
    return {"eegx_format": FORMAT, **facts, "sfreq": merge(variables)["sfreq"] or facts["sfreq"]}


def copy_to_variables(cube: xr.Dataset) -> xr.Dataset:
    """Give each data variable the cube's provenance. It keeps its own rate, history and restrictions."""
    cube = cube.copy()
    shared = {key: cube.attrs[key] for key in KEYS if cube.attrs.get(key) is not None}
    for variable in cube.data_vars.values():
        marks = merge([cube.attrs, variable.attrs])
        attrs = {**shared, **variable.attrs, **_own_text(cube)}
        variable.attrs = attrs | {key: marks[key] for key in ("redistributable", "simulated") if key in attrs}
    return cube
