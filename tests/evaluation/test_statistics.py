import numpy as np
import pandas as pd
import pytest
import scipy.stats

import eegx
from eegx._samples.folds import outer_folds
from eegx.evaluation import Fixed, KFold, statistics
from eegx.evaluation.scoring import Scorer
from feature_cubes import feature_cube

COORDS = pd.DataFrame({"subject": np.repeat(np.arange(12), 8), "trial": np.tile(np.arange(8), 12)})
Y = COORDS["trial"].to_numpy() % 2


def test_equal_weights_give_students_interval_and_test():
    scores = np.array([0.52, 0.61, 0.48, 0.7, np.nan, 0.66])
    expected = scipy.stats.ttest_1samp(scores, 0, nan_policy="omit")
    estimate = statistics.estimate_mean(scores, np.ones(6))
    np.testing.assert_allclose(estimate.interval(100), expected.confidence_interval())
    assert estimate.p_value(two_sided=True) == pytest.approx(expected.pvalue)
    assert statistics.estimate_mean(scores, np.ones(6), 2).error == pytest.approx(2**0.5 * estimate.error)


def test_a_perfect_score_has_the_exact_binomial_bound():
    bound = scipy.stats.binomtest(20, 20).proportion_ci().low
    assert statistics.estimate_mean(np.ones(4), np.ones(4)).interval(20) == pytest.approx((bound, 1))


@pytest.mark.parametrize(
    ("split", "inflation"),
    [("subject", 2), (KFold("trial", 2, within="subject"), 1), (Fixed("subject", test=[1, 2]), 1)],
)
def test_the_variance_is_doubled_only_where_subjects_train_for_each_other(split, inflation):
    assert Scorer(COORDS, Y, outer_folds(split, COORDS, Y)).subject_inflation == inflation


@pytest.mark.parametrize(
    "split", ["subject", KFold("subject", 4), KFold("trial", 2, within="subject")], ids=str
)
def test_intervals_cover_chance_and_tests_find_an_effect(split):
    folds = outer_folds(split, COORDS, Y)
    scorer, random = Scorer(COORDS, Y, folds), np.random.default_rng(0)

    def nearest_mean(effect):
        X = random.normal(size=(len(Y), 20)) + effect * (Y[:, np.newaxis] - 0.5)
        return np.concatenate([X[f.test] @ (X[f.train].T @ (Y[f.train] - 0.5)) > 0 for f in folds]).astype(
            int
        )

    null = [scorer.estimate(scorer.is_correct(nearest_mean(0))) for _ in range(500)]
    low, high = np.transpose([estimate.interval(scorer.n_trials) for estimate in null])
    assert np.mean((low <= 0.5) & (high >= 0.5)) >= 0.93
    assert np.mean([scorer.compare(nearest_mean(0), scorer.baseline) < 0.01 for _ in range(300)]) <= 0.02
    assert np.mean([scorer.compare(nearest_mean(0.7), scorer.baseline) < 0.05 for _ in range(30)]) >= 0.8


def test_the_headline_and_its_interval_are_one_quantity_with_unequal_folds():
    cube = feature_cube(8, effect=8).assign_coords(site=("subject", list("xxxxxxyy")))
    cube.de[6:, ..., 0, :] += 20
    results = eegx.evaluate(cube, "ridge", "site").sel(level="window", metric="accuracy").squeeze()
    assert results.score.item() == pytest.approx(results.fold_accuracy.mean().item())
    assert results.score_low <= results.accuracy <= results.score_high
