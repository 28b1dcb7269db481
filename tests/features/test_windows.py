import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import eegx
from signal_arrays import SFREQ, noise, ragged, signal, trials_of


@given(size=st.integers(2, 700), hop=st.integers(100, 700), lazy=st.booleans())
def test_windows_are_the_slices_that_fit_inside_each_trial(size, hop, lazy):
    eeg = ragged()
    if size > eeg.sizes["time"]:
        with pytest.raises(eegx.EegxError, match="No trial is long enough"):
            eegx.windows(eeg, size / SFREQ)
        return
    cut = eegx.windows(eeg.chunk(trial=1, time=400) if lazy else eeg, size / SFREQ, hop / SFREQ)
    assert (cut.chunks is not None) == lazy
    cut = cut.compute()
    for where, trial in trials_of(eeg):
        starts = range(0, trial.sizes["time"] - size + 1, hop)
        own = cut.sel(where)
        assert own.valid.values.tolist() == [index < len(starts) for index in range(cut.sizes["window"])]
        for index, start in enumerate(starts):
            np.testing.assert_array_equal(own[index], trial[:, start : start + size])
            assert own.window[index] == start / SFREQ
    assert not cut.valid.sel(subject="2", trial=1).any()
    assert cut.where(~cut.valid).isnull().all()


@pytest.mark.parametrize(
    ("selection", "expected"),
    [
        (slice(2 * SFREQ, None), [3, 2, 0, 2]),
        (slice(None, 3 * SFREQ), [3, 3, 0, 3]),
        (slice(None, None, 2), [5, 4, 0, 4]),
        (slice(SFREQ + 1, None, 4), [4, 3, 0, 3]),
        (slice(4 * SFREQ, None), [1, 0, 0, 0]),
    ],
)
def test_a_selection_along_time_keeps_each_trials_end(selection, expected):
    cut = eegx.windows(ragged().isel(time=selection), 1)
    assert cut.valid.sum("window").values.ravel().tolist() == expected
    assert abs(cut).max() < 1000


def test_a_strided_selection_changes_the_rate_that_features_use():
    eeg = ragged().isel(subject=0, session=0, trial=0, time=slice(None, None, 2))
    bands = {"alpha": (8, 13)}
    np.testing.assert_allclose(
        eegx.features.differential_entropy(eeg, bands=bands),
        eegx.features.differential_entropy(signal(eeg.values, SFREQ / 2), bands=bands),
    )


def test_dimension_order_and_a_dataset_dimension_do_not_matter():
    eeg = ragged()
    expected = eegx.windows(eeg, 2, 1)
    xr.testing.assert_equal(eegx.windows(eeg.T, 2, 1).transpose(*expected.dims), expected)
    stacked = eegx.windows(eeg.expand_dims(dataset=["a", "b"]).chunk(dataset=1), 2, 1)
    xr.testing.assert_equal(stacked.sel(dataset="b", drop=True), expected)


def test_a_minute_gives_29_values_of_dynamic_sample_entropy():
    dynamic = eegx.features.sample_entropy(eegx.windows(signal(noise(60 * SFREQ)), 4, 2), r=0.15)
    assert dynamic.shape == (29,)
    assert [step["operation"] for step in dynamic.attrs["history"]] == ["windows", "sample_entropy"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda eeg: eegx.windows(eeg, 0), "window length of 0"),
        (lambda eeg: eegx.windows(eeg, float("nan")), "window length of nan"),
        (lambda eeg: eegx.windows(eeg, 1, -1), "window step of -1"),
        (lambda eeg: eegx.windows(eeg.to_dataset(), 1), "such as cube.eeg"),
        (lambda eeg: eegx.windows(eeg.drop_vars("time"), 1), "no `time` coordinate"),
        (lambda eeg: eegx.windows(eeg.drop_isel(time=[300]), 1), "even steps"),
        (lambda eeg: eegx.windows(eegx.windows(eeg, 2), 1), "already cut"),
        (lambda eeg: eegx.windows(eeg.isel(channel=[]), 1), "empty along `channel`"),
        (lambda eeg: eegx.windows(eeg.astype(complex), 1), "real numbers"),
    ],
)
def test_unusable_input_is_refused(call, message):
    with pytest.raises(eegx.EegxError, match=message):
        call(ragged())
