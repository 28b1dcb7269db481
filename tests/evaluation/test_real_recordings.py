"""Scores on open recordings, against those of plain SciPy, scikit-learn and pyRiemann scripts."""

import pytest

import eegx
from support import run

REFERENCE = {
    "eegmat": {"none": 0.573, "subject": 0.640, "riemann": 0.805},
    "sam40": {"none": 0.629, "subject": 0.654, "riemann": 0.771},
}


@pytest.fixture(scope="module")
def features(converted, tmp_path_factory):
    folder = tmp_path_factory.mktemp("real")
    for name in REFERENCE:
        run("features", converted(name), folder / name, "--feature", "auto", "--window", 2)
    return folder


@pytest.mark.parametrize("name", REFERENCE)
def test_differential_entropy_meets_the_reference(features, name):
    plain = eegx.evaluate(features / name, "logistic", "subject")
    assert plain.accuracy.item() == pytest.approx(REFERENCE[name]["none"], abs=0.02)
    assert (plain.chance, plain.test_access, plain.simulated) == (0.5, "none", False)

    personal = eegx.evaluate(features / name, normalize="subject")
    assert personal.accuracy.item() == pytest.approx(REFERENCE[name]["subject"], abs=0.02)
    assert personal.test_access.item() == "unlabelled"


@pytest.mark.parametrize("name", REFERENCE)
def test_riemann_meets_the_reference(features, name):
    assert eegx.evaluate(features / name, "riemann").accuracy >= REFERENCE[name]["riemann"] - 0.01


def test_auto_beats_it_on_the_harder_set(features):
    assert eegx.evaluate(features / "sam40", "auto").accuracy >= REFERENCE["sam40"]["riemann"] + 0.03
