"""Where data came from and what was done to it.

Each data variable carries these attributes as well as the cube, because `cube.eeg` leaves the
cube's own attributes behind.
"""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import xarray as xr

from eegx._version import __version__
from eegx.cube import seals, timing
from eegx.cube.schema import FORMAT, Labelled
from eegx.errors import EegxError

KEYS = ("dataset", "sfreq", "license", "redistributable", "citation", "simulated", "history")

# A variable has this attribute once its history is incomplete. It says why, and is never removed.
GAP = "history_gap"
# Steps that bring values in and do nothing to them.
SOURCES = ("convert", "simulate", "from_array", "from_mne", "combine")

Step = dict[str, Any]


def step(name: str, /, **parameters: Any) -> Step:
    """Describe an operation for a cube's ``history``.

    Parameters
    ----------
    name
        The operation's name, as reports show it.
    **parameters
        Its settings: text, numbers, booleans, None, or lists and dicts of them. Two cubes' features are
        evaluated together only if these agree. An operation that takes a statistic across series must pass
        ``pooled_over``, the list of dimensions that it pools. Evaluation derives ``test_access`` from it.

    Returns
    -------
    dict
        ``operation``, the parameters, and the version of ``eegx``.

    Examples
    --------
    >>> from eegx.cube.provenance import step
    >>> step("line_length", lag=2)["operation"]
    'line_length'
    """
    if not isinstance(name, str) or not name:
        raise EegxError(f"A step's name is {name!r}. Give the operation's name as text.")
    return {"operation": name, **parameters, "eegx": __version__}


def inherit(source: xr.DataArray, done: Step) -> dict[str, Any]:
    """The provenance of an array computed from `source`. Pass the finished array through `seal`."""
    attrs = {key: source.attrs[key] for key in KEYS if key in source.attrs}
    gap = find_gap(source)
    return {**attrs, "history": [*history(source.attrs), done]} | ({GAP: gap} if gap else {})


def _steps_key(attrs: Mapping[Any, Any]) -> str:
    """Equal for arrays that went through the same steps, whichever recordings they began as."""
    steps = [entry | {"eegx": None} for entry in history(attrs) if entry.get("operation") not in SOURCES]
    return json.dumps(steps, default=str)


def find_gap(array: xr.DataArray) -> str | None:
    """Why the array's history may be incomplete, or None if eegx knows all that was done to it."""
    if GAP in array.attrs:
        return str(array.attrs[GAP])
    if not (steps := history(array.attrs)):
        return "the values came with no history"
    if seals.is_intact(array, _steps_key(array.attrs)):
        return None
    return f"the values were changed outside eegx after the step {steps[-1].get('operation')}"


def _replace_variables(data: Labelled, change: Callable[[xr.DataArray], xr.Variable]) -> Labelled:
    if isinstance(data, xr.Dataset):
        return data.assign({name: change(array) for name, array in data.data_vars.items()})
    variable = change(data)
    array = data.copy(deep=False, data=variable.data)
    array.attrs, array.encoding = variable.attrs, variable.encoding
    return array


def seal(data: Labelled) -> Labelled:
    """Vouch that each variable's history says all that was done to its values. A gap stays a gap."""

    def sealed(array: xr.DataArray) -> xr.Variable:
        if GAP in array.attrs or not history(array.attrs):
            return array.variable
        return seals.attach_seal(array, _steps_key(array.attrs))

    return _replace_variables(timing.pin_time(data), sealed)


def mark_gaps(data: Labelled) -> Labelled:
    """Write into the attributes what only memory knows, before values are stored or rearranged."""

    def marked(array: xr.DataArray) -> xr.Variable:
        variable = array.variable.copy(deep=False)
        if gap := find_gap(array):
            variable.attrs[GAP] = gap
        return variable

    return _replace_variables(timing.follow_time(data), marked)


def history(attrs: Mapping[Any, Any]) -> list[Step]:
    steps = attrs.get("history", [])
    # Other tools write `history` as text, following the CF conventions.
    steps = steps if isinstance(steps, list | tuple) else [steps]
    return [
        entry if isinstance(entry, dict) else {"operation": "note", "text": str(entry)} for entry in steps
    ]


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
    } | ({GAP: stated(GAP)[0]} if stated(GAP) else {})


def _stated_text(cube: xr.Dataset) -> dict[str, str]:
    return {key: cube.attrs[key] for key in ("dataset", "license", "citation") if cube.attrs.get(key)}


def gather(cube: xr.Dataset) -> dict[str, Any]:
    """The cube's attributes of provenance, completed from its variables."""
    variables = [variable.attrs for variable in cube.data_vars.values()]
    facts = merge([cube.attrs, *variables])
    facts.pop(GAP, None)
    # Text that the user set on the cube stands. The rate is the variables', which resampling keeps true.
    facts |= _stated_text(cube)
    return {"eegx_format": FORMAT, **facts, "sfreq": merge(variables)["sfreq"] or facts["sfreq"]}


def copy_to_variables(cube: xr.Dataset) -> xr.Dataset:
    """Give each data variable the cube's provenance. It keeps its own rate, history and restrictions."""
    cube = cube.copy()
    shared = {key: cube.attrs[key] for key in KEYS if cube.attrs.get(key) is not None}
    for variable in cube.data_vars.values():
        marks = merge([cube.attrs, variable.attrs])
        attrs = {**shared, **variable.attrs, **_stated_text(cube)}
        variable.attrs = attrs | {key: marks[key] for key in ("redistributable", "simulated") if key in attrs}
    return cube
