"""Opening and features on a simulated cube of SEED's size, and on one with ten times the trials.

    python tests/benchmarks/scale.py [--full-length] [FOLDER]

The first cube takes 7 GB in FOLDER. Then come as many and ten times as many trials of a tenth the length;
with --full-length, ten times as many of the same length, which take 70 GB.
Each step runs in a process of its own, to measure its memory. On Linux that figure is never below this
process's own peak, so it is an upper bound.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import dask.array as da
import numpy as np
from measure import print_table

import eegx
import eegx_catalog

SEED = eegx_catalog.load("seed")
OPEN = """
import sys, time, eegx
eegx.open, __import__("distributed")
start = time.perf_counter()
eegx.open(sys.argv[1])
print(time.perf_counter() - start)
"""
FEATURES = """
import resource, sys, time
from eegx.cli import main
start = time.perf_counter()
main(["features", *sys.argv[1:], "--feature", "de", "--window", "1"], standalone_mode=False)
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(time.perf_counter() - start, peak)
"""


def write_cube(path, subjects, shrink):
    """Every session repeats one simulated session, which keeps the set-up short."""
    seconds = np.array([trial["seconds"] for trial in SEED["trials"]]) / shrink
    shape = {"trials": len(seconds), "duration": seconds, "channels": SEED["channels"]}
    session = eegx.simulate(subjects=1, **shape).eeg.data.persist()
    cube = eegx.simulate(subjects=subjects, sessions=3, **shape)
    cube["eeg"] = cube.eeg.copy(data=da.concatenate([da.concatenate([session] * 3, axis=1)] * subjects))
    eegx.save(cube, path)
    return int(cube.n_samples.size), int(cube.n_samples.sum()) * cube.sizes["channel"] * 4


def last_numbers(script, *arguments):
    done = subprocess.run(
        [sys.executable, "-c", script, *arguments], capture_output=True, text=True, check=True
    )
    return map(float, done.stdout.splitlines()[-1].split())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?")
    parser.add_argument("--full-length", action="store_true")
    options = parser.parse_args()
    rows, first_rate = [], None
    for subjects, shrink in [(15, 1), (150, 1)] if options.full_length else [(15, 1), (15, 10), (150, 10)]:
        with tempfile.TemporaryDirectory(dir=options.folder) as folder:
            start = time.perf_counter()
            trials, size = write_cube(store := Path(folder, "cube.zarr"), subjects, shrink)
            writing = time.perf_counter() - start
            (opening,) = last_numbers(OPEN, store)
            seconds, peak = last_numbers(FEATURES, store, Path(folder, "de.zarr"))
            on_disk = sum(file.stat().st_size for file in store.rglob("*") if file.is_file())
        first_rate = first_rate or seconds / size
        rows.append(
            [
                *(f"{trials:,}", f"{size / 1e9:.1f} GB", f"{on_disk / 1e9:.1f} GB", f"{writing:.0f} s"),
                *(
                    f"{opening:.2f} s",
                    f"{seconds:.0f} s",
                    f"{seconds / size / first_rate:.2f}×",
                    f"{peak / 1e9:.2f} GB",
                ),
            ]
        )
    print_table(
        ["trials", "signal", "on disk", "save", "open", "DE", "DE time per GB", "DE peak memory, at most"],
        rows,
    )


if __name__ == "__main__":
    main()
