"""References, regression, bad channels and the quality table."""

import mne
import numpy as np
import pytest
import xarray as xr

import eegx
from eegx import preprocess
from eegx.cube.channels import MONTAGE
from signal_arrays import noise, ragged, trials_of


@pytest.fixture(scope="module")
def session(converted):
    """Two real trials of 20 s, as (trial, channel, time)."""
    eeg = eegx.open(converted("eegmat")).eeg.isel(subject=0, session=0, time=slice(10_000))
    return preprocess.bandpass(eeg.astype(float), 1, 45).compute()


def raw_of(trial):
    info = mne.create_info(trial.channel.values.tolist(), 500, "eeg").set_montage(MONTAGE)
    return mne.io.RawArray(trial.values.copy(), info, verbose="error")


@pytest.mark.parametrize("reference", ["average", ["T7", "T8"]])
def test_references_equal_mne(session, reference):
    expected = raw_of(session[0]).set_eeg_reference(reference, verbose="error").get_data()
    np.testing.assert_allclose(preprocess.rereference(session, reference)[0], expected, atol=1e-10)


def test_the_average_leaves_out_a_channel_that_holds_nan(session):
    gappy = session.copy()
    gappy[0, 3, 10] = np.nan
    result = preprocess.rereference(gappy)
    assert result.isnull().sum() == 1
    np.testing.assert_allclose(result[0].drop_isel(channel=3).mean("channel"), 0, atol=1e-10)


def test_regression_equals_mne(session):
    raw = raw_of(session[1]).set_eeg_reference([], verbose="error")
    kept = raw.ch_names[2:]
    model = mne.preprocessing.EOGRegression(picks=kept, picks_artifact=["Fp1", "Fp2"], proj=False)
    expected = model.fit(raw).apply(raw).get_data(kept)
    np.testing.assert_allclose(
        preprocess.regress_eog(session, ["Fp1", "Fp2"], per="trial")[1], expected, atol=1e-8
    )


def test_regression_on_outside_sensors_pools_a_sessions_real_samples():
    eeg = ragged()
    eyes = eeg.isel(channel=[0]).copy(data=50 * noise(2, 1, 2, 1, 640, seed=5)).rename(channel="aux_channel")
    dirty = eeg.copy(data=eeg.values + np.linspace(0, 1, 8)[:, np.newaxis] * eyes.values)
    cleaned = preprocess.regress_eog(dirty.chunk(trial=1, time=200), eyes.T)
    assert cleaned.attrs["history"][-1]["pooled_over"] == ["trial"]
    cleaned = cleaned.compute()
    x, y = (
        np.hstack(
            [trial - trial.mean("time") for where, trial in trials_of(array) if where["subject"] == "1"]
        )
        for array in (eyes, dirty)
    )
    weights = y @ x.T / (x @ x.T)
    np.testing.assert_allclose(weights[:, 0], np.linspace(0, 1, 8), atol=0.05)
    np.testing.assert_allclose(cleaned[0, 0, 0], dirty.values[0, 0, 0] - weights @ x[:, :640], atol=1e-9)
    assert cleaned[0, 0, 1, :, 512:].isnull().all()
    with pytest.raises(eegx.EegxError, match="not on the signal's trials"):
        preprocess.regress_eog(dirty, eyes.isel(subject=[1, 0]))


def test_a_nan_reaches_only_what_is_computed_from_it(session):
    gappy = session.copy()
    gappy[0, 5, 10], gappy[1, 0, 20], gappy[:, 7] = np.nan, np.nan, np.nan
    gaps = preprocess.regress_eog(gappy, "Fp1").isnull()
    assert gaps[:, 6].all()
    assert gaps[1, :, 20].all()
    assert gaps.drop_isel(channel=6).sum() == 1 + 17


def test_interpolation_equals_mne(session):
    raw = raw_of(session[0])
    raw.info["bads"] = ["C3", "O2"]
    expected = raw.interpolate_bads(verbose="error").get_data()
    broken = session.where(session.channel != "C3")
    np.testing.assert_allclose(preprocess.interpolate_channels(broken, ["C3", "O2"])[0], expected, atol=1e-6)


def test_planted_faults_are_found_and_mended_and_a_clean_session_has_none(session):
    assert not preprocess.find_bad_channels(session).any()
    broken = session.copy()
    broken.loc[{"channel": "F3"}] *= 10
    broken.loc[{"channel": "F4"}] *= 0.01
    broken.loc[{"channel": "P3"}] = 10 * noise(2, 10_000)
    broken.loc[{"channel": "Pz"}] = broken.sel(channel="Pz").values[:, ::-1]
    broken = xr.concat(
        [broken, broken[0].assign_coords(trial=3)], "trial", coords="different", compat="equals"
    )
    broken.loc[{"channel": "Cz", "trial": 2}] = 7
    broken.loc[{"channel": "O1", "trial": 3}] *= 10
    bad = preprocess.find_bad_channels(broken.chunk(trial=1))

    def names(marks):
        return [set(row.channel.values[row.values]) for row in marks.compute()]

    always = {"F3", "F4", "P3", "Pz"}
    assert names(bad) == [always, always | {"Cz"}, always]
    assert names(preprocess.find_bad_channels(broken, per="trial"))[2] == always | {"O1"}
    mended = preprocess.interpolate_channels(broken, bad.isel(channel=slice(None, None, -1)))
    assert xr.corr(mended[:2], session, "time").min() > 0.6
    assert mended.attrs["history"][-2]["pooled_over"] == ["trial"]


def test_what_cannot_be_interpolated_becomes_nan(session):
    most = session.channel.values[:10].tolist()
    result = preprocess.interpolate_channels(session, most)
    assert result.sel(channel=most).isnull().all()
    xr.testing.assert_equal(result.drop_sel(channel=most), session.drop_sel(channel=most))
    renamed = session.assign_coords(channel=["E1", *session.channel.values[1:]])
    with pytest.warns(eegx.EegxWarning, match="No position is known for E1"):
        result = preprocess.interpolate_channels(renamed, ["E1", "Cz"])
    assert result.isnull().any(["trial", "time"]).values.tolist() == [True] + [False] * 18


def test_the_quality_table_measures_real_samples_only():
    eeg = ragged()
    eeg[0, 0, 1, 0, 130:134] = 900
    eeg[1, 0, 1, 4, :144] = np.nan
    table = preprocess.quality_table(eeg)
    assert table[["subject", "trial", "seconds"]].values.tolist() == [["1", 1, 5], ["1", 2, 4], ["2", 2, 4.5]]
    np.testing.assert_allclose(table["high_amplitude"], [0, 4 / (8 * 512), 0])
    np.testing.assert_allclose(table["noisy_seconds"], [0, 1 / 4, 0])
    np.testing.assert_allclose(table["missing"], [0, 0, 1 / 32])
    assert table["median_sd"][0] == pytest.approx(np.median(eeg[0, 0, 0].std("time")))
    assert table["bad_channels"].tolist() == ["", "", "Cz"]
    assert preprocess.quality_table(eeg[0, 0, 1])["noisy_seconds"].tolist() == [1 / 4]
