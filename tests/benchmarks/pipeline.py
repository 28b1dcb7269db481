"""The recommended pipeline through the `eegx` command, beside scipy.io.loadmat on the same compressed files.

    python tests/benchmarks/pipeline.py WORK [--subjects N] [de] [auto] [audit]

The first run writes a simulated SEED to WORK, where later runs find it. With 15 subjects, WORK needs about
30 GB. A row first makes the cubes that it reads, if an earlier row has not, and does not count that time.
"""

import argparse
import re
import shutil
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path

import psutil
from convert import compress
from measure import print_table

LOADMAT = """
import pathlib, sys, time, scipy.io
start = time.perf_counter()
for file in pathlib.Path(sys.argv[1]).glob("*_*.mat"):
    scipy.io.loadmat(file)
print(time.perf_counter() - start)
"""
EEGX = [sys.executable, "-c", "from eegx.cli import main; main()"]
# What each step writes, which other steps' output it reads, and its arguments.
STEPS = {
    "bids": ([], "convert seed {source} {out}/bids"),
    "de.zarr": (["bids"], "features {out}/bids {out}/de.zarr --feature de --window 1"),
    "auto.zarr": (["bids"], "features {out}/bids {out}/auto.zarr --feature auto --window 2"),
    "de-report": (["de.zarr"], "evaluate {out}/de.zarr --out {out}/de-report"),
    "auto-report": (["auto.zarr"], "evaluate {out}/auto.zarr --model auto --out {out}/auto-report"),
    "audit-report": (
        ["de.zarr"],
        "audit {out}/de.zarr --model ridge --shuffles 1000 --out {out}/audit-report",
    ),
}
ROWS = {
    "de": ["bids", "de.zarr", "de-report"],
    "auto": ["auto.zarr", "auto-report"],
    "audit": ["audit-report"],
}
POLL_SECONDS = 0.1


def compress_and_remove(file, folder):
    compress(file, folder / file.name)
    file.unlink()


def write_files(source, subjects):
    import eegx

    with tempfile.TemporaryDirectory(dir=source.parent) as name:
        plain, draft = Path(name, "plain"), Path(name, "compressed")
        eegx.simulation.write_layout("seed", plain, subjects=subjects, sessions=3)
        draft.mkdir()
        files = sorted(plain.rglob("*_*.mat"))
        with ProcessPoolExecutor() as pool:
            list(pool.map(compress_and_remove, files, [draft] * len(files)))
        for file in [*plain.rglob("*.mat"), *plain.glob("*.txt")]:
            shutil.move(file, draft)
        draft.rename(source)


def tree_memory(process):
    total = 0
    with suppress(psutil.NoSuchProcess):
        for member in [process, *process.children(recursive=True)]:
            total += member.memory_info().rss
    return total


def measure(command):
    """Wall time, processor time, and the sampled peak of resident memory in the process and its children."""
    before, start, peak = psutil.Process().cpu_times(), time.perf_counter(), 0
    with tempfile.TemporaryFile("w+") as output:
        process = psutil.Popen(command, stdout=output, stderr=output)
        while process.poll() is None:
            peak = max(peak, tree_memory(process))
            time.sleep(POLL_SECONDS)
        wall, after = time.perf_counter() - start, psutil.Process().cpu_times()
        output.seek(0)
        text = output.read()
    if process.returncode:
        sys.exit(f"{' '.join(command[3:])} failed:\n{text}")
    processor = after.children_user + after.children_system - before.children_user - before.children_system
    return wall, processor, peak, text


def run_step(name, source, out):
    needs, arguments = STEPS[name]
    for need in needs:
        if not (out / need).exists():
            run_step(need, source, out)
    shutil.rmtree(out / name, ignore_errors=True)
    return measure([*EEGX, *(word.format(source=source, out=out) for word in arguments.split())])[:3]


def without_paths(arguments):
    return "`" + re.sub(r" (--out )?{\S+", "", arguments) + "`"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("work", type=Path)
    parser.add_argument("rows", nargs="*", help=f"of {', '.join(ROWS)}; by default all")
    parser.add_argument("--subjects", type=int, default=15)
    options = parser.parse_intermixed_args()
    if unknown := set(options.rows) - set(ROWS):
        parser.error(f"there is no row {unknown.pop()}")
    source = options.work / f"seed{options.subjects}"
    if not source.exists():
        options.work.mkdir(parents=True, exist_ok=True)
        write_files(source, options.subjects)

    # The first run may read from the disk and the steps from its cache, which would flatter them.
    _, processor, peak, printed = min(measure([sys.executable, "-c", LOADMAT, str(source)]) for _ in range(2))
    yardstick = float(printed.split()[-1])  # Without its start-up, which eegx's steps do include.
    table = []

    def add(work, wall, processor, peak):
        table.append(
            [work, f"{wall:.1f} s", f"{wall / yardstick:.2f}", f"{processor:.1f} s", f"{peak / 1e9:.2f} GB"]
        )
        print(*table[-1], sep=", ", file=sys.stderr)

    add("`scipy.io.loadmat`", yardstick, processor, peak)
    with tempfile.TemporaryDirectory(dir=options.work) as out:
        for row in options.rows or ROWS:
            figures = []
            for name in ROWS[row]:
                figures.append(run_step(name, source, Path(out)))
                add(without_paths(STEPS[name][1]), *figures[-1])
            if len(figures) > 1:
                walls, processors, peaks = zip(*figures, strict=True)
                add(f"**{row}, in all**", sum(walls), sum(processors), max(peaks))
    print_table(["work", "wall time", "÷ loadmat", "processor time", "peak memory"], table)


if __name__ == "__main__":
    main()
