"""Converting full-length SEED sessions, beside scipy.io.loadmat on the same compressed files.

Run as `python tests/benchmarks/convert.py`. It needs about 11 GB of free disk in the temporary folder.
"""

import json
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import scipy.io
from measure import print_table

# The recorder's step, of which the published values are whole multiples. It sets how well they compress.
STEP_UV = 1e6 / 2**25
HEADER_TEXT_BYTES = 116
SESSION_COUNTS = (3, 30)


def compress(file, target):
    """Save a simulated session again in the recorder's steps, compressed as MATLAB does by default."""
    trials = {name: value for name, value in scipy.io.loadmat(file).items() if "eeg" in name}
    stepped = {name: np.round(value / STEP_UV) * STEP_UV for name, value in trials.items()}
    scipy.io.savemat(target, stepped, do_compression=True)
    with file.open("rb") as source, target.open("r+b") as stream:
        stream.write(source.read(HEADER_TEXT_BYTES))  # It says that the file is simulated.


def write_session(folder):
    """One simulated session at the published lengths."""
    import eegx

    eegx.simulation.write_layout("seed", folder / "simulated", subjects=1)
    (file,) = (folder / "simulated").rglob("1_*.mat")
    compress(file, folder / "session.mat")
    shutil.rmtree(folder / "simulated")


def measured(work):
    """Each measurement has a process of its own, so that its peak memory is its own."""
    wall, processor = time.perf_counter(), time.process_time()
    work()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(json.dumps([time.perf_counter() - wall, time.process_time() - processor, peak]))


def load(source):
    measured(lambda: [len(scipy.io.loadmat(file)) for file in source.iterdir()])


def convert(source):
    from eegx import convert

    measured(lambda: convert("seed", source, source.with_name("out")))
    shutil.rmtree(source.with_name("out"))


def in_new_process(step, path):
    return subprocess.run(
        [sys.executable, __file__, step.__name__, path], check=True, stdout=subprocess.PIPE
    ).stdout


def main():
    rows = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        in_new_process(write_session, folder)
        for count in SESSION_COUNTS:
            source = folder / f"sessions{count}"
            source.mkdir()
            for index in range(count):
                os.link(folder / "session.mat", source / f"{index // 3 + 1}_2020010{index % 3 + 1}.mat")
            for step in (load, convert) if count == SESSION_COUNTS[0] else (convert,):
                wall, processor, peak = json.loads(in_new_process(step, source))
                rows.append([step, count, wall / count, processor / count, peak])
    names = {load: "`scipy.io.loadmat`", convert: "`eegx.convert`"}
    print_table(
        ["work", "sessions", "seconds a session", "÷ loadmat", "processor time ÷ loadmat", "peak memory"],
        [
            [
                names[step],
                count,
                f"{wall:.2f}",
                f"{wall / rows[0][2]:.2f}",
                f"{processor / rows[0][3]:.2f}",
                f"{peak / 1e6:.0f} MB",
            ]
            for step, count, wall, processor, peak in rows
        ],
    )


if __name__ == "__main__":
    if len(sys.argv) > 1:
        {step.__name__: step for step in (write_session, load, convert)}[sys.argv[1]](Path(sys.argv[2]))
    else:
        main()
