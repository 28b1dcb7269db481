import numpy as np
import pytest
import scipy.integrate
import scipy.stats
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict
from sklearn.neighbors import NearestCentroid

import eegx
from eegx.models import wcmf
from eegx.models.standard import logistic_strength
from eegx.models.wcmf.weighting import log10_p, logistic_unit
from feature_cubes import feature_cube

EVERY = [wcmf.classification_weights, wcmf.dnn_weights, wcmf.t_test_weights, wcmf.corrected_weights]


def one_band(**options):
    return feature_cube(**options).de.sel(band="alpha", drop=True)


def session_table(features):
    own = features[0, 0]
    repeated = (np.repeat(own[name].values, own.sizes["window"]) for name in ("label", "trial"))
    return own.values.reshape(-1, own.sizes["channel"]).astype(float), *repeated


def test_the_simulator_plants_its_channels_with_their_signs_in_every_session():
    options = {"subjects": 2, "sessions": 2, "duration": 10, "labels": ["b", "a"], "trial_spread": 0}
    cube = eegx.simulate(**options, effect=3, informative_channels=7)
    assert (abs(cube.informative).sum("channel") == 7).all() and set(cube.informative.values.flat) == {
        -1,
        0,
        1,
    }
    assert (cube.informative[0] != cube.informative[1]).any()
    gain = np.log(cube.eeg.diff("time").std("time"))
    shift = gain.where(cube.label == "b").mean("trial") - gain.where(cube.label == "a").mean("trial")
    assert abs(shift - 0.58 * cube.informative).max() < 0.1
    assert "informative" not in eegx.simulate().coords
    for wrong in ({"informative_channels": 20}, {"informative_channels": 2, "labels": ["a"]}):
        with pytest.raises(eegx.EegxError, match="informative_channels"):
            eegx.simulate(**wrong)


def test_corrected_weights_recover_the_planted_channels_and_signs(personal):
    truth, weights = personal.informative, wcmf.corrected_weights(personal).sel(pair="happy vs sad")
    assert weights.dims == ("subject", "session", "channel") and weights.attrs["simulated"]
    assert (np.sign(weights) == truth).where(truth != 0).mean() > 0.99
    prior = wcmf.merge_weights(weights)
    strongest = abs(prior) >= abs(prior).quantile(1 - 5 / 19, "channel")
    assert (strongest == (truth != 0)).mean() > 0.98


@pytest.mark.parametrize("weights_of", EVERY[:3])
def test_unsigned_weights_favour_the_planted_channels(personal, weights_of):
    weights, truth = weights_of(personal[:3]), personal.informative[:3]
    assert weights.min() == 0 and weights.max() <= 1
    assert weights.where(truth > 0).mean() > weights.where(truth == 0).mean() + 0.3
    if weights_of is wcmf.dnn_weights:
        assert weights.where(truth < 0).max() == 0


def test_t_test_weights_follow_scipy():
    features = one_band(subjects=1, effect=2, windows=8)
    X, y, _ = session_table(features)
    t, p = scipy.stats.ttest_ind(X[y == "tense"], X[y == "calm"])
    expected = np.where(p <= 0.05, np.sign(t) * np.log10(np.log10(1 / p)), 0)
    assert 1 < np.count_nonzero(expected) < 6
    expected /= np.abs(expected).max()
    np.testing.assert_allclose(wcmf.corrected_weights(features).squeeze(), expected, atol=1e-6)
    np.testing.assert_allclose(wcmf.t_test_weights(features).squeeze(), np.abs(expected), atol=1e-6)


def test_classification_weights_are_accuracies_with_a_trial_left_out():
    features = one_band(subjects=1, effect=3)
    X, y, trials = session_table(features)
    said = [
        cross_val_predict(NearestCentroid(), x[:, None], y, groups=trials, cv=LeaveOneGroupOut()) for x in X.T
    ]
    accuracy = (np.array(said) == y).mean(axis=1)
    np.testing.assert_allclose(wcmf.classification_weights(features).squeeze(), accuracy * (accuracy > 0.5))
    assert wcmf.classification_weights(one_band(subjects=1, effect=20, trials=2)).squeeze()[0] == 1


def test_the_dnn_weights_unit_equals_logistic_regression():
    X, y, _ = session_table(one_band(subjects=1, labels="aab", effect=2))
    penalty = logistic_strength(100 / len(X))
    peer = LogisticRegression(**penalty, class_weight="balanced", tol=1e-8).fit(X, y)
    np.testing.assert_allclose(
        np.append(*logistic_unit(X, y == "b")), [*peer.coef_[0], *peer.intercept_], atol=0.05
    )


@pytest.mark.parametrize(("t", "freedom"), [(3, 10), (30, 500), (200, 500), (45, 22_498), (1e6, 60)])
def test_log_p_equals_the_integral_of_the_density(t, freedom):
    density, width = scipy.stats.t(freedom).logpdf, (freedom + t * t) / (t * freedom)
    area = scipy.integrate.quad(lambda u: np.exp(density(t + u * width) - density(t)), 0, np.inf)[0]
    expected = (np.log(2 * area * width) + density(t)) / np.log(10)
    assert log10_p(np.array(float(t)), np.array(freedom)) == pytest.approx(expected, rel=1e-6)


def test_p_values_that_underflow_keep_their_order():
    features = one_band(subjects=1, windows=200, trial_spread=0).astype(float)
    is_tense = (features.label == "tense").values[..., np.newaxis]
    features.values[..., 0] += 20 * is_tense
    features.values[..., 1] -= 200 * is_tense
    features.values[..., 2] = is_tense
    X, y, _ = session_table(features)
    assert (scipy.stats.ttest_ind(X[y == "calm", :2], X[y == "tense", :2]).pvalue == 0).all()
    weights = wcmf.corrected_weights(features).values.ravel()
    assert 0 < weights[0] < -weights[1] < weights[2] == 1


@pytest.mark.parametrize("weights_of", EVERY)
def test_flat_channels_get_0_and_a_missing_class_nan(weights_of):
    features = one_band(subjects=2, labels="abc", effect=6)
    features[..., 1], features[..., 2] = 0.1, np.nan
    features.label.values[1][features.label.values[1] == "c"] = "a"
    with pytest.warns(eegx.EegxWarning, match="missing or infinite"):
        weights = weights_of(features)[:, 0]
    assert (weights[0, :, 1:3] == 0).all() and (weights[0, :, 0] > 0).all()
    assert weights[1].isnull().all("channel").to_series().to_dict() == {
        "a vs b": False,
        "a vs c": True,
        "b vs c": True,
    }


@pytest.mark.parametrize("weights_of", EVERY)
def test_a_session_with_no_difference_has_only_zeros(weights_of):
    features = one_band(subjects=1)
    features[:] = features.values[:, :, :1]
    assert (weights_of(features) == 0).all()


def test_each_feature_of_a_channel_has_its_own_sign():
    cube = feature_cube(subjects=1, effect=8)
    weights = wcmf.corrected_weights(cube * xr.DataArray([1, -1], dims="band")).squeeze().sel(channel="Fp1")
    assert np.sign(weights).to_series().to_dict() == {"de/alpha": 1, "de/beta": -1}


@settings(max_examples=10)
@given(st.lists(st.sampled_from([-1, -0.5, 0, 0.25, 1, np.nan]), min_size=12, max_size=12), st.integers(1, 3))
def test_merging_keeps_agreeing_signs_and_updating_equals_merging_at_once(values, known):
    values = np.reshape(values, (4, 3))
    weights = xr.DataArray(
        values, {"session": list("1234"), "channel": ["Pz", "Cz", "Oz"]}, attrs={"weight": "corrected"}
    )
    defined = [column[~np.isnan(column)] for column in values.T]
    expected = [own.mean() * (len(set(np.sign(own))) == 1) if len(own) else np.nan for own in defined]
    np.testing.assert_allclose(wcmf.merge_weights(weights), expected)
    prior = wcmf.merge_weights(weights[:known])
    for session in weights[known:]:
        prior = wcmf.merge_weights(prior, session[::-1])
    xr.testing.assert_allclose(prior, wcmf.merge_weights(weights))


def test_merging_matches_subjects_by_name_and_refuses_mixtures():
    weights = wcmf.corrected_weights(feature_cube(subjects=2, sessions=2, effect=4))
    prior = wcmf.merge_weights(weights.sel(session="1"), weights.sel(subject="2", session="2"))
    assert prior.dims == ("subject", "pair", "channel", "feature")
    np.testing.assert_array_equal(prior.sel(subject="1"), weights.sel(subject="1", session="1"))
    np.testing.assert_array_equal(prior.sel(subject="2"), wcmf.merge_weights(weights.sel(subject="2")))
    for attrs, cause in (({"weight": "dnn"}, "kinds"), ({"dataset": "other"}, "only share a name")):
        with pytest.raises(eegx.EegxError, match=cause):
            wcmf.merge_weights(weights, weights.assign_attrs(attrs))


@pytest.mark.parametrize("trials", [2, 6, 15])
def test_trial_estimation_finds_the_planted_trials(trials):
    cube = eegx.simulate(subjects=2, trials=trials, duration=40, sfreq=100, trial_spread=0.3)
    table = wcmf.estimate_trials(eegx.features.inverse_power(eegx.windows(cube.eeg, 4)))
    assert (table.estimated_trial == table.trial).all()


def test_trial_estimation_finds_none_in_a_single_cloud():
    assert not wcmf.estimate_trials(
        feature_cube(subjects=3, windows=25, trial_spread=0)
    ).estimated_trial.any()
