"""How much memory an evaluation needs, said before anything is read."""

import math
from collections.abc import Sequence

import dask
import dask.system
import xarray as xr

from eegx._samples.blocks import should_hold
from eegx._utils import progress
from eegx.errors import listing, warn
from eegx.evaluation.candidates import Candidate
from eegx.evaluation.fitting import split_stateless, works_by_subject
from eegx.evaluation.preparing import are_personal

_WORTH_SAYING = 1e9


def _memory_limit() -> float:
    """This machine's memory, or less in a container or a batch job."""
    from distributed.system import memory_limit

    return memory_limit()


def benefits_from_blocks(model: Candidate) -> bool:
    stateless, steps = split_stateless(model.estimator)
    return works_by_subject(steps) or (bool(stateless) and are_personal(stateless))


def _copies(model: Candidate, *, average: bool) -> int:
    """How many times a model holds all its samples in memory."""
    stateless, steps = split_stateless(model.estimator)
    if not are_personal(stateless):
        return 2 if average or works_by_subject(steps) else 2 + _fold_copies()
    if average or works_by_subject(steps):
        return 0 if benefits_from_blocks(model) else 1
    return 1 + _fold_copies()


def _fold_copies() -> int:
    """Each running fold has its training set, and that set standardised."""
    return 2 * (dask.config.get("num_workers", None) or dask.system.CPU_COUNT)


def announce_memory(cube: xr.Dataset, models: Sequence[Candidate], *, average: bool) -> None:
    """Say what the models that must hold every sample need, and warn if this machine has less."""
    real_share = float(cube["valid"].astype(float).fillna(0).mean()) if "valid" in cube.coords else 1.0
    sizes = {model.name: real_share * sum(cube[name].nbytes for name in model.features) for model in models}
    needs = {model.name: sizes[model.name] * _copies(model, average=average) for model in models}
    if not should_hold(max(sizes.values())) or (need := max(needs.values())) < _WORTH_SAYING:
        return
    message = (
        f"For {listing(name for name in needs if needs[name])}, every sample must be in memory: "
        f"about {math.ceil(need / 1e8) / 10} GB while fitting, of the {(limit := _memory_limit()) / 1e9:.1f} "
        "GB here. To need less, use longer windows, fewer features or fewer workers; or ridge, lda, "
        "logistic, coral, riemann or auto, which work a subject at a time unless tuned, given --select or "
        "normalised by dataset."
    )
    (warn if need > limit else progress.say)(message)
