import numpy as np
import pytest
import scipy.stats
from pyriemann.tangentspace import TangentSpace
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import eegx
from eegx.evaluation import KFold, LeaveOut, to_samples
from eegx.models import PersonalTangentSpace, PersonalZScore, Standardize, TTestSelector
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


def test_auto_finds_a_middle_class_from_averaged_runs_of_windows(monkeypatch):
    monkeypatch.setattr("eegx.models.kernel_ridge._MAX_ROWS", 40)
    cube = covariance_cube(effect=10, subjects=4, labels="abc", windows=7)
    assert eegx.evaluate(cube, "auto", KFold("subject", 2)).accuracy > 0.85


def test_auto_keeps_a_difference_between_sessions_that_are_the_classes():
    cube = covariance_cube(effect=10, subjects=4, trials=2, windows=10)
    by_session = cube.isel(session=0, drop=True).rename(trial="session").expand_dims(trial=[1])
    assert eegx.evaluate(by_session, "auto").accuracy > 0.85
