import json

import numpy as np
import pytest
from sklearn.metrics import f1_score

import eegx
from eegx.cube.provenance import seal
from eegx.evaluation import predictions
from feature_cubes import feature_cube
from support import run

pytestmark = pytest.mark.filterwarnings("ignore::eegx.EegxWarning")


def named_like(name, *, subjects, sessions=3, trials=15, labels="abc", simulated=True):
    """Simulated values in a dataset's shape. Unmarking them tests only which rows would be shown."""
    cube = feature_cube(subjects, sessions, trials, 2, labels=labels, effect=2, name=name)
    cube.de.attrs["simulated"] = simulated
    return seal(cube)


def test_libeer_independent_tests_its_three_subjects_in_the_first_session():
    results = eegx.evaluate(named_like("seed", subjects=15), "ridge", protocol="libeer-independent")
    table, preset = predictions(results), results.attrs["preset"]
    assert (set(table.subject), set(table.session), results.n_train) == ({"1", "6", "9"}, {"1"}, 9 * 30)
    assert preset["scores"]["ridge"] == pytest.approx(
        {"accuracy": results.accuracy.item(), "f1": f1_score(table.label, table.predicted, average="macro")}
    )
    assert "no log of LibEER" in preset["unconfirmed"][0]


def test_libeer_dependent_has_other_trials_in_each_session_of_seed_iv():
    cube = named_like("seed-iv", subjects=2, trials=24, labels="abcd")
    results = eegx.evaluate(cube, "ridge", protocol="libeer-dependent")
    tested = predictions(results).groupby("session").trial.unique().map(sorted).tolist()
    assert tested == [[2, 3, 14, 23], [2, 3, 17, 21], [2, 5, 23, 24]]
    assert results.n_train.values.tolist() == [32] * 6


def test_eegain_splits_deap_at_its_own_threshold_and_scores_the_high_class():
    cube = named_like("deap", subjects=3, sessions=1, trials=6, labels="ab", simulated=False)
    cube = cube.assign_coords(valence=("trial", [4.5, 4.8, 1, 9, 2, 7]))
    results = eegx.evaluate(cube, "ridge", protocol="eegain-loso")
    table, preset = predictions(results), results.attrs["preset"]
    assert table.label[:4].tolist() == ["low", "low", "high", "high"]
    by_subject = [
        f1_score(rows.label, rows.predicted, pos_label="high") for _, rows in table.groupby("subject")
    ]
    assert preset["scores"]["ridge"]["f1"] == pytest.approx(np.mean(by_subject))
    assert {"model": "EEGNet", "accuracy": 0.53, "f1": None} in preset["published"]
    assert "The cube has 3 of the dataset's 32 subjects." in preset["unconfirmed"]
    with pytest.raises(eegx.EegxError, match=r"at 4\.5"):
        eegx.evaluate(cube, "ridge", protocol="eegain-loso", threshold=5)


@pytest.mark.parametrize(
    ("name", "simulated", "options", "is_shown"),
    [
        ("seed", False, {}, True),
        ("seed", True, {}, False),
        ("ours", False, {}, False),
        ("seed", False, {"classes": ["a", "b"]}, False),
    ],
)
def test_published_rows_stand_only_beside_real_recordings_of_their_task(name, simulated, options, is_shown):
    cube = named_like(name, subjects=5, sessions=1, trials=6, simulated=simulated)
    preset = eegx.evaluate(cube, "ridge", protocol="libeer-independent", **options).attrs["preset"]
    assert bool(preset["published"]) == is_shown
    assert "drawn at random" in preset["unconfirmed"][0]


def test_the_command(features, tmp_path):
    arguments = (
        "evaluate",
        features,
        "--model",
        "lda",
        "--protocol",
        "eegain-loso",
        "--out",
        tmp_path / "out",
    )
    assert "Give one split" in run(*arguments, "--leave-out", "sex", status=2).stderr
    run(*arguments)
    assert json.loads((tmp_path / "out" / "results.json").read_text())["options"]["protocol"] == "eegain-loso"
