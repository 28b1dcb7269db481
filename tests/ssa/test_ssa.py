import tracemalloc

import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view

import eegx
from eegx import ssa
from eegx.ssa.kernels import eigenpairs
from signal_arrays import noise, real_windows, signal, tone


def by_svd(x, window):
    """Singular values, and each rank-one matrix averaged along its anti-diagonals."""
    left, values, right = np.linalg.svd(sliding_window_view(x, window).T, full_matrices=False)
    times = np.add.outer(np.arange(window), np.arange(len(x) - window + 1)).ravel()
    parts = [np.bincount(times, (values[k] * np.outer(left[:, k], right[k])).ravel()) for k in range(window)]
    return values, parts / np.bincount(times), np.bincount(times)


@given(window=st.integers(2, 40), extra=st.sampled_from([0, 1, 2, 14, 15, 17, 300, 4200]))
def test_components_equal_the_textbook_decomposition(window, extra):
    x = noise(2 * window - 1 + extra, seed=window).cumsum()
    values, parts, _ = by_svd(x, window)
    own = ssa.decompose(signal(x), window)
    np.testing.assert_allclose(own, parts, atol=1e-6)
    np.testing.assert_allclose(own.sum("component"), x, atol=1e-10)
    np.testing.assert_allclose(ssa.singular_spectrum(signal(x), window), values, atol=1e-7 * values[0])


def hard_series(size):
    time, rough = np.arange(size), noise(size)
    spike = np.where(time == size // 2, 1.0, 0)
    lines = [tone(10, size), time, time**2, (-1.0) ** time, spike, time > 30, tone(10, size) + tone(23, size)]
    return np.array([*lines, rough + 1e7, rough + 1e9 * spike, rough * 1e-140, rough * 1e140])


@pytest.mark.parametrize("window", [2, 7, 20, 32, 33])
def test_eigenpairs_of_rank_deficient_and_badly_scaled_series(window):
    x = hard_series(150)
    for series, values, vectors in zip(x, *eigenpairs(x, window), strict=True):
        trajectory = sliding_window_view(series, window)
        products = trajectory.T @ trajectory
        np.testing.assert_allclose(vectors.T @ vectors, np.eye(window), atol=1e-13)
        np.testing.assert_allclose(vectors * values @ vectors.T, products, atol=1e-13 * values[0])
        assert (np.diff(values) <= 0).all()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_series_has_the_same_components_whatever_comes_with_it(dtype):
    x = np.vstack([hard_series(150)[:9], np.full(150, np.nan), noise(3, 150)]).astype(dtype)
    together = ssa.decompose(signal(x), 7).values
    assert together.dtype == dtype
    for series, parts in zip(x, together, strict=True):
        np.testing.assert_array_equal(parts, ssa.decompose(signal(series), 7))
        error = 100 * np.finfo(dtype).eps * np.nanmax(np.abs(series), initial=0)
        np.testing.assert_allclose(parts.sum(axis=0), series, atol=error)


def test_a_series_whose_squares_overflow_has_no_components():
    assert ssa.decompose(signal(noise(100) * 1e160), 5).isnull().all()


@pytest.mark.parametrize("source", ["eegmat", "sam40"])
def test_everything_on_real_recordings(converted, source):
    series = real_windows(converted(source), count=1)[0]
    values, parts, weights = by_svd(series.values, 10)
    close = {"atol": 1e-6}
    np.testing.assert_allclose(ssa.decompose(series, 10), parts, **close)
    np.testing.assert_allclose(ssa.decompose(series, 10, n_components=3), parts[:3], **close)
    grouped = ssa.reconstruct(series, 10, groups={"a": [1, 3], "b": range(3, 6)})
    np.testing.assert_allclose(grouped, [parts[[0, 2]].sum(0), parts[2:5].sum(0)], **close)
    np.testing.assert_allclose(ssa.denoise(series, 10, rank=3), parts[:3].sum(0), **close)
    shares = values**2 / np.sum(values**2)
    for energy in (0.1, 0.95, 0.999):
        rank = np.searchsorted(shares.cumsum(), energy) + 1
        np.testing.assert_allclose(ssa.denoise(series, 10, energy=energy), parts[:rank].sum(0), **close)
    np.testing.assert_allclose(ssa.denoise(series, 10, energy=1), series, **close)
    assert ssa.singular_entropy(series, 10) == pytest.approx(scipy.stats.entropy(shares))
    unit = parts[:5] * np.sqrt(weights)
    unit /= np.linalg.norm(unit, axis=1, keepdims=True)
    np.testing.assert_allclose(ssa.w_correlation(series, 10, n_components=5), unit @ unit.T, **close)


def test_a_tone_in_noise_is_the_first_pair_and_noise_has_no_pair():
    clean, rest = tone(10, 2000), 0.5 * noise(2000)
    series = signal(clean + rest)
    assert np.std(ssa.denoise(series, 60, rank=2) - clean) < 0.25 * rest.std()
    correlation = ssa.w_correlation(series, 60, n_components=3)
    assert correlation[0, 1] > 0.95
    assert abs(correlation[0, 2]) < 0.05
    assert ssa.singular_entropy(signal(clean), 60) == pytest.approx(np.log(2), abs=0.01)
    assert ssa.singular_entropy(signal(rest), 20) == pytest.approx(np.log(20), abs=0.02)


def test_a_flat_series_has_no_rounding_noise_for_an_entropy_to_measure():
    x = np.array([np.full(100, 0.3), noise(100), noise(100)])
    x[1, 50] = np.nan
    parts = ssa.decompose(signal(x), 4)
    np.testing.assert_array_equal(parts[0], np.outer([0.3, 0, 0, 0], np.ones(100)))
    assert parts[1].isnull().all()
    assert eegx.features.sample_entropy(parts, r=0.5).notnull().all("component").values.tolist() == [
        False,
        False,
        True,
    ]


def test_a_long_window_on_many_series_needs_little_memory():
    x = signal(noise(550, 480)).chunk()
    parts = ssa.decompose(x, 168)
    largest, *others = parts.chunksizes["channel"]
    assert largest >= max(others)
    tracemalloc.start()
    first = parts[:largest].compute(scheduler="synchronous")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100 * 2**20 < parts.nbytes
    np.testing.assert_allclose(first.sum("component"), x[:largest], atol=1e-10)
    np.testing.assert_allclose(first[0], by_svd(x.values[0], 168)[1], atol=1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: ssa.decompose(x, 1), "window_length is 1"),
        (lambda x: ssa.decompose(x, 0.1), "whole number"),
        (lambda x: ssa.decompose(x, 51), "at most 50"),
        (lambda x: ssa.decompose(x, 5, n_components=6), "from 1 to 5"),
        (lambda x: ssa.decompose(ssa.decompose(x, 5), 5), "already has `component`"),
        (lambda x: ssa.reconstruct(x, 5, groups={"a": [0]}), "component of 'a' is 0"),
        (lambda x: ssa.reconstruct(x, 5, groups=[[1]]), "Give names"),
        (lambda x: ssa.denoise(x, 5), "either `rank`"),
        (lambda x: ssa.denoise(x, 5, energy=90), "at most 1"),
    ],
)
def test_mistakes_are_refused(call, message):
    with pytest.raises(eegx.EegxError, match=message):
        call(signal(noise(100)))
