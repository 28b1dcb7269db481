import numpy as np
import pytest

import eegx
from eegx._utils.resampling import is_discrete, pick_samples, resampling_factors


def runs(values):
    return values[np.diff(values, prepend=np.inf) != 0].tolist()


def test_any_measured_rate_has_factors():
    assert resampling_factors(255.9999, 128) == (1, 2)
    assert resampling_factors(1000, 128) == (16, 125)
    rng = np.random.default_rng(0)
    for old in rng.choice([128, 250, 256, 2048], 300) * (1 + 10 ** rng.uniform(-8, -2, 300)):
        up, down = resampling_factors(old, 128)
        assert old * up / down == pytest.approx(128, rel=5e-5)
    with pytest.raises(eegx.EegxError, match="edf is sampled at 256 Hz"):
        resampling_factors(256, 1e9, "a.edf")


@pytest.mark.parametrize(("up", "down"), [(1, 5), (1, 16), (25, 32), (2, 1)])
def test_every_pulse_survives_near_its_time_and_stretches_join(up, down):
    codes = np.full(6400, 65280.0)
    onsets = np.arange(200, 6200, 301)
    for code, onset in enumerate(onsets, start=1):
        codes[onset], codes[onset + 2 : onset + 2 + code % 3] = code, 100 + code
    codes[-1] = 7
    picked = pick_samples(codes, up, down)
    assert runs(picked) == runs(codes)
    delays = [np.argmax(picked == code) - onset * up / down for code, onset in enumerate(onsets, start=1)]
    assert 0 <= min(delays) <= max(delays) < 1
    for first in range(0, 4800, 160):
        stretch = pick_samples(codes[first : first + 800], up, down)
        np.testing.assert_array_equal(stretch[10:-10], picked[first * up // down :][10 : len(stretch) - 10])


def test_counters_and_clocks_are_told_from_signals_and_keep_their_values():
    rng = np.random.default_rng(0)
    counter, clock = np.arange(1000.0) % 128, 1e9 + np.cumsum(rng.random(1000))
    for values in (counter, clock):
        assert is_discrete(values)
        np.testing.assert_array_equal(pick_samples(values, 1, 4), values[::4])
    assert not is_discrete(np.sin(np.arange(1000) / 20))
    assert not is_discrete(rng.integers(0, 4096, 1000).astype(float))
