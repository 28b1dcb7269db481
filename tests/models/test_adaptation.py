"""Adapting to a subject from all their windows, from the past, from a baseline, or not at all."""

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
from pyriemann.geometry.tangentspace import tangent_space

import eegx
from eegx.cube.provenance import seal
from eegx.evaluation import Fixed, KFold, load_model, predictions, to_samples, train
from eegx.evaluation.experiment import prepare
from eegx.evaluation.model_options import Options, reference_kind
from eegx.models import PersonalTangentSpace, PersonalWhitening, PersonalZScore
from eegx.models.auto import auto
from feature_cubes import covariance_cube, feature_cube

pytestmark = pytest.mark.filterwarnings("ignore::eegx.EegxWarning")
ADAPTIVE = ["auto", "riemann", "euclidean", "coral"]
FIRST = Fixed("subject", test=[1])


def with_order(cube):
    """The trials were recorded in the reverse of the cube's order."""
    return cube.assign_coords(order=("trial", np.arange(cube.sizes["trial"], 0.0, -1)))


def with_rest(cube):
    """Trial 1, which has the first class's signal, is a baseline."""
    cube = cube.copy(deep=True)
    cube.label[..., 0] = "rest"
    return seal(cube)


@pytest.mark.parametrize("n_rows", [8, 60])
def test_whitening_equals_the_inverse_root_of_the_shrunk_covariance(n_rows):
    X = np.random.default_rng(0).uniform(size=(n_rows, 12)).cumsum(axis=1)
    Z = (X - X.mean(axis=0)) / X.std(axis=0)
    root = scipy.linalg.sqrtm(0.5 * np.corrcoef(X.T) + 0.5 * np.eye(12))
    np.testing.assert_allclose(PersonalWhitening().fit_transform(X), Z @ np.linalg.inv(root), atol=1e-9)


def test_the_euclidean_tangent_space_is_at_the_arithmetic_mean():
    cube = covariance_cube(effect=1, subjects=1).covariance.isel(band=0)
    samples, matrices = to_samples(cube), cube.values.reshape(-1, 6, 6).astype(float)
    step = PersonalTangentSpace(metric="euclid").fit(samples.X, columns=samples.columns)
    np.testing.assert_allclose(
        step.transform(samples.X), tangent_space(matrices, matrices.mean(0)), atol=1e-3
    )


def test_a_running_z_score_follows_the_recorded_order():
    samples = to_samples(with_order(feature_cube(1, trials=3, windows=3)))
    replayed = np.arange(9).reshape(3, 3)[::-1].ravel()
    past = pd.DataFrame(samples.X[replayed]).expanding()
    expected = ((samples.X[replayed] - past.mean()) / past.std(ddof=0)).fillna(0)
    scaled = PersonalZScore(reference="running").fit(samples.X).transform(samples.X, samples.coords)
    np.testing.assert_allclose(scaled[replayed], expected, atol=1e-4)


def test_a_running_reference_does_not_see_the_future():
    cube = with_order(covariance_cube(effect=2, subjects=3, trials=4))
    changed = cube.copy(deep=True)
    for name in ("de", "covariance"):
        changed[name][0, 0, :2] = 3 * cube[name].values[1, 0, :2]
    before, after = (
        eegx.evaluate(data, ADAPTIVE, FIRST, reference="running", normalize="subject").probability
        for data in (cube, seal(changed))
    )
    np.testing.assert_allclose(before[:, 10:], after[:, 10:], atol=1e-6)
    assert (abs(before[:, :10] - after[:, :10]).max(["sample", "label"]) > 1e-4).all()


def test_an_unknown_order_is_named():
    results = eegx.evaluate(feature_cube(2), "coral", reference="running")
    assert any("cube's order" in note for note in results.attrs["notes"])


@pytest.mark.parametrize(
    ("reference", "access"), [(None, "unlabelled"), ("label=rest", "unlabelled"), ("none", "none")]
)
def test_each_finds_an_effect_is_at_chance_without_one_and_ignores_test_labels(reference, access):
    def evaluate(cube):
        split, options = (
            Fixed("subject", test=[1, 2, 3, 4]),
            {"reference": reference, "classes": ["calm", "tense"]},
        )
        results = eegx.evaluate(cube, [*ADAPTIVE, auto(["de"], kind), "ridge", "lda"], split, **options)
        assert results.test_access.values.tolist() == [access] * 5 + ["none"] * 2
        return results

    kind, sizes = (
        reference_kind(reference),
        {"subjects": 8, "trials": 25, "windows": 3, "channels": ("Fp1", "Cz")},
    )
    # A baseline of a few windows would give too noisy a scale.
    assert evaluate(with_rest(covariance_cube(effect=20, **sizes | {"windows": 12}))).accuracy.min() > 0.7
    null = with_rest(covariance_cube(effect=0, **sizes))
    results = evaluate(null)
    # The 96 test trials give a standard error of at most 0.05.
    assert results.accuracy.values == pytest.approx(0.5, abs=0.17)
    null.label[:4, :, 1:] = np.random.default_rng(0).permuted(null.label.values[:4, :, 1:], axis=-1)
    np.testing.assert_array_equal(evaluate(seal(null)).predicted, results.predicted)


@pytest.mark.parametrize("name", ["auto", "riemann", "ridge"])
def test_with_a_baseline_a_recording_of_one_class_is_classified_as_the_whole_was(name, tmp_path):
    cube = covariance_cube(effect=6, subjects=4, trials=7)
    baseline, task = cube.isel(trial=[0]), cube.isel(trial=slice(1, None))
    options = {"reference": baseline, "normalize": "subject"}
    whole = predictions(eegx.evaluate(task, name, FIRST, **options))
    within = eegx.evaluate(with_rest(cube), name, FIRST, reference="label=rest", normalize="subject")
    assert predictions(within).predicted.equals(whole.predicted)

    train(task.isel(subject=[1, 2, 3]), name, **options).save(tmp_path / "model.skops")
    model, tense = load_model(tmp_path / "model.skops"), task.isel(subject=0).sel(trial=[2, 4, 6])
    table = model.predict(tense, reference=baseline)
    assert table.predicted.tolist() == whole.predicted[whole.label == "tense"].tolist()
    with pytest.raises(eegx.EegxError, match="Give one for this cube"):
        model.predict(tense)
    with pytest.raises(eegx.EegxError, match="fewer than two windows of subject 1"):
        model.predict(tense, reference=baseline.isel(subject=[1]))


def test_adapting_to_a_recording_of_one_class_is_warned_of():
    cube = feature_cube(3)
    model = train(cube.isel(subject=[0, 1]), "auto")
    for new in (cube.isel(subject=2, trial=[0]).drop_vars("label"), cube.isel(subject=2, trial=[0, 2, 4])):
        with pytest.warns(eegx.EegxWarning, match="no better than chance"):
            model.predict(new)


def test_a_reference_serves_a_test_cube():
    cubes = [with_rest(feature_cube(3, effect=9, name=name, seed=seed)) for seed, name in enumerate("ab")]
    results = eegx.evaluate(cubes[0], "coral", test=cubes[1], reference="label=rest", average=True)
    assert results.n_test == 15 and results.label.values.tolist() == ["calm", "tense"]


def test_switching_adaptation_off_equals_the_plain_model():
    cube, split = feature_cube(4, effect=1), KFold("subject", 2)
    assert prepare(cube, "lda", split, Options()).without_adaptation() is None
    experiment = prepare(cube, ["coral", "ridge"], split, Options()).without_adaptation()
    [[by_fold]] = experiment.predict_labellings([experiment.samples.y], [experiment.folds])
    expected = eegx.evaluate(cube, "lda", split).predicted[0]
    np.testing.assert_array_equal(experiment.classes[np.concatenate(by_fold)], expected)


def test_auto_does_not_learn_the_length_of_a_trial():
    cube = feature_cube(40, trials=12, windows=20, trial_spread=0)
    cube.valid[:, :, ::2, 4:] = False
    results = eegx.evaluate(seal(cube), "auto", KFold("subject", 2))
    assert results.score.sel(level="trial", metric="balanced_accuracy") < 0.62


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reference": "runing"}, "Give all, running"),
        ({"reference": "running", "model": "ridge"}, "does not adapt"),
        ({"reference": "label=rst"}, "no label 'rst'"),
        ({"reference": "trial=1-6"}, "leaves no sample"),
        ({"reference": feature_cube(2).isel(channel=[0])}, "reference lacks de/F4"),
        ({"normalize": True}, "Unknown normalisation"),
        ({"average": "yes"}, "True or False"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(eegx.EegxError, match=message):
        eegx.evaluate(feature_cube(2), **{"model": "coral"} | options)
