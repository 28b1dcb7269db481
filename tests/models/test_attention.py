import runpy
import subprocess
import sys

import numpy as np
import pytest

import eegx
from eegx.cube import provenance
from eegx.evaluation import Fixed
from eegx.models import attention
from eegx.models.attention import AttentionDecoder
from eegx.studies.ambedkar.attention import with_simulated_speech
from signal_cubes import small_cube

needs_torch = pytest.mark.skipif(not attention.has_torch(), reason="torch is absent; install eegx[torch]")
SPLIT = Fixed("subject", test=["3", "4"])


def listening(effect, duration=30):
    eeg = small_cube(sfreq=32, duration=duration, effect=0).eeg
    return provenance.seal(with_simulated_speech(eeg, seed=0, effect=effect))


@needs_torch
def test_noise_is_at_chance():
    # The test of the study has the planted response.
    null = eegx.evaluate(listening(0, duration=50), AttentionDecoder(units=8, epochs=2), SPLIT, window=1)
    assert abs(null.accuracy - 0.5) < 0.09 and null.test_access == "none"


@needs_torch
def test_it_repeats_and_favours_neither_place_of_an_envelope():
    X, y = np.random.default_rng(0).normal(size=(12, 5, 8)), ["a", "b"] * 6
    one, other = (AttentionDecoder(units=4, epochs=2, random_state=0).fit(X, y) for _ in range(2))
    np.testing.assert_array_equal(one.weights_, other.weights_)
    np.testing.assert_allclose(
        one.predict_proba(X[:, [0, 1, 2, 4, 3]]), one.predict_proba(X)[:, ::-1], atol=1e-6
    )
    np.testing.assert_array_equal(list(one.staged_predict(X))[1], one.predict(X))
    with pytest.raises(eegx.EegxError, match="trained on 3"):
        one.predict(X[:, 1:])


@needs_torch
def test_labels_must_name_the_speakers():
    cube = listening(1, duration=2).assign_coords(speaker=["left", "right"])
    with pytest.raises(eegx.EegxError, match="speakers of `envelope` are left, right"):
        eegx.evaluate(cube, AttentionDecoder(), SPLIT, window=1)


def test_without_torch_the_extra_is_named(monkeypatch):
    monkeypatch.setattr(attention, "has_torch", lambda: False)
    with pytest.raises(eegx.EegxError, match=r"eegx\[torch\]"):
        AttentionDecoder().fit(np.zeros((2, 3, 4)), ["a", "b"])


def test_nothing_heavy_is_imported_before_it_is_used(monkeypatch):
    code = "import sys, eegx.cli.commands.reproduce, eegx.models.published; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
    monkeypatch.setitem(sys.modules, "torch", None)
    assert runpy.run_path(attention.__file__)["AttentionDecoder"]().epochs == 45
