"""Temporal, wavelet and empirical-mode features."""

import numpy as np
import pytest
import pywt
import scipy.stats
from scipy.interpolate import CubicSpline
from scipy.signal import find_peaks

import eegx
from eegx import features
from signal_arrays import noise, real_windows, signal, tone


@pytest.fixture(params=["simulated", "eegmat", "sam40"])
def recording(request):
    if request.param == "simulated":
        return signal(noise(2, 400) ** 3 + 0.5)
    return real_windows(request.getfixturevalue("converted")(request.param), length=2, count=2)


def test_temporal_features_equal_their_references(recording, antropy):
    x, n = recording.values, recording.sizes["time"]
    power = np.log([sum((a - b) ** 2 for a, b in zip(row[1:], row[:-1], strict=True)) for row in x])
    expected = {
        features.zero_crossing_rate: antropy.num_zerocross(x, normalize=True),
        features.mean: x.mean(1),
        features.standard_deviation: scipy.stats.tstd(x, axis=1),
        features.root_mean_square: np.linalg.norm(x, axis=1) / np.sqrt(n),
        features.energy: np.linalg.norm(x, axis=1) ** 2,
        features.skewness: scipy.stats.skew(x, axis=1) * ((n - 1) / n) ** 1.5,
        features.hjorth: np.transpose([x.var(1), *antropy.hjorth_params(x)]),
        features.katz_dimension: antropy.katz_fd(x),
        features.log_variance: np.log(x.var(1)),
        features.power: power,
        features.inverse_power: 1 / (1 + power),
    }
    for function, values in expected.items():
        np.testing.assert_allclose(function(recording), values, rtol=1e-9, err_msg=function.__name__)


def described(parts):
    energy = np.array([np.sum(part**2) for part in parts])
    return np.transpose([np.log(energy), energy / energy.sum(), [np.abs(part).mean() for part in parts]])


def test_wavelet_features_equal_a_cascade_of_single_steps(recording):
    rest, parts = recording.values[0] - recording.values[0].mean(), []
    for _ in range(4):
        rest, detail = pywt.dwt(rest, "db4")
        parts.append(detail)
    expected = described([*parts, rest])
    np.testing.assert_allclose(features.dwt_features(recording)[0], expected)
    assert features.wavelet_entropy(recording)[0] == pytest.approx(
        scipy.stats.entropy(expected[:, 1], base=2)
    )


def test_a_tone_lies_in_its_wavelet_level_and_noise_halves_with_each():
    series = signal([tone(24, 65_536), noise(65_536)])
    shares = features.dwt_features(series).sel(statistic="energy_share")
    assert shares[0].sel(level="d2") > 0.8
    np.testing.assert_allclose(shares[1], [1 / 2, 1 / 4, 1 / 8, 1 / 16, 1 / 16], atol=0.02)
    with pytest.raises(eegx.EegxError, match="hold only 2 levels"):
        features.dwt_features(series[:, :40])


def envelope(x):
    peaks = find_peaks(x)[0]
    knots = np.r_[-peaks[1::-1], peaks, 2 * (len(x) - 1) - peaks[:-3:-1]]
    return CubicSpline(knots, x[np.r_[peaks[1::-1], peaks, peaks[:-3:-1]]], bc_type="natural")(
        np.arange(len(x))
    )


def test_empirical_modes_equal_sifting_with_scipy(recording):
    rest, modes = recording.values[0] - recording.values[0].mean(), []
    for _ in range(3):
        mode = rest
        for _ in range(10):
            mode = mode - (envelope(mode) - envelope(-mode)) / 2
        modes.append(mode)
        rest = rest - mode
    np.testing.assert_allclose(features.emd_features(recording)[0], described([*modes, rest])[:3], rtol=1e-7)


def test_empirical_modes_part_two_tones_and_a_ramp_has_none():
    result = features.emd_features(signal([tone(13, 4096) + 2 * tone(1.5, 4096), np.arange(4096)]), modes=2)
    np.testing.assert_allclose(result[0].sel(statistic="energy_share"), [0.2, 0.8], atol=0.02)
    assert result[1].isnull().all()
