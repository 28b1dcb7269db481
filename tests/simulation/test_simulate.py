import numpy as np
import pytest
import scipy.signal
import scipy.stats
import xarray as xr

import eegx


def log_power(cube, low=14, high=30):
    """(subject, session, trial, channel), by SciPy."""
    frequencies, power = scipy.signal.welch(cube.eeg.values, cube.sfreq, nperseg=200)
    return np.log(power[..., (frequencies >= low + 1) & (frequencies < high)].mean(axis=-1))


def test_the_seed_decides_everything_and_a_trial_ignores_the_others():
    cube = eegx.simulate(subjects=3, duration=2, seed=4)
    xr.testing.assert_identical(cube, eegx.simulate(subjects=3, duration=2, seed=4))
    np.testing.assert_array_equal(
        cube.eeg[:2, :, :3], eegx.simulate(subjects=2, trials=3, duration=2, seed=4).eeg
    )
    assert not np.allclose(cube.eeg, eegx.simulate(subjects=3, duration=2, seed=5).eeg)


def test_it_is_a_cube_marked_simulated_with_ragged_and_absent_trials():
    cube = eegx.simulate(subjects=1, trials=3, duration=[2, 0, 1]).squeeze()
    assert cube.attrs["simulated"] and cube.eeg.attrs["simulated"] and cube.eeg.dtype == np.float32
    assert cube.n_samples.values.tolist() == cube.eeg[:, 0].count("time").values.tolist() == [400, 0, 200]
    assert cube.label.values.tolist() == ["positive", "", "negative"]


def test_the_spectrum_falls_as_one_over_f_with_more_alpha_at_the_back():
    cube = eegx.simulate(subjects=6, trials=2, channels=["Fz", "Oz"], subject_spread=0, session_spread=0)
    frequencies, power = scipy.signal.welch(cube.eeg.values, 200, nperseg=400)
    front, back = power.mean(axis=(0, 1, 2))
    background = ((frequencies > 2) & (frequencies < 6)) | ((frequencies > 15) & (frequencies < 45))
    assert -1.6 < np.polyfit(np.log(frequencies[background]), np.log(front[background]), 1)[0] < -1
    assert back[frequencies == 10] > 2 * max(front[frequencies == 10], back[frequencies == 6])
    assert 5 < cube.eeg.std() < 40


@pytest.mark.parametrize(
    ("axis", "name"), [(0, "subject_spread"), (1, "session_spread"), (2, "trial_spread")]
)
def test_each_spread_is_the_sd_of_log_amplitude_along_its_dimension(axis, name):
    spreads = {"subject_spread": 0, "session_spread": 0, "trial_spread": 0, name: 0.3}
    amplitude = (
        log_power(eegx.simulate(subjects=4, sessions=3, trials=3, duration=10, effect=0, **spreads)) / 2
    )
    assert np.sqrt(amplitude.var(axis=axis, ddof=1).mean()) == pytest.approx(0.3, rel=0.2)
    if axis < 2:
        assert np.sqrt(amplitude.var(axis=2, ddof=1).mean()) < 0.08


@pytest.mark.parametrize(("effect", "least", "most"), [(0, 0, 3), (2, 10, 19)])
def test_the_class_effect_can_be_set_down_to_none(effect, least, most):
    power = log_power(eegx.simulate(subjects=10, trials=6, labels=["a", "b"], duration=4, effect=effect))
    difference = power[:, 0, ::2].mean(axis=1) - power[:, 0, 1::2].mean(axis=1)
    assert least <= (scipy.stats.ttest_1samp(difference, 0).pvalue < 0.01).sum() <= most


@pytest.mark.parametrize(
    "options",
    [{"subjects": 0}, {"duration": [1, 2]}, {"duration": 0}, {"effect": -1}, {"channels": 8}, {"seed": 0.5}],
)
def test_a_bad_option_is_named(options):
    with pytest.raises(eegx.EegxError, match=next(iter(options))):
        eegx.simulate(**options)


SMALL = {
    "subjects": 3,
    "trials": 4,
    "duration": 2,
    "sfreq": 64,
    "channels": ["Cz", "Pz"],
    "labels": ("a", "b"),
}


def test_overlapping_trials_are_cut_from_one_recording_at_their_onsets():
    cube = (
        eegx.simulate(**SMALL | {"duration": [2, 4, 0, 1]}, overlap=0.75).isel(subject=0, session=0).compute()
    )
    np.testing.assert_array_equal(cube.onset, [0, 0.5, np.nan, 1.5])
    np.testing.assert_array_equal(cube.eeg[0, :, 32:128], cube.eeg[1, :, :96])
    np.testing.assert_array_equal(cube.eeg[1, :, 64:128], cube.eeg[3, :, :64])
    assert np.isfinite(cube.eeg[1]).all()


def test_duplicates_are_rescaled_copies_with_the_same_labels():
    cube = eegx.simulate(**SMALL, duplicates=1, design="random").compute()
    np.testing.assert_allclose(cube.eeg[2], 1.5 * cube.eeg[0])
    assert (cube.label[2] == cube.label[0]).all() and not np.allclose(cube.eeg[1], cube.eeg[0])


def test_designs():
    def labels(design):
        return "".join(eegx.simulate(**SMALL, sessions=2, design=design).label[:2].values.ravel())

    assert (labels("blocks"), labels("sessions")) == ("aabb" * 4, "aaaabbbbbbbbaaaa")


def test_a_clips_signature_is_the_same_for_everyone_and_drift_grows():
    def gains(**planted):
        spectra = [
            np.fft.rfft(eegx.simulate(**SMALL | {"trials": 40}, **options).eeg.values)
            for options in (planted, {})
        ]
        return np.log(np.abs(spectra[0] / spectra[1]))[:, 0][..., [4, 10, 20, 40]]

    signature = gains(stimulus_spread=0.3)
    np.testing.assert_allclose(signature[0], signature[1], atol=1e-3)
    assert signature[0].std() == pytest.approx(0.3, rel=0.2)
    assert np.diff(gains(drift=0.1), axis=1).std() == pytest.approx(0.1, rel=0.2)


@pytest.mark.parametrize(
    "options", [{"design": "block"}, {"overlap": 1}, {"duplicates": 4}, {"drift": "much"}]
)
def test_mistaken_confounds(options):
    with pytest.raises(eegx.EegxError, match=next(iter(options))):
        eegx.simulate(**options)
