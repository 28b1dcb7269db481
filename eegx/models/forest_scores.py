"""Accuracies of a seeded random forest at many sizes and leaf sizes, without fitting a forest for each.

The first n trees of a seeded forest are the forest of n trees, so each leaf size is grown once, as far as the
largest forest asked for. On small data most of a forest's `fit` is spent on copying estimators and checking
input, so single trees are fitted here, seeded as a forest seeds them. They are first compared
with a real forest's.
"""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.base import clone
from sklearn.ensemble import RandomForestClassifier
from sklearn.tree import DecisionTreeClassifier

from eegx._samples.folds import Pairs

_SEARCHED = {"n_estimators", "min_samples_leaf"}
_FREE = {*_SEARCHED, "max_depth", "max_features", "n_jobs", "random_state", "verbose"}
_LARGEST = np.iinfo(np.int32).max


class _Fold:
    """One training set, and the test sets that share it."""

    def __init__(
        self, forest: Any, X: np.ndarray, y: np.ndarray, train: np.ndarray, tests: list[Any]
    ) -> None:
        classes, codes = np.unique(y[train], return_inverse=True)
        self.train, self.test = X[train], X[np.concatenate(tests)]
        self.codes = codes
        self.is_true = y[np.concatenate(tests), np.newaxis] == classes
        self.sides = np.repeat(np.arange(len(tests)), [len(test) for test in tests])
        self.example = clone(forest).set_params(n_estimators=2).fit(self.train, codes)
        self.random, self.seeds = np.random.RandomState(), np.random.RandomState(forest.random_state)
        self.samples: list[tuple[int, np.ndarray]] = []
        self.grown: dict[int, tuple[np.ndarray, list[np.ndarray]]] = {}

    def _votes(self, index: int, leaf: int) -> np.ndarray:
        """One tree's class shares for the test samples."""
        n = len(self.train)
        if index == len(self.samples):
            seed = self.seeds.randint(_LARGEST)
            self.random.seed(seed)
            self.samples.append((seed, np.bincount(self.random.randint(0, n, n), minlength=n).astype(float)))
        seed, weights = self.samples[index]
        self.random.seed(seed)
        tree = DecisionTreeClassifier(
            max_depth=self.example.max_depth,
            min_samples_leaf=leaf,
            max_features=self.example.max_features,
            random_state=self.random,
        )
        with config_context(assume_finite=True, skip_parameter_validation=True):
            tree.fit(self.train, self.codes, sample_weight=weights, check_input=False)
            return tree.predict_proba(self.test, check_input=False)

    def agrees(self) -> bool:
        votes = [self._votes(index, self.example.min_samples_leaf) for index in range(2)]
        return np.array_equal(votes, [tree.predict_proba(self.test) for tree in self.example])

    def accuracies(self, size: int, leaf: int) -> np.ndarray:
        votes, scores = self.grown.setdefault(leaf, (np.zeros(self.is_true.shape), []))
        for index in range(len(scores), size):
            votes += self._votes(index, leaf)
            hits = self.is_true[np.arange(len(votes)), (votes / (index + 1)).argmax(axis=1)]
            scores.append(np.bincount(self.sides, hits) / np.bincount(self.sides))
        return scores[size - 1]


class ForestScores:
    """Call it with settings for the accuracy on each fold."""

    def __init__(self, forest: Any, X: np.ndarray, y: Any, folds: Pairs) -> None:
        self._defaults = {name: getattr(forest, name) for name in _SEARCHED}
        X, rows = np.asarray(X, dtype=np.float32), np.arange(len(X))
        sharing: dict[bytes, list[int]] = {}
        for index, (train, _) in enumerate(folds):
            sharing.setdefault(rows[train].tobytes(), []).append(index)
        self._order = np.argsort(np.concatenate(list(sharing.values())))
        self.folds = [
            _Fold(forest, X, np.asarray(y), rows[folds[group[0]][0]], [rows[folds[at][1]] for at in group])
            for group in sharing.values()
        ]

    def __call__(self, settings: Mapping[str, Any]) -> np.ndarray:
        size, leaf = ({**self._defaults, **settings}[name] for name in ("n_estimators", "min_samples_leaf"))
        return np.concatenate([fold.accuracies(size, leaf) for fold in self.folds])[self._order]


def shared_trees(forest: Any, space: Mapping[str, Any], X: Any, y: Any, folds: Pairs) -> ForestScores | None:
    """The scores, if they are exactly what fitting each forest would give."""
    if not (type(forest) is RandomForestClassifier and set(space) <= _SEARCHED):
        return None
    settings, defaults = forest.get_params(), RandomForestClassifier().get_params()
    counts = [count for name in _SEARCHED for count in [settings[name], *space.get(name, ())]]
    if not (
        all(isinstance(count, Integral) and int(count) >= 1 for count in counts)
        and all(repr(settings[name]) == repr(defaults[name]) for name in settings.keys() - _FREE)
        and isinstance(forest.random_state, Integral)
        and isinstance(X, np.ndarray)
        and X.dtype.kind == "f"
        and np.isfinite(X).all()
        and np.ndim(y) == 1
        and np.asarray(y).dtype.kind != "f"
    ):
        return None
    scores = ForestScores(forest, X, y, folds)
    return scores if all(fold.agrees() for fold in scores.folds) else None
