"""Whatever an output is called, a command writes there and touches nothing else."""

import os
import random
import shutil
import zipfile

import numpy as np
import pytest
from click.testing import CliRunner

import eegx
from eegx.cli import main
from support import error_of, run, snapshot

pytestmark = pytest.mark.skipif(os.name != "posix", reason="Windows forbids these names")

# Each turns the name of a folder that must survive into something that a library could take for it.
DISGUISES = [
    *("{}::out", "out::{}", "simplecache::{}", "file:{}", "zip:/{}", "{}#part", "{}?a=1", "{}%20", "{};x"),
    *(
        "{}*",
        "[{0[0]}]{0}",
        "{{{},x}}",
        "~{}",
        "${}",
        "{} ",
        "{}.",
        "{}\\x",
        "{}'\"",
        "高兴{}",
        "{}" + "x" * 200,
    ),
]
COMMANDS = {
    "convert": ("", lambda out: ["convert", "study.toml", "src", out]),
    "preprocess": (".zarr", lambda out: ["preprocess", "cube.zarr", out, "--reference", "average"]),
    "features": (".zarr", lambda out: ["features", "cube.zarr", out, "--feature", "hjorth"]),
    "pack": (".zip", lambda out: ["pack", "cube.zarr", out]),
    "fingerprint": (".json", lambda out: ["fingerprint", "cube.zarr", "--manifest", out]),
    "evaluate": ("", lambda out: ["evaluate", "de.zarr", "--model", "logistic", "--out", out]),
    "audit": ("", lambda out: ["audit", "de.zarr", "--model", "logistic", "--shuffles", "5", "--out", out]),
    "train": (".skops", lambda out: ["train", "de.zarr", "--model", "logistic", "--out", out]),
    "predict": (".tsv", lambda out: ["predict", "model.skops", "de.zarr", "--out", out]),
    "quality": ("", lambda out: ["quality", "cube.zarr", "--out", out]),
    "analyze": ("", lambda out: ["analyze", "de.zarr", "--out", out]),
}


@pytest.fixture(scope="module")
def template(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lab")
    (folder / "src").mkdir()
    (folder / "src" / "notes.txt").write_text("mine")
    np.save(folder / "src" / "s1_calm.npy", np.random.default_rng(0).normal(0, 20, (2, 500)))
    recipe = 'files = "s{subject}_{label}.npy"\nsfreq = 100\nunit = "uV"\nchannels = ["Cz", "Fz"]\n'
    (folder / "study.toml").write_text(recipe)
    cube = eegx.simulate(subjects=2, trials=6, duration=4, sfreq=128, channels=["Fz", "Cz", "Pz"])
    eegx.save(cube, folder / "cube.zarr")
    run("features", folder / "cube.zarr", folder / "de.zarr", "--feature", "de")
    run("train", folder / "de.zarr", "--model", "logistic", "--out", folder / "model.skops")
    return folder


@pytest.fixture
def lab(template, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(template, tmp_path / "lab"))
    return tmp_path / "lab"


@pytest.mark.parametrize("command", COMMANDS)
def test_an_odd_name_is_only_a_name(lab, command):
    suffix, arguments = COMMANDS[command]
    generator, before = random.Random(command), snapshot(lab)
    # One folder inside another, so that a single run meets every disguise.
    parts = [
        disguise.format(generator.choice(["src", "cube.zarr"]))
        for disguise in generator.sample(DISGUISES, len(DISGUISES))
    ]
    out = "/".join(["src::out", *parts]) + suffix
    run(*arguments(out))
    written = {key for key in snapshot(lab) if key not in before}
    assert written and all(key.is_relative_to(out) for key in written)
    assert before.items() <= snapshot(lab).items()
    if suffix in (".zarr", ".zip", ".json") or command == "convert":
        run("fingerprint", out)


@pytest.mark.parametrize("command", COMMANDS)
def test_no_detour_leads_to_replacing_a_users_files(lab, command):
    suffix, arguments = COMMANDS[command]
    (lab / "link").symlink_to(lab / "src")
    targets = ["new/../src", "link", "link/../src/.", "src/notes.txt"]
    if suffix:
        (lab / f"mine{suffix}").write_text("mine")
        targets.append(f"new/../mine{suffix}")
    before = snapshot(lab)
    for out in targets:
        flags = [] if command == "convert" else ["--overwrite"]
        result = CliRunner().invoke(main, [*arguments(out), *flags], catch_exceptions=False)
        assert result.exit_code != 0 and "No such option" not in result.output, out
        assert snapshot(lab) == before


@pytest.mark.parametrize("added", ["notes.txt", "de/plot.png", "de/c/0/notes", "more.zarr/zarr.json"])
def test_a_cube_that_holds_a_users_file_is_not_replaced(lab, added):
    (file := lab / "de.zarr" / added).parent.mkdir(exist_ok=True)
    file.write_text("{}")
    assert added in error_of("features", "cube.zarr", "de.zarr", "--overwrite")
    assert file.exists()


def test_an_archive_is_replaced_unless_it_holds_a_users_file(lab):
    run("pack", "cube.zarr", "cube.zip")
    shutil.unpack_archive("cube.zip", "unpacked")
    eegx.save(eegx.open("cube.zip"), "unpacked", overwrite=True)
    with zipfile.ZipFile("cube.zip", "a") as archive:
        archive.writestr("notes.txt", "mine")
    assert "notes.txt" in error_of("pack", "cube.zarr", "cube.zip", "--overwrite")


@pytest.mark.parametrize("is_link", [False, True])
def test_a_folder_in_the_drafts_place_is_left_alone(lab, is_link):
    (lab / "src" / "store").mkdir()
    (os.symlink if is_link else shutil.copytree)(lab / "src", lab / ".out.zarr.partial")
    before = snapshot(lab)
    assert ".out.zarr.partial" in error_of("features", "cube.zarr", "out.zarr")
    assert snapshot(lab) == before and (lab / "src" / "store").exists()
