import numpy as np
import pytest
import xarray as xr

from eegx import features
from eegx.cube import provenance
from eegx.features import trialwise
from signal_arrays import noise, ragged, signal


def check_both_ways(monkeypatch, eeg, **options):
    eeg = provenance.seal(eeg)
    expected = features.extract(eeg, "auto", **options).compute()
    monkeypatch.setattr(trialwise, "WORTH_COMPILING", 0)
    monkeypatch.setattr("eegx.features.extraction.split_bands", None)
    made = features.extract(eeg, "auto", **options)
    for name, array in made.items():
        assert (array.attrs, array.dtype) == (expected[name].attrs, expected[name].dtype)
        assert (provenance.find_gap(array) is None) == bool(eeg.attrs)
        scale = float(abs(expected[name]).max())
        xr.testing.assert_allclose(array.compute(), expected[name], rtol=1e-5, atol=2e-6 * scale)
    return expected


@pytest.mark.filterwarnings("ignore:The filter lasts")
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"window": 0.75, "step": 0.2, "bands": "delta,slow=0-10,all=0-64"},
        {"window": 1, "step": 1.5, "mask": xr.DataArray([True, False, False], dims="window"), "sample": 1},
    ],
)
def test_ragged_trials_with_bad_channels_equal_the_separate_steps(monkeypatch, options):
    eeg = ragged().astype(np.float32)
    eeg[0, 0, 0, 2, 500], eeg[0, 0, 1, 3] = np.nan, 7
    eeg = eeg.assign_coords(n_samples=eeg.n_samples.copy(data=[[[640, 512]], [[0, 100]]]))
    expected = check_both_ways(
        monkeypatch, eeg.chunk(trial=1).transpose(..., "trial", "channel", "time"), **options
    )
    assert 0.2 < expected.covariance.notnull().mean() < 0.6 or "sample" in options


def test_a_long_trial_of_many_channels_equals_the_separate_steps(monkeypatch):
    values = (noise(35, 35) @ noise(35, 5003)).astype(np.float32)
    check_both_ways(monkeypatch, signal(values + 100, channels=list(map(str, range(35)))).chunk(channel=20))
