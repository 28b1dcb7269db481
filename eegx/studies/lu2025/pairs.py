"""The two protocols of lu2025 as published. Each row is computed with its own label."""

import dask
import numpy as np
import xarray as xr
from sklearn.base import BaseEstimator, clone
from sklearn.metrics import confusion_matrix
from sklearn.model_selection import StratifiedKFold

from eegx.studies._trials import trial_table
from eegx.studies.lu2025.projections import pair_features

Rows = tuple[np.ndarray, np.ndarray]
# The paper's numbers of trials a class. More would raise the number of rows with their square.
POOLED_TRIALS, OWN_TRIALS = 75, 15


def paired_rows(summaries: xr.DataArray, pair: tuple[str, str], most: int = 1, seed: int = 0) -> Rows:
    """Two rows for each pair of a trial of each class, and their classes. A class gives `most` trials."""
    trials, values = (
        trial_table(summaries),
        summaries.transpose("subject", "session", "trial", ...).to_numpy(),
    )
    trials = trials.sample(frac=1, random_state=seed).groupby("label").head(most).sort_index()
    places = (np.unravel_index(trials.index[trials["label"] == name], values.shape[:3]) for name in pair)
    rows = pair_features(*(values[place] for place in places))
    return rows.reshape(-1, rows.shape[-1]), np.repeat([0, 1], rows.shape[1] * rows.shape[2])


def _confusion(estimator: BaseEstimator, train: Rows, test: Rows) -> np.ndarray:
    return confusion_matrix(test[1], clone(estimator).fit(*train).predict(test[0]), labels=[0, 1])


def pooled(summaries: xr.DataArray, pair: tuple[str, str], estimator: BaseEstimator, seed: int) -> np.ndarray:
    """The confusion of five stratified folds over the rows of all pairs, across subjects."""
    X, y = paired_rows(summaries, pair, POOLED_TRIALS, seed)
    folds = StratifiedKFold(5, shuffle=True, random_state=seed).split(X, y)
    score = dask.delayed(lambda train, test: _confusion(estimator, (X[train], y[train]), (X[test], y[test])))
    return np.sum(dask.compute(*(score(train, test) for train, test in folds)), axis=0)


def independent(
    summaries: xr.DataArray, pair: tuple[str, str], estimator: BaseEstimator, n_training: int, seed: int
) -> np.ndarray:
    """The confusion of the last subjects' rows, training on the first ones'. Pairs stay within a subject."""
    rows = [
        paired_rows(summaries.isel(subject=[at]), pair, OWN_TRIALS, seed)
        for at in range(summaries.sizes["subject"])
    ]
    train, test = (
        (np.concatenate([X for X, _ in side]), np.concatenate([y for _, y in side]))
        for side in (rows[:n_training], rows[n_training:])
    )
    return _confusion(estimator, train, test)
