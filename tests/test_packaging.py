"""eegx as users get it: built, installed outside the checkout, and run there."""

import json
import os
import shutil
import site
import subprocess
import sys
import venv
import zipfile
from pathlib import Path

import pytest

from support import PROJECT

PACKAGES = {"eegx": "eegx", "converters": "eegx_converters", "catalog": "eegx_catalog"}


def call(*command, cwd=None):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """Built from a copy, so that leftovers of earlier builds cannot hide a missing file."""
    source = tmp_path_factory.mktemp("source")
    for name in PACKAGES:
        shutil.copytree(PROJECT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(PROJECT / name, source)
    call(
        sys.executable,
        "-m",
        "pip",
        "wheel",
        "--no-deps",
        "--no-build-isolation",
        "--no-index",
        ".",
        cwd=source,
    )
    (built,) = source.glob("*.whl")
    return built


def test_the_wheel_holds_every_file_of_the_three_packages(wheel):
    wanted = {
        Path(package, file.relative_to(PROJECT / folder)).as_posix()
        for folder, package in PACKAGES.items()
        for file in (PROJECT / folder).rglob("*")
        if file.is_file() and "__pycache__" not in file.parts and not file.name.startswith(".")
    }
    assert {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info/" not in name} == wanted


@pytest.mark.skipif(os.name != "posix", reason="the environment's layout is that of POSIX")
def test_the_demo_runs_from_the_installed_wheel(wheel, tmp_path):
    venv.create(environment := tmp_path / "environment")
    python = environment / "bin" / "python"
    call(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", "--no-index", wheel)
    # The dependencies are borrowed. A path listed in this way does not bring the editable install along.
    (packages,) = environment.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    places = call(
        python, "-c", "import eegx, eegx_catalog; print(eegx.__file__, eegx_catalog.__file__)", cwd=tmp_path
    )
    assert places.count(str(packages)) == 2

    printed = call(environment / "bin" / "eegx", "demo", cwd=tmp_path)
    assert [line.split()[2] for line in printed.splitlines() if line.startswith("$ eegx")] == [
        "convert",
        "features",
        "evaluate",
    ]
    report = Path(printed.splitlines()[-1].split(": ")[1])
    results = json.loads(report.with_name("results.json").read_text())
    assert results["simulated"] and "SIMULATED" in report.read_text() and "SIMULATED" in printed
    assert results["chance"] + 0.1 < results["accuracy"] < 1
