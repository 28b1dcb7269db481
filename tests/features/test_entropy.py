import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from scipy.spatial.distance import cdist, pdist

import eegx
from eegx import features
from signal_arrays import noise, real_windows, signal, tone

ENTROPIES = [features.sample_entropy, features.approximate_entropy, features.fuzzy_entropy]


def naive_sample(x, m, tolerance):
    templates = sliding_window_view(x, m + 1)
    short, long = (np.sum(pdist(templates[:, :size], "chebyshev") < tolerance) for size in (m, m + 1))
    return np.nan if short == 0 else np.inf if long == 0 else np.log(short / long)


def naive_approximate(x, m, tolerance):
    sets = [sliding_window_view(x, size) for size in (m, m + 1)]
    return np.subtract(
        *(np.log((cdist(each, each, "chebyshev") <= tolerance).mean(1)).mean() for each in sets)
    )


def naive_fuzzy(x, m, r, power):
    templates = sliding_window_view(x / x.std(), m + 1)
    sets = [each - each.mean(1, keepdims=True) for each in (templates[:, :m], templates)]
    return np.subtract(*(np.log(np.exp(-(pdist(each, "chebyshev") ** power) / r).sum()) for each in sets))


@pytest.mark.parametrize("source", ["simulated", "eegmat", "sam40"])
def test_equal_to_antropy(source, request, antropy):
    if source == "simulated":
        series = signal(noise(1, 800).cumsum(axis=1))
    else:
        series = real_windows(request.getfixturevalue("converted")(source), count=1)[:, :500]
    for m, r in [(2, 0.2), (3, 0.35)]:
        for own, peer in [
            (features.sample_entropy, antropy.sample_entropy),
            (features.approximate_entropy, antropy.app_entropy),
        ]:
            expected = [peer(row.copy(), m, float(r * row.std())) for row in series.values]
            np.testing.assert_allclose(own(series, m=m, r=r), expected, rtol=0, atol=1e-9)


@given(
    size=st.integers(40, 1300),
    m=st.sampled_from([1, 2, 3, 5, 9, 32]),
    r=st.floats(0.05, 3),
    step=st.sampled_from([1e-9, 0.5]),
)
def test_equal_to_all_pairs_at_any_length_and_with_ties(size, m, r, step):
    x = np.round(noise(size, seed=size).cumsum() / step) * step
    tolerance = r * x.std()
    np.testing.assert_allclose(features.sample_entropy(signal(x), m=m, r=r), naive_sample(x, m, tolerance))
    np.testing.assert_allclose(
        features.approximate_entropy(signal(x), m=m, r=r), naive_approximate(x, m, tolerance), atol=1e-12
    )


@pytest.mark.parametrize(
    "size", [4, 61, 62, 63, 64, 65, 66, 124, 125, 126, 127, 128, 496, 497, 498, 499, 513]
)
def test_lengths_around_a_words_edge(size):
    x = noise(size, seed=size)
    np.testing.assert_allclose(features.sample_entropy(signal(x), r=1), naive_sample(x, 2, x.std()))
    np.testing.assert_allclose(features.approximate_entropy(signal(x), r=1), naive_approximate(x, 2, x.std()))


def test_a_distance_equal_to_the_tolerance_matches_only_in_approximate_entropy():
    x = np.random.default_rng(0).permutation(np.repeat([-3.0, -1, 0, 1, 3], [30, 50, 0, 50, 30]))
    assert x.std() == 2
    assert naive_sample(x, 2, 2) != naive_sample(x, 2, 2.001)
    assert features.sample_entropy(signal(x), r=1) == pytest.approx(naive_sample(x, 2, 2))
    assert features.approximate_entropy(signal(x), r=1) == pytest.approx(naive_approximate(x, 2, 2.001))


@pytest.mark.parametrize(
    ("m", "r", "power"), [(2, 0.2, 2), (2, 0.2, 1), (1, 0.3, 2), (4, 0.001, 2), (3, 1, 2.5)]
)
def test_fuzzy_entropy_equals_all_pairs(m, r, power):
    x = 40 * noise(301) + 1000
    own = features.fuzzy_entropy(signal(x), m=m, r=r, power=power)
    np.testing.assert_allclose(own, naive_fuzzy(x, m, r, power), rtol=0, atol=1e-9)


def test_real_windows_equal_the_naive_fuzzy_and_multiscale_entropies(converted):
    series = real_windows(converted("sam40"), count=2)
    plain = features.multiscale_entropy(series, scales=[1, 3], r=0.3)
    composite = features.composite_multiscale_entropy(series, scales=[1, 3], r=0.3)
    for row, x in enumerate(series.values):
        assert features.fuzzy_entropy(series)[row] == pytest.approx(naive_fuzzy(x, 2, 0.2, 2), abs=1e-9)
        for column, scale in enumerate([1, 3]):
            means = np.convolve(x, np.ones(scale), "valid") / scale
            expected = [naive_sample(means[start::scale], 2, 0.3 * x.std()) for start in range(scale)]
            assert plain[row, column] == pytest.approx(expected[0], abs=1e-9)
            assert composite[row, column] == pytest.approx(np.mean(expected), abs=1e-9)


def test_white_noise_follows_its_closed_form_at_every_scale():
    from scipy.special import erf

    result = features.multiscale_entropy(signal(noise(8, 12_000)), scales=4).mean("channel")
    np.testing.assert_allclose(result, -np.log(erf(0.1 * np.sqrt(result.scale))), atol=0.04)


@pytest.mark.parametrize("entropy", ENTROPIES)
def test_a_rhythm_lowers_entropy_and_the_unit_does_not(entropy):
    x = noise(800)
    rhythmic, irregular, in_volts = entropy(signal([tone(3, 800) + 0.02 * x, x, x * 1e-6])).values
    assert rhythmic < irregular / 3
    assert in_volts == pytest.approx(irregular)


@pytest.mark.parametrize("entropy", ENTROPIES)
def test_too_short_a_series_is_nan(entropy):
    assert np.isnan(entropy(signal([1.0, 2, 4])))


def test_no_longer_match_is_infinite_and_is_counted():
    result = features.sample_entropy(
        signal([[0, 0, 5, 0, 0, 9], [1, 2, 4, 8, 16, 32], [0, 1, 0, 1, 0, 1]]), r=0.05
    )
    np.testing.assert_array_equal(result, [np.inf, np.nan, 0])
    assert features.count_undefined(result) == {"sample_entropy": (2, 3)}


@pytest.mark.parametrize(
    "settings", [{"m": 0}, {"m": 33}, {"m": 2.5}, {"r": 0}, {"r": "a"}, {"scales": 0}, {"scales": []}]
)
def test_bad_settings_are_named(settings):
    with pytest.raises(eegx.EegxError, match=f"^{next(iter(settings))} is"):
        features.multiscale_entropy(signal(noise(50)), **settings)


def test_values_that_differ_only_in_their_last_bits_are_still_ordered():
    x = 1 + np.finfo(float).eps * np.random.default_rng(0).integers(0, 500, 600)
    np.testing.assert_allclose(features.sample_entropy(signal([x, -x])), naive_sample(x, 2, 0.2 * x.std()))
