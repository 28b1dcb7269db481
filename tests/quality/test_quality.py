import json

import dask
import numpy as np
import pytest
import scipy.signal
import xarray as xr

import eegx
from eegx import quality
from feature_cubes import covariance_cube, feature_cube
from support import error_of, run

CHANNELS = ("Fp1", "Fp2", "F3", "F4", "C3", "C4", "O1", "O2")


@pytest.fixture(scope="module")
def clean():
    duration = [[[4, 3, 4]] * 2] * 5 + [[[4, 3, 4], [4, 3, 0]]]
    return eegx.simulate(subjects=6, sessions=2, trials=3, duration=duration, channels=CHANNELS).compute()


def reasons(cube, **options):
    table = quality.find_outliers(quality.measure(cube, **options))
    return {(row.subject, row.session, row.kind): row.reason for row in table.itertuples()}


def test_amplitude_and_spectrum_equal_scipys(clean):
    measures = quality.measure(clean.chunk(trial=1))
    trial = clean.eeg.values[0, 0, 1, :, :600].astype(float)
    seconds = trial.reshape(8, 3, 200)
    np.testing.assert_allclose(measures.amplitude[1], np.median(seconds.std(axis=2), axis=1), rtol=1e-4)
    frequencies, _, power = scipy.signal.spectrogram(trial, 200, "hann", 200, 0)
    expected = np.median(10 * np.log10(np.median(power, axis=2)), axis=0)
    np.testing.assert_allclose(measures.spectrum[1], expected[1:100], atol=1e-2)
    assert measures.frequency.values.tolist() == frequencies[1:100].tolist()
    assert measures.sizes["row"] == 35 and measures.seconds[:3].values.tolist() == [4, 3, 4]


def test_nobody_stands_out_in_a_clean_cube(clean):
    assert reasons(clean) == {}
    assert reasons(feature_cube(subjects=30, trials=12)) == {}


def test_each_planted_fault_is_named_in_its_own_session(clean):
    cube = clean.copy(deep=True)
    eeg = cube.eeg.values
    eeg[0, 1] *= 1e-6
    eeg[1, 0, :, 4] = 3
    eeg[2, 1, :, 6] *= 40
    eeg[3, 0] += 60 * np.sin(2 * np.pi * 60 * cube.time.values)
    cube.label.values[4, :, 0] = cube.label.values[4, 0, 1]
    named = reasons(cube)
    assert set(named) - {("4", "1", "level")} == {
        ("1", "2", "amplitude"),
        ("1", "2", "level"),
        ("2", "1", "flat-channels"),
        ("3", "2", "noisy-channels"),
        ("4", "1", "line-noise"),
        ("5", "", "missing-classes"),
    }
    assert "C3" in named["2", "1", "flat-channels"] and "O1" in named["3", "2", "noisy-channels"]
    assert "60 Hz" in named["4", "1", "line-noise"] and "below" in named["1", "2", "level"]


def test_faults_in_features_are_named_and_padding_is_not_read():
    cube = feature_cube(subjects=12, trial_spread=0.2)
    cube.de.values[0, ..., 1] += 12
    cube.de.values[1, ..., 2, :] = -np.inf
    cube.de.values[2, ..., 3, :] += 40
    cube.valid.values[3, :, :, 2:] = False
    cube.de.values[3, :, :, 2:] = 1e6
    named = reasons(cube)
    assert set(named) == {("1", "1", "level"), ("2", "1", "flat-channels"), ("3", "1", "noisy-channels")}
    assert "DE in beta" in named["1", "1", "level"] and "T7" in named["2", "1", "flat-channels"]


@pytest.mark.parametrize("db", [False, True])
def test_the_psd_feature_shows_line_noise_too(clean, db):
    eeg = clean.eeg.copy(deep=True)
    eeg.values[3] += 60 * np.sin(2 * np.pi * 50 * clean.time.values)
    named = reasons(eegx.features.psd(eegx.windows(eeg, 1), db=db))
    assert set(named) == {("4", "1", "line-noise"), ("4", "2", "line-noise")}


@pytest.mark.parametrize("gain", [1, 100])
def test_a_smoothed_psd_in_decibels_stays_in_decibels(clean, gain):
    psd = eegx.features.psd(eegx.windows(gain * clean.eeg, 1), db=True)
    measures = quality.measure(eegx.features.smooth(psd, "moving-average", width=1))
    assert "line_noise" in measures
    np.testing.assert_allclose(measures.spectrum, quality.measure(psd).spectrum, atol=1e-4)


def test_the_power_feature_is_a_logarithm_already(clean):
    eeg = clean.eeg.copy(deep=True)
    assert not reasons(eegx.features.power(eegx.windows(eeg, 1)))
    eeg.values[2] *= 1000
    assert set(reasons(eegx.features.power(eegx.windows(eeg, 1)))) == {
        ("3", "1", "level"),
        ("3", "2", "level"),
    }


def test_a_channel_that_one_dataset_lacks_is_nobodys_fault(clean):
    small = clean.copy(deep=True)
    small.eeg.loc[..., "O2", :] = np.nan
    joined = eegx.combine({"full": clean, "small": small})
    assert "small/6" in quality.measure(joined).subject and reasons(joined) == {}


def test_a_signal_is_read_one_trial_at_a_time(clean):
    sizes = []

    def watch(block):
        sizes.append(block.shape[:3])
        return block

    lazy = clean.eeg.chunk(subject=1, session=1, trial=1)
    lazy = lazy.copy(data=lazy.data.map_blocks(watch, meta=lazy.data._meta))
    with dask.config.set(scheduler="sync"):
        quality.measure(lazy)
        assert set(sizes) == {(1, 1, 1)} and len(sizes) == 36
        quality.plot_traces(lazy, subject=2, trial=2)
    assert len(sizes) == 37


def test_the_plots_draw_the_measures(clean):
    order = xr.DataArray([3.0, 1, 2], dims="trial").broadcast_like(clean.label)
    measures = quality.measure(clean.assign_coords(order=order.variable))
    drawn = quality.plot_amplitude(measures).axes[0].images[0].get_array()
    np.testing.assert_allclose(drawn[:, 0], np.median(measures.amplitude[:6], axis=0), rtol=1e-6)
    balance = quality.plot_class_balance(measures)
    assert sum(bar.get_height() for bar in balance.axes[0].patches) == 35
    assert "SIMULATED" in balance.get_suptitle()
    shown = quality.plot_class_order(measures)
    legend = shown.legends[0]
    colours = {
        text.get_text(): patch.get_facecolor()[:3]
        for text, patch in zip(legend.texts, legend.get_patches(), strict=True)
    }
    expected = [colours[label] for label in clean.label.values[0, 0, [1, 2, 0]]]
    np.testing.assert_allclose(shown.axes[0].images[0].get_array()[0], expected)
    trace = quality.plot_traces(clean, subject="02", session=2, trial=2).axes[0].lines[3].get_ydata()
    assert np.corrcoef(trace, clean.eeg.values[1, 1, 1, 3, :600])[0, 1] == pytest.approx(-1)


@pytest.mark.parametrize(
    "select",
    [
        lambda cube: cube.covariance,
        lambda cube: cube.de.sel(band="alpha", subject="1").mean("window").drop_vars("label"),
        lambda cube: cube.de.rename(channel="pair", band="scale"),
    ],
    ids=["covariance", "bare", "pairs"],
)
def test_any_feature_gets_a_page(select, tmp_path):
    summary = quality.write_report(select(covariance_cube(effect=0, subjects=2)), tmp_path)
    assert summary["flagged_subjects"] == [] and (tmp_path / "report.html").read_text().count("<img") >= 5


def test_the_command_shows_the_conversions_problems_and_guards_its_folder(tmp_path):
    (tmp_path / "source").mkdir()
    for subject, trial in np.ndindex(3, 2):
        signal = np.random.default_rng([subject, trial]).normal(0, 10, (4, 512))
        signal[2] *= subject != 1
        np.save(tmp_path / "source" / f"p{subject + 1}_{'ab'[trial]}.npy", signal)
    recipe = 'files = "p{subject}_{label}.npy"\nsfreq = 128\nunit = "uV"\nsimulated = true\n'
    (tmp_path / "r.toml").write_text(recipe + 'channels = ["F3", "F4", "P3", "P4"]\n')
    run("convert", tmp_path / "r.toml", tmp_path / "source", tmp_path / "bids")
    printed = run("quality", tmp_path / "bids", "--out", tmp_path / "out").stdout
    assert "SIMULATED" in printed and "Subject 2: Flat or missing in most of their trials: P3" in printed
    summary = json.loads((tmp_path / "out" / "results.json").read_text())
    assert summary["flagged_subjects"] == ["2"] and summary["flat_channels"] == {"2": ["P3"]}
    (problem,) = summary["problems"]
    assert (
        problem["subject"] == "2"
        and problem["problem"][:20] in (tmp_path / "out" / "report.html").read_text()
    )
    other = tmp_path / "bids" / "derivatives" / "eegx" / "cube.zarr"
    assert "--overwrite" in error_of("quality", other, "--out", tmp_path / "out")
    assert "left as it is" in error_of("quality", other, "--out", tmp_path / "source", "--overwrite")


def test_mistakes_are_named(clean):
    for mistake, cause in [
        (lambda: quality.measure(clean, feature="de"), "Unknown feature"),
        (lambda: quality.measure(eegx.windows(clean.eeg, 1)), "cut along window"),
        (lambda: quality.plot_amplitude(clean), "Pass what eegx.quality.measure returns"),
        (lambda: quality.plot_traces(clean, subject=9), "no subject '9'"),
        (lambda: quality.plot_line_noise(quality.measure(feature_cube())), "no spectrum around"),
    ]:
        with pytest.raises(eegx.EegxError, match=cause):
            mistake()


def test_faceds_faulty_subject_is_named(converted):
    named = reasons(converted("faced"))
    assert "gamma" in named["23", "1", "level"] and len({subject for subject, *_ in named}) <= 6
