import mne
import numpy as np
import pytest

import eegx
from eegx import preprocess
from signal_arrays import SFREQ, noise, ragged, real_windows, signal, tone

QUIET = {"verbose": "error"}


@pytest.fixture(params=["simulated", "eegmat", "sam40"])
def recording(request):
    if request.param == "simulated":
        return signal(noise(2, 1600).cumsum(axis=1) + 4000, 200).assign_attrs(sfreq=200)
    return real_windows(request.getfixturevalue("converted")(request.param), length=8, count=2)


def test_filters_equal_mne(recording):
    x, sfreq = recording.values, recording.attrs["sfreq"]
    for low, high in [(1, 50), (None, 30), (0.5, None)]:
        expected = mne.filter.filter_data(x, sfreq, low, high, **QUIET)
        np.testing.assert_allclose(preprocess.bandpass(recording, low, high), expected, atol=1e-8)
    expected = mne.filter.notch_filter(x, sfreq, [50, 60], **QUIET)
    np.testing.assert_allclose(preprocess.notch(recording, [60, 50]), expected, atol=1e-8)
    expected = mne.filter.filter_data(x, sfreq, 8, 13, **QUIET)
    np.testing.assert_allclose(preprocess.split_bands(recording).sel(band="alpha"), expected, atol=1e-8)


@pytest.mark.parametrize("rate", [100, 256])
def test_resampling_equals_mne(recording, rate):
    x = recording - recording.mean("time")
    expected = mne.filter.resample(x.values, rate, recording.attrs["sfreq"], method="polyphase", **QUIET)
    np.testing.assert_allclose(preprocess.resample(x, rate), expected, atol=1e-8)


def test_planted_tones_pass_or_vanish_even_on_a_large_offset_in_float32():
    wanted, inner = 10 * tone(10, 4000, 200), slice(800, -800)
    noisy = signal((wanted + 10 * tone(50, 4000, 200) + 25_000).astype(np.float32), 200)
    np.testing.assert_allclose(preprocess.bandpass(noisy, 1, 30)[inner], wanted[inner], atol=0.1)
    np.testing.assert_allclose(preprocess.notch(noisy, 50)[inner] - 25_000, wanted[inner], atol=0.1)
    np.testing.assert_allclose(
        preprocess.resample(noisy, 64)[99:-99] - 25_000, 10 * tone(10, 1280, 64)[99:-99], atol=0.1
    )


@pytest.mark.parametrize("start", [0, 1, 2, 3, 130])
@pytest.mark.parametrize("rate", [64, 100, 256])
def test_trials_keep_their_ends_through_cropping_and_resampling(start, rate):
    result = preprocess.resample(ragged().isel(time=slice(start, None)), rate)
    assert result.time[0] == start / SFREQ
    assert result.attrs["sfreq"] == result.n_samples.attrs["sfreq"] == rate
    cut = eegx.windows(result, 2 / rate, 1 / rate)
    np.testing.assert_array_equal(cut.valid, cut.notnull().all(["channel", "time"]))
    np.testing.assert_array_equal(cut.valid.sum("window"), (result.count("time")[..., 0] - 1).clip(0))


def test_a_filter_far_longer_than_the_series_is_warned_of():
    with pytest.warns(eegx.EegxWarning, match="Filter whole trials"):
        preprocess.bandpass(eegx.windows(ragged(), 1), 0.5, 40)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: preprocess.bandpass(x, 1, 70), "reaches above 64 Hz"),
        (lambda x: preprocess.bandpass(x, 40, 1), "lower edge first"),
        (lambda x: preprocess.bandpass(x, 70, None), "64 Hz"),
        (lambda x: preprocess.bandpass(x, 10, 10), "no width"),
        (lambda x: preprocess.bandpass(x, None, None), "at least one"),
        (lambda x: preprocess.notch(x, [50, 100]), "from 1 to 63 Hz"),
        (lambda x: preprocess.resample(x, 0), "sfreq is 0"),
        (lambda x: preprocess.resample(x, 0.1), "one sample"),
    ],
)
def test_mistakes_are_refused(call, message):
    with pytest.raises(eegx.EegxError, match=message):
        call(ragged())
