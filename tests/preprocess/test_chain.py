"""Baselines, ICA, the whole chain and the command."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from mne.baseline import rescale

import eegx
from eegx import preprocess
from eegx.cube.channels import positions
from signal_arrays import SFREQ, noise, ragged
from support import error_of, run


@pytest.fixture
def cube():
    """Ragged trials, with baselines of 3, 2.5, 0 and 3 s, an eye sensor and a mastoid."""
    cube = ragged().to_dataset()
    trial = ("subject", "session", "trial")
    lengths = np.array([[[384, 320]], [[0, 384]]])
    cube = cube.assign_coords(
        baseline_time=np.arange(384) / SFREQ,
        baseline_n_samples=(trial, lengths, {"sfreq": SFREQ}),
        aux_channel=["VEOG", "M1"],
        aux_type=("aux_channel", ["eog", "misc"]),
        aux_unit=("aux_channel", ["uV", "uV"]),
    ).assign(
        baseline=((*trial, "channel", "baseline_time"), 5 + noise(2, 1, 2, 8, 384)),
        baseline_aux=((*trial, "aux_channel", "baseline_time"), 3 + noise(2, 1, 2, 2, 384, seed=1)),
        aux=((*trial, "aux_channel", "time"), noise(2, 1, 2, 2, 640, seed=2)),
    )
    return cube.assign_attrs({key: cube.eeg.attrs[key] for key in ("history", "sfreq", "simulated")})


@pytest.fixture
def store(cube, tmp_path):
    eegx.save(cube, tmp_path / "cube.zarr")
    return tmp_path / "cube.zarr"


def test_the_baselines_mean_or_mean_segment_is_subtracted(store):
    cube = eegx.open(store)
    trial, before = cube.eeg.values[0, 0, 1, :, :512], cube.baseline.values[0, 0, 1, :, :320]
    result = preprocess.remove_baseline(cube.eeg, cube.baseline.isel(channel=slice(None, None, -1)))
    np.testing.assert_allclose(result[0, 0, 1, :, :512], trial - before.mean(axis=1, keepdims=True))
    expected = trial - np.tile((before[:, :128] + before[:, 128:256]) / 2, 4)
    result = preprocess.remove_baseline(cube.eeg[..., 50:].T, cube.baseline, segment=1).T
    np.testing.assert_allclose(result[0, 0, 1, :, :462], expected[:, 50:])


def test_a_stretch_of_the_trial_as_baseline_equals_mne():
    eeg = ragged()[0, 0, 0]
    expected = rescale(eeg.values, eeg.time.values, (0, 1), verbose="error")
    np.testing.assert_allclose(preprocess.remove_baseline(eeg, eeg.sel(time=slice(0, 1))), expected)


def test_a_baseline_that_does_not_fit_is_refused(store):
    cube = eegx.open(store)
    with pytest.raises(eegx.EegxError, match="Remove the baseline first"):
        preprocess.remove_baseline(preprocess.bandpass(cube.eeg, 1, 40), cube.baseline)
    with pytest.raises(eegx.EegxError, match="1 of the trials have no baseline of 3 s"):
        preprocess.remove_baseline(cube.eeg, cube.baseline, segment=3)
    for part in ({"subject": [0]}, {"subject": 0}):
        with pytest.raises(eegx.EegxError, match="lacks some"):
            preprocess.remove_baseline(cube.eeg, cube.baseline.isel(part))


def test_a_mastoid_reference_also_applies_to_the_baseline(cube):
    result = preprocess.clean(cube, baseline=True, reference="M1").eeg[0, 0, 0]
    first = cube.isel(subject=0, session=0, trial=0, aux_channel=1)
    expected = first.eeg - first.aux - (first.baseline - first.baseline_aux).mean("baseline_time")
    np.testing.assert_allclose(result, expected)


def test_ica_removes_planted_blinks_and_spares_the_rest(converted):
    pytest.importorskip("mne_icalabel")
    eeg = eegx.open(converted("eegmat")).eeg.isel(subject=[0], time=slice(15_000))
    clean = preprocess.resample(preprocess.bandpass(eeg, 1, 50), 125).compute()
    places = np.array(list(positions(clean.channel.values).values()))
    pattern = np.exp(-np.linalg.norm(places - [0, 0.1, -0.02], axis=1) / 0.04)
    onsets = np.random.default_rng(0).uniform(0, 30, (12, 1))
    blinks = np.exp(-(((clean.time.values - onsets) / 0.1) ** 2)).sum(axis=0)
    dirty = clean.copy(data=clean.values + 200 * np.outer(pattern / pattern.max(), blinks - blinks.mean()))

    result = preprocess.clean(dirty.chunk(trial=1).to_dataset(), ica=True).compute()
    assert result.removed_components.squeeze().values.tolist() == [0, 1, 0, 0, 0]
    assert (result.eeg - clean).std() < 0.25 * (dirty - clean).std()
    assert result.attrs["history"][-1]["pooled_over"] == ["trial"]
    np.testing.assert_allclose(preprocess.remove_artefacts(clean), clean, atol=1e-4)


def test_the_preset_is_the_papers_steps(cube):
    pytest.importorskip("mne_icalabel")
    simulated = eegx.simulate(channels=["Fpz", *cube.channel.values], sfreq=1000)
    cleaned = preprocess.clean(simulated, "wcmf")
    assert [step["operation"] for step in cleaned.attrs["history"][1:]] == [
        *("bandpass", "find_bad_channels", "interpolate_channels"),
        *("regress_eog", "ica", "rereference", "resample"),
    ]
    assert cleaned.channel.values.tolist() == cube.channel.values.tolist()
    assert cleaned.attrs["sfreq"] == 200


def test_the_command_equals_the_functions(store, tmp_path):
    out, table = tmp_path / "out.zarr", tmp_path / "quality.tsv"
    options = (
        "--preset wcmf --skip ica --eog eog --baseline --notch 50 --resample 100 --split-bands alpha,beta"
    )
    assert (
        "baseline, baseline_aux" in run("preprocess", store, out, *options.split(), "--quality", table).stdout
    )
    cube, saved = eegx.open(store).compute(), eegx.open(out)

    def filtered(signal):
        return preprocess.bandpass(preprocess.notch(signal, 50), 1, 50)

    eeg = filtered(preprocess.remove_baseline(cube.eeg, cube.baseline))
    eeg = preprocess.rereference(preprocess.regress_eog(eeg, filtered(cube.aux.sel(aux_channel="VEOG"))))
    eeg = preprocess.split_bands(preprocess.resample(eeg, 100), bands={"alpha": (8, 13), "beta": (14, 30)})
    xr.testing.assert_allclose(saved.eeg, eeg)
    np.testing.assert_allclose(saved.aux, preprocess.resample(cube.aux, 100))
    assert saved.attrs["sfreq"] == 100
    rows = pd.read_csv(table, sep="\t")
    assert len(rows) == 3 * 2
    assert rows["simulated"].all()


def test_the_command_reports_bad_channels_and_measures_without_writing(cube, tmp_path):
    store, table = tmp_path / "flat.zarr", tmp_path / "quality.tsv"
    eegx.save(cube.eeg.where(cube.channel != "Cz", 0), store)
    assert "Cz (3)" in run("preprocess", store, tmp_path / "out.zarr", "--interpolate").stdout
    run("preprocess", store, "--quality", table)
    assert pd.read_csv(table, sep="\t")["bad_channels"].tolist() == ["Cz"] * 3
    assert "--overwrite" in error_of("preprocess", store, "--quality", table)
    assert "at least one step" in run("preprocess", store, tmp_path / "idle.zarr", status=2).stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--preset wcmf", "no Fpz to serve as the eye reference"),
        ("--preset wcfm", "Did you mean 'wcmf'"),
        ("--bandpass 1 100", "reaches above 64 Hz"),
        ("--reference A9", "VEOG, M1"),
        ("--resample 0", "sfreq is 0"),
        ("--ica --per trial", "ICA"),
    ],
)
def test_mistakes_name_the_cube_and_write_nothing(store, tmp_path, options, message):
    error = error_of("preprocess", store, tmp_path / "out.zarr", *options.split())
    assert message in error
    assert str(store) in error
    assert not (tmp_path / "out.zarr").exists()
