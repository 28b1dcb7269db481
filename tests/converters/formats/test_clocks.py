"""Rates and gaps, from simulated timestamps with planted losses."""

import numpy as np
import pytest

from eegx_converters.formats.clocks import count_lost, read_clock


def stamps(kind, indices, rate, rng):
    true = 1.7e9 + indices / rate
    packets = indices // 12
    arrival = 1.7e9 + (packets * 12 + 12) / rate + rng.uniform(0, 0.02, packets.max() + 1)[packets]
    return {
        "exact": true,
        "milliseconds": true.round(3),
        "jitter": true + rng.normal(0, 0.004, len(true)),
        "bursts": arrival + indices % 12 * 1e-5,
        "backdated": arrival - (11 - indices % 12) / rate,
        "seconds": np.floor(true),
    }[kind]


@pytest.mark.parametrize("rate", [128, 250, 256])
@pytest.mark.parametrize("kind", ["exact", "milliseconds", "jitter", "bursts", "backdated", "seconds"])
def test_jitter_is_no_gap_and_a_loss_is(kind, rate):
    for seed in range(5):
        rng, indices = np.random.default_rng(seed), np.arange(9600)
        clock = read_clock(stamps(kind, indices, rate, rng))
        assert (clock.nominal_rate(), clock.gaps) == (rate, {})
        lost = {"exact": 1, "milliseconds": 1, "seconds": 1200}.get(kind, 48)
        clock = read_clock(
            stamps(kind, indices + lost * (indices >= 2400) + 60_000 * (indices >= 6000), rate, rng)
        )
        assert (clock.nominal_rate(), list(clock.gaps)) == (rate, [2400, 6000])
        np.testing.assert_allclose(
            list(clock.gaps.values()), np.array([lost, 60_000]) / rate, atol=0.002 + clock.jitter
        )


def test_a_stall_a_stray_stamp_and_a_restart():
    times = 100 + np.arange(5000) / 250
    times[1000:1500] = times[1500]
    times[2000], times[2500] = 0, np.nan
    assert read_clock(times).gaps == {}
    times[4000:] -= 100
    assert read_clock(times).gaps == {4000: 0}
    assert read_clock(np.zeros(100)) is None


def test_an_exact_clock_keeps_an_unusual_rate():
    assert [read_clock(np.arange(3000) / rate).nominal_rate() for rate in (255, 51.2)] == [255, 51.2]


def test_counters():
    assert count_lost(np.delete(np.arange(900), [255, 256, 600]) % 256) == {255: 2, 598: 1}
    assert count_lost(np.delete(np.arange(0, 900, 2), 7) % 256) == {7: 1}
    assert count_lost(np.arange(900) // 2 % 100) == {}
