"""Accuracies of a seeded random forest at many sizes and leaf sizes, without fitting a forest for each.

The first n trees of a seeded forest are the forest of n trees, so each leaf size is grown once, as far as the
largest forest asked for. On small data, nine tenths of a tree's `fit` is checking its input, so trees come
straight from scikit-learn's builder. That is not public, so it is first compared with a real forest.
"""

from collections.abc import Mapping
from importlib import import_module
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.ensemble import RandomForestClassifier

from eegx._samples.folds import Pairs

_SEARCHED = {"n_estimators", "min_samples_leaf"}
_FREE = {*_SEARCHED, "max_depth", "max_features", "n_jobs", "random_state", "verbose"}
_LARGEST = np.iinfo(np.int32).max


class _Fold:
    """One training side, and the test sides that share it."""

    def __init__(
        self, forest: Any, X: np.ndarray, y: np.ndarray, train: np.ndarray, tests: list[Any]
    ) -> None:
        classes, codes = np.unique(y[train], return_inverse=True)
        self.train, self.test = X[train], X[np.concatenate(tests)]
        self.codes, self.n_classes = (
            codes[:, np.newaxis].astype(float),
            np.array([len(classes)], dtype=np.intp),
        )
        self.is_true = y[np.concatenate(tests), np.newaxis] == classes
        self.sides = np.repeat(np.arange(len(tests)), [len(test) for test in tests])
        self.example = clone(forest).set_params(n_estimators=2).fit(self.train, codes)
        self.random, self.seeds = np.random.RandomState(), np.random.RandomState(forest.random_state)
        self.samples: list[tuple[int, np.ndarray]] = []
        self.grown: dict[int, tuple[np.ndarray, list[np.ndarray]]] = {}

    def _votes(self, index: int, leaf: int) -> np.ndarray:
        """One tree's class shares for the test samples."""
        trees, n = import_module("sklearn.tree._classes"), len(self.train)
        if index == len(self.samples):
            seed = self.seeds.randint(_LARGEST)
            self.random.seed(seed)
            self.samples.append((seed, np.bincount(self.random.randint(0, n, n), minlength=n).astype(float)))
        seed, weights = self.samples[index]
        self.random.seed(seed)
        criterion, width = trees.CRITERIA_CLF["gini"](1, self.n_classes), self.example[0].max_features_
        splitter = trees.DENSE_SPLITTERS["best"](criterion, width, leaf, 0.0, self.random, None)
        tree = trees.Tree(self.train.shape[1], self.n_classes, 1)
        builder = trees.DepthFirstTreeBuilder(
            splitter, 2 * leaf, leaf, 0.0, self.example.max_depth or _LARGEST, 0.0
        )
        builder.build(tree, self.train, self.codes, weights, None)
        return tree.predict(self.test)

    def agrees(self) -> bool:
        try:
            own = [self._votes(index, self.example.min_samples_leaf) for index in range(2)]
        except (ImportError, AttributeError, KeyError, TypeError, ValueError):
            return False
        return np.array_equal(own, [tree.predict_proba(self.test) for tree in self.example])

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
