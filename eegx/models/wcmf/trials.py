"""Finding trials in features whose trials are not known."""

import numpy as np
import pandas as pd

from eegx._samples.codes import rows_by_code
from eegx._samples.rows import SAMPLE_DIMS
from eegx._utils.checks import whole_number
from eegx.cube.sources import Cube
from eegx.models.wcmf.clustering import estimated_trials
from eegx.models.wcmf.layout import session_codes
from eegx.models.wcmf.weights import read_samples


def estimate_trials(features: Cube, *, seed: int = 0) -> pd.DataFrame:
    """Group each session's windows into trials by their features alone.

    DBSCAN runs with every short distance between windows as its radius, and its commonest number of
    clusters above one is the number of trials. k-means then parts a t-SNE of the windows into so many.

    Parameters
    ----------
    features
        A feature cube, one of its variables, or its path.
    seed
        Seeds k-means.

    Returns
    -------
    pandas.DataFrame
        Each window's coordinates and ``estimated_trial``, which counts from 1 within a session.
        It is 0 throughout a session whose windows form a single cloud.

    Examples
    --------
    >>> import eegx
    >>> cube = eegx.simulate(subjects=1, trials=4, trial_spread=0.3)
    >>> table = eegx.models.wcmf.estimate_trials(eegx.features.inverse_power(eegx.windows(cube.eeg, 2)))
    >>> bool((table.estimated_trial == table.trial).all())
    True
    """
    seed = whole_number("seed", seed, least=0)
    samples = read_samples(features, None, None)
    trials = np.zeros(len(samples), dtype=int)
    for rows in rows_by_code(session_codes(samples.coords, len(samples))):
        trials[rows] = estimated_trials(samples.X[rows], seed)
    return samples.coords.filter(SAMPLE_DIMS).assign(
        estimated_trial=trials, simulated=samples.attrs["simulated"]
    )
