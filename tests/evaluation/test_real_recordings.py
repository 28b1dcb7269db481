"""Scores on open recordings, against those of plain SciPy, scikit-learn and pyRiemann scripts."""

import json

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
        run("features", converted(name), folder / name, "--feature", "de", "--window", 2)
    return folder


@pytest.mark.parametrize("name", REFERENCE)
def test_differential_entropy_meets_the_reference(features, name, tmp_path):
    run("evaluate", features / name, "--model", "logistic", "--leave-out", "subject", "--out", tmp_path)
    plain = json.loads((tmp_path / "results.json").read_text())
    assert plain["accuracy"] == pytest.approx(REFERENCE[name]["none"], abs=0.02)
    assert (plain["chance"], plain["test_access"], plain["simulated"]) == (0.5, "none", False)

    personal = eegx.evaluate(features / name, normalize="subject")
    assert personal.accuracy.item() == pytest.approx(REFERENCE[name]["subject"], abs=0.02)
    assert personal.test_access.item() == "unlabelled"
