import numpy as np
import pandas as pd
import pytest
import scipy.stats
from pyriemann.tangentspace import TangentSpace
from scipy.special import softmax
from sklearn.linear_model import Ridge
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import eegx
from eegx.evaluation import KFold, LeaveOut, to_samples
from eegx.models import PersonalTangentSpace, PersonalZScore, Standardize, TTestSelector
from eegx.models.auto import BlendedRidge, NeighbourRidge, PersonalViews
from eegx.models.kernel_ridge import DualRidge
from eegx.models.propagation import neighbour_graph
from eegx.models.sessions import score_sessions
from eegx.models.temperature import Temperature
from feature_cubes import covariance_cube, feature_cube


@pytest.mark.parametrize("estimator", [Standardize(), TTestSelector()], ids=repr)
def test_scikit_learns_checks(estimator):
    assert {result["status"] for result in check_estimator(estimator, on_skip=None)} <= {"passed", "skipped"}


def test_standardize_equals_standard_scaler():
    X = np.random.default_rng(0).normal([0, 1e7, 5, 0], [1, 1, 0, 1e-9], size=(40_000, 4))
    X[::7, 0] = np.nan
    expected = np.nan_to_num(StandardScaler().fit_transform(X))
    np.testing.assert_allclose(Standardize().fit_transform(X), expected, atol=1e-6)


def test_personal_z_scores_equal_xarrays():
    cube = feature_cube(sessions=2)
    samples = to_samples(cube)
    for by, pooled in (("subject", ["session", "trial", "window"]), ("session", ["trial", "window"])):
        expected = to_samples((cube.de - cube.de.mean(pooled)) / cube.de.std(pooled)).X
        scaled = PersonalZScore(by).fit(samples.X).transform(samples.X, samples.coords)
        np.testing.assert_allclose(scaled, expected, atol=1e-5)


@pytest.mark.parametrize(("labels", "test"), [("ab", scipy.stats.ttest_ind), ("abc", scipy.stats.f_oneway)])
def test_selection_equals_scipy(labels, test):
    samples = to_samples(feature_cube(labels=labels, effect=2, trial_spread=0))
    X = samples.X.astype(float)
    selector = TTestSelector(1e-4).fit(X, samples.y)
    np.testing.assert_allclose(selector.pvalues_, test(*(X[samples.y == name] for name in labels)).pvalue)
    assert set(samples.columns["channel"][selector.get_support()]) == {"Fp1"}


def test_tangent_vectors_equal_pyriemanns_for_each_subject_and_band():
    cube = covariance_cube(effect=1, subjects=2)
    samples = to_samples(cube.covariance.transpose(..., "channel", "band", "other_channel"))
    step = PersonalTangentSpace().fit(samples.X, columns=samples.columns)
    vectors = step.transform(samples.X, samples.coords)
    for subject, band in (("1", "beta"), ("2", "alpha")):
        matrices = cube.covariance.sel(subject=subject, band=band).values.reshape(-1, 6, 6).astype(float)
        own = vectors[samples.coords["subject"] == subject][:, step.columns_["band"] == band]
        np.testing.assert_allclose(own, TangentSpace().fit_transform(matrices), atol=2e-3)


@pytest.mark.parametrize("split", [LeaveOut("subject"), KFold("trial", 2, within="subject")], ids=repr)
def test_riemann_and_auto_find_an_effect_and_stay_at_chance_without_one(split):
    for effect, low, high in ((8, 0.85, 1), (0, 0.38, 0.62)):
        cube = covariance_cube(effect=effect, subjects=4, sessions=2, trials=32, windows=2)
        scores = eegx.evaluate(cube, ["riemann", "auto"], split).accuracy
        assert ((low <= scores) & (scores <= high)).all()


def test_missing_channels_and_windows_do_not_stop_them():
    cube = covariance_cube(effect=10, subjects=4)
    cube.covariance[0, ..., 2, :] = cube.covariance[0, ..., 2] = cube.de[0, ..., 2, :] = np.nan
    cube.covariance[1, 0, 0, 0] = np.nan
    with pytest.warns(eegx.EegxWarning, match="missing or infinite|blank"):
        assert eegx.evaluate(cube, ["riemann", "auto"]).accuracy.min() > 0.85


def test_the_dual_ridge_equals_scikit_learns():
    random = np.random.default_rng(0)
    X, codes, weights = random.normal(3, size=(30, 50)), np.arange(30) % 3, random.uniform(size=50)
    expected = Ridge(2.5).fit(X * np.sqrt(weights), np.eye(3)[codes]).coef_ * np.sqrt(weights)
    np.testing.assert_allclose(DualRidge(X, codes, weights, 2.5).fit(np.arange(30)), expected.T, atol=1e-9)


def test_an_artefact_weighs_no_more_in_auto_than_a_clean_window():
    X = np.random.default_rng(0).normal(size=(200, 30))
    X[0] *= 8
    columns = pd.DataFrame({"feature": ["tangent"] * 20 + ["de"] * 10})
    scaled = PersonalViews().fit(X, columns=columns).transform(X)[:, :30]
    np.testing.assert_allclose(np.linalg.norm(scaled, axis=1), np.sqrt(2), rtol=0.1)
    np.testing.assert_allclose(scaled.mean(axis=0), 0, atol=1e-6)


def test_a_held_out_score_owes_nothing_to_the_ridge_of_another_fold():
    random = np.random.default_rng(0)
    X, folds = random.normal(size=(40, 12)), np.arange(40) % 2
    sessions = [(np.zeros(8), neighbour_graph(X[:, 8:]))]
    own, *others = random.normal(size=(3, 8, 2))
    first, second = (
        score_sessions(X, 0 * folds, sessions, folds, {0: own, 1: other}, [0, 0.8])[:, folds == 0]
        for other in others
    )
    np.testing.assert_array_equal(first, second)
    np.testing.assert_allclose(first[0], X[folds == 0, :8] @ own)
    assert first[1].std() < 0.8 * first[0].std()


@pytest.mark.parametrize("in_clusters", [True, False])
def test_auto_propagates_only_where_like_windows_share_a_class(in_clusters):
    random, y = np.random.default_rng(0), np.arange(800) % 2
    coords = pd.DataFrame({"subject": np.arange(800) // 160, "session": 1, "trial": np.arange(800)})
    embedding = random.normal(size=(800, 40))
    embedding[:, 0] += 30 * (y - 0.5) if in_clusters else 0
    X = np.hstack([random.normal(size=(800, 4)) + y[:, np.newaxis], embedding])
    columns = pd.DataFrame({"feature": ["tangent"] * 4 + ["embedding"] * 40})
    model = NeighbourRidge().fit(X, y, coords, columns)
    assert (model.best_params_["agreement"] > 0) == in_clusters
    assert np.mean(model.predict(X, coords) == y) == pytest.approx(1 if in_clusters else 0.84, abs=0.05)


def test_repeating_every_window_does_not_weaken_autos_penalty():
    random, y = np.random.default_rng(0), np.arange(40) % 2
    coords = pd.DataFrame({"subject": np.arange(40) // 10, "session": 1, "trial": np.arange(40)})
    X, columns = (
        random.normal(size=(40, 60)) + y[:, np.newaxis] / 4,
        pd.DataFrame({"feature": ["tangent"] * 60}),
    )
    once, often = (
        BlendedRidge().fit(X[rows], y[rows], coords.iloc[rows], columns).predict_proba(X, coords)
        for rows in (np.arange(40), np.repeat(np.arange(40), 9))
    )
    np.testing.assert_allclose(once, often, atol=1e-4)


def test_auto_adds_the_scores_of_every_strength_in_a_model_that_holds_them_all():
    X, coords = np.random.default_rng(0).normal(size=(32, 43)), pd.DataFrame({"trial": np.arange(32)})
    model = NeighbourRidge()
    model.classes_, model.session_trials_, model.bias_ = np.array(["a", "b"]), 0.0, np.zeros(2)
    model.coef_, model.intercept_ = np.random.default_rng(1).normal(size=(4, 3, 2)), np.zeros((4, 2))
    graph = neighbour_graph(X[:, 3:]).toarray()
    logits = sum(
        np.linalg.solve(np.eye(32) - alpha * graph, (1 - alpha) * X[:, :3] @ coef)
        for alpha, coef in zip((0, 0.5, 0.8, 0.95), model.coef_, strict=True)
    )
    np.testing.assert_allclose(model.predict_proba(X, coords), softmax(logits, axis=1), atol=0.01)


@pytest.mark.parametrize(("informative", "blend"), [("de", "mostly de"), ("tangent", "tangent and de")])
@pytest.mark.parametrize("n_subjects", [1, 8])
def test_auto_rests_on_the_other_features_only_if_the_class_is_in_them(n_subjects, informative, blend):
    columns, y = pd.DataFrame({"feature": ["tangent"] * 200 + ["de"] * 20}), np.arange(160) % 2
    coords = pd.DataFrame(
        {"subject": np.arange(160) // 2 % n_subjects, "session": 1, "trial": np.arange(160)}
    )
    X = np.random.default_rng(0).normal(size=(160, 220))
    X[:, np.flatnonzero(columns["feature"] == informative)[:4]] += 1.5 * y[:, np.newaxis]
    assert BlendedRidge().fit(X, y, coords, columns).best_params_["blend"] == blend


def test_a_lower_loss_counts_only_where_scipy_finds_it_significant():
    random, groups = np.random.default_rng(0), np.arange(40) % 8
    for shift in np.linspace(-0.5, 1, 30):
        first, second = random.normal([[0], [shift]], size=(2, 40))
        means = (losses.reshape(5, 8).mean(axis=0) for losses in (first, second))
        expected = scipy.stats.ttest_rel(*means, alternative="less").pvalue < 0.05
        assert Temperature(1, 0, first).beats(Temperature(1, 0, second), groups) == expected


def test_auto_finds_a_middle_class_from_averaged_runs_of_windows(monkeypatch):
    monkeypatch.setattr("eegx.models.kernel_ridge._MAX_ROWS", 40)
    cube = covariance_cube(effect=10, subjects=4, labels="abc", windows=7)
    assert eegx.evaluate(cube, "auto", KFold("subject", 2)).accuracy > 0.85


def test_auto_keeps_a_difference_between_sessions_that_are_the_classes():
    cube = covariance_cube(effect=10, subjects=4, trials=2, windows=10)
    by_session = cube.isel(session=0, drop=True).rename(trial="session").expand_dims(trial=[1])
    assert eegx.evaluate(by_session, "auto").accuracy > 0.85
