"""`eegx evaluate` and its report on 15 and 150 simulated subjects of SEED's size, in 15 folds of subjects.

    python tests/benchmarks/out_of_core.py [MODEL]

It needs 5 GB of disk, and as much memory to make the larger cube.
"""

import sys
import tempfile
from pathlib import Path

from evaluate import WINDOWS, write_cube
from measure import print_table
from pipeline import EEGX, measure


def main(model="ridge"):
    rows, first = [], None
    for subjects in (15, 150):
        with tempfile.TemporaryDirectory() as folder:
            cube, split = Path(folder, "de.zarr"), ["--k-fold", "subject", "--folds", "15"]
            write_cube(cube, subjects)
            command = [*EEGX, "evaluate", str(cube), "--model", model, *split, "--out", f"{folder}/results"]
            wall, _, peak, _ = measure(command)
        first = first or wall
        windows = 3 * subjects * WINDOWS.sum()
        rows.append(
            [subjects, f"{windows:,}", f"{wall:.1f} s", f"{wall / first:.1f}", f"{peak / 1e9:.2f} GB"]
        )
    print_table(["subjects", "windows", "wall time", "÷ 15 subjects", "peak memory"], rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
