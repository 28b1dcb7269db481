from dataclasses import replace

import numpy as np
import pytest
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression, RidgeClassifier
from sklearn.tree import DecisionTreeClassifier
from sklearn.utils.estimator_checks import check_estimator

import eegx
from eegx.evaluation import Fixed, to_samples
from eegx.models.wcmf import WCMF
from feature_cubes import feature_cube

SCENARIOS = {
    "wcmf": "unlabelled",
    "wcmf-unknown": "unlabelled",
    "wcmf-prior": "calibration",
    "wcmf-ideal": "labels",
}
HELD_OUT = Fixed("subject", train=["1", "2", "3", "4"])
allows_idle_weights = pytest.mark.filterwarnings("ignore:Some weights leave no channel")


def fitted(model, samples):
    return model.fit(samples.X, samples.y, samples.coords, samples.columns)


@pytest.mark.filterwarnings("ignore::eegx.errors.EegxWarning")
def test_scikit_learns_checks():
    assert {result["status"] for result in check_estimator(WCMF(), on_skip=None)} <= {"passed", "skipped"}


def test_the_decision_is_the_sum_of_weight_times_centred_score():
    cube = feature_cube(subjects=4, effect=2).de.sel(band="alpha")
    cube.values[2:] *= -1
    train, test = to_samples(cube[:3]), to_samples(cube[3])
    model = fitted(WCMF("ideal", classifier=LinearDiscriminantAnalysis()), train)
    weights = eegx.models.wcmf.corrected_weights(cube).squeeze().values
    X, Z = ((part.X - train.X.mean(axis=0)) / train.X.std(axis=0) for part in (train, test))
    signs, votes, total = np.repeat(np.sign(weights[:3]), 30, axis=0), 0, 0
    for channel in np.flatnonzero(signs.any(axis=0) & (weights[3] != 0)):
        kept, weight = signs[:, channel] != 0, weights[3, channel]
        mirrored = (X * signs)[kept][:, [channel]]
        own = LinearDiscriminantAnalysis().fit(mirrored, train.y[kept])
        scores = own.predict_proba(np.sign(weight) * Z[:, [channel]]) - own.predict_proba(mirrored).mean(
            axis=0
        )
        votes, total = votes + abs(weight) * scores, total + abs(weight)
    assert (weights[3] < 0).any()
    np.testing.assert_allclose(model.predict_proba(test.X, labels=test.y), 0.5 + votes / total, atol=1e-5)


def test_prior_weights_beat_the_all_channel_model_and_unsigned_weights(personal):
    models = {name: WCMF("prior", weight=name) for name in ("corrected", "t-test", "classification")}
    results = eegx.evaluate(personal, models | {"all": "mlp"}, HELD_OUT, normalize="session")
    scores = results.accuracy.to_series()
    assert scores["corrected"] > 0.9 and scores["corrected"] > scores.drop("corrected").max() + 0.15


@allows_idle_weights
def test_with_no_effect_only_the_ideal_scenario_leaves_chance():
    # A test subject's 16 trials score 0.5 ± 0.125, so over 64 subjects the band is 4.5 standard errors.
    channels = [f"E{number}" for number in range(28)]
    cube = feature_cube(subjects=68, trials=16, windows=2, trial_spread=2, channels=channels)
    results = eegx.evaluate(cube, list(SCENARIOS), HELD_OUT)
    assert results.test_access.to_series().to_dict() == SCENARIOS
    scores = results.accuracy.to_series()
    assert (abs(scores.drop("wcmf-ideal") - 0.5) < 0.07).all() and scores["wcmf-ideal"] > 0.65


@allows_idle_weights
def test_the_audit_flags_only_the_ideal_scenario():
    cube = feature_cube(subjects=7, windows=4, trial_spread=2).sel(band="alpha")
    leaks = eegx.audit(cube, list(SCENARIOS), HELD_OUT, shuffles=5).leaks.to_series()
    assert leaks[leaks].index.tolist() == ["wcmf-ideal"]


@pytest.mark.parametrize("labels", ["ab", "abc"])
def test_an_unknown_subjects_clusters_are_named_by_the_training_side(labels):
    cube = feature_cube(subjects=7, labels=labels, trial_spread=0.3)
    level = cube.label.copy(data=np.searchsorted(list(labels), cube.label.values.astype(str)))
    cube.de.values[..., 1:4, :] += np.array([[-3], [-3], [3]]) * level.values[..., None, None, None]
    assert (eegx.evaluate(cube, ["wcmf-unknown", "wcmf"], HELD_OUT).accuracy > 0.9).all()


@pytest.mark.parametrize(
    "classifier", [LogisticRegression(), RidgeClassifier(), DecisionTreeClassifier(max_depth=1)]
)
def test_any_classifier_serves_and_a_common_class_does_not_win_by_default(classifier):
    cube = feature_cube(subjects=6, labels="aaab", trials=8, effect=4, trial_spread=0)
    assert eegx.evaluate(cube, WCMF(classifier=classifier), HELD_OUT, normalize="session").accuracy > 0.85


def test_trial_correction_gives_each_trial_its_majority():
    cube = feature_cube(subjects=5, effect=8, windows=9, trial_spread=3)
    train, test = to_samples(cube.isel(subject=slice(4))), to_samples(cube.isel(subject=4))
    model = fitted(WCMF(random_state=0), train)
    # Move a few windows over the boundary, though not out of their trial's cluster.
    model.centres_ += np.median(model.predict_proba(test.X)[:9, 1]) - 0.5 - 1e-9
    plain = (model.predict(test.X) == "tense").reshape(6, 9)
    assert 0 < plain[0].sum() < 9
    expected = np.repeat(np.where(plain.sum(axis=1) > 4, "tense", "calm"), 9)
    for trials, coords in (("true", test.coords), ("estimated", None)):
        np.testing.assert_array_equal(model.set_params(trials=trials).predict(test.X, coords), expected)
        assert model.test_access == "unlabelled"


def test_flat_and_missing_channels_do_not_vote():
    samples = to_samples(feature_cube(subjects=2, effect=3))
    X = samples.X.copy()
    X[:, 2:4], X[:, 4:6] = 7, np.nan
    model = fitted(WCMF(), replace(samples, X=X))
    np.testing.assert_array_equal(model.predict_proba(X), model.predict_proba(samples.X))
    assert model.predict_proba(X * np.nan)[0].tolist() == [0.5, 0.5] and model.score(X, samples.y) > 0.8


def test_a_session_with_no_weight_or_one_class_takes_the_training_mean():
    cube = feature_cube(subjects=4, effect=6)
    train, test = to_samples(cube.isel(subject=[0, 1, 2])), to_samples(cube.isel(subject=3))
    model = fitted(WCMF("prior"), train)
    shares = []
    for calibration in (replace(test, X=0 * test.X), test.take(test.y == "calm")):
        with pytest.warns(eegx.EegxWarning, match="mean weights stood in"):
            shares.append(model.predict_proba(test.X, test.coords, calibration))
    np.testing.assert_array_equal(*shares)
    assert np.mean(model.classes_[shares[0].argmax(axis=1)] == test.y) > 0.9


def test_training_leaves_out_a_session_that_lacks_a_class():
    samples = to_samples(feature_cube(subjects=3, effect=4))
    is_last = (samples.coords["subject"] == "3").to_numpy()
    models = [
        fitted(WCMF("prior"), samples.take(rows)) for rows in (~is_last, ~is_last | (samples.y == "calm"))
    ]
    np.testing.assert_array_equal(models[0].weights_, models[1].weights_)
    with pytest.raises(eegx.EegxError, match="No training session holds both calm and tense"):
        fitted(WCMF("prior"), samples.take(is_last == (samples.y == "calm")))
    with pytest.warns(eegx.EegxWarning, match="No channel tells calm from tense"):
        fitted(WCMF("prior"), replace(samples, X=np.tile(samples.X[:5], (18, 1))))


def test_sessions_that_are_the_classes_are_refused():
    cube = feature_cube(trials=2, effect=4).isel(session=0, drop=True).rename(trial="session")
    with pytest.raises(eegx.EegxError, match="erased the classes"):
        eegx.evaluate(cube.expand_dims(trial=[1]), "wcmf", HELD_OUT)


def test_what_a_scenario_needs_is_asked_for():
    samples = to_samples(feature_cube(subjects=2, effect=4))
    model, first = fitted(WCMF("prior"), samples), samples.take(np.arange(30))
    for options, arguments, cause in [
        ({}, {}, "Pass `calibration`"),
        ({}, {"calibration": samples}, "several subjects"),
        ({}, {"coords": samples.coords, "calibration": first}, "nothing of subject 2"),
        ({"scenario": "ideal"}, {}, "Pass `labels`"),
        ({}, {"labels": np.zeros(60)}, "the model knows calm, tense"),
        ({"trials": "true"}, {"labels": samples.y}, "Pass `coords`"),
    ]:
        with pytest.raises(eegx.EegxError, match=cause):
            model.set_params(**options).predict(samples.X, **arguments)
    for options in ({"scenario": "idael"}, {"weight": "ct"}, {"trials": True}, {"classifier": "svm"}):
        with pytest.raises(eegx.EegxError, match=r"Choose from|not a classifier"):
            fitted(WCMF(**options), samples)
    with pytest.raises(eegx.EegxError, match="has no `channel`"):
        fitted(WCMF(), replace(samples, columns=samples.columns.drop(columns="channel")))


def test_it_runs_between_real_datasets_of_different_caps_and_rates(converted, tmp_path):
    for name in ("eegmat", "sam40"):
        signal = eegx.open(converted(name)).eeg.isel(subject=slice(8)).compute()
        windows = eegx.windows(eegx.preprocess.resample(signal, 100), 4)
        eegx.save(eegx.features.inverse_power(windows), tmp_path / f"{name}.zarr")
    for train, test in (("eegmat", "sam40"), ("sam40", "eegmat")):
        with pytest.warns(eegx.EegxWarning, match="Dropped from sam40"):
            results = eegx.evaluate(tmp_path / f"{train}.zarr", "wcmf", test=tmp_path / f"{test}.zarr")
        assert results["test_access"] == "unlabelled" and results["accuracy"] > 0.55
