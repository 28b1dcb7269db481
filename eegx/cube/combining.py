"""Joining cubes by the names on their axes."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr

from eegx._utils.checks import check_known
from eegx.cube import provenance
from eegx.cube.alignment import align_to_axes
from eegx.cube.layout import is_padded
from eegx.cube.schema import COLUMN_DIMS, TRIAL_DIMS, natural_key, strings, with_trial_dims
from eegx.errors import EegxError, listing, warn

Named = dict[str, xr.Dataset]

_FEATURE_DIMS = (*COLUMN_DIMS, "parameter", "statistic", "moment")


def single_labels(cube: xr.Dataset) -> dict[str, str]:
    """What a selection such as `sel(band="alpha")` chose. It leaves no axis to match cubes by."""
    return {
        str(name): str(coordinate.to_numpy())
        for name, coordinate in cube.coords.items()
        if not coordinate.ndim and str(name).split("_")[-1] in _FEATURE_DIMS
    }


def selection_note(left: Mapping[str, str], right: Mapping[str, str]) -> str | None:
    """A warning if two cubes' `single_labels` differ."""
    for name, label in left.items():
        if right.get(name, label) != label:
            return (
                f"One cube holds the {name} {label} and another the {name} {right[name]}, and they are taken "
                f"for the same. Select one {name} in both, or drop the coordinate if this is meant."
            )
    return None


def _name_cubes(cubes: Sequence[xr.Dataset] | Mapping[str, xr.Dataset], dim: str) -> Named:
    given = cubes.values() if isinstance(cubes, Mapping) else cubes
    members = list(given) if isinstance(given, Iterable) and not isinstance(cubes, xr.DataArray) else []
    if not members or not all(isinstance(cube, xr.Dataset) for cube in members):
        raise EegxError(
            "combine takes a list of cubes, as eegx.open returns them, or a dict of them by name."
        )
    members = [with_trial_dims(provenance.mark_gaps(provenance.copy_to_variables(cube))) for cube in members]
    if dim == "subject" and not all(dim in cube.indexes for cube in members):
        raise EegxError("A cube has no `subject` coordinate to append along. Add one, or use dim='dataset'.")
    if any("dataset" in cube.dims for cube in members):
        raise EegxError("A cube already has a `dataset` dimension. Combine all the datasets in one call.")
    if isinstance(cubes, Mapping):
        names = list(map(str, cubes))
    elif dim == "subject":
        names = [f"cube {number + 1}" for number in range(len(members))]
    else:
        names = [provenance.gather(cube)["dataset"] for cube in members]
    if "" in names or len(set(names)) < len(names):
        raise EegxError(
            f"The cubes are named {names}, which does not tell them apart. Pass a dict of them by name, "
            "or dim='subject' if they hold different subjects of one dataset."
        )
    return {
        name: cube.drop_vars("dataset", errors="ignore") for name, cube in zip(names, members, strict=True)
    }


def _keep_shared_variables(cubes: Named) -> Named:
    first = next(iter(cubes.values()))
    shared = [
        name
        for name, variable in first.data_vars.items()
        if all(name in cube and set(cube[name].dims) == set(variable.dims) for cube in cubes.values())
    ]
    if not shared:
        contents = "; ".join(f"{name}: {listing(cube.data_vars)}" for name, cube in cubes.items())
        raise EegxError(f"The cubes share no variable ({contents}). Compute the same features for each.")
    for name in shared:
        if len({cube[name].attrs.get("units") for cube in cubes.values()} - {None}) > 1:
            raise EegxError(f"`{name}` has other units in each cube. Compute it in one way for all.")
    for name, cube in cubes.items():
        if dropped := [variable for variable in cube.data_vars if variable not in shared]:
            warn(f"Dropped from {name}, as not every cube has them: the variables {listing(dropped)}.")
    return {name: cube[shared] for name, cube in cubes.items()}


def _warn_of_different_processing(cubes: Named) -> None:
    def steps(cube: xr.Dataset) -> list[dict[str, Any]]:
        history = provenance.gather(cube)["history"]
        return [step | {"eegx": None} for step in history if step.get("operation") not in provenance.SOURCES]

    histories = [steps(cube) for cube in cubes.values()]
    if uneven := {
        step.get("operation")
        for history in histories
        for step in history
        if any(step not in other for other in histories)
    }:
        warn(f"The cubes were not processed alike: they differ in {listing(sorted(map(str, uneven)))}.")
    first, *others = map(single_labels, cubes.values())
    for labels in others:
        if note := selection_note(first, labels):
            warn(note)


def _common_axis(dim: Hashable, cubes: Named) -> np.ndarray:
    axes = {name: cube[dim].to_numpy() for name, cube in cubes.items()}
    first = next(iter(axes.values()))
    if dim == "trial":
        return np.unique(np.concatenate(list(axes.values())))
    if dim in TRIAL_DIMS:
        return strings(sorted({label for axis in axes.values() for label in axis}, key=natural_key))
    if is_padded(dim):
        longest = max(axes.values(), key=len)
        if not all(np.allclose(axis, longest[: len(axis)], rtol=0, atol=1e-6) for axis in axes.values()):
            remedy = "Resample them to one rate" if "time" in str(dim) else "Use the same settings for each"
            raise EegxError(f"The `{dim}` axes of {listing(cubes)} have different steps or starts. {remedy}.")
        return longest
    shared = [label for label in first if all(label in axis for axis in axes.values())]
    if not shared and dim == "channel":
        raise EegxError(f"{listing(cubes)} share no channel name. Rename the channels that are the same.")
    for name, axis in axes.items():
        if dim != "other_channel" and (dropped := [label for label in axis if label not in shared]):
            warn(f"Dropped from {name}, as not every cube has them: {dim} {listing(dropped, 70)}.")
    return np.array(shared, dtype=first.dtype)


def _fill_coordinates(cubes: list[xr.Dataset]) -> list[xr.Dataset]:
    examples: dict[Hashable, xr.Variable] = {}
    for cube in cubes:
        for name, coordinate in cube.coords.items():
            example = examples.setdefault(name, coordinate.variable)
            if (example.dtype.kind in "OUT") != (coordinate.dtype.kind in "OUT"):
                raise EegxError(f"`{name}` is text in one cube and numbers in another. Convert or drop it.")

    def blank(cube: xr.Dataset, example: xr.Variable) -> xr.Variable:
        shape = [cube.sizes[dim] for dim in example.dims]
        is_text = example.dtype.kind in "OUT"
        return xr.Variable(
            example.dims, np.full(shape, "", dtype=object) if is_text else np.full(shape, np.nan)
        )

    return [
        cube.assign_coords(
            {name: blank(cube, example) for name, example in examples.items() if name not in cube.coords}
        )
        for cube in cubes
    ]


def _separate_recordings(cubes: Named) -> Named:
    """A recording's name is unique in a cube, so one that cubes share gets its cube's name before it."""
    recordings = {
        name: cube["recording"].variable
        for name, cube in cubes.items()
        if "recording" in cube.coords and cube["recording"].dtype.kind in "OUT"
    }
    uses = Counter(
        label for variable in recordings.values() for label in set(variable.to_numpy().flat) - {""}
    )
    separate = dict(cubes)
    for name, variable in recordings.items():
        labels = strings(
            f"{name}/{label}" if uses[label] > 1 else label for label in variable.to_numpy().flat
        )
        separate[name] = cubes[name].assign_coords(
            recording=variable.copy(data=labels.reshape(variable.shape))
        )
    return separate


def _check_appendable(cubes: Named, rates: list[float | None]) -> None:
    subjects = [subject for cube in cubes.values() for subject in cube["subject"].to_numpy()]
    if twice := sorted({subject for subject in subjects if subjects.count(subject) > 1}, key=natural_key):
        raise EegxError(
            f"More than one cube has subject {listing(twice)}. Drop or rename one, or use dim='dataset' "
            "if they are different people."
        )
    if len(set(rates)) > 1:
        raise EegxError(f"The cubes have the rates {listing(rates)} Hz. Resample, or use dim='dataset'.")


def combine(
    cubes: Sequence[xr.Dataset] | Mapping[str, xr.Dataset], *, dim: Literal["dataset", "subject"] = "dataset"
) -> xr.Dataset:
    """Join signal or feature cubes, lazily, matching channels and bands by name.

    Only the variables, channels and bands that every cube has are kept, and a warning names the rest.
    A subject, session or trial that one cube lacks is absent there.

    Parameters
    ----------
    cubes
        A list of cubes, or a dict that names them.
    dim
        ``"dataset"`` adds that dimension. ``"subject"`` appends different subjects of one dataset.

    Examples
    --------
    >>> import eegx
    >>> both = eegx.combine({"a": eegx.simulate(subjects=2), "b": eegx.simulate(subjects=3, seed=1)})
    >>> (both.n_samples > 0).any(["session", "trial"]).sum("subject").values.tolist()
    [2, 3]
    """
    check_known("dim", ["dataset", "subject"], dim)
    named = _separate_recordings(_keep_shared_variables(_name_cubes(cubes, dim)))
    facts = [provenance.gather(cube) for cube in named.values()]
    rates = [fact["sfreq"] for fact in facts]
    if dim == "subject":
        _check_appendable(named, rates)
    _warn_of_different_processing(named)
    first = next(iter(named.values()))
    axes = {name: _common_axis(name, named) for name in first.indexes}
    emptied = [name for name, axis in axes.items() if not len(axis)]
    common = {name: axis for name, axis in axes.items() if name != dim and name not in emptied}
    members = _fill_coordinates([align_to_axes(cube.drop_dims(emptied), common) for cube in named.values()])
    if not members[0].data_vars:
        raise EegxError(f"{listing(named)} share no {emptied[0]}. Compute the same features for each.")

    by_trial = [
        name
        for name, coordinate in members[0].coords.items()
        if name not in axes and set(coordinate.dims) & set(TRIAL_DIMS)
    ]
    if dim == "dataset":
        members = [
            cube.assign_coords(
                {name: cube[name].variable.set_dims([dim, *cube[name].dims]) for name in by_trial}
                | {dim: strings([label])}
            )
            for label, cube in zip(named, members, strict=True)
        ]
    joined = xr.concat(members, dim, data_vars="all", coords="different", compat="equals", join="exact")
    if dim == "subject":
        joined = align_to_axes(joined, {dim: axes[dim]})
    if len(set(rates)) > 1:
        joined = joined.assign_coords(sfreq=(dim, np.array(rates, dtype=float)))
        if "n_samples" in joined.coords:
            joined["n_samples"].attrs.pop("sfreq", None)

    done = provenance.step("combine", dim=dim, cubes=list(named))
    for name, variable in joined.data_vars.items():
        kept = {key: value for key, value in variable.attrs.items() if key not in provenance.KEYS}
        merged = provenance.merge([cube[name].attrs for cube in named.values()])
        variable.attrs = kept | merged | {"history": [*merged["history"], done]}
    joined.attrs = {}
    return provenance.seal(joined.assign_attrs(provenance.gather(joined)))
