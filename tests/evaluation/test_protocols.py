import json

import numpy as np
import pytest
import xarray as xr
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


def without(cube, **positions):
    valid = xr.ones_like(cube.de.isel(channel=0, band=0, drop=True), dtype=bool)
    valid[positions] = False
    return cube.assign_coords(valid=valid)


@pytest.mark.parametrize(
    ("protocol", "absent", "n_folds", "named"),
    [
        ("libeer-dependent", {"trial": 1}, 45, "subject 1 session 1 trial 2, subject 1 session 2 trial 2"),
        ("libeer-dependent", {"subject": 3, "session": 1, "trial": [0, 1, 2]}, 44, "subject 4 session 2"),
        ("libeer-independent", {"subject": 0}, 1, "tests subject 1. "),
        ("eegain-loso", {"subject": 4}, 14, "tests subject 5. "),
    ],
)
def test_absent_recordings_are_named_and_the_rest_is_scored(protocol, absent, n_folds, named):
    with pytest.warns(eegx.EegxWarning, match="also tests"):
        results = eegx.evaluate(
            without(named_like("seed", subjects=15), **absent), "ridge", protocol=protocol
        )
    assert results.sizes["fold"] == n_folds
    assert named in results.attrs["preset"]["unconfirmed"][-1]


@pytest.mark.parametrize("protocol", ["libeer-dependent", "libeer-independent", "eegain-loso"])
def test_a_complete_cube_lacks_nothing(protocol):
    results = eegx.evaluate(named_like("seed", subjects=15), "ridge", protocol=protocol)
    assert not any("also tests" in note for note in results.attrs["preset"]["unconfirmed"])


def test_a_subject_who_rates_everything_high_does_not_stop_libeer_dependent():
    cube = named_like("dreamer", subjects=3, sessions=1, trials=10, labels="ab")
    cube = cube.assign_coords(valence=(("subject", "trial"), [[3, 4] * 5, [5] * 10, [1, 5] * 5]))
    results = eegx.evaluate(cube, "ridge", protocol="libeer-dependent", threshold="3")
    assert set(predictions(results).subject) == {"1", "3"}
    assert results.label.values.tolist() == ["high", "low"]
    assert "tests subject 2 session 1. " in results.attrs["preset"]["unconfirmed"][-1]
    with pytest.raises(eegx.EegxError, match="No session has"):
        split_by_subject = cube.assign_coords(valence=("subject", [1, 5, 5]))
        eegx.evaluate(split_by_subject, "ridge", protocol="libeer-dependent")


def test_a_model_that_adapts_is_marked_beside_the_published_rows():
    cube = named_like("seed", subjects=4, sessions=1, trials=6, simulated=False)
    notes = eegx.evaluate(cube, ["ridge", "coral"], protocol="eegain-loso").attrs["preset"]["unconfirmed"]
    assert notes[-1].startswith("The test access of coral is not none")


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
