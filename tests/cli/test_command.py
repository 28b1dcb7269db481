import io
import json
import subprocess
import sys

import pytest

import eegx
from eegx.cli import main
from eegx.cube.shards import Shard
from support import error_of, run


def test_help_answers_without_the_scientific_stack():
    script = """
import sys
from eegx.cli import main
for arguments in ([], *([name] for name in main.list_commands(None))):
    main([*arguments, "--help"], standalone_mode=False)
print("loaded:", sorted(set(sys.modules) & {"numpy", "scipy", "xarray", "dask", "mne", "sklearn", "pandas"}))
"""
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert output.count("Usage:") == 1 + len(main.list_commands(None))
    assert output.endswith("loaded: []\n")


def test_an_unknown_command_is_a_usage_error():
    assert "No such command 'featrues'" in run("featrues", status=2).stderr


@pytest.fixture
def store(tmp_path):
    eegx.save(
        eegx.simulate(subjects=2, trials=3, duration=[[[4, 9, 5]], [[0, 6, 3]]]), tmp_path / "cube.zarr"
    )
    return tmp_path / "cube.zarr"


def test_info_gives_sizes_class_balance_and_absent_trials(store):
    summary = json.loads(run("info", store, "--json").stdout)
    assert summary["sizes"] == {"subject": 2, "session": 1, "trial": 3, "channel": 19, "time": 1800}
    assert summary["classes"] == {"negative": 2, "neutral": 2, "positive": 1}
    assert summary["absent_trials"] == [{"subject": "2", "session": "1", "trial": 1}]
    assert summary["simulated"] is True
    text = run("info", store).stdout
    for part in (
        "SIMULATED",
        "2 subject",
        "positive 1 (20%)",
        "5 of 3 to 9 s",
        "subject 2, session 1, trial 1",
    ):
        assert part in text


def test_an_output_below_a_file_is_one_message(store, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    assert "notes.txt" in error_of("features", store, tmp_path / "notes.txt" / "de.zarr")


def test_the_demo_leaves_other_folders_alone(tmp_path):
    (tmp_path / "results").mkdir()
    assert "not an eegx demo" in error_of("demo", "--out", tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["results"]


def test_info_names_a_subject_that_conversion_skipped(tmp_path):
    eegx.simulation.write_layout("seed", tmp_path / "download", subjects=2, duration=1)
    next(tmp_path.rglob("2_*.mat")).write_bytes(b"cut off")
    run("convert", "seed", tmp_path / "download", tmp_path / "out", "--skip-bad")
    assert "skipped    (subject 2, session 1)" in run("info", tmp_path / "out").stdout


KILLED_AFTER_FOUR_FILES = """
import os, sys
from eegx.cli import main
from eegx.cube.shards import Shard

encode, calls = Shard.encode, []
Shard.encode = lambda *arguments: os._exit(9) if calls.append(1) or len(calls) > 4 else encode(*arguments)
main()
"""


def test_a_killed_feature_run_resumes_in_another_process(store, tmp_path, monkeypatch):
    options = ["--feature", "de", "--feature", "hjorth", "--smooth", "lds", "--workers", "1"]
    command = [
        sys.executable,
        "-c",
        KILLED_AFTER_FOUR_FILES,
        "features",
        store,
        tmp_path / "out.zarr",
        *options,
    ]
    assert subprocess.run(command, capture_output=True, check=False).returncode == 9
    assert "does not exist" in error_of("info", tmp_path / "out.zarr")
    run("features", store, tmp_path / "whole.zarr", *options)

    encode, calls = Shard.encode, []
    monkeypatch.setattr(Shard, "encode", lambda *arguments: calls.append(1) or encode(*arguments))
    run("features", store, tmp_path / "out.zarr", *options)
    assert len(calls) == 2 * 6 - 4
    assert eegx.diff(tmp_path / "out.zarr", tmp_path / "whole.zarr") == []


@pytest.mark.parametrize("code_page", ["cp1252", "cp936", "cp437"])
def test_a_legacy_code_page_stops_no_output(store, tmp_path, monkeypatch, code_page):
    cube = eegx.open(store)
    eegx.save(
        cube.assign_coords(label=cube.label.where(cube.trial > 1, "高兴 기쁨")), tmp_path / "other.zarr"
    )
    console = io.TextIOWrapper(io.BytesIO(), code_page)
    monkeypatch.setattr(sys, "stdout", console)
    for arguments in [
        *([name, "--help"] for name in main.list_commands(None)),
        ["info", str(tmp_path / "other.zarr")],
    ]:
        main(arguments, standalone_mode=False)
    text = console.buffer.getvalue().decode(code_page)
    assert (
        "\\uae30\\uc068 1 (20%)" in text
        and ("subject x 1" if code_page == "cp437" else "subject × 1") in text
    )


def test_running_out_of_memory_is_one_message(store, monkeypatch):
    def allocate(*arguments):
        raise MemoryError("Unable to allocate 3 TiB")

    monkeypatch.setattr(Shard, "read", allocate)
    assert "not enough memory. Unable to allocate 3 TiB" in error_of("verify", store)
