"""The commands on a real scheduler with two worker processes on loopback, one of which is killed midway."""

import json
import multiprocessing.forkserver
import os
import signal
import socket
from pathlib import Path

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster, WorkerPlugin, get_task_stream

import eegx
from eegx.cli import computing
from support import error_of, run


def killer(mark, task_name):
    # Defined inside a function, so that it travels to the workers by value.
    class Killer(WorkerPlugin):
        """The first worker to start its second task of that name dies at once, leaving `mark`."""

        name = "killer"
        started = 0

        def transition(self, key, start, finish, **details):
            starts = finish == "executing" and task_name in str(key)
            self.started += starts
            if starts and self.started == 2:
                try:
                    Path(mark).touch(exist_ok=False)
                except FileExistsError:
                    return
                os.kill(os.getpid(), signal.SIGKILL)

    return Killer()


@pytest.fixture
def cluster():
    """Workers are forked from a process that has the imports, so that a killed one is soon replaced."""
    heavy = ["distributed", "eegx.conversion.engine", "eegx.evaluation.auditing", "eegx.preprocess.chain"]
    multiprocessing.set_forkserver_preload(heavy)
    multiprocessing.forkserver.ensure_running()
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "silence_logs": 50}
    with (
        dask.config.set({"distributed.worker.multiprocessing-method": "forkserver"}),
        LocalCluster(dashboard_address=None, **settings) as cluster,
    ):
        yield cluster


def write_recordings(folder):
    folder.mkdir()
    channels = ["Fz", "Cz", "Pz"]
    cube = eegx.simulate(trials=4, duration=4, labels=["calm", "tense"], channels=channels).compute()
    for subject, _, trial in np.ndindex(cube.label.shape):
        one = cube.eeg[subject, 0, trial]
        np.save(folder / f"{subject}_{trial}_{one.label.item()}.npy", one)
    (folder / "recipe.toml").write_text(
        "files = '{subject}_{trial}_{label}.npy'\n"
        f"sfreq = 200\nunit = 'uV'\nchannels = {channels}\nsimulated = true"
    )


def steps(download, out):
    evaluation = [out / "features.zarr", "--model", "logistic", "--leave-out", "subject", "--out"]
    return [
        ["convert", download / "recipe.toml", download, out / "bids"],
        ["preprocess", out / "bids", out / "clean.zarr", "--bandpass", "1", "50"],
        ["features", out / "clean.zarr", out / "features.zarr", "--feature", "de", "--window", "1"],
        ["evaluate", *evaluation, out / "results"],
        ["audit", *evaluation, out / "audit", "--shuffles", "5"],
    ]


def test_every_step_survives_a_killed_worker_with_the_same_result(cluster, tmp_path):
    download, local, remote = (tmp_path / name for name in ("download", "local", "remote"))
    write_recordings(download)
    for arguments in steps(download, local):
        run(*arguments)

    with Client(cluster, set_as_default=False) as control:
        for arguments in steps(download, remote):
            control.wait_for_workers(2, timeout=120)
            mark = tmp_path / f"killed-in-{arguments[0]}"
            control.register_plugin(killer(str(mark), "run_job" if "--model" in arguments else ""))
            run(*arguments, "--scheduler", cluster.scheduler_address)
            assert mark.exists()
    # The user's own Client serves the library in the same way.
    with Client(cluster) as client, get_task_stream(client) as stream:
        assert eegx.diff(local / "features.zarr", remote / "features.zarr") == []
    assert stream.data

    for name in ("bids", "clean.zarr"):
        assert eegx.diff(local / name, remote / name) == []
    for name in ("results", "audit"):
        ours, theirs = (json.loads((out / name / "results.json").read_text()) for out in (local, remote))
        np.testing.assert_equal(ours["models"], theirs["models"])
        assert (local / name / "predictions.tsv").read_text() == (
            remote / name / "predictions.tsv"
        ).read_text()


def test_a_scheduler_that_does_not_answer_is_one_message(tmp_path, monkeypatch):
    monkeypatch.setattr(computing, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        assert f"No Dask scheduler answers at {address}" in error_of(
            "verify", tmp_path, "--scheduler", address
        )
