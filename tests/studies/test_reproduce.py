"""The command, its folder, and what a study says before it computes."""

import json
import types
import warnings

import pytest

import eegx
from eegx.studies import _running, _study, available, reproduce
from signal_cubes import small_cube
from support import error_of, run, snapshot

STUDIES = ("ambedkar", "lu2025", "zhang2024", "zhu2015")


class ComputationStarted(Exception):
    pass


@pytest.fixture
def said_first(monkeypatch, tmp_path):
    """What a study warns of before its first computation."""

    def stop(study, title):
        raise ComputationStarted

    monkeypatch.setattr(_study.Study, "section", stop)

    def said(study, cube, **given):
        with warnings.catch_warnings(record=True) as caught, pytest.raises(ComputationStarted):
            warnings.simplefilter("always", eegx.EegxWarning)
            reproduce(study, cube, tmp_path / "out", **given)
        return " ".join(str(each.message) for each in caught)

    return said


@pytest.fixture
def steps(monkeypatch):
    """Registers the study `counting`, and lists the steps that it computes."""
    computed = []

    def count(study, *, steps=2, fail=False):
        if fail:
            raise eegx.EegxError("This cube will not do.")
        for step in range(steps):
            study.step(f"step/{step}", lambda step=step: computed.append(step) or step)
        study.quote_published("seed", "12.34%")
        study.score("Count", accuracy=0.5, chance=0.5, test_access="none", protocol="counting", findings=[])

    module = types.SimpleNamespace(
        __doc__="Title.\n\nSummary.", NEEDS="Nothing.", CITATION="None.", run=count
    )
    monkeypatch.setattr(_running, "_module", lambda name: module)
    return computed


@pytest.fixture(scope="module")
def cube():
    return small_cube(duration=10, trials=6, labels=("negative", "neutral", "positive"))


def test_the_list_describes_all_five():
    assert set(available()) == {*STUDIES, "chen2022"}
    output = run("reproduce", "--list").output
    assert output.count("Needs:") == 5 and "draws=3" in output


@pytest.mark.parametrize("study", STUDIES)
def test_a_missing_class_is_said_first(study, cube, said_first):
    assert "lack negative" in said_first(study, cube, classes=["neutral", "positive"])
    holed = cube.assign_coords(label=cube.label.where((cube.subject != "2") | (cube.label != "neutral"), ""))
    more = holed.reindex(subject=[*"12344"]).assign_coords(subject=[*"12345"])
    assert "Leaving out subject 2, for lack of a class" in said_first(study, more)


@pytest.mark.parametrize("study", STUDIES)
def test_a_cube_that_cannot_serve_is_refused_with_nothing_written(study, cube, tmp_path):
    for wrong, message in (
        (cube.isel(trial=[0, 3]), "have only negative"),
        (cube.isel(subject=0), "subjects who each have trials of every class"),
        (cube.isel(time=slice(64)), "the longest has 0.5 s"),
        (cube.eeg.std("time").to_dataset(name="sd"), "no whole signal"),
        (cube.expand_dims(band=["alpha"]), "Select one value of any other"),
        ([cube, cube], "takes 1 cube"),
    ):
        with pytest.raises(eegx.EegxError, match=message):
            reproduce(study, wrong, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_missing_sessions_sexes_and_trials_are_said_first(cube, said_first):
    assert "no second session" in said_first("lu2025", cube)
    assert "no second session" in said_first("ambedkar", cube)
    assert said_first("zhu2015", cube) == ""
    assert "lacks the participants' sex" in said_first("zhu2015", cube.drop_vars("sex"))
    assert "two women and two men" in said_first("zhu2015", cube.isel(subject=[0, 1, 2]))
    assert "two trials of each class" in said_first("zhu2015", cube.isel(trial=[0, 1, 2]))
    short = cube.n_samples.copy(data=cube.n_samples.where(cube.trial != 1, 200))
    assert "4 trials shorter than 10 s" in said_first("zhang2024", cube.assign_coords(n_samples=short))


def test_a_run_resumes_only_for_the_same_cube_and_options(steps, cube, tmp_path):
    reproduce("counting", cube, tmp_path)
    next((tmp_path / "steps").glob("*1.json")).unlink()
    reproduce("counting", cube, tmp_path)
    assert steps == [0, 1, 1]
    before = snapshot(tmp_path)
    with pytest.raises(eegx.EegxError, match="differs from this one in `cubes`"):
        reproduce("counting", cube.assign(eeg=2 * cube.eeg), tmp_path)
    with pytest.raises(eegx.EegxError, match="will not do"):
        reproduce("counting", cube, tmp_path, options={"fail": True}, overwrite=True)
    assert snapshot(tmp_path) == before
    (tmp_path / "steps" / "notes.json").write_text('{"mine": true}')
    reproduce("counting", cube, tmp_path, options={"steps": 1}, overwrite=True)
    assert steps == [0, 1, 1, 0] and len(list((tmp_path / "steps").iterdir())) == 2
    assert (tmp_path / "steps" / "notes.json").exists()


def test_an_earlier_releases_folder_is_computed_anew_without_being_asked(steps, cube, tmp_path):
    reproduce("counting", cube, tmp_path)
    earlier = json.loads((tmp_path / "study.json").read_text()) | {"eegx": "0.1.0"}
    del earlier["options"]["fail"]
    (tmp_path / "study.json").write_text(json.dumps(earlier))
    reproduce("counting", cube, tmp_path)
    assert steps == [0, 1, 0, 1]


@pytest.mark.parametrize(("name", "simulated"), [("seed", False), ("seed", True), ("deap", False)])
def test_a_published_figure_stands_only_beside_its_real_dataset(name, simulated, steps, cube, tmp_path):
    facts = {"dataset": name, "simulated": simulated}
    reproduce("counting", cube.assign(eeg=cube.eeg.assign_attrs(facts)).assign_attrs(facts), tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert ("12.34%" in page) == (name == "seed" and not simulated)


def test_the_command_runs_and_names_mistakes(steps, cube, tmp_path):
    path, out = tmp_path / "cube.zarr", tmp_path / "out"
    eegx.save(cube.isel(subject=[0]), path)
    output = run("reproduce", "counting", path, "--out", out, "--set", "steps=3").output
    assert "SIMULATED" in output and "accuracy 50.0%" in output and steps == [0, 1, 2]
    assert json.loads((out / "results.json").read_bytes())["options"] == {"steps": 3, "fail": False}
    for flags, message in (
        (["--set", "step=3"], "Did you mean 'steps'"),
        (["--set", "steps=0"], "whole number of 1 or more"),
        (["--set", "fail=perhaps"], "true or false"),
        (["--classes", "postive"], "cube.zarr: Unknown class"),
        (["--classes", "postive", "--classes", "neutral"], "Unknown class 'postive'"),
        (["--set", "fail=true", "--overwrite"], "cube.zarr: This cube will not do"),
        ([], "--overwrite"),
    ):
        assert message in error_of("reproduce", "counting", path, "--out", out, *flags)
    assert "left as it is" in error_of("reproduce", "counting", path, "--out", tmp_path, "--overwrite")


def test_an_unknown_study_gets_a_suggestion(tmp_path):
    assert "Did you mean 'lu2025'" in error_of("reproduce", "lu2024", "cube", "--out", tmp_path)
