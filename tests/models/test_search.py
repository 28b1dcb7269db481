import json
from types import SimpleNamespace

import numpy as np
import pytest
from sklearn.datasets import make_classification, make_regression
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, StratifiedKFold, cross_val_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

import eegx
from eegx.evaluation import KFold, RandomDraws, to_samples
from eegx.models import forest_scores
from eegx.models.search import SwarmSearchCV, sparrow_forest
from eegx.models.swarms import METHODS, minimize
from feature_cubes import feature_cube

X, Y = make_classification(120, 9, n_informative=4, n_classes=3, flip_y=0.2, random_state=0)
FOLDS = list(StratifiedKFold(2).split(X, Y))
SPACE = {"n_estimators": (1, 6), "min_samples_leaf": (1, 20)}


def searched(method, function, seed=0, iterations=20):
    random = np.random.default_rng(seed)
    return minimize(function, [(-5, 5)] * 2, method, population=8, iterations=iterations, random=random)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_has_the_same_budget_and_start_and_returns_its_best_point(method):
    points, first = [], []
    best, least = searched(method, lambda point: points.append(point.copy()) or -point.sum(), iterations=6)
    searched("random", lambda point: first.append(point) or 0, iterations=1)
    assert len(points) == 8 * 7 and np.abs(points).max() <= 5
    np.testing.assert_array_equal(points[:8], first[:8])
    assert least == -best.sum() == -np.sum(points, axis=1).max()


@pytest.mark.parametrize("method", [method for method in METHODS if method != "random"])
def test_every_method_beats_random_search_on_a_sphere_away_from_the_origin(method):
    def sphere(point):
        return np.sum((point - [2, -3]) ** 2)

    least, control = (
        np.median([searched(name, sphere, seed, 40)[1] for seed in range(15)]) for name in (method, "random")
    )
    assert least < control / 2


@pytest.mark.parametrize(("is_safe", "watcher"), [(True, 3), (False, 3), (True, 0)])
def test_sparrows_move_by_the_papers_equations(is_safe, watcher):
    """Zhang et al. (2024), equations 2 to 4, with every random number fixed."""
    start = np.array([[1.0, 2], [2, 2], [3, 1], [4, 3], [5, 1], [6, 4], [7, 2], [8, 5]])
    uniform, normal, k, points = 0.5 if is_safe else 0.9, 0.3, 0.25, []
    random = SimpleNamespace(
        uniform=lambda low, high, size=None: k if size is None else start,
        choice=lambda among, size, replace=True: np.array([1, -1] if replace else [watcher]),
        random=lambda: uniform,
        normal=lambda size=None: normal,
    )

    def fitness(point):
        """The sparrows start in order of fitness, and no move improves one."""
        points.append(point)
        return min(len(points), 9)

    minimize(fitness, [(-99, 99)] * 2, "sparrow", population=8, iterations=1, random=random)
    best, worst = start[0], start[-1]
    discoverers = [
        start[i] * np.exp(-(i + 1) / (1 - uniform)) if is_safe else start[i] + normal for i in (0, 1)
    ]
    followers = [best + np.abs(start[i] - best) @ [0.5, -0.5] for i in (2, 3)]
    hungry = [normal * np.exp((worst - start[i]) / (i + 1) ** 2) for i in range(4, 8)]
    expected = [*discoverers, *followers, *hungry]
    # K is symmetric about zero, so the sign of the difference in fitness does not matter.
    expected[watcher] = best + (normal * np.abs(start[3] - best) if watcher else k * np.abs(best - worst) / 7)
    np.testing.assert_allclose(points[8:], expected)


@pytest.mark.parametrize("settings", [{}, {"max_features": 0.6, "max_depth": 3}])
def test_shared_trees_score_as_whole_forests_do(settings):
    forest, (train, test) = RandomForestClassifier(random_state=3, **settings), FOLDS[0]
    folds = [(train, train), FOLDS[1], (train, test), (np.flatnonzero(Y > 0), test)]
    scores = forest_scores.shared_trees(forest, SPACE, X, Y, folds)
    for size, leaf in ((4, 1), (2, 1), (6, 1), (5, 9)):
        candidate = {"n_estimators": size, "min_samples_leaf": leaf}
        np.testing.assert_array_equal(
            scores(candidate), cross_val_score(forest.set_params(**candidate), X, Y, cv=folds)
        )


def test_the_choice_is_the_same_when_trees_cannot_be_shared(monkeypatch):
    search = SwarmSearchCV(
        RandomForestClassifier(), SPACE, population=4, iterations=2, cv=FOLDS, random_state=0
    )
    shared = search.fit(X, Y).cv_results_
    monkeypatch.setattr(forest_scores._Fold, "_votes", lambda fold, index, leaf: np.zeros(fold.is_true.shape))
    np.testing.assert_equal(search.fit(X, Y).cv_results_, shared)


def test_other_forests_are_fitted_whole():
    for settings in ({"criterion": "entropy"}, {"class_weight": "balanced"}, {"bootstrap": False}):
        assert not forest_scores.shared_trees(
            RandomForestClassifier(random_state=0, **settings), SPACE, X, Y, FOLDS
        )


def test_any_estimator_is_tuned_to_what_a_grid_finds():
    features, target = make_regression(40, 30, noise=60, random_state=0)
    model, scoring = make_pipeline(Ridge()), "neg_mean_squared_error"
    grid = GridSearchCV(model, {"ridge__alpha": np.logspace(-3, 3, 19)}, scoring=scoring, cv=2).fit(
        features, target
    )
    space = {"ridge__alpha": (1e-3, 1e3, "log"), "ridge__solver": ["svd"]}
    search = SwarmSearchCV(
        model, space, method="particle-swarm", iterations=4, scoring=scoring, cv=2, random_state=0
    )
    assert search.fit(features, target).best_score_ == pytest.approx(grid.best_score_, rel=0.01)
    assert search.score(features, target) == pytest.approx(-np.mean((search.predict(features) - target) ** 2))


def test_the_sparrow_forest_finds_an_effect_and_is_at_chance_without_one():
    found = eegx.evaluate(
        feature_cube(4, trials=12, effect=10),
        eegx.models.named("sparrow-forest").set_params(iterations=3),
        KFold("subject", 2),
    )
    assert found.accuracy > 0.9 and found.test_access == "none"
    assert json.loads(found.fold_settings.values[0, 0]).keys() == SPACE.keys()
    split = RandomDraws("subject", test=8, validation=2, repeats=1)
    null = eegx.evaluate(feature_cube(12, trials=64, windows=1), sparrow_forest(iterations=3), split)
    assert abs(null.accuracy - 0.5) < 0.08


def test_with_coordinates_no_trial_is_on_both_sides_of_an_inner_fold():
    samples = to_samples(feature_cube(trials=24, trial_spread=5))
    search = SwarmSearchCV(KNeighborsClassifier(), {"n_neighbors": [1]}, population=2, iterations=1)
    assert search.fit(samples.X, samples.y, samples.coords).best_score_ < 0.65


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"space": {"alfa": (0, 1)}}, "Did you mean 'alpha'"),
        ({"space": {"alpha": (2, 1)}}, "range of alpha"),
        ({"space": {"alpha": (0, 1, "log")}}, "range of alpha"),
        ({"space": {"solver": ("svd", "lsqr")}}, "list of choices"),
        ({"space": {}}, "space is"),
        ({"method": "sparow"}, "Did you mean 'sparrow'"),
        ({"population": 1}, "population is 1"),
        ({"scoring": lambda *given: np.nan, "iterations": 1, "cv": 2}, "scored NaN"),
    ],
)
def test_bad_settings_are_refused(given, message):
    with pytest.raises(eegx.EegxError, match=message):
        SwarmSearchCV(Ridge(), **{"space": {"alpha": [1]}} | given).fit(X, Y)


def test_scikit_learns_checks():
    search = SwarmSearchCV(KNeighborsClassifier(), {"n_neighbors": [1]}, population=2, iterations=1, cv=2)
    assert {result["status"] for result in check_estimator(search, on_skip=None)} <= {"passed", "skipped"}
