"""Evaluating models on a cube."""

import os
from collections.abc import Sequence
from typing import Any

import xarray as xr

from eegx._samples.split_base import Split
from eegx.cube.sources import Cube
from eegx.evaluation.experiment import prepare
from eegx.evaluation.model_options import Options
from eegx.evaluation.results import assemble


def evaluate(
    cube: Cube | Sequence[Cube],
    model: Any = "logistic",
    split: Any = None,
    *,
    test: Cube | None = None,
    protocol: str | None = None,
    target: str = "label",
    classes: Sequence[str] | None = None,
    threshold: float | str | None = None,
    features: Sequence[str] | None = None,
    window: float | None = None,
    normalize: str | None = None,
    reference: Cube | Sequence[Cube] | None = None,
    average: bool = False,
    select: float | None = None,
    tune: bool = False,
    calibration: Split | int | None = None,
    seed: int = 0,
    checkpoint: str | os.PathLike[str] | None = None,
) -> xr.Dataset:
    """Fit models on each fold's training set and score them on its test set, in parallel on Dask.

    Parameters
    ----------
    cube
        A feature cube or its path. Several are aligned by the names of channels, bands and classes.
    model
        A name, a scikit-learn classifier, or a list or dict of them to compare on the same folds.
    split
        A coordinate to leave out, by default ``"subject"``; a split from `eegx.evaluation`; or any
        cross-validator, which gets the subjects as its groups.
    test
        A cube to test on, in place of a split.
    protocol
        A public benchmark's split, sessions, threshold and metric, in place of a split:
        ``"libeer-dependent"``, ``"libeer-independent"`` or ``"eegain-loso"``.
    target, classes, threshold, features
        What to predict and from which variables, as in `eegx.evaluation.to_samples`.
    window
        Seconds per sample, for a model that reads a signal cube. The default is 2.
    normalize
        Z-score within each ``"subject"``, ``"session"`` or ``"dataset"``. That uses test signals.
    reference
        Which of a subject's windows `normalize` and the adaptive models take their statistics
        from: ``"all"``, the default; ``"running"``, those recorded so far; trials of the cube, such as
        ``"label=rest"``, which are then not scored; a feature cube of baseline recordings, one for each
        cube; or ``"none"``, which switches adaptation off.
    average
        Make each trial one sample: the mean of its windows, taken after `normalize`.
    select
        Keep the columns whose t-test on the training set has at most this p-value.
    tune
        Choose a named model's penalty on grouped folds inside the training set.
    calibration
        Which labelled trials of a test subject go to a model that asks for them: the first so many of
        each class, or a split of the subject's trials. By default the other sessions, if there are any.
    seed
        The random state of every estimator that has none.
    checkpoint
        A folder that keeps each finished fit, so that the same call resumes after an interruption. A fit
        is reused only for the same values, labels, fold, settings and code. Empty the folder if you edit
        a file that a model of your own reads, or a module that it imports inside a function.

    Returns
    -------
    xarray.Dataset
        Scores, intervals, paired tests, every prediction, and ``test_access`` for each model.
        `eegx.report.write` saves it as a report.

    Examples
    --------
    >>> import eegx
    >>> cube = eegx.simulate(subjects=4, trials=6, duration=8, effect=4)
    >>> de = eegx.features.differential_entropy(eegx.windows(cube.eeg, 2))
    >>> results = eegx.evaluate(de, "logistic", "subject", normalize="subject")
    >>> results.accuracy.item() > 0.9, results.test_access.item()
    (True, 'unlabelled')
    """
    experiment = prepare(cube, model, split, Options.from_arguments(locals()))
    return assemble(experiment, experiment.fit_folds())
