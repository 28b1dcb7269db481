"""Where data came from and what was done to it.

Each data variable carries these attributes as well as the cube, because `cube.eeg` leaves the
cube's own attributes behind.
"""

from collections.abc import Iterable, Mapping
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


def inherited(source: xr.DataArray, done: Step) -> dict[str, Any]:
    """The provenance of an array computed from `source`."""
    attrs = {key: source.attrs[key] for key in KEYS if key in source.attrs}
    return {**attrs, "history": [*history(source.attrs), done]}


def history(attrs: Mapping[Any, Any]) -> list[Step]:
    steps = attrs.get("history", [])
    # Other tools write `history` as text, following the CF conventions.
    return [{"operation": "note", "text": steps}] if isinstance(steps, str) else list(steps)


def _merged_history(histories: Iterable[list[Step]]) -> list[Step]:
    merged: list[Step] = []
    for steps in histories:
        known = iter(merged.copy())
        for index, item in enumerate(steps):
            if item not in known:
                merged.extend(steps[index:])
                break
    return merged


def gathered(cube: xr.Dataset) -> dict[str, Any]:
    """The cube's provenance, completed from its variables. A restriction anywhere holds for the whole."""
    sources = [cube.attrs, *(variable.attrs for variable in cube.data_vars.values())]

    def stated(key: str) -> list[Any]:
        return list(dict.fromkeys(attrs[key] for attrs in sources if key in attrs))

    def text(key: str, separator: str) -> str:
        return cube.attrs[key] if key in cube.attrs else separator.join(map(str, stated(key)))

    # Variables come first here: resampling changes a variable's rate, and not the cube's attribute.
    rates = [attrs["sfreq"] for attrs in [*sources[1:], cube.attrs] if attrs.get("sfreq") is not None]
    return {
        "eegx_format": FORMAT,
        "dataset": text("dataset", " + "),
        "sfreq": float(rates[0]) if rates else None,
        "license": text("license", "; "),
        "redistributable": bool(stated("redistributable")) and all(stated("redistributable")),
        "citation": text("citation", "\n"),
        "simulated": any(stated("simulated")),
        "history": _merged_history(history(attrs) for attrs in sources),
    }


def handed_down(cube: xr.Dataset) -> xr.Dataset:
    """Give each data variable the provenance that it lacks and the cube has."""
    cube = cube.copy()
    shared = {key: cube.attrs[key] for key in KEYS if cube.attrs.get(key) is not None}
    for variable in cube.data_vars.values():
        variable.attrs = {**shared, **variable.attrs}
    return cube
