"""What happens to values on their way into the tree."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eegx.bids import Channel, Recording, Trial
from eegx.bids.resampling import resample_recording
from eegx.cube.channels import channel_kinds, positions, standard_name
from made_up import assert_trial, signature, stored, write_bdf, write_recipe
from support import run


def recording(data, sfreq, trials=()):
    channels = [Channel("Cz"), Channel("Status", "stim", "")]
    return Recording(file=Path("a"), data=data, sfreq=sfreq, channels=channels, trials=trials)


@given(st.sampled_from([(1000, 200), (512, 200), (200, 128), (128, 200)]), st.integers(1, 150))
def test_resampled_stretches_join_as_if_filtered_in_one_piece(rates, cut):
    stream = resample_recording(recording(signature(1, shape=(2, 801)), rates[0]), rates[1]).data
    pieces = np.hstack([stream.read(0, cut), stream.read(cut, stream.shape[1])])
    np.testing.assert_allclose(pieces, stream.read(0, stream.shape[1]), atol=1e-9)


def test_resampling_keeps_time_amplitude_and_codes_and_does_not_alias():
    def wave(time):
        return 25_000 + 5 * np.sin(2 * np.pi * 10 * time)

    time = np.arange(2048) / 512
    data = np.array([wave(time) + 5 * np.sin(2 * np.pi * 170 * time), 4 * (time >= 1)])
    result = resample_recording(
        recording(data, 512, [Trial(number=1, start=512, n_samples=1024, facts={})]), 200
    )
    signal, codes = result.data.read(0, 800)
    np.testing.assert_allclose(signal[20:-20], wave(np.arange(800) / 200)[20:-20], atol=0.02)
    assert codes.tolist() == [0] * 200 + [4] * 600
    assert (result.trials[0].start, result.trials[0].n_samples, result.sfreq) == (200, 400, 200)


def test_suspect_signals_are_reported_and_large_offsets_cost_no_precision(tmp_path):
    good = signature("good", shape=(3, 300))
    holed = good.copy()
    holed[0, 7], holed[1] = np.nan, 3
    for subject, data in enumerate([good * 1e-6, good * 1e3, holed], start=1):
        np.save(tmp_path / f"{subject}_calm.npy", data)
    offset = np.round(20 * np.sin(np.arange(300) / 5)) / 4 + np.array([[25_000], [-25_000], [0]])
    write_bdf(tmp_path / "4_calm.bdf", 4 * offset, ["CZ", "FP1", "CB1"], ["uV"] * 3, 100)
    text = 'files = "{subject}_{label}.*"\nsfreq = 100\nunit = "uV"\nchannels = ["CB1", "Fp1", "Cz"]'
    warnings = run("convert", write_recipe(tmp_path, text), tmp_path, tmp_path / "out").stderr
    for problem, place in {
        "too small": "sub-1 ses-1 (SD 2",
        "too large": "sub-2 ses-1 (SD 2",
        "NaN": "sub-3 ses-1 (CB1)",
        "flat": "sub-3 ses-1 (Fp1)",
    }.items():
        assert any(problem in line and place in line for line in warnings.splitlines())
        assert problem in (tmp_path / "out/derivatives/eegx/problems.tsv").read_text()
    assert "sub-4" not in warnings
    cube = stored(tmp_path / "out")
    assert_trial(cube, 3, 1, 1, holed)
    np.testing.assert_allclose(cube.eeg.values[3, 0, 0], offset[::-1], rtol=0, atol=0.001)


@pytest.mark.parametrize(
    ("name", "standard"), [("FZ", "Fz"), ("EEG T3-Ref", "T7"), ("Fc5.", "FC5"), ("x9", "x9")]
)
def test_standard_names(name, standard):
    assert standard_name(name) == standard


def test_banked_caps_have_no_mastoids_or_sites_by_name():
    banked = [f"{bank}{number}" for bank in "ABCD" for number in range(1, 33)]
    assert channel_kinds([*banked, "EXG1"]) == ["eeg"] * 128 + ["misc"]
    assert positions(banked) == {}
    assert channel_kinds(["A1", "A2", "C3"]) == ["misc", "misc", "eeg"]
    assert list(positions(["C3", "CB1", "x9"])) == ["C3", "CB1"]
