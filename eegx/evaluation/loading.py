"""Reading from cubes the samples that a set of models needs, with the windows of their reference."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pandas.api.types import is_numeric_dtype

from eegx._samples import alignment
from eegx._samples.blocks import BlockRows
from eegx._samples.codes import as_text, trial_codes
from eegx._samples.grid import is_uncut_signal
from eegx._samples.naming import check_facts_are_coordinates
from eegx._samples.rows import Samples, add_note, read_samples, variables_of, with_columns
from eegx._samples.streaming import LazyRows, count_gaps, stack_rows
from eegx._utils import progress
from eegx._utils.checks import check_known
from eegx._utils.lists import select_labels
from eegx.cube.combining import selection_note
from eegx.cube.sources import Cube, as_list, name_file_in_errors, resolve_cube
from eegx.errors import EegxError, EegxWarning, listing, warn
from eegx.evaluation.candidates import Candidate, candidates
from eegx.evaluation.fitting import steps_of, streams
from eegx.evaluation.memory import announce_memory, benefits_from_blocks
from eegx.evaluation.model_options import Options, reference_kind, reference_selection
from eegx.features.windowing import windows
from eegx.models.references import recorded_order

DEFAULT_WINDOW = 2.0


def _with_trial_ends(samples: Samples) -> Samples:
    """Add `trial_end`: when each trial's last window ends, in seconds from the start of its recording."""
    coords = samples.coords
    if not all(name in coords and is_numeric_dtype(coords[name]) for name in ("onset", "window")):
        return samples
    lengths = [step.get("length") for step in samples.attrs["history"] if step.get("operation") == "windows"]
    # Without a history, windows are taken to follow one another.
    spacing = min(np.diff(np.unique(coords["window"])), default=np.nan)
    length = max(filter(None, lengths), default=spacing)
    last = coords["window"].groupby(trial_codes(coords)).transform("max")
    return replace(samples, coords=coords.assign(trial_end=coords["onset"] + last + length))


def read(cube: xr.Dataset, names: Sequence[str], window: float | None, **target: Any) -> Samples:
    cube = cube[list(names)]
    if is_uncut_signal(cube):
        cut = {name: windows(array, window or DEFAULT_WINDOW) for name, array in cube.items()}
        cube = xr.Dataset(cut, attrs={key: value for key, value in cube.attrs.items() if key != "history"})
    elif window is not None:
        raise EegxError("The cube is already cut into windows. Give a window length only with a signal cube.")
    with progress.stage("Reading"):
        return _with_trial_ends(read_samples(cube, **target))


def _is_selected(coords: pd.DataFrame, name: str, labels: Sequence[str]) -> np.ndarray:
    return np.isin([as_text(value) for value in coords[name]], labels)


def _read_reference(source: Cube, samples: Samples, window: float | None) -> Samples:
    """A reference cube's windows, with the columns of the samples."""
    cube, names = resolve_cube(source), list(samples.columns["feature"].unique())
    with name_file_in_errors(source):
        if lacking := [name for name in names if name not in cube]:
            raise EegxError(f"The reference lacks {listing(lacking)}. Compute the same features for it.")
        storage = {"stream": isinstance(samples.X, LazyRows), "hold": isinstance(samples.X, BlockRows)}
        reference = read(cube, names, window, target=None, **storage)
        for name in names:
            if fault := alignment.mismatch(name, samples.attrs, reference.attrs):
                raise EegxError(f"`{name}` differs between the cube and its reference: {fault}.")
        if note := selection_note(samples.attrs["selected"], reference.attrs["selected"]):
            warn(note)
        positions = reference.columns.index.get_indexer(samples.columns.index)
        if (positions < 0).any():
            lacking = samples.columns.index[positions < 0]
            raise EegxError(f"The reference lacks {listing(lacking, 6)}. Select the channels that both have.")
    reference = with_columns(reference, positions)
    return reference.take(count_gaps(reference.X)[0] < len(positions))


def with_reference(samples: Samples, cube: xr.Dataset, reference: Any, window: float | None) -> Samples:
    """Append the windows of a baseline or calibration recording, marked by the coordinate `is_reference`.

    They have no class. If they are trials of the cube itself, those trials are no longer samples.
    """
    if reference_kind(reference) == "running" and not recorded_order(samples.coords)[1]:
        return add_note(
            samples,
            "The cube does not say in which order the trials were recorded, so the running reference "
            "replayed them in the cube's order. Give the coordinate `order` if that is not the true one.",
        )
    if reference_kind(reference) != "given":
        return samples
    if selection := reference_selection(reference):
        name, values = selection
        # The reference may have no class, or one that was left out, so the cube is read again.
        with warnings.catch_warnings(action="ignore", category=EegxWarning):
            given = _read_reference(cube, samples, window)
        check_known("coordinate", given.coords.columns, name)
        present = [as_text(value) for value in given.coords[name].unique()]
        labels = select_labels(values, present, name, "The cube")
        given = given.take(_is_selected(given.coords, name, labels))
        samples = samples.take(~_is_selected(samples.coords, name, labels))
        if not len(samples):
            raise EegxError(f"The reference {reference} leaves no sample to classify. Select fewer trials.")
    else:
        given = _read_reference(reference, samples, window)
    given = given.take(given.coords["subject"].isin(samples.coords["subject"]).to_numpy())
    # Other coordinates are copied from a sample of the subject, so that no column changes its type.
    first = samples.coords.drop_duplicates("subject").set_index("subject", drop=False)
    places = first.loc[given.coords["subject"].astype(str)].reset_index(drop=True)
    places["session"] = given.coords["session"]
    coords = pd.concat([samples.coords.assign(is_reference=False), places.assign(is_reference=True)])
    y = np.concatenate([samples.y, np.full(len(given), "")])
    return replace(samples, X=stack_rows([samples.X, given.X]), y=y, coords=coords.reset_index(drop=True))


def _reference_of_each(cubes: Sequence[Cube], reference: Any) -> list[Any]:
    if reference_kind(reference) != "given" or reference_selection(reference):
        return [reference] * len(cubes)
    if len(references := as_list(reference)) != len(cubes):
        raise EegxError(f"There are {len(cubes)} cubes. Give as many reference cubes, in the same order.")
    return references


def _keep_shared_classes(samples: Samples) -> tuple[Samples, np.ndarray]:
    is_sample = samples.y != ""
    labelled = samples if is_sample.all() else samples.take(is_sample)
    shared, is_shared = alignment.shared_classes(labelled, labelled.coords["dataset"])
    keep = ~is_sample
    keep[is_sample] = is_shared
    return (shared if is_sample.all() else replace(samples.take(keep), attrs=shared.attrs)), keep


def _features_of(models: Sequence[Candidate]) -> list[str]:
    return list(dict.fromkeys(name for model in models for name in model.features))


def _open_for_models(source: Cube, model: Any, options: Options) -> tuple[xr.Dataset, list[Candidate]]:
    cube = resolve_cube(source)
    with name_file_in_errors(source):
        check_facts_are_coordinates(cube, options.target, options.features)
        readers = candidates(model, variables_of(cube, options.features), options)
        if options.average and "time" in cube[_features_of(readers)].dims:
            raise EegxError(
                "Averaging a trial's windows would cancel the waveform that this model reads. "
                "Leave out the averaging, or give features."
            )
    return cube, readers


def load(
    cubes: Sequence[Cube], model: Any, options: Options, split: Any = None
) -> tuple[Samples, list[Candidate], np.ndarray]:
    """The rows of all cubes, the models, and which cube each sample came from.

    The rows are the samples and, with an empty class, the windows of a given reference. `split` only tells
    how much memory the fits will need.
    """
    references, parts = _reference_of_each(cubes, options.reference), []
    opened = [_open_for_models(source, model, options) for source in cubes]
    models = opened[0][1]
    if not (stream := all(streams(steps_of(candidate.estimator)) for candidate in models)):
        announce_memory(opened, split, average=options.average)
    labelling = {"target": options.target, "classes": options.classes, "threshold": options.threshold}
    for source, (cube, readers), reference in zip(cubes, opened, references, strict=True):
        with name_file_in_errors(source):
            names = _features_of(readers)
            hold = "time" not in cube[names].dims and any(map(benefits_from_blocks, readers))
            samples = read(cube, names, options.window, stream=stream, hold=hold, **labelling)
            parts.append(with_reference(samples, cube, reference, options.window))
    rows = alignment.without_rate_effects(parts[0] if len(parts) == 1 else alignment.join_samples(parts))
    origin = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    if "dataset" in rows.coords and rows.coords["dataset"].nunique() > 1 and options.target != "dataset":
        rows, keep = _keep_shared_classes(rows)
        origin = origin[keep]
    if len(classes := pd.unique(rows.y[rows.y != ""])) < 2:
        raise EegxError(
            f"Every sample has the class '{classes[0]}', so there is nothing to tell apart. "
            "Choose another target, threshold or set of classes."
        )
    present = dict.fromkeys(rows.columns["feature"], False)
    for index, candidate in enumerate(models):
        # Alignment may have dropped a feature. A model that asks for it by name cannot go on.
        if not set(present).issuperset(candidate.features):
            models[index] = candidates(model, present, options)[index]
    return rows, models, origin[rows.y != ""]
