import numpy as np
import scipy.linalg
import xarray as xr

import eegx
from eegx import preprocess
from eegx.evaluation.access import from_history
from signal_arrays import ragged, trials_of


def test_alignment_whitens_by_the_mean_covariance_of_each_session():
    eeg = ragged()
    aligned = preprocess.euclidean_alignment(eeg.chunk(trial=1))
    assert aligned.chunks is not None
    trials = [trial.values for where, trial in trials_of(eeg) if where["subject"] == "1"]
    mean = np.mean([np.cov(trial, bias=True) for trial in trials], axis=0)
    expected = np.linalg.inv(scipy.linalg.sqrtm(mean)) @ trials[0]
    np.testing.assert_allclose(aligned[0, 0, 0], expected, atol=1e-8)
    assert "unlabelled" in dict(from_history(aligned.attrs["history"]))


def test_alignment_survives_the_average_reference_and_an_absent_channel():
    cube = eegx.simulate(subjects=1, sessions=2, trials=2, duration=4)
    cube["eeg"] = cube.eeg.where(cube.channel != "Cz")
    aligned = preprocess.clean(cube, reference="average", align="subject").eeg.compute()
    assert (aligned.isnull() == (cube.channel == "Cz")).all()
    variance = aligned.drop_sel(channel="Cz").var("time").mean(["session", "trial"]).sum()
    np.testing.assert_allclose(variance, cube.sizes["channel"] - 2, rtol=1e-3)


def test_resampling_filters_sensors_but_not_triggers_or_counters():
    cube = eegx.simulate(subjects=1, trials=1, duration=2, sfreq=1000)
    trigger, counter, wave = np.zeros(2000), np.arange(2000) % 256, np.sin(np.arange(2000) * 2.5)
    trigger[[101, 1003]] = 3, 8
    aux = xr.DataArray(
        np.stack([trigger, counter, wave]),
        {"aux_channel": ["a", "b", "c"], "aux_type": ("aux_channel", ["stim", "misc", "misc"])},
        ("aux_channel", "time"),
    )
    codes, counts, smooth = preprocess.clean(cube.assign(aux=aux), sfreq=200).aux.values
    assert (np.flatnonzero(codes).tolist(), codes[codes > 0].tolist()) == ([21, 201], [3, 8])
    np.testing.assert_array_equal(counts, counter[::5])
    assert np.abs(smooth[20:-20]).max() < 0.01
