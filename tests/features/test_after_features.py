"""Smoothing, z-scoring and selection."""

import numpy as np
import pandas as pd
import pytest
import scipy.stats
import xarray as xr

import eegx
from eegx import features
from signal_arrays import noise, ragged, signal


@pytest.fixture
def values():
    """Log variance in 10, 8, 0 and 9 windows, with a large number as padding."""
    result = features.log_variance(eegx.windows(ragged(), 0.5))
    return result.copy(data=result.where(result.valid, 1e6).values)


def over_windows(series):
    return xr.DataArray(np.array(series, dtype=float), dims="window")


def posterior_mean(y, start, initial_variance, process_variance):
    """The same model as one Gaussian process."""
    times, seen = np.arange(len(y)), np.isfinite(y)
    prior = initial_variance + process_variance * np.minimum.outer(times, times)
    return start + prior[:, seen] @ np.linalg.solve(
        prior[seen][:, seen] + np.eye(seen.sum()), y[seen] - start
    )


@pytest.mark.parametrize("process_variance", [1e-4, 0.3])
def test_lds_is_the_posterior_mean_and_skips_undefined_windows(process_variance):
    y = noise(40).cumsum()
    y[[0, 7]], y[20] = np.nan, np.inf
    seen = np.isfinite(y)
    smoothed = features.smooth(over_windows(y), process_variance=process_variance).values
    np.testing.assert_allclose(
        smoothed[seen], posterior_mean(y, y[seen].mean(), 0.01, process_variance)[seen]
    )
    np.testing.assert_array_equal(smoothed[~seen], y[~seen])
    live = features.smooth(over_windows(y), causal=True, process_variance=process_variance).values
    expected = [posterior_mean(y[: end + 1], 0, 1e7, process_variance)[-1] for end in np.flatnonzero(seen)]
    np.testing.assert_allclose(live[seen], expected, atol=1e-5)


@pytest.mark.parametrize("width", [1, 4, 5, 50])
@pytest.mark.parametrize("causal", [False, True])
def test_the_moving_average_equals_pandas(width, causal):
    y = pd.Series(noise(20)).mask(lambda y: y.index == 6)
    expected = y.rolling(width, min_periods=1, center=not causal).mean().where(y.notna())
    np.testing.assert_allclose(
        features.smooth(over_windows(y), "moving-average", width=width, causal=causal), expected
    )


@pytest.mark.parametrize("method", ["lds", "moving-average"])
def test_smoothing_stays_inside_a_trial(values, method):
    smoothed = features.smooth(values, method)
    assert smoothed.attrs["history"][-1]["method"] == method
    np.testing.assert_allclose(smoothed[0, 0, 1, :8], features.smooth(values[0, 0, 1, :8], method))
    assert smoothed.where(~smoothed.valid).isnull().all()
    values[0, 0, 0] += 5
    changed = features.smooth(values.T.chunk(window=3, trial=1), method).transpose(*values.dims)
    np.testing.assert_allclose(changed[0, 0, 0], smoothed[0, 0, 0] + 5)
    np.testing.assert_allclose(changed[:, :, 1], smoothed[:, :, 1])


@pytest.mark.parametrize("lazy", [False, True])
def test_zscore_pools_only_real_windows_of_the_named_dimensions(values, lazy):
    values[0, 0, 0, 0, 0] = np.inf
    values[..., 1] = 0.1
    scores = features.zscore(
        (values.chunk(window=4, trial=1) if lazy else values).to_dataset(), ["trial", "window"]
    )
    scores = scores.log_variance
    assert scores.attrs["history"][-1]["pooled_over"] == ["trial", "window"]
    for subject in range(2):
        valid = values.valid.values[subject, 0]
        own, raw = scores.values[subject, 0][valid], values.values[subject, 0][valid]
        np.testing.assert_allclose(own[:, 2:], scipy.stats.zscore(raw[:, 2:]))
        np.testing.assert_array_equal(own[:, 1], 0)
    assert features.count_undefined(scores) == {"log_variance": (1, 27 * 8)}
    assert scores.where(~scores.valid).isnull().all()


def test_zscoring_covariances_is_warned_of():
    with pytest.warns(eegx.EegxWarning, match="Riemannian"):
        features.zscore(features.covariance(ragged()), "trial")


def test_regions():
    eeg = eegx.simulate().eeg

    def names(region):
        return features.select_region(eeg, region).channel.values.tolist()

    assert names("left-anterior") == ["Fp1", "F7", "F3", "T7", "C3"]
    assert names(["temporal", "occipital"]) == ["T7", "T8", "O1", "O2"]
    assert names(["left", "right", "midline"]) == names(["anterior", "posterior"]) == list(eeg.channel.values)
    assert features.select_region(features.covariance(eeg), "midline").shape[-2:] == (3, 3)
    with pytest.warns(eegx.EegxWarning, match="No region holds E12"):
        features.select_region(signal(noise(2, 9), channels=["FZ", "E12"]), "frontal")


def test_sampling_is_balanced_seeded_and_free_of_the_rest_of_the_cube(values):
    drawn = features.sample_windows(values, 4, seed=1)
    assert drawn.valid.sum("window").values.ravel().tolist() == [4, 4, 0, 4]
    assert not (drawn.valid & ~values.valid).any()
    np.testing.assert_array_equal(drawn, values.where(drawn.valid))
    assert (features.sample_windows(values, 4, seed=2).valid != drawn.valid).any()
    part = features.sample_windows(values.T.sel(subject="2").chunk(), 4, seed=1)
    xr.testing.assert_equal(part.T, drawn.sel(subject="2"))
    assert features.sample_windows(values).valid.sum() == 3 * 8
    with pytest.raises(eegx.EegxError, match="subject 1, session 1, trial 2 has only 8 windows"):
        features.sample_windows(values, 9)


def test_sampling_windows_first_gives_the_same_features(values):
    first = features.log_variance(features.sample_windows(eegx.windows(ragged(), 0.5), 3))
    xr.testing.assert_allclose(first, features.sample_windows(values, 3))


def test_sampling_by_label_evens_out_the_classes():
    cut = eegx.windows(eegx.simulate(subjects=2, trials=6, duration=4, labels=["a", "a", "b"]).eeg, 1)
    valid = features.sample_windows(cut, 2, by="label").valid
    for label in "ab":
        assert (valid & (valid.label == label)).sum(["session", "trial", "window"]).values.tolist() == [4, 4]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda values: features.smooth(values, "kalman"), "Unknown smoothing method"),
        (lambda values: features.smooth(values, width=3), "`width` is for moving-average"),
        (lambda values: features.smooth(values.isel(window=[2, 1])), "not in order"),
        (lambda values: features.smooth(ragged()), "compute a feature first"),
        (lambda values: features.zscore(values, "windows"), "Did you mean 'window'"),
        (lambda values: features.select_region(values, "temporal"), "None of the channels"),
        (lambda values: features.sample_windows(ragged()), "no windows"),
        (lambda values: features.sample_windows(values, by="lable"), "Did you mean 'label'"),
    ],
)
def test_mistakes_are_refused(values, call, message):
    with pytest.raises(eegx.EegxError, match=message):
        call(values)
