import itertools
import json

import numpy as np
import pytest
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import RidgeClassifier
from sklearn.neighbors import KNeighborsClassifier
from sklearn.utils.estimator_checks import check_estimator

import eegx
from eegx.cube.provenance import seal
from eegx.evaluation import KFold, to_samples
from eegx.models import ChoquetFusion, choquet_integral
from eegx.models.fuzzy_measure import fit_measure, shapley_values
from feature_cubes import feature_cube

# Three school subjects, of which the first two overlap: none, a, b, ab, c, ac, bc, all.
MARKS = [0, 0.45, 0.45, 0.5, 0.3, 0.9, 0.9, 1]


def inclusions(size):
    return [(part, whole) for part in range(size) for whole in range(size) if part != whole == part | whole]


def test_the_integral_matches_worked_examples():
    # 10 + 6 × 0.5 + 2 × 0.45;  10 + 2 × 0.9 + 6 × 0.3;  14 + 1 × 0.9.
    marks = [[18, 16, 10], [10, 12, 18], [14, 15, 15]]
    np.testing.assert_allclose(choquet_integral(marks, MARKS), [13.9, 13.6, 14.9])


def test_special_measures_give_the_weighted_mean_the_least_and_the_largest():
    values, weights = np.random.default_rng(0).random((20, 3)), np.array([0.5, 0.125, 0.375])
    additive = ((np.arange(8)[:, None] >> np.arange(3)) & 1) @ weights
    np.testing.assert_allclose(choquet_integral(values, additive), values @ weights)
    np.testing.assert_allclose(choquet_integral(values, [0] * 7 + [1]), values.min(axis=1))
    np.testing.assert_allclose(choquet_integral(values, [0] + [1] * 7), values.max(axis=1))


@pytest.mark.parametrize("measure", [[0, 1], [0, 0.9, 0.2, 0.5], [0.1, 0.5, 0.5, 1], [0, np.nan, 0, 1]])
def test_what_is_no_measure_is_refused(measure):
    with pytest.raises(eegx.EegxError, match="measure"):
        choquet_integral([0.1, 0.2], measure)


def test_shapley_values_are_the_mean_gain_over_all_orders():
    gains = np.zeros(3)
    for order in itertools.permutations(range(3)):
        gains[list(order)] += np.diff(np.array(MARKS)[np.cumsum([0, *(1 << each for each in order)])]) / 6
    np.testing.assert_allclose(shapley_values(np.array(MARKS)), gains)


def test_fitting_recovers_a_measure():
    values = np.random.default_rng(0).random((300, 3))
    np.testing.assert_allclose(fit_measure(values, choquet_integral(values, MARKS)), MARKS, atol=1e-4)


def test_fitting_reaches_the_optimum_of_a_general_solver_where_constraints_bind():
    values = np.random.default_rng(1).random((200, 3))
    targets = 1.5 * values[:, 0] - 0.8 * values[:, 1] + 0.3 * values.min(axis=1)

    def loss(free):
        measure, total = [0, *free, 1], 0
        for row, target in zip(values, targets, strict=True):
            levels = np.sort(row)
            sets = [sum(1 << at for at in range(3) if row[at] >= level) for level in levels]
            total += (np.diff(levels, prepend=0) @ [measure[each] for each in sets] - target) ** 2
        return total / len(values)

    smaller, larger = np.array(inclusions(8)).T
    monotone = {"type": "ineq", "fun": lambda free: np.r_[0, free, 1][larger] - np.r_[0, free, 1][smaller]}
    expected = scipy.optimize.minimize(loss, [0.5] * 6, method="SLSQP", constraints=monotone, tol=1e-10).x
    assert expected.min() < 1e-6
    np.testing.assert_allclose(fit_measure(values, targets)[1:-1], expected, atol=1e-3)


@given(st.integers(1, 5), st.integers(1, 40), st.sampled_from([0, 1e-6, 1]), st.integers(0, 99))
def test_a_fitted_measure_is_monotone_and_no_worse_than_the_mean(sources, samples, spread, seed):
    random = np.random.default_rng(seed)
    values, targets = (
        0.5 + spread * (random.random((samples, sources)) - 0.5),
        random.integers(2, size=samples),
    )
    measure = fit_measure(values, targets)
    assert (measure[0], measure[-1]) == (0, 1)
    assert all(measure[part] <= measure[whole] for part, whole in inclusions(len(measure)))
    errors = [np.mean((each - targets) ** 2) for each in (choquet_integral(values, measure), values.mean(1))]
    assert errors[0] <= errors[1] + 1e-7


@pytest.mark.parametrize("labels", ["ab", "abc"])
def test_fusion_finds_the_planted_band(labels):
    cube = feature_cube(labels=labels, effect=8)
    cube.de[..., 0] = feature_cube(labels=labels, seed=1).de[..., 0]
    results = eegx.evaluate(seal(cube), "choquet", KFold("subject", 2))
    assert results.accuracy > 0.8 and results.test_access == "none"
    assert all(json.loads(text)["importance of beta"] > 0.75 for text in results.fold_settings.values[0])


def test_fusion_is_at_chance_without_an_effect():
    results = eegx.evaluate(feature_cube(12, trials=48, windows=1), "choquet", KFold("subject", 2))
    assert abs(results.accuracy - 0.5) < 0.08


def test_a_source_that_only_memorises_gets_no_weight():
    cube = feature_cube(8, effect=5)
    cube.de[..., 0] = feature_cube(8, trial_spread=5, seed=1).de[..., 0]
    samples = to_samples(cube)
    fusion = ChoquetFusion(KNeighborsClassifier(1)).fit(samples.X, samples.y, samples.coords, samples.columns)
    assert fusion.importance_[fusion.sources_.index("alpha")] < 0.2


def test_fusion_by_sex_trains_each_model_on_its_own_people():
    cube = feature_cube(effect=5)
    samples = to_samples(cube)
    fusion = ChoquetFusion(RidgeClassifier(), by="sex").fit(samples.X, samples.y, samples.coords)
    men = (samples.coords["sex"] == "M").to_numpy()
    expected = RidgeClassifier().fit(samples.X[men], samples.y[men]).coef_
    np.testing.assert_allclose(fusion.estimators_[fusion.sources_.index("M")].coef_, expected)
    with pytest.raises(eegx.EegxError, match="no source for subject 2"):
        eegx.evaluate(
            cube.assign_coords(sex=cube.sex.where(cube.subject != "2", "")), ChoquetFusion(by="sex")
        )


def test_features_without_bands_are_refused():
    cube = feature_cube(2)
    with pytest.raises(eegx.EegxError, match="Compute a feature per band"):
        eegx.evaluate(cube.mean("band"), "choquet")
    with pytest.raises(eegx.EegxError, match="no source for feature flat"):
        eegx.evaluate(cube.assign(flat=cube.de.mean("band")), "choquet")


class AlternateColumns(ChoquetFusion):
    def _sources(self, shape, coords, columns):
        return ChoquetFusion(by=np.arange(shape[1]) % 2)._sources(shape, coords, columns)


def test_scikit_learns_checks():
    results = check_estimator(AlternateColumns(KNeighborsClassifier(1), cv=2), on_skip=None)
    assert {result["status"] for result in results} <= {"passed", "skipped"}
