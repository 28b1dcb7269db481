"""Which of a test subject's trials calibrate a model, for protocols that `evaluate` does not run."""

import numpy as np

from eegx._samples.codes import group_rows
from eegx._samples.folds import calibration_parts, default_calibration
from eegx._samples.rows import Samples
from eegx.errors import EegxError


def calibration_folds(samples: Samples) -> list[tuple[np.ndarray, np.ndarray]]:
    """Divide each subject's trials into those whose labels a model is given, and those that it is scored on.

    Each session is scored after calibrating on the subject's other sessions. A subject with one session
    gives the first trial of each class, and is left out if no other remains.

    Returns
    -------
    list of (given, scored)
        Positions in `samples`.

    Examples
    --------
    >>> import eegx
    >>> cube = eegx.simulate(subjects=1, trials=4, duration=2, labels=["a", "b"])
    >>> samples = eegx.evaluation.to_samples(eegx.features.power(cube.eeg))
    >>> eegx.evaluation.calibration_folds(samples)
    [(array([0, 1]), array([2, 3]))]
    """
    if not isinstance(samples, Samples):
        raise EegxError(f"samples is a {type(samples).__name__}. Give what `to_samples` returns.")
    folds = []
    for rows in group_rows(samples.coords, ["subject"]):
        coords, y = samples.coords.iloc[rows], samples.y[rows]
        if coords["session"].nunique() > 1 or coords["trial"].nunique() > len(set(y)):
            parts = calibration_parts(default_calibration(coords), coords, y)
            folds += [(rows[given], rows[scored]) for given, scored in parts]
    return folds
