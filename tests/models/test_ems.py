import itertools

import mne.decoding
import numpy as np
import pytest
from sklearn.linear_model import RidgeClassifier
from sklearn.utils.estimator_checks import check_estimator

import eegx
from eegx.evaluation import KFold, to_samples
from eegx.models import EMS, SSAEMS, EMSClassifier
from eegx.studies.lu2025.projections import pair_features, trial_summaries
from ems_reference import pair_afresh, plain_filter
from signal_cubes import evoked_cube
from support import error_of, run

EPOCHS = np.random.default_rng(0).normal(size=(36, 5, 20))


def test_ems_equals_mne():
    y = np.arange(24) % 2
    expected = mne.decoding.EMS().fit(EPOCHS[:24], y).transform(EPOCHS[24:])
    np.testing.assert_allclose(EMS().fit(EPOCHS[:24], y).transform(EPOCHS[24:]), expected, atol=1e-8)
    np.testing.assert_allclose(SSAEMS(4, 4).fit(EPOCHS[:24], y).transform(EPOCHS[24:]), expected, atol=1e-8)


def test_ssa_ems_has_the_papers_filter_for_each_pair_of_classes():
    y = np.array(list("abc") * 12)
    ems = SSAEMS().fit(EPOCHS, y)
    assert ems.pairs_.tolist() == [["a", "b"], ["a", "c"], ["b", "c"]]
    for (first, second), projected in zip(
        ems.pairs_, np.split(ems.transform(EPOCHS), 3, axis=1), strict=True
    ):
        expected = (EPOCHS * plain_filter(EPOCHS[y == first], EPOCHS[y == second])).sum(axis=1)
        np.testing.assert_allclose(projected, expected, atol=1e-8)


def test_the_order_of_a_cubes_dimensions_does_not_matter():
    cut = eegx.windows(evoked_cube(effect=1, subjects=1).eeg, 1)
    usual, turned = to_samples(cut), to_samples(cut.transpose(..., "time", "channel"))
    expected = SSAEMS().fit_transform(usual.X.reshape(len(usual), cut.sizes["channel"], -1), usual.y)
    for samples in (usual, turned):
        np.testing.assert_allclose(
            SSAEMS().fit_transform(samples.X, samples.y, columns=samples.columns), expected, atol=1e-3
        )


def test_pair_features_equal_each_pair_computed_afresh():
    cube = eegx.simulate(
        subjects=1, trials=4, duration=[7.5, 5, 11, 6], channels=["Fz", "Cz", "Pz"], sfreq=32
    )
    signal = cube.eeg + 500
    summaries = trial_summaries(signal).values[0, 0]
    cut = eegx.windows(signal, 1)[0, 0].compute()
    trials = [trial.values[trial.valid.values] for trial in cut]
    rows = pair_features(summaries[:2], summaries[2:])
    for first, second in itertools.product(range(2), repeat=2):
        np.testing.assert_allclose(
            rows[:, first, second], pair_afresh(trials[first], trials[2 + second]), atol=1e-5
        )
    assert not pair_features(summaries[:1], summaries[:1]).any()


@pytest.mark.parametrize("labels", ["ab", "abc"])
def test_a_planted_response_is_found_and_noise_is_at_chance(labels):
    model, split = EMSClassifier(estimator=eegx.models.Ridge()), KFold("subject", 2)
    found, null = (
        eegx.evaluate(evoked_cube(effect=effect, labels=labels, duration=40), model, split, window=1)
        for effect in (1, 0)
    )
    assert found.accuracy > 0.95 and found.test_access == "none"
    assert abs(null.accuracy - 1 / len(labels)) < 0.07


def test_the_classifier_learns_from_epochs_that_their_filter_has_not_seen():
    class Recorder(RidgeClassifier):
        def fit(self, X, y):
            self.gap_ = X[y == 0].mean() - X[y == 1].mean()
            return super().fit(X, y)

    noise, y = np.random.default_rng(0).normal(size=(40, 30, 100)), np.arange(40) % 2
    seen = Recorder().fit(SSAEMS().fit_transform(noise, y), y).gap_
    assert abs(EMSClassifier(estimator=Recorder()).fit(noise, y).estimator_.gap_) < 0.1 * seen


def test_the_command_evaluates_from_a_signal_cube_and_refuses_features(tmp_path):
    cube = evoked_cube(effect=1, subjects=2)
    eegx.save(cube, tmp_path / "cube.zarr")
    eegx.save(eegx.features.log_variance(eegx.windows(cube.eeg, 1)).to_dataset(), tmp_path / "var.zarr")
    output = run("evaluate", tmp_path / "cube.zarr", "--model", "ssa-ems", "--out", tmp_path / "a").output
    assert "accuracy 100.0%" in output and "test access: none" in output
    assert "needs eeg" in error_of(
        "evaluate", tmp_path / "var.zarr", "--model", "ssa-ems", "--out", tmp_path / "b"
    )


def test_epochs_that_it_cannot_use_are_refused():
    y = np.arange(36) % 2
    with pytest.raises(eegx.EegxError, match="Cut them as the training epochs"):
        EMS().fit(EPOCHS, y).transform(EPOCHS[..., :10])
    with pytest.raises(eegx.EegxError, match="epochs that last"):
        SSAEMS().fit(EPOCHS[..., 0], y)
    parts = eegx.ssa.decompose(evoked_cube(effect=0, subjects=2).eeg, 2)
    with pytest.raises(eegx.EegxError, match="one series per channel"):
        eegx.evaluate(parts, EMSClassifier())


def test_scikit_learns_checks():
    assert {result["status"] for result in check_estimator(EMS(), on_skip=None)} <= {"passed", "skipped"}
