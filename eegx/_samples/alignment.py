"""Bringing the samples of several cubes together, by the names of their columns and classes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from eegx._samples.codes import qualify_subjects
from eegx._samples.rows import Samples, add_note, with_columns
from eegx._samples.streaming import stack_rows
from eegx.cube import provenance
from eegx.cube.combining import selection_note
from eegx.errors import EegxError, listing

# These describe the spectrum in hertz. Other features count in samples, or take in all up to half the rate.
_FREE_OF_RATE = {"differential_entropy", "covariance", "band_power", "band_share"}
_INCIDENTAL = {"eegx", "step", "pooled_over"}
_VALUES_UNCHANGED = {
    *provenance.SOURCES,
    "note",
    "unknown",
    "sample_windows",
    "reject_windows",
    "select_region",
}


def _stages(attrs: Mapping[str, Any], feature: str) -> tuple[list[str], list[dict[str, Any]]]:
    """The names of the steps that prepared the signal, and the steps that define the feature."""
    steps = [
        step for step in attrs["steps"].get(feature, []) if step.get("operation") not in _VALUES_UNCHANGED
    ]
    names = [str(step.get("operation")) for step in steps]
    start = next(
        (at for at, name in enumerate(names) if name in ("split_bands", "windows")), max(len(names) - 1, 0)
    )
    return names[:start], [
        {key: step[key] for key in step if key not in _INCIDENTAL} for step in steps[start:]
    ]


def depends_on_rate(attrs: Mapping[str, Any], feature: str) -> bool:
    steps = _stages(attrs, feature)[1]
    return not any(step["operation"] in _FREE_OF_RATE for step in steps) or any(
        step["operation"].startswith("ssa") or step.get("n_fft") or step.get("scale", "nats") != "nats"
        for step in steps
    )


def _same(key: str, left: Any, right: Any) -> bool:
    if key == "length" and left and right:
        return abs(left - right) <= 0.01 * left  # Lengths are rounded to whole samples.
    if isinstance(left, Mapping) and isinstance(right, Mapping):
        return all(left[name] == right[name] for name in left.keys() & right.keys())
    return bool(left == right)


def mismatch(feature: str, left: Mapping[str, Any], right: Mapping[str, Any]) -> str | None:
    """Why a feature of two cubes, given by their provenance, is not the same quantity."""
    first, second = _stages(left, feature)[1], _stages(right, feature)[1]
    names = [[str(step.get("operation")) for step in steps] for steps in (first, second)]
    if first and second:
        if names[0] != names[1]:
            return f"it comes from the steps {listing(names[0])} in one and {listing(names[1])} in the other"
        for name, left_step, right_step in zip(names[0], first, second, strict=True):
            for key in sorted(left_step.keys() | right_step.keys()):
                if not _same(key, left_step.get(key), right_step.get(key)):
                    values = left_step.get(key), right_step.get(key)
                    return f"`{name}` has {key} {values[0]} in one and {values[1]} in the other"
    rates = left.get("sfreq"), right.get("sfreq")
    if all(rates) and rates[0] != rates[1] and depends_on_rate(left, feature):
        return f"it depends on the rate, which is {rates[0]:g} Hz in one and {rates[1]:g} Hz in the other"
    return None


def preparation_note(feature: str, left: Mapping[str, Any], right: Mapping[str, Any]) -> str | None:
    steps = [_stages(attrs, feature)[0] for attrs in (left, right)]
    if steps[0] == steps[1]:
        return None
    first, second = (listing(names) or "nothing" for names in steps)
    return f"The cubes were preprocessed differently: {first} in one, {second} in the other."


def describe_columns(lost: pd.DataFrame, kept: pd.DataFrame) -> str:
    """Name lost columns by the channels, bands or features that went as a whole."""
    parts = []
    for dim in lost.columns.drop("other_channel", errors="ignore"):
        remaining = set(kept[dim].dropna()) if dim in kept else set()
        if gone := [value for value in lost[dim].dropna().unique() if value not in remaining]:
            parts.append(f"{dim} {listing(gone, 70)}")
    return "; ".join(parts) or listing(lost.index)


def _dataset_names(parts: Sequence[Samples]) -> list[str]:
    """Cubes of one name hold the same people, unless they are different simulations."""
    origins: dict[str, list[Any]] = {}
    names = []
    for part in parts:
        name = part.attrs["dataset"] or "unnamed"
        origin = part.attrs["history"][:1] if part.attrs["simulated"] else None
        known = origins.setdefault(name, [])
        if origin not in known:
            known.append(origin)
        names.append(f"{name}-{known.index(origin) + 1}" if known.index(origin) else name)
    return names


def _joined_attrs(parts: Sequence[Samples], names: Sequence[str]) -> dict[str, Any]:
    facts = provenance.merge(
        [part.attrs | {"dataset": name} for part, name in zip(parts, names, strict=True)]
    )
    rules = dict.fromkeys(filter(None, (part.attrs.get("rating_rule") for part in parts)))
    return {
        **parts[0].attrs,
        **facts,
        "rating_rule": "; ".join(rules),
        "steps_by_cube": [part.attrs["steps"] for part in parts],
        "notes": list(dict.fromkeys(note for part in parts for note in part.attrs["notes"])),
    }


def _shared_columns(parts: Sequence[Samples], names: Sequence[str]) -> tuple[pd.Index, list[str]]:
    first = parts[0]
    shared, notes, faults = first.columns.index, [], []
    for part, name in zip(parts[1:], names[1:], strict=True):
        shared = shared[shared.isin(part.columns.index)]
        if note := selection_note(first.attrs["selected"], part.attrs["selected"]):
            notes.append(note)
        for feature in first.columns.loc[shared, "feature"].unique():
            if fault := mismatch(feature, first.attrs, part.attrs):
                faults.append(f"`{feature}` differs between {names[0]} and {name}: {fault}.")
                shared = shared[(first.columns.loc[shared, "feature"] != feature).to_numpy()]
            elif note := preparation_note(feature, first.attrs, part.attrs):
                notes.append(note)
    if shared.empty:
        cause = " ".join(faults) or f"{listing(names)} have no feature and channel in common."
        raise EegxError(f"{cause} Compute the features of each cube with the same options and rate.")
    notes += [f"{fault} It was dropped." for fault in faults]
    for part, name in zip(parts, names, strict=True):
        kept = part.columns.loc[shared]
        lost = part.columns.drop(shared)
        lost = lost[
            [not any(fault.startswith(f"`{feature}`") for fault in faults) for feature in lost["feature"]]
        ]
        if len(lost):
            notes.append(f"Dropped from {name}, as another cube lacks them: {describe_columns(lost, kept)}.")
    return shared, list(dict.fromkeys(notes))


def join_samples(parts: Sequence[Samples]) -> Samples:
    """One table of samples, in the order given, with the columns that all share."""
    names = _dataset_names(parts)
    shared, notes = _shared_columns(parts, names)
    aligned = [with_columns(part, part.columns.index.get_indexer(shared)) for part in parts]
    tables = []
    for part, name in zip(parts, names, strict=True):
        table = part.coords if "dataset" in part.coords else part.coords.assign(dataset=name)
        if table["dataset"].nunique() > 1:
            bare = [
                str(subject).removeprefix(f"{dataset}/")
                for dataset, subject in table[["dataset", "subject"]].to_numpy()
            ]
            table = table.assign(subject=bare)
        tables.append(table[["dataset", *table.columns.drop("dataset")]])
    coords = pd.concat(tables, ignore_index=True)
    coords = coords.astype(dict.fromkeys(coords.select_dtypes(exclude=["number", "bool"]), "category"))
    samples = Samples(
        stack_rows([part.X for part in aligned]),
        np.concatenate([part.y for part in parts]),
        qualify_subjects(coords) if coords["dataset"].nunique() > 1 else coords,
        aligned[0].columns,
        _joined_attrs(parts, names),
    )
    for note in notes:
        samples = add_note(samples, note)
    return samples


def without_rate_effects(samples: Samples) -> Samples:
    """In a cube combined from several rates, drop the features that the rate changes."""
    if "sfreq" not in samples.coords or samples.coords["sfreq"].nunique() < 2:
        return samples
    names = samples.columns["feature"]
    uneven = [name for name in names.unique() if depends_on_rate(samples.attrs, name)]
    rates = listing(f"{rate:g}" for rate in samples.coords["sfreq"].dropna().unique())
    cause = f"The datasets have the rates {rates} Hz, which changes {listing(uneven)}."
    if names.isin(uneven).all():
        raise EegxError(f"{cause} Resample them to one rate, then compute the features.")
    kept = with_columns(samples, np.flatnonzero(~names.isin(uneven)))
    return add_note(kept, f"{cause} That was dropped.") if uneven else samples


def shared_classes(samples: Samples, sources: pd.Series) -> tuple[Samples, np.ndarray]:
    """Keep the classes that every source has. Also returns which samples stayed."""
    classes = pd.Series(samples.y).groupby(sources.to_numpy(), sort=False).unique()
    shared = sorted(set.intersection(*map(set, classes)))
    if len(shared) < 2:
        listed = "; ".join(f"{source} has {listing(sorted(names))}" for source, names in classes.items())
        raise EegxError(
            f"The cubes share fewer than two classes: {listed}. Choose a target that they share, such as "
            "polarity, or give the same class the same name in each."
        )
    keep = np.isin(samples.y, shared)
    for source, names in classes.items():
        if lost := sorted(set(names) - set(shared)):
            samples = add_note(
                samples, f"Dropped from {source}, as another cube lacks them: class {listing(lost)}."
            )
    return (samples if keep.all() else samples.take(keep)), keep
