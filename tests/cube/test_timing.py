"""Which samples are real, whatever was done to `time`."""

import numpy as np
import pytest

import eegx
from eegx.cube.timing import follow_time, real_lengths
from eegx.errors import EegxError


@pytest.fixture(scope="module")
def eeg():
    cube = eegx.simulate(subjects=1, trials=3, duration=[8, 4, 1], sfreq=64.0, channels=["F3", "F4"])
    return cube.eeg.compute()


def filled(signal):
    return signal.notnull().any("channel").sum("time").values.ravel().tolist()


def lengths(signal):
    return real_lengths(signal).values.ravel().tolist()


def shift(signal, seconds):
    return signal.assign_coords(time=signal.time + seconds)


WAYS = {
    "earlier": lambda x: shift(x, -2),
    "later": lambda x: shift(x, 2),
    "new array": lambda x: x.assign_coords(time=np.arange(x.sizes["time"]) / 128),
    "cut": lambda x: x.sel(time=slice(2, 6)),
    "thinned": lambda x: x.isel(time=slice(None, None, 2)),
    "coarsened": lambda x: x.coarsen(time=4).mean(),
    "cut with the same labels again": lambda x: shift(x.sel(time=slice(0.5, 6)), 0),
    "shifted and filtered": lambda x: eegx.preprocess.bandpass(shift(x, -2), 8, 20),
    "shifted and resampled": lambda x: eegx.preprocess.resample(shift(x, -2), 32),
}


@pytest.mark.parametrize("way", WAYS)
def test_real_samples_are_those_before_the_padding(eeg, way):
    changed = WAYS[way](eeg)
    assert lengths(changed) == filled(changed)
    assert lengths(follow_time(changed).drop_encoding()) == filled(changed)


@pytest.mark.parametrize(
    "way",
    [lambda x: shift(x.sel(time=slice(0.5, None)), -0.5), lambda x: shift(x, -2).sel(time=slice(-1.5, 5))],
)
def test_cutting_and_relabelling_uneven_trials_is_refused(eeg, way):
    with pytest.raises(EegxError, match="cut and relabelled"):
        real_lengths(way(eeg))


def test_trials_of_one_length_may_be_cut_and_relabelled(eeg):
    assert lengths(shift(eeg.isel(trial=[0]).sel(time=slice(2, None)), 5)) == [6 * 64]


def test_relabelling_windows_keeps_the_valid_ones(eeg):
    windows = eegx.windows(eeg, 2)
    moved = shift(windows.assign_coords(window=windows.window + 3), 1)
    assert lengths(moved) == filled(moved)


@pytest.mark.parametrize("step", [1, 2])
def test_info_gives_the_seconds_that_a_selection_holds(eeg, step, tmp_path):
    part = eeg.isel(time=slice(32, 192, step))
    eegx.save(part, tmp_path / "part.zarr")
    for cube in (part, tmp_path / "part.zarr"):
        assert eegx.info(cube)["trial_seconds"] == {"min": 0.5, "max": 2.5, "total": 5.5}
