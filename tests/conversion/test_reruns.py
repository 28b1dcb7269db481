"""What becomes of an output folder that is interrupted, edited, extended or shared."""

import errno
import json
import os
import shutil
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import pytest
from distributed import Client

import eegx
from eegx.bids import brainvision
from eegx.conversion import ledger
from made_up import assert_trial, placed, signature, stored, write_recipe
from support import error_of, run, snapshot

RECIPE = 'files = "p{subject}_{trial}_{label}.npy"\nsfreq = 100\nunit = "uV"\nchannels = ["Cz", "Fz"]\n'
LABELS = {1: "sad", 2: "happy"}


def values(subject, trial):
    return signature(subject, trial, shape=(2, 999))


def add_subject(source, subject):
    for trial, label in LABELS.items():
        np.save(placed(source / f"p{subject}_{trial}_{label}.npy"), values(subject, trial))


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    for subject in (1, 2):
        add_subject(folder / "source", subject)
    with dask.config.set(scheduler="synchronous"):
        eegx.convert(write_recipe(folder, RECIPE), folder / "source", folder / "out")
    return folder


@pytest.fixture
def paths(finished, tmp_path):
    """The recipe, the source and the output of a finished conversion that a test may change."""
    shutil.copytree(finished, tmp_path, dirs_exist_ok=True)
    return tmp_path / "recipe.toml", tmp_path / "source", tmp_path / "out"


def visible(root):
    return {path: content for path, content in snapshot(root).items() if path.name != "lock"}


def stamps(root):
    return {path: (root / path).stat().st_mtime_ns for path in visible(root)}


def test_a_rerun_writes_nothing_even_if_the_sources_were_copied_anew(paths):
    _, source, out = paths
    before = stamps(out)
    os.utime(source / "p1_1_sad.npy", (1, 1))
    assert eegx.convert(*paths).n_samples.values.ravel().tolist() == [999] * 4
    assert stamps(out) == before


def test_changed_options_labels_and_files_are_noticed(paths):
    recipe, source, out = paths
    before = visible(out)
    assert "other settings (resample)" in error_of("convert", *paths, "--resample", 50)
    for addition, complaint in {
        "duration = 2": "other settings (duration)",
        '[labels]\nsad = "low"\nhappy = "high"': "--overwrite --subjects 1",
        'name = "another"': "holds the dataset 'recipe'",
    }.items():
        recipe.write_text(RECIPE + addition)
        assert complaint in error_of("convert", *paths)
    recipe.write_text(RECIPE.replace("p{subject}", "{subject}"))
    assert "now belong to another subject" in error_of("convert", *paths)
    recipe.write_text(RECIPE)
    np.save(source / "p2_1_sad.npy", values(9, 9))
    assert "p2_1_sad.npy" in error_of("convert", *paths)
    assert visible(out) == before

    run("convert", *paths, "--overwrite", "--subjects", 2)
    assert_trial(stored(out), 2, 1, 1, values(9, 9))
    assert_trial(stored(out), 1, 1, 1, values(1, 1))


def test_hand_edits_survive_an_added_subject_and_reach_the_cube(paths):
    recipe, source, out = paths
    description = out / "dataset_description.json"
    description.write_text(json.dumps(json.loads(description.read_text()) | {"Authors": ["The lab"]}))
    (out / "README").write_text("Our own words")
    (out / "participants.tsv").write_text(
        "participant_id\tage\tMoCA\nsub-1\t30,5\t28\nsub-2\tn/a\t30\n", "utf-16"
    )
    events = out / "sub-2/ses-1/eeg/sub-2_ses-1_task-emotion_events.tsv"
    events.write_text(events.read_text().replace("sad", "fear"))
    channels = events.with_name("sub-2_ses-1_task-emotion_channels.tsv")
    pd.read_csv(channels, sep="\t")[::-1].to_csv(channels, sep="\t", index=False)
    add_subject(source, 10)
    recipe.write_text(RECIPE + 'license = "CC0-1.0"')
    eegx.convert(*paths)

    cube = stored(out)
    assert cube.subject.values.tolist() == ["1", "2", "10"]
    assert cube.label.values[:, 0, 0].tolist() == ["sad", "fear", "sad"] and cube.age.values[0] == 30.5
    assert_trial(cube, 2, 1, 2, values(2, 2))
    assert_trial(cube, 10, 1, 2, values(10, 2))
    assert (
        json.loads(description.read_text()).items() >= {"Authors": ["The lab"], "License": "CC0-1.0"}.items()
    )
    assert (out / "README").read_text() == "Our own words"
    assert pd.read_csv(out / "participants.tsv", sep="\t").MoCA.tolist()[:2] == [28, 30]


def test_a_kill_before_any_rename_leaves_nothing_complete_and_resumes(paths, finished, monkeypatch):
    """Only renames change what a reader sees, so a copy of the folder before each is what a kill leaves."""
    recipe, source, out = paths
    shutil.rmtree(out)
    out.mkdir()
    remains = []

    def after_copying(move):
        def moved(path, target):
            if Path(target).is_relative_to(out) and "scratch" not in Path(target).parts:
                remains.append(shutil.copytree(out, out.with_name(f"killed{len(remains)}")))
            return move(path, target)

        return moved

    with monkeypatch.context() as patch, dask.config.set(scheduler="synchronous"):
        patch.setattr(Path, "rename", after_copying(Path.rename))
        patch.setattr(Path, "replace", after_copying(Path.replace))
        eegx.convert(*paths)
    assert len(remains) >= 8
    for root in remains:
        with pytest.raises(eegx.EegxError, match="run the same command again"):
            eegx.open(root)
    assert "unfinished" in error_of("convert", "bids", remains[-1], out.with_name("again"))
    for root in (remains[0], remains[2], remains[-1]):
        eegx.convert(recipe, source, root)
        assert visible(root) == visible(finished / "out")


def test_out_of_disk_while_adding_subjects(paths, monkeypatch):
    _, source, out = paths
    add_subject(source, 3)
    add_subject(source, 4)
    append = brainvision.append_signal

    def fills_the_disk(file, data, *rest):
        if np.array_equal(data, values(4, 2)):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        append(file, data, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(brainvision, "append_signal", fills_the_disk)
        assert "Free some disk space" in error_of("convert", *paths, "--skip-bad")
    assert "holds no cube" in error_of("info", out)
    done = stamps(out / "sub-3")
    eegx.convert(*paths)
    assert stamps(out / "sub-3") == done
    assert_trial(stored(out), 4, 1, 2, values(4, 2))


def test_a_second_run_into_the_folder_is_refused(paths):
    with ledger.claim_root(paths[2], "recipe") as scratch:
        assert "Another conversion is writing" in error_of("convert", *paths)
        assert scratch.is_dir()


def test_a_cluster_writes_the_same_tree(paths, finished):
    recipe, source, out = paths
    shutil.rmtree(out)
    with Client(
        processes=False, threads_per_worker=4, protocol="tcp://", host="127.0.0.1", dashboard_address=None
    ) as client:
        run("convert", recipe, source, out, "--scheduler", client.scheduler.address)
    assert visible(out) == visible(finished / "out")


def test_bad_files_are_named_skipped_on_request_and_made_up_for(paths):
    _, source, out = paths
    for subject in (3, 4):
        add_subject(source, subject)
    for name in ("p3_1_sad.npy", "p4_1_sad.npy", "p4_2_happy.npy"):
        os.truncate(source / name, 500)
    message = error_of("convert", *paths)
    assert all(text in message for text in ("p3_1_sad.npy is truncated", "download it again", "--skip-bad"))
    assert eegx.open(out).sizes["subject"] == 2

    assert run("convert", *paths, "--skip-bad").stderr.count("Skipped") == 3
    cube = stored(out)
    assert cube.n_samples.sel(subject="3").values.tolist() == [[0, 999]]
    assert_trial(cube, 3, 1, 2, values(3, 2))
    gaps = [{"subject": "3", "session": "1", "trial": 1}, {"subject": "4", "session": "1"}]
    assert cube.attrs["history"][0]["skipped"] == gaps
    assert pd.read_csv(out / "derivatives/eegx/problems.tsv", sep="\t").subject.tolist() == [3, 4]

    for subject in (3, 4):
        add_subject(source, subject)
    next(out.glob("sub-1/ses-1/eeg/*.eeg")).unlink()
    assert (eegx.convert(*paths).n_samples == 999).all()
    assert not (out / "derivatives/eegx/problems.tsv").exists()


def test_a_dry_run_shows_the_plan_and_writes_nothing(paths):
    recipe, source, out = paths
    np.save(source / "p3_1_sad.npy", np.ones((2, 250_000)))
    before = stamps(out.parent)
    output = run("convert", *paths, "--dry-run").output
    assert "3 subjects, 3 sessions, 1 to convert" in output and "2.0 MB of BIDS" in output
    fresh = recipe, source, out.with_name("new"), "--dry-run"
    output = run("convert", *fresh, "--resample", 50, "--subjects", "2-7").output
    assert "2 subjects" in output and "1.0 MB of BIDS" in output
    assert "has no subject '9'" in error_of("convert", *fresh, "--subjects", "1,9")
    assert "--form does not apply" in error_of("convert", *fresh, "--form", "raw")
    assert stamps(out.parent) == before


def test_the_output_cannot_be_its_own_source(paths):
    out = paths[2]
    before = visible(out)
    assert "source files themselves" in error_of("convert", "bids", out, out, "--overwrite")
    assert visible(out) == before


@pytest.mark.parametrize(
    "added",
    ["sub-1/ses-1/eeg/sub-1_notes.txt", "sub-2/ses-1/photos/cap.png", "derivatives/eegx/cube.zarr/notes"],
)
def test_overwriting_never_removes_a_file_of_the_users(paths, added):
    placed(paths[2] / added).write_text("mine")
    (paths[2] / ".notes.partial-draft").write_text("mine")
    before = visible(paths[2])
    with pytest.raises(FileExistsError, match=Path(added).name):
        eegx.convert(*paths, overwrite=True, resample=50)
    assert visible(paths[2]) == before


def test_an_output_that_leads_back_to_the_source_is_refused(paths, tmp_path):
    recipe, source, _ = paths
    (tmp_path / "link").symlink_to(source)
    before = snapshot(source)
    for out in (source, tmp_path / "new/../source", tmp_path / "link", tmp_path):
        with pytest.raises(FileExistsError):
            eegx.convert(recipe, source, out, overwrite=True)
    assert snapshot(source) == before and not (tmp_path / "new").exists()


@pytest.mark.parametrize("name", ["source::bids", "source/bids"])
def test_an_output_beside_or_inside_the_source_leaves_it_whole(paths, tmp_path, name):
    recipe, source, out = paths
    before = snapshot(source)
    for _ in range(2):
        cube = eegx.convert(recipe, source, tmp_path / name, overwrite=True)
    assert cube.equals(eegx.open(out)) and snapshot(source).items() >= before.items()


@pytest.mark.parametrize(
    "mistake",
    [
        *({"dataset": 3}, {"source": None}, {"out": "s3://bucket"}, {"out": Path(__file__, "out")}),
        *({"resample": "100"}, {"workers": 0}, {"form": 1}, {"overwrite": "no"}, {"classes": ""}),
    ],
)
def test_ordinary_mistakes_get_a_message(paths, mistake):
    with pytest.raises(eegx.EegxError):
        eegx.convert(**dict(zip(["dataset", "source", "out"], paths, strict=True)) | mistake)
