"""Reading from cubes the samples that a set of models needs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pandas.api.types import is_numeric_dtype

from eegx._samples import alignment
from eegx._samples.rows import Samples, to_samples, trial_codes
from eegx._samples.sources import Cube, name_file_in_errors, resolve_cube, variables_of
from eegx._utils import progress
from eegx.errors import EegxError
from eegx.evaluation.candidates import Candidate, candidates
from eegx.evaluation.model_options import Options
from eegx.features.windowing import windows

DEFAULT_WINDOW = 2.0


def _with_trial_ends(samples: Samples) -> Samples:
    """Add `trial_end`: when each trial's last window ends, in seconds from the start of its recording."""
    coords = samples.coords
    if not (
        {"onset", "window"} <= set(coords) and all(map(is_numeric_dtype, coords[["onset", "window"]].dtypes))
    ):
        return samples
    lengths = [step.get("length") for step in samples.attrs["history"] if step.get("operation") == "windows"]
    # Without a history, windows are taken to follow one another.
    length = max(filter(None, lengths), default=None) or min(
        np.diff(np.unique(coords["window"])), default=np.nan
    )
    last = coords["window"].groupby(trial_codes(coords)).transform("max")
    return replace(samples, coords=coords.assign(trial_end=coords["onset"] + last + length))


def read(cube: xr.Dataset, names: Sequence[str], window: float | None, **target: Any) -> Samples:
    cube = cube[list(names)]
    if "time" in cube.dims and "window" not in cube.coords:
        cut = {name: windows(array, window or DEFAULT_WINDOW) for name, array in cube.items()}
        cube = xr.Dataset(cut, attrs={key: value for key, value in cube.attrs.items() if key != "history"})
    elif window is not None:
        raise EegxError("The cube is already cut into windows. Give a window length only with a signal cube.")
    with progress.stage("Reading"):
        return _with_trial_ends(to_samples(cube, **target))


def load(cubes: Sequence[Cube], model: Any, options: Options) -> tuple[Samples, list[Candidate], np.ndarray]:
    """The samples of all cubes, the models, and which cube each sample came from."""
    parts: list[Samples] = []
    models: list[Candidate] = []
    for source in cubes:
        cube = resolve_cube(source)
        with name_file_in_errors(source):
            own = candidates(model, variables_of(cube, options.features), options)
            names = list(dict.fromkeys(name for each in own for name in each.features))
            if options.average and "time" in cube[names].dims:
                raise EegxError(
                    "Averaging a trial's windows would cancel the waveform that this model reads. "
                    "Leave out the averaging, or give features."
                )
            labelling = {name: getattr(options, name) for name in ("target", "classes", "threshold")}
            parts.append(read(cube, names, options.window, **labelling))
        models = models or own
    samples = parts[0] if len(parts) == 1 else alignment.join_samples(parts)
    samples = alignment.without_rate_effects(samples)
    origin = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    if (
        "dataset" in samples.coords
        and samples.coords["dataset"].nunique() > 1
        and options.target != "dataset"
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
            models[index] = candidates(model, kept, options)[index]
    return samples, models, origin
