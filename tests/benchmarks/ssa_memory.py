"""Peak memory of SSA components followed by sample entropy, over a cube larger than 1.5 GB.

    python tests/benchmarks/ssa_memory.py [WINDOW_LENGTH]

The cube is simulated and takes 1.6 GB in a temporary folder. The time grows with the window length (4).
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import dask.array as da
from measure import print_table

import eegx

COMMAND = """
import resource, sys, time
from eegx.cli import main
start = time.perf_counter()
main(["features", *sys.argv[1:], "--feature", "sample-entropy", "--window", "4"], standalone_mode=False)
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(time.perf_counter() - start, peak)
"""


def main(window_length="4"):
    shape = {"duration": 235, "channels": [f"E{number}" for number in range(62)]}
    trial = eegx.simulate(subjects=1, trials=1, **shape).eeg.data.persist()
    cube = eegx.simulate(subjects=9, trials=15, **shape)
    cube["eeg"] = cube.eeg.copy(data=da.tile(trial, (9, 1, 15, 1, 1)))
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "cube.zarr"), Path(folder, "features.zarr")
        eegx.save(cube, source)
        arguments = [source, target, "--ssa", window_length, "--workers", "2"]
        done = subprocess.run(
            [sys.executable, "-c", COMMAND, *arguments], capture_output=True, text=True, check=True
        )
    seconds, peak = map(float, done.stdout.splitlines()[-1].split())
    sizes = [cube.eeg.nbytes, cube.eeg.nbytes * int(window_length), peak]
    print_table(
        ["cube", "its components", "peak memory", "time, two workers"],
        [[*(f"{size / 1e9:.2f} GB" for size in sizes), f"{seconds:.0f} s"]],
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
