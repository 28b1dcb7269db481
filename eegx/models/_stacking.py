"""What the estimators that hold folds of their own share."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.model_selection import check_cv

from eegx._samples.folds import Pairs, inner_folds
from eegx._samples.split_base import Split


def folds_of(cv: Any, X: Any, y: Any, coords: pd.DataFrame | None, *, classifier: bool = True) -> Pairs:
    """Folds that keep subjects or trials whole where coordinates are known, and scikit-learn's otherwise."""
    if coords is not None and (cv is None or isinstance(cv, Integral) or hasattr(cv, "split")):
        return inner_folds(coords, np.asarray(y), cv)
    if isinstance(cv, Split):
        return list(cv.split(X, y, coords))
    return list(check_cv(cv, y, classifier=classifier).split(X, y))


def seeded_clone(estimator: Any, random_state: Any) -> Any:
    """An unfitted copy, in which every random state that was left open is this one."""
    estimator = clone(estimator)
    open_states = [
        name
        for name, value in estimator.get_params().items()
        if name.rpartition("__")[2] == "random_state" and value is None
    ]
    return estimator.set_params(**dict.fromkeys(open_states, random_state))
