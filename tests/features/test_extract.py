from functools import partial

import numpy as np
import pandas as pd
import pytest
import scipy.signal
import xarray as xr

import eegx
from eegx import features
from eegx.cube import provenance
from eegx.cube.series import reduce_series
from signal_arrays import SFREQ, noise, ragged, signal, tone
from support import error_of, run


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    """Simulated trials of 8 s. Subject 2's third has a spike at 2.5 s, and subject 1's first a gap at 7 s."""
    cube = eegx.simulate(subjects=2, trials=4, duration=8, channels=["F3", "F4", "O1"], sfreq=SFREQ).compute()
    cube.eeg.values[1, 0, 2, 1, 320] = 5000
    cube.eeg.values[0, 0, 0, 0, 7 * SFREQ] = np.nan
    path = tmp_path_factory.mktemp("extract") / "cube.zarr"
    eegx.save(provenance.seal(cube), path)
    return path


def rejected_of(data):
    table = data.rejected.squeeze("session", drop=True).to_series()
    return sorted(table[table].index)


def test_extract_equals_the_command_in_values_and_history(path, tmp_path):
    options = "--feature auto --window 1 --reject 1000 --smooth lds"
    assert (
        "Rejected 2 windows and kept 62"
        in run("features", path, tmp_path / "a.zarr", *options.split()).stdout
    )
    saved = eegx.open(tmp_path / "a.zarr")
    made = features.extract(
        path, ["covariance", features.differential_entropy], window=1, reject=1000, smooth="lds"
    )
    assert made.de.chunks is not None
    for name, array in made.items():
        xr.testing.assert_equal(array.compute(), saved[name].compute())
        assert array.attrs["history"] == saved[name].attrs["history"]
        assert provenance.find_gap(array) is provenance.find_gap(saved[name]) is None
    assert rejected_of(saved) == [("1", 1, 7), ("2", 3, 2)]


def test_functions_of_ones_own_join_the_named_features(path):
    def line_length(windows, lag=1):
        kernel = lambda series: np.abs(series[:, lag:] - series[:, :-lag]).sum(axis=1)  # noqa: E731
        return reduce_series(
            windows, kernel, name="line_length", step=provenance.step("line_length", lag=lag)
        )

    def peak(windows):
        return windows.max("time")

    cube = eegx.open(path).isel(subject=[1])
    made = features.extract(cube, ["de", partial(line_length, lag=1), partial(line_length, lag=2), peak])
    assert list(made) == ["de", "line_length_lag1", "line_length_lag2", "peak"]
    first = cube.eeg.values[0, 0, 0, 0, : 2 * SFREQ]
    assert made.line_length_lag1.values.flat[0] == pytest.approx(np.abs(np.diff(first)).sum())
    assert provenance.find_gap(made.line_length_lag1) is None
    assert provenance.find_gap(made.peak) is not None


def test_features_of_a_baseline(path):
    cube = eegx.open(path)
    before = cube.eeg.isel(time=slice(4 * SFREQ)).drop_vars("n_samples").rename(time="baseline_time")
    made = features.extract(cube.assign(baseline=before), variable="baseline")
    np.testing.assert_allclose(made.de, features.extract(cube).de.isel(window=[0, 1]), rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cube": np.zeros(3)}, "Expected a cube"),
        ({"features": 3}, "no feature"),
        ({"features": []}, "No feature"),
        ({"features": lambda windows: windows}, "has no `time`"),
        ({"features": [lambda x: x.max("time"), lambda x: x.min("time")]}, "Two features"),
        ({"window": "2"}, "window length"),
        ({"bands": [8, 13]}, "bands is"),
        ({"bands": {}, "features": "covariance"}, "bands is"),
        ({"drop_channels": "F3,Oz"}, "Unknown channel 'Oz'"),
        ({"drop_channels": "F3,F4,O1"}, "empty along `channel`"),
        ({"region": 3}, "region is 3"),
        ({"smooth": True}, "smooth is"),
        ({"zscore": True}, "zscore is"),
        ({"ssa_rank": 2}, "Give --ssa"),
        ({"variable": "rest"}, "Unknown signal"),
        ({"reject": 150e-6}, "Every window"),
        ({"reject": 0}, "above 0"),
        ({"mask": np.zeros(3, bool)}, "no named dimensions"),
        ({"mask": xr.DataArray([1, 0], dims="subject")}, "holds int"),
        ({"mask": xr.DataArray([True], {"subject": ["1"]})}, "does not cover"),
        ({"mask": pd.DataFrame({"subject": [9]})}, "names subject '9'"),
        ({"mask": pd.DataFrame({"onset": [1]})}, "usable onset or duration"),
        ({"mask": pd.DataFrame({"subject": [1], "start": [1], "stop": [2]})}, "start"),
        ({"mask": "nowhere.tsv"}, "does not exist"),
    ],
)
def test_mistakes_are_explained(path, options, message):
    with pytest.raises(eegx.EegxError, match=message):
        features.extract(**{"cube": eegx.open(path)} | options)


def test_bands_are_not_ignored_for_the_covariance_of_a_split_signal(path):
    split = eegx.preprocess.split_bands(eegx.open(path).eeg, bands="alpha,beta")
    assert features.extract(split, "covariance").band.values.tolist() == ["alpha", "beta"]
    with pytest.raises(eegx.EegxError, match="already split"):
        features.extract(split, "covariance", bands="alpha")


def test_masks_in_time_reject_the_windows_that_they_touch(path, tmp_path):
    cube = eegx.open(path)
    expected = [("2", 3, 1), ("2", 3, 2)]
    assert rejected_of(features.extract(cube, step=1, mask=cube.eeg > 1000)) == expected
    table = tmp_path / "bad.csv"
    table.write_text("subject;trial;onset;duration\nsub-02;3;2,5;0,5\n")
    assert rejected_of(features.extract(cube, step=1, mask=table)) == expected
    table.write_text("subject,trial,onset,duration\n1,2,,\n2,,7.5,0\n")
    run("features", path, tmp_path / "a.zarr", "--mask", table, "--window", 4)
    assert rejected_of(eegx.open(tmp_path / "a.zarr")) == [
        ("1", 2, 0),
        ("1", 2, 4),
        *(("2", n, 4) for n in (1, 2, 3, 4)),
    ]
    table.write_text("subject,onset,duration\n1,soon,1\n")
    assert "line 2" in error_of("features", path, tmp_path / "b.zarr", "--mask", table)


def test_rejected_windows_reach_no_statistic_and_no_sample(path):
    cube = eegx.open(path)
    options = {"window": 1, "smooth": "moving-average", "zscore": "trial,window", "reject": 1000}
    made = features.extract(cube, **options).compute()
    louder = features.extract(cube.eeg.where(~(cube.eeg > 1000), 1e6), **options)
    np.testing.assert_array_equal(made.de, louder.de)
    assert (made.de.isnull() == made.rejected).all()
    with pytest.warns(eegx.EegxWarning, match="2 of 64 windows"):
        assert len(eegx.evaluation.to_samples(made)) == 62


def test_padding_and_absent_channels_are_not_rejected_and_flat_windows_are():
    eeg = ragged()
    eeg[0, 0, 0, 0] = np.nan
    eeg[0, 0, 1, 1, :SFREQ] = 3
    windows = eegx.windows(eeg, 1)
    assert not features.reject_windows(windows, amplitude=1000).rejected.any()
    once = features.reject_windows(windows, flat=0.5)
    twice = features.reject_windows(features.mean(once), mask=windows.window == 4)
    assert rejected_of(twice) == [("1", 1, 4), ("1", 2, 0)]
    assert int(twice.valid.sum()) == int(windows.valid.sum()) - 2


@pytest.mark.parametrize(
    ("size", "segment", "taper"), [(1000, 1, "hann"), (300, 0.51, "hamming"), (90, 1, "boxcar")]
)
def test_psd_equals_scipy(size, segment, taper):
    values = 50 + noise(3, size)
    frequencies, expected = scipy.signal.welch(values, SFREQ, taper, min(size, round(segment * SFREQ)))
    density = features.psd(signal(values), segment=segment, taper=taper)
    np.testing.assert_allclose(density.frequency, frequencies)
    np.testing.assert_allclose(density, expected, rtol=1e-9, atol=1e-20)
    part = features.psd(signal(values), segment=segment, taper=taper, fmin=4, fmax=30, db=True)
    np.testing.assert_allclose(part, 10 * np.log10(expected[:, (frequencies >= 4) & (frequencies <= 30)]))


@pytest.mark.parametrize("sfreq", [255.9999, 256.0003, 255.95])
def test_a_rate_just_off_a_whole_number_keeps_its_band_edges(sfreq):
    values, bands = noise(256) + 5 * tone(8, 256, 256), "theta,alpha,rest=14-128"
    for feature in (features.band_power, features.differential_entropy):
        np.testing.assert_allclose(
            feature(signal(values, sfreq), bands=bands), feature(signal(values, 256), bands=bands)
        )


def test_planar_katz_dimension_follows_its_definition():
    zigzag = signal([0.0, 3, 0, 3, 0])
    expected = np.log(4) / np.log(np.hypot(3, 3) / np.hypot(1, 3))
    assert features.katz_dimension(zigzag, planar=True) == pytest.approx(expected)
    assert features.katz_dimension(signal(2.0 * np.arange(50)), planar=True) == pytest.approx(1)
