"""Reading from cubes the samples that a set of models needs."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eegx import _progress
from eegx.cube.reading import open as open_cube
from eegx.errors import EegxError, unknown_name
from eegx.evaluation import alignment
from eegx.evaluation.candidates import Candidate, candidates
from eegx.evaluation.recommended import AUTO_FEATURES
from eegx.evaluation.samples import Samples, as_dataset, to_samples
from eegx.features.windowing import windows

Cube = xr.Dataset | xr.DataArray | str | os.PathLike[str]
DEFAULT_WINDOW = 2.0


def as_list(cube: Any) -> list[Cube]:
    cubes = list(cube) if isinstance(cube, list | tuple) else [cube]
    if not cubes:
        raise EegxError("No cube was given. Give a feature cube, or a list of them.")
    return cubes


def opened(cube: Cube) -> xr.Dataset:
    return open_cube(cube) if isinstance(cube, str | os.PathLike) else as_dataset(cube)


@contextmanager
def naming(cube: Cube) -> Iterator[None]:
    """Put the file's name before an error about its contents."""
    try:
        yield
    except EegxError as error:
        if not isinstance(cube, str | os.PathLike) or str(cube) in str(error):
            raise
        raise EegxError(f"{cube}: {error}") from error


def variables_of(cube: xr.Dataset, features: Sequence[str] | None) -> dict[str, bool]:
    """For each variable that may be read, whether it is a signal that is not yet cut into windows."""
    known = {str(name): "time" in array.dims and "window" not in array.coords for name, array in cube.items()}
    names = [features] if isinstance(features, str) else list(features or known)
    names = [each for name in names for each in (AUTO_FEATURES if name == "auto" else [name])]
    names = [name if name in known else name.replace("-", "_") for name in names]
    if unknown := [name for name in names if name not in known]:
        raise unknown_name("feature", unknown[0], known)
    return {name: known[name] for name in names}


def read(cube: xr.Dataset, names: Sequence[str], window: float | None, **target: Any) -> Samples:
    cube = cube[list(names)]
    if "time" in cube.dims and "window" not in cube.coords:
        cut = {name: windows(array, window or DEFAULT_WINDOW) for name, array in cube.items()}
        cube = xr.Dataset(cut, attrs={key: value for key, value in cube.attrs.items() if key != "history"})
    elif window is not None:
        raise EegxError("The cube is already cut into windows. Give a window length only with a signal cube.")
    with _progress.stage("Reading"):
        return to_samples(cube, **target)


def load(
    cubes: Sequence[Cube], model: Any, *, features: Any, window: Any, pipeline: dict[str, Any], **target: Any
) -> tuple[Samples, list[Candidate], np.ndarray]:
    """The samples of all cubes, the models, and which cube each sample came from."""
    parts: list[Samples] = []
    models: list[Candidate] = []
    for source in cubes:
        cube = opened(source)
        with naming(source):
            own = candidates(model, variables_of(cube, features), **pipeline)
            names = list(dict.fromkeys(name for each in own for name in each.features))
            parts.append(read(cube, names, window, **target))
        models = models or own
    samples = parts[0] if len(parts) == 1 else alignment.joined(parts)
    samples = alignment.without_rate_effects(samples)
    origin = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    if (
        "dataset" in samples.coords
        and samples.coords["dataset"].nunique() > 1
        and target["target"] != "dataset"
    ):
        samples, keep = alignment.shared_classes(samples, samples.coords["dataset"])
        origin = origin[keep]
    if len(pd.unique(samples.y)) < 2:
        raise EegxError(
            f"Every sample has the class '{samples.y[0]}', so there is nothing to tell apart. "
            "Choose another target, threshold or set of classes."
        )
    present = set(samples.columns["feature"])
    for index, each in enumerate(models):
        # Alignment may have dropped a feature. A model that asks for it by name cannot go on.
        if not present.issuperset(each.features):
            kept = dict.fromkeys(samples.columns["feature"], False)
            models[index] = candidates(model, kept, **pipeline)[index]
    return samples, models, origin
