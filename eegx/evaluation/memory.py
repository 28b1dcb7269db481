"""How much memory an evaluation needs, said before anything is read."""

import heapq
import math
from collections.abc import Sequence
from typing import Any

import dask
import dask.system
import numpy as np
import xarray as xr
from sklearn.svm import LinearSVC

from eegx._samples import blocks
from eegx._samples.folds import as_split
from eegx._samples.rows import read_coordinates
from eegx._utils import progress
from eegx.errors import listing, warn
from eegx.evaluation.candidates import Candidate
from eegx.evaluation.fitting import parts_of, split_stateless, works_by_subject
from eegx.evaluation.preparing import are_personal

_WORTH_SAYING = 1e9
# A fit copies its training set, standardises it, and works on that. liblinear takes 24 bytes a value more.
_COPIES_TO_ADAPT, _COPIES_TO_FIT, _COPIES_IN_LIBLINEAR = 3, 3, 8


def _memory_limit() -> float:
    """This machine's memory, or less in a container or a batch job."""
    from distributed.system import memory_limit

    return memory_limit()


def benefits_from_blocks(model: Candidate) -> bool:
    stateless, steps = split_stateless(model.estimator)
    return works_by_subject(steps) or (bool(stateless) and are_personal(stateless))


def _copies(model: Candidate, sets: float, *, average: bool) -> float:
    """How many times a model holds all its samples in memory, with so many training `sets` at once."""
    stateless, steps = split_stateless(model.estimator)
    adapting = 0 if are_personal(stateless) else _COPIES_TO_ADAPT
    if average or works_by_subject(steps):
        return adapting or (0 if benefits_from_blocks(model) else 1)
    is_liblinear = any(isinstance(part, LinearSVC) for part in parts_of(model.estimator))
    return max(adapting, 1 + sets * (_COPIES_IN_LIBLINEAR if is_liblinear else _COPIES_TO_FIT))


def _sets_at_once(cube: xr.Dataset, split: Any, n_models: int) -> float:
    """The training sets of the fits that run together, as a multiple of all samples."""
    workers, shares = dask.config.get("num_workers", None) or dask.system.CPU_COUNT, [1.0]
    if split is not None:
        try:
            coords = read_coordinates(cube)
            shares = [len(fold.train) / len(coords) for fold in as_split(split).folds(coords, None)]
        except Exception:  # The split may need the labels or the other cubes. A fault is reported later.
            return workers
    return sum(heapq.nlargest(workers, shares * n_models))


def _size(cube: xr.Dataset, model: Candidate) -> float:
    real_share = float(cube["valid"].astype(float).fillna(0).mean()) if "valid" in cube.coords else 1.0
    arrays = [cube[name] for name in model.features]
    itemsize = np.result_type(
        np.float32, *(array.dtype for array in arrays if array.dtype.kind in "fiu")
    ).itemsize
    return real_share * itemsize * sum(array.size for array in arrays)


def announce_memory(
    cubes: Sequence[tuple[xr.Dataset, Sequence[Candidate]]], split: Any, *, average: bool
) -> None:
    """Say what the models that must hold every sample need, and warn if this machine has less.

    Each cube comes with the models that read it. Without a split, a model is fitted once.
    """
    first, models = cubes[0]
    sizes = np.sum([[_size(cube, model) for model in readers] for cube, readers in cubes], axis=0)
    if sizes.max() <= blocks.MEMORY_BYTES or not any(_copies(model, 1, average=average) for model in models):
        return
    sets = _sets_at_once(first, split, len(models))
    needs = {
        model.name: size * _copies(model, sets, average=average)
        for model, size in zip(models, sizes, strict=True)
    }
    if (need := max(needs.values())) < _WORTH_SAYING:
        return
    message = (
        f"For {listing(name for name in needs if needs[name])}, every sample must be in memory: "
        f"about {math.ceil(need / 1e8) / 10} GB while fitting, of the {(limit := _memory_limit()) / 1e9:.1f} "
        "GB here. To need less, use longer windows, fewer features or fewer workers; or ridge, lda, "
        "logistic, coral, riemann or auto, which work a subject at a time unless tuned, given --select or "
        "normalised by dataset."
    )
    (warn if need > limit else progress.say)(message)
