import json
import os
import shlex
import subprocess
import sys

import pandas as pd
import pytest

import eegx
from eegx.report import outputs
from eegx.report.page import Page
from feature_cubes import feature_cube
from support import error_of, run, snapshot


@pytest.fixture
def without_plots(monkeypatch):
    """Drawing takes most of a small run's time, and tests/report covers it."""
    monkeypatch.setattr(outputs, "evaluation_page", lambda results: Page("Report", simulated=True))


def results_in(folder):
    return json.loads((folder / "results.json").read_text())


@pytest.mark.usefixtures("without_plots")
def test_a_run_is_repeated_exactly_by_its_own_command_in_another_process(features, tmp_path):
    options = ["--k-fold", "subject", "--folds", 2, "--seed", 5, "--workers", 2]
    shown = run("evaluate", features, *options, "--out", tmp_path / "one").stdout
    results, table = results_in(tmp_path / "one"), pd.read_csv(tmp_path / "one" / "predictions.tsv", sep="\t")
    assert "SIMULATED" in shown and results["simulated"] and table.simulated.all()
    assert results["accuracy"] == pytest.approx(
        (table.label == table.predicted).groupby(table.fold).mean().mean()
    )
    assert results["accuracy"] > 0.8 > 0.45 > results["chance"]
    assert (len(results["folds"]), len(table), results["test_access"]) == (2, 77, "none")
    assert len(results["models"]["logistic"]["subjects"]) == 4

    script = "import eegx.cli, eegx.report; eegx.report.Page.figure = lambda page, *_: page; eegx.cli.main()"
    again = [*shlex.split(results["command"])[1:], "--workers", "1", "--out", tmp_path / "two"]
    environment = os.environ | {"PYTHONHASHSEED": "123"}
    subprocess.run([sys.executable, "-c", script, *again], check=True, capture_output=True, env=environment)
    for name in ("results.json", "predictions.tsv"):
        assert (tmp_path / "one" / name).read_bytes() == (tmp_path / "two" / name).read_bytes()


@pytest.mark.usefixtures("without_plots")
def test_a_cluster_gives_the_same_numbers(features, tmp_path):
    from distributed import LocalCluster

    with LocalCluster(processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None) as cluster:
        run("evaluate", features, "--scheduler", cluster.scheduler_address, "--out", tmp_path)
        assert any("run_job" in name for name in cluster.scheduler.task_prefixes)
    folds = [fold["accuracy"] for fold in results_in(tmp_path)["folds"]]
    assert folds == eegx.evaluate(features).fold_accuracy[0].values.tolist()


@pytest.mark.usefixtures("without_plots")
@pytest.mark.parametrize(
    ("options", "n_folds", "words"),
    [
        ("--train-on trial=1-3 --within subject", 4, "training on trial 1-3 and testing on the rest"),
        ("--draw subject --test-size 1 --repeats 2 --learning-curve 1-2", 2, "2 random draws of subjects"),
        ("--leave-out sex --classes positive,negative", 2, "negative vs positive"),
    ],
)
def test_split_options(features, tmp_path, options, n_folds, words):
    assert words in run("evaluate", features, *options.split(), "--out", tmp_path).stdout
    assert len(results_in(tmp_path)["folds"]) == n_folds


@pytest.mark.usefixtures("without_plots")
def test_a_leak_needs_its_flag_is_marked_and_fails_the_audit(features, tmp_path):
    eegx.save(feature_cube(2, trial_spread=3), tmp_path / "noise.zarr")
    leaky = [
        "audit",
        tmp_path / "noise.zarr",
        "--k-fold",
        "window",
        "--folds",
        2,
        "--shuffles",
        5,
        "--out",
        tmp_path / "a",
    ]
    assert "--allow-trial-overlap" in error_of(*leaky)
    assert not (tmp_path / "a").exists()
    shown = run(*leaky, "--allow-trial-overlap", status=3).stdout
    assert "LEAK" in shown and "above chance on meaningless labels" in shown
    results = results_in(tmp_path / "a")
    assert (
        results["trial_overlap"] and results["audit"]["leaks"] and len(results["audit"]["null_accuracy"]) == 5
    )
    assert pd.read_csv(tmp_path / "a" / "predictions.tsv", sep="\t").trial_overlap.all()
    assert "Audit passed" in run("audit", features, "--shuffles", 19, "--out", tmp_path / "b").stdout


@pytest.mark.usefixtures("without_plots")
def test_nothing_else_is_overwritten(features, tmp_path):
    (tmp_path / "results.json").write_text('{"mine": 1}')
    for out in (tmp_path, tmp_path / "results.json", tmp_path / "results.json" / "below", features):
        assert "Choose" in error_of("evaluate", features, "--out", out, "--overwrite")
    assert list(snapshot(tmp_path).values()) == [b'{"mine": 1}']

    command = ["evaluate", features, "--out", tmp_path / "new"]
    run(*command)
    (tmp_path / "new" / "notes.txt").write_text("mine")
    run(*command)
    assert "--overwrite" in error_of(*command, "--normalize", "subject")
    run(*command, "--normalize", "subject", "--overwrite")
    assert results_in(tmp_path / "new")["test_access"] == "unlabelled"
    assert (tmp_path / "new" / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize(
    ("options", "status", "words"),
    [
        ("--model logistik", 1, "Did you mean 'logistic'"),
        ("--model riemann", 1, "--feature covariance"),
        ("--leave-out session", 1, "at least 2 sessions"),
        ("--leave-out label --classes positive,neutral", 1, "training has only the class"),
        ("--classes positive", 1, "nothing to tell apart"),
        ("--window 4", 1, "already cut into windows"),
        ("--leave-out subject --k-fold trial", 2, "Give one split"),
        ("--folds 3", 2, "belongs to --k-fold"),
        ("--test-on 3", 2, "trial=1-9"),
    ],
)
def test_mistakes(features, tmp_path, options, status, words):
    assert (
        words in run("evaluate", features, *options.split(), "--out", tmp_path / "out", status=status).stderr
    )
    assert not (tmp_path / "out").exists()
