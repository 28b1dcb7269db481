import numpy as np
import pytest
import xarray as xr

import eegx
from eegx import features
from eegx.features.registry import FEATURES
from signal_arrays import ragged
from support import error_of, run


@pytest.fixture(scope="module")
def cube(tmp_path_factory):
    path = tmp_path_factory.mktemp("features") / "cube.zarr"
    eeg = ragged().astype(np.float32)
    eegx.save(eeg.where(abs(eeg) < 1000), path)
    return path


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.zarr"


def test_every_listed_feature_is_reached(cube, out):
    lines = run("features", "--list").stdout.splitlines()
    specs = [line.split()[0] + (":window-length=4" if "window-length" in line else "") for line in lines]
    run("features", cube, out, "--window", 4, *(part for spec in specs for part in ("--feature", spec)))
    saved = eegx.open(out)
    assert len(saved.data_vars) == len(FEATURES)
    assert all(count == 0 for count, _ in features.count_undefined(saved).values())
    assert saved.de.dims[-1] == "band"
    assert saved.covariance.dims[-3:] == ("covariance_band", "channel", "other_channel")


def test_options_compose_as_the_functions_do(cube, out):
    options = "--window 1 --step 0.5 --region left --sample 6 --seed 3 --ssa 6 --ssa-components 2"
    options += " --feature sample-entropy:m=1,r=0.3 --feature de --bands alpha,fast=20-40"
    run(
        "features",
        cube,
        out,
        *options.split(),
        "--smooth",
        "moving-average:width=3",
        "--zscore",
        "trial,window",
    )
    cut = eegx.windows(features.select_region(eegx.open(cube).eeg.compute(), "left"), 1, 0.5)
    parts = eegx.ssa.decompose(features.sample_windows(cut, 6, seed=3), 6, n_components=2)
    bands = {"alpha": (8, 13), "fast": (20, 40)}
    for array in (
        features.sample_entropy(parts, m=1, r=0.3),
        features.differential_entropy(parts, bands=bands),
    ):
        expected = features.zscore(features.smooth(array, "moving-average", width=3), ["trial", "window"])
        saved = eegx.open(out)[array.name]
        xr.testing.assert_allclose(saved, expected, atol=1e-4)
        assert saved.attrs["history"] == expected.attrs["history"]


def test_covariance_filters_whole_trials(cube, out):
    run("features", cube, out, "--feature", "covariance", "--bands", "beta")
    split = eegx.preprocess.split_bands(eegx.open(cube).eeg, bands={"beta": (14, 30)})
    xr.testing.assert_allclose(eegx.open(out).covariance, features.covariance(eegx.windows(split, 2)))


def test_auto_and_one_feature_with_two_settings(cube, out):
    from eegx._samples.rows import AUTO_FEATURES

    sweep = [
        "--feature",
        "multiscale-entropy:r=0.5,scales=2",
        "--feature",
        "multiscale-entropy:r=1,scales=1/3",
    ]
    run("features", cube, out, "--feature", "auto", *sweep)
    saved = eegx.open(out)
    assert len(saved.data_vars) == len(AUTO_FEATURES) + 2
    assert saved["multiscale_entropy_r0_5_scales2"].scale.values.tolist() == [1, 2]
    assert saved["multiscale_entropy_r1_scales1_3_scale"].values.tolist() == [1, 3]


def test_several_features_read_each_trial_once(out):
    reads = []

    def read(block):
        reads.append(block.shape)
        return block

    eeg = ragged().chunk(subject=1, trial=1)
    eeg = eeg.copy(data=eeg.data.map_blocks(read, meta=eeg.data._meta))
    eegx.save(features.extract(eeg, ["de", "dasm", "covariance", "hjorth"]), out)
    assert 3 <= len(reads) <= 4


def test_undefined_values_are_counted(cube, out, tmp_path):
    eeg = eegx.open(cube).eeg
    eegx.save(eeg.where(eeg.channel != "Cz", 0), tmp_path / "flat.zarr")
    assert "30 of 240 values of de" in run("features", tmp_path / "flat.zarr", out).stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--feature sample-entopy", "Did you mean 'sample-entropy'"),
        ("--feature sample-entropy:q=1", "It takes m, r"),
        ("--feature sample-entropy:m", "one value"),
        ("--feature sample-entropy:r=big", "r is 'big'"),
        ("--feature singular-entropy", "singular-entropy:window-length=VALUE"),
        ("--feature dasm:pairs=F3-F9", "Unknown channel 'F9'"),
        ("--bands gamma=31-70", "'gamma' (31-70 Hz) reaches above 64 Hz"),
        ("--bands 8to13", "not a band"),
        ("--bands alpha --feature mean", "None of these features takes --bands"),
        ("--window 60", "No trial is long enough"),
        ("--ssa 200", "at most 128"),
        ("--smooth lsd", "Unknown smoothing method"),
        ("--zscore person", "Choose from: subject"),
    ],
)
def test_mistakes_name_the_cube_and_write_nothing(cube, out, options, message):
    error = error_of("features", cube, out, *options.split())
    assert message in error
    assert str(cube) in error
    assert not out.exists()


@pytest.mark.parametrize("folder", ["{home}", "~", "{home}/new/.."])
def test_features_never_replace_signals(cube, folder, monkeypatch):
    monkeypatch.setenv("HOME", str(cube.parent))
    out = f"{folder.format(home=cube.parent)}/{cube.name}"
    assert "holds signals" in error_of("features", cube, out, "--overwrite")
    assert "eeg" in eegx.open(cube)


def test_the_output_is_read_back_from_where_it_was_written(cube, out):
    run("features", cube, out.parent / "new" / ".." / out.name)
    assert "de" in eegx.open(out)
