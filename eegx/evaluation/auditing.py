"""Rerunning an evaluation on labels that mean nothing."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import dask
import numpy as np
import pandas as pd
import scipy.stats
import xarray as xr

from eegx._samples.rows import class_codes, first_rows, group_codes, trial_codes
from eegx._samples.sources import Cube
from eegx._samples.splits import Fold
from eegx.errors import EegxError
from eegx.evaluation import scoring
from eegx.evaluation.experiment import Experiment, Outcome, compute_tasks, prepare
from eegx.evaluation.model_options import Options
from eegx.evaluation.results import assemble

LEAST_SHUFFLES = 5
# A pipeline fails when its shuffled scores exceed chance both surely and by enough to matter.
_LEVEL = 0.005
_MARGIN = 0.02
_ATTEMPTS = 50


def shuffle_labels(coords: pd.DataFrame, y: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Labels dealt anew among each subject's trials, or among subjects if each has only one class."""
    units, subjects = trial_codes(coords), group_codes(coords, ["subject"])
    if not np.array_equal(y[first_rows(units)][units], y):
        raise EegxError("The target changes inside trials, so it cannot be shuffled between them.")
    blocks = subjects
    if np.array_equal(y[first_rows(subjects)][subjects], y):
        units, blocks = subjects, np.zeros_like(subjects)
    first = first_rows(units)
    labels, blocks = y[first], blocks[first]
    for block in np.unique(blocks):
        labels[blocks == block] = random.permutation(labels[blocks == block])
    return labels[units]


def _usable_shuffle(experiment: Experiment, random: np.random.Generator) -> tuple[np.ndarray, list[Fold]]:
    """A shuffle may leave a small training side with one class. The true labels do not, so draw again."""
    for _ in range(_ATTEMPTS):
        y = shuffle_labels(experiment.samples.coords, experiment.samples.y, random)
        try:
            return y, [fold for fold in experiment.folds_for(y) if fold.train_size is None]
        except EegxError as error:
            cause = error
    raise EegxError(f"The split has too few trials for shuffled labels. {cause}")


def _accuracy(outcome: Outcome, truth: np.ndarray) -> float:
    return float(np.mean(outcome.predicted == truth))


def _fails(excess: np.ndarray) -> bool:
    bound = scipy.stats.t.isf(_LEVEL, len(excess) - 1) * excess.std(ddof=1) / np.sqrt(len(excess))
    return bool(excess.mean() > max(_MARGIN, bound))


def audit(
    cube: Cube | Sequence[Cube],
    model: Any = "logistic",
    split: Any = None,
    *,
    shuffles: int = 20,
    **options: Any,
) -> xr.Dataset:
    """Evaluate, then rerun the whole pipeline with the labels shuffled between trials.

    Splits, selection, tuning, and any calibration or test labels that a model takes, all follow the
    shuffled labels. A sound pipeline then scores at chance.

    Parameters
    ----------
    cube, model, split, **options
        As in `eegx.evaluate`.
    shuffles
        How many reruns. The smallest possible p-value is 1 / (shuffles + 1).

    Returns
    -------
    xarray.Dataset
        The results of `eegx.evaluate`, with ``null_accuracy`` and ``null_chance`` for each shuffle,
        ``p_shuffled`` (how often shuffled labels score as well as the true ones), and ``leaks``, which is
        true for a model that scores above chance on shuffled labels.

    Examples
    --------
    >>> import eegx
    >>> cube = eegx.simulate(subjects=2, trials=6, effect=0, trial_spread=0.3)
    >>> de = eegx.features.differential_entropy(eegx.windows(cube.eeg, 2))
    >>> by_window = eegx.evaluation.KFold("window", 3, allow_trial_overlap=True)
    >>> eegx.audit(de, "logistic", by_window, shuffles=5).leaks.item()
    True
    """
    if not (isinstance(shuffles, Integral) and shuffles >= LEAST_SHUFFLES):
        raise EegxError(f"shuffles is {shuffles!r}. Give {LEAST_SHUFFLES} or more.")
    experiment = prepare(cube, model, split, Options.from_keywords(options))
    subjects = group_codes(experiment.samples.coords, ["subject"])
    random = np.random.default_rng(experiment.options["seed"])
    results = assemble(
        experiment, compute_tasks(experiment.tasks(experiment.samples.y, experiment.folds), "Fitting")
    )

    null, chance, pending = [], [], []
    for index in range(shuffles):
        y, folds = _usable_shuffle(experiment, random)
        codes = class_codes(y, experiment.classes)
        truths = [codes[fold.test] for fold in folds]
        guess = scoring.majority_baseline(codes, subjects, folds)
        chance.append(scoring.fold_accuracies(np.concatenate(truths), guess, folds).mean())
        score = dask.delayed(_accuracy, pure=False)
        pending.append([list(map(score, own, truths)) for own in experiment.tasks(y, folds)])
        # Batches bound the memory that the folds' positions take.
        if len(pending) == 20 or index == shuffles - 1:
            stage = f"Shuffles {len(null) + 1} to {index + 1}"
            null += [np.mean(each, axis=1) for each in compute_tasks(pending, stage)]
            pending = []
    scores = np.array(null).T
    as_good = (scores >= results["accuracy"].to_numpy()[:, np.newaxis] - 1e-12).sum(axis=1)
    return results.assign(
        null_accuracy=(("model", "shuffle"), scores),
        null_chance=("shuffle", chance),
        p_shuffled=("model", (as_good + 1) / (shuffles + 1)),
        leaks=("model", [_fails(own - chance) for own in scores]),
    ).assign_coords(shuffle=np.arange(1, shuffles + 1))
