"""What a result says that the pipeline saw of the test set."""

import numpy as np
import pytest
import xarray as xr

import eegx
from eegx.evaluation import access, to_samples
from eegx.features import differential_entropy, smooth, zscore


@pytest.fixture(scope="module")
def eeg():
    return eegx.simulate(subjects=2, trials=3, duration=3, sfreq=128.0, channels=["F3", "F4"]).eeg


def de_of(eeg):
    return differential_entropy(eegx.windows(eeg, 1))


@pytest.fixture(scope="module")
def de(eeg):
    return de_of(eeg).compute()


def level(cube):
    return access.highest(access.from_history(to_samples(cube).attrs["history"]))


def test_sound_pipelines_are_known(eeg, de):
    assert [level(de), level(de_of(eeg)), level(de_of(eeg.compute().sel(channel=["F4"])))] == ["none"] * 3
    assert level(de.stack(sample=["subject", "trial"])) == "none"
    assert level(eegx.combine({"a": de.to_dataset(), "b": de.to_dataset()})) == "none"


def test_a_change_stays_unknown_through_later_steps_and_the_disk(eeg, de, tmp_path):
    centred = de - de.mean("trial")
    assert level(de_of(eeg / eeg.std("time"))) == level(smooth(centred, "lds")) == "unknown"
    assert level(eegx.combine({"a": de.to_dataset(), "b": centred.to_dataset()})) == "unknown"
    eegx.save(xr.Dataset({"plain": de, "centred": centred}), tmp_path / "cube.zarr")
    stored = eegx.open(tmp_path / "cube.zarr")
    assert [level(stored.plain), level(stored.plain.compute()), level(stored.centred)] == [
        "none",
        "none",
        "unknown",
    ]
    results = eegx.evaluate(stored)
    assert results.test_access == "unknown"
    assert access.unknown_reasons(results.attrs["models"]["logistic"]["history"]) == [
        "in `centred`, the values were changed outside eegx after the step differential_entropy"
    ]


def test_statistics_count_unless_they_stay_within_one_window(eeg, de):
    assert level(zscore(de, ["channel", "band"])) == "none"
    assert level(differential_entropy(zscore(eegx.windows(eeg, 1), "time"))) == "none"
    assert level(de_of(zscore(eeg, "time"))) == "unlabelled"
    assert level(de_of(eegx.preprocess.regress_eog(eeg, "F3", per="trial"))) == "unlabelled"
    assert level(de_of(eegx.preprocess.bandpass(eeg, 1, 50))) == "none"
    assert level(zscore(de.stack(sample=["trial", "window"]), "sample").unstack()) == "unlabelled"
    assert level(smooth(de, "lds", causal=True)) == "unlabelled"


def test_relabelled_time_keeps_its_real_samples_on_disk(tmp_path):
    eeg = eegx.simulate(subjects=1, trials=2, duration=[4, 2], sfreq=64.0, channels=["F3"]).eeg
    eegx.save(eeg.assign_coords(time=eeg.time - 3), tmp_path / "cube.zarr")
    valid = eegx.windows(eegx.open(tmp_path / "cube.zarr").eeg, 1).valid
    assert np.ravel(valid.sum("window")).tolist() == [4, 2]
