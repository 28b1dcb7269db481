"""Rows that stay in their cube are the rows that would have been read, and few are held at once."""

import pickle
import tracemalloc
import warnings

import dask.array as da
import numpy as np
import pytest

import eegx
from eegx._samples import streaming
from eegx._samples.alignment import join_samples
from eegx._samples.codes import trial_codes
from eegx._samples.rows import read_samples, with_columns
from eegx._samples.streaming import LazyRows
from eegx.models.references import reference_blocks
from eegx.models.scaling import PersonalZScore


@pytest.fixture(autouse=True)
def small_buffer(monkeypatch):
    monkeypatch.setattr(streaming, "BUFFER_BYTES", 2**13)


@pytest.fixture(scope="module")
def signal():
    duration = [[[4, 3, 4, 2]], [[4, 0, 3, 4]]]
    cube = eegx.simulate(subjects=2, trials=4, duration=duration, channels=["F3", "F4", "Cz"], sfreq=100)
    return cube.eeg.compute()


def both_ways(signal, chunks=None):
    lazy = signal.chunk(chunks or {"subject": 1, "trial": 1})
    return read_samples(eegx.windows(lazy, 1), stream=True), read_samples(eegx.windows(signal, 1))


@pytest.mark.parametrize("chunks", [None, {"trial": (3, 1), "channel": 2, "time": 150}])
def test_every_way_of_indexing_gives_the_values_in_memory(signal, chunks):
    streamed, held = both_ways(signal, chunks)
    rows, columns = np.array([20, 3, 3, 11, 0]), np.array([299, 0, 150])
    assert isinstance(streamed.take(rows).X, LazyRows)
    assert streamed.X.shape == held.X.shape == (24, 300)
    for key in (rows, slice(5, 9), held.y == "neutral", np.ix_(rows, columns), 7, (slice(2), 4), rows[:0]):
        np.testing.assert_array_equal(streamed.X[key], held.X[key])
    np.testing.assert_array_equal(streamed.X.take(columns, axis=1), held.X[:, columns])
    twice = with_columns(with_columns(streamed, columns), np.array([2, 0]))
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(twice.X)), held.X[:, [150, 299]])


def test_a_small_signal_and_features_are_read_at_once(signal):
    lazy = eegx.windows(signal.chunk(trial=1), 1)
    assert isinstance(read_samples(lazy.isel(subject=[0], trial=[0]), stream=True).X, np.ndarray)
    assert isinstance(read_samples(eegx.features.differential_entropy(lazy), stream=True).X, np.ndarray)


def test_blank_windows_and_gaps_are_reported_as_in_memory(signal):
    damaged = signal.copy()
    damaged[0, 0, 0, :, :100] = np.nan
    damaged[1, 0, 2, 1, 5] = np.inf
    with warnings.catch_warnings(action="ignore", category=eegx.errors.EegxWarning):
        streamed, held = both_ways(damaged)
    assert streamed.attrs["notes"] == held.attrs["notes"]
    assert "Dropped 1 of 24 windows" in held.attrs["notes"][0]
    assert "1 of 6,900 feature values" in held.attrs["notes"][1]
    assert "channel F4" in held.attrs["notes"][1]
    np.testing.assert_array_equal(streamed.X, held.X)


def test_cubes_are_joined_unread_with_their_channels_matched(signal):
    first, second = both_ways(signal), both_ways(signal.isel(channel=[2, 0, 1]))
    expected = np.vstack([first[1].X] * 2)
    for other in second:
        joined = join_samples([first[0], other]).X
        assert isinstance(joined, LazyRows)
        np.testing.assert_array_equal(joined, expected)


@pytest.mark.parametrize("reference", ["all", "running"])
def test_z_scores_equal_those_in_memory(signal, reference):
    shifted = signal + 4000
    shifted[0, 0, :, 2] = 7
    shifted[1, 0, 0, 0, :50] = np.nan
    with warnings.catch_warnings(action="ignore", category=eegx.errors.EegxWarning):
        streamed, held = both_ways(shifted.astype(float))
    expected = PersonalZScore("subject", reference).fit(held.X).transform(held.X, held.coords)
    scaled = streamed.X.zscore(reference_blocks(held.coords, "subject", reference, len(held)))
    np.testing.assert_allclose(scaled, expected, atol=1e-6)
    np.testing.assert_allclose(scaled.take(np.array([9, 1]), axis=1), expected[:, [9, 1]], atol=1e-6)


def test_buffers_hold_each_row_once_and_mix_trials(monkeypatch):
    monkeypatch.setattr(streaming, "BUFFER_BYTES", 64 * 8)
    X, trials = np.zeros((1200, 1)), np.repeat(np.arange(12), 100)
    rows, random = np.arange(100, 1200), np.random.default_rng(0)
    buffers = streaming.shuffle_buffers(X, rows, trials, random)
    np.testing.assert_array_equal(np.sort(np.concatenate(buffers)), rows)
    assert max(map(len, buffers)) <= 64
    # Each trial is longer than a buffer, and still does not fill one.
    assert min(len(set(trials[buffer])) for buffer in buffers) > 3
    assert not np.array_equal(buffers[0], streaming.shuffle_buffers(X, rows, trials, random)[0])


def test_only_the_trials_that_are_asked_for_are_read(signal):
    blocks = []

    def record(block, block_id=None):
        blocks.append(block_id)
        return block

    lazy = signal.chunk(subject=1, trial=1)
    lazy = lazy.copy(data=lazy.data.map_blocks(record, meta=np.empty((0,) * 5, lazy.dtype)))
    samples = read_samples(eegx.windows(lazy, 1), stream=True)
    blocks.clear()
    np.asarray(samples.X[trial_codes(samples.coords) == 2])
    assert blocks == [(0, 0, 2, 0, 0)]


def test_a_pass_holds_a_few_buffers_and_not_the_matrix(monkeypatch):
    monkeypatch.setattr(streaming, "BUFFER_BYTES", 2**20)
    X = LazyRows.from_array(da.full((32, 8, 2**14), 1.0, chunks=(1, -1, -1)) * 2, np.ones((32, 8), bool))
    tracemalloc.start()
    total = sum(buffer.sum() for buffer in streaming.read_in_order(X))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert total == 2 * 2**22
    assert peak < 8 * 2**20
