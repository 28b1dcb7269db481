"""The tables of docs/models.md: every model on the open recordings, and adaptation under uneven classes.

Run as: python tests/benchmarks/models.py DATA WORK [MODEL ...] [--again] [--shares]

DATA holds the folders faced, eegmat and sam40. WORK keeps the converted cubes and each finished score, so
a run that was stopped resumes. The networks need the extra `deep`.
"""

import argparse
import json
import sys
import time
import warnings
from functools import cache, partial
from pathlib import Path

import dask
import numpy as np
import xarray as xr

import eegx
from eegx._utils.files import write_text
from eegx.evaluation import Fold, KFold, Split, UnseenStimuli

RECIPES = Path(__file__).resolve().parents[2] / "catalog" / "recipes"
PERSONAL = {"normalize": "subject"}
PLAIN = ("logistic", "ridge", "lda", "linear-svm", "rbf-svm", "forest", "mlp", "choquet")
NEED_COVARIANCE = ("euclidean", "riemann")
NEED_SIGNAL = ("ssa-ems", "tsception", "eegnet", "shallow-convnet")
# wcmf-unknown looks for trials among the windows, and FACED's are averaged.
NOT_FOR_FACED = (*NEED_COVARIANCE, *NEED_SIGNAL, "wcmf-unknown")
# The slow rows come last.
ROWS = [
    *((name, {}) for name in ("logistic", "ridge", "lda")),
    *((name, {"reference": "none"}) for name in ("riemann", "auto")),
    *((name, PERSONAL) for name in PLAIN),
    *((name, {}) for name in ("coral", "euclidean", "riemann", "auto", "wcmf", "wcmf-unknown", "dgcnn")),
    ("dgcnn", PERSONAL),
    *((name, {}) for name in NEED_SIGNAL),
    ("sparrow-forest", PERSONAL),
]
# Each column's dataset and split.
COLUMNS = {
    "FACED": ("faced", KFold("subject", 10)),
    "Unseen clips": ("faced", UnseenStimuli(KFold("subject", 10))),
    "eegmat": ("eegmat", "subject"),
    "sam40": ("sam40", "subject"),
}
# The share of the second class's windows that a test subject keeps, beside all of the first's.
SHARES = {"balanced": 1, "90/10": 1 / 9, "one class": 0}


@cache
def read_dataset(data, work, name, *, signal=False):
    """The features, or the signal at 128 Hz, in memory."""
    if not (work / name).exists():
        eegx.convert("faced" if name == "faced" else RECIPES / f"{name}.toml", data / name, work / name)
    cube = eegx.open(work / name)
    if name == "faced":
        return cube[["de"]].sel(subject=[s for s in cube.subject.values if int(s) % 2 == 0]).compute()
    if signal:
        return eegx.preprocess.resample(cube.eeg, 128).compute()
    return eegx.features.extract(cube, ["auto"], window=2).compute()


def flags(name, options):
    return " ".join([name, *(f"--{key} {value}" for key, value in options.items())])


def measure(read, column, name, options):
    """Accuracy in % with its 95 % interval, the test access, and the processor seconds."""
    dataset, split = COLUMNS[column]
    cube, average = read(dataset, signal=name in NEED_SIGNAL), dataset == "faced"
    eegx.models.named(name)  # This imports braindecode, which is not to be timed.
    start = time.process_time()
    results = eegx.evaluate(cube, name, split, average=average, **options)
    seconds = time.process_time() - start
    results = results.sel(model=name, level="trial" if average else "window", metric="accuracy")
    scores = {key: 100 * results[key].item() for key in ("score", "score_low", "score_high")}
    return scores | {"access": results.test_access.item(), "seconds": seconds}


def measure_row(read, folder, name, options, *, again):
    """The cells of the columns to which the model applies. Each is kept in a file once it is measured."""
    cells = {}
    for column, (dataset, _) in COLUMNS.items():
        if dataset == "faced" and name in NOT_FOR_FACED:
            continue
        path = folder / f"{flags(name, options)} on {column}.json"
        if again or not path.exists():
            write_text(path, json.dumps(measure(read, column, name, options)))
        cells[column] = json.loads(path.read_text())
    return cells


def print_scores(read, folder, rows, *, again):
    table = {}
    for name, options in rows:
        print(f"Measuring {flags(name, options)}", file=sys.stderr, flush=True)
        cells = measure_row(read, folder, name, options, again=again)
        access = ", ".join(sorted({cell["access"] for cell in cells.values()}))
        table[f"`{flags(name, options)}`", access] = cells
    print(f"| Model | Test access | {' | '.join(COLUMNS)} | Processor seconds |\n" + "|---" * 7 + "|")
    for row in sorted(table, key=lambda row: row[1]):
        cells = [table[row].get(column) for column in COLUMNS]
        scores = ["{score:.1f} ({score_low:.0f}–{score_high:.0f})".format(**c) if c else "–" for c in cells]
        seconds = " / ".join(f"{cell['seconds']:.1f}" if cell else "–" for cell in cells)
        print(f"| {' | '.join([*row, *scores, seconds])} |")


class CopiesOfHeldOutSubjects(Split):
    """Five folds of people. Training has the others' whole recordings, and the test set the uneven copies."""

    def folds(self, coords, y):
        for fold in KFold("person", 5).folds(coords, None):
            is_copy = (coords["shares"] != "whole").to_numpy()
            yield Fold(fold.name, fold.train[~is_copy[fold.train]], fold.test[is_copy[fold.test]])


def with_uneven_copies(cube, target, classes):
    """Each subject again for each share, with either class as the larger, so that chance is 50 %."""
    cube = cube.assign_coords(person=("subject", cube.subject.values))
    if "valid" not in cube.coords:
        cube = cube.assign_coords(valid=xr.ones_like(cube.de.isel(channel=0, band=0, drop=True), dtype=bool))
    dims = ("subject", "session", "trial", "window")
    members = [(cube.valid & (cube[target] == name)).transpose(*dims).values for name in classes]
    ranks = [member.reshape(len(member), -1).cumsum(axis=1).reshape(member.shape) for member in members]
    size = np.minimum(*(rank.max(axis=(1, 2, 3), keepdims=True) for rank in ranks))
    copies = [cube.assign_coords(shares=("subject", ["whole"] * len(size)))]
    for name, share in SHARES.items():
        for larger in (0,) if share == 1 else (0, 1):
            limits = [size if at == larger else np.round(share * size) for at in (0, 1)]
            dropped = [
                member & (rank > limit) for member, rank, limit in zip(members, ranks, limits, strict=True)
            ]
            copies.append(
                cube.assign_coords(
                    subject=[f"{person} {name} {larger}" for person in cube.subject.values],
                    shares=("subject", [name] * len(size)),
                    valid=(dims, cube.valid.transpose(*dims).values & ~np.any(dropped, axis=0)),
                )
            )
    return xr.concat(copies, "subject", coords="minimal", compat="override", data_vars="all")


def print_shares(title, cube, target, classes, models):
    """`cube` marks its baseline trials by the value "baseline" of the target."""
    cube = with_uneven_copies(cube, target, classes)
    references = {"all": "all", "running": "running", "baseline": f"{target}=baseline", "none": "none"}
    print(f"\n| {title} | {' | '.join(f'`{name}`' for name in references)} |\n" + "|---" * 5 + "|")
    for name, options in models:
        cells = []
        for reference in references.values():
            chosen = {"target": target, "classes": classes, "reference": reference, **options}
            results = eegx.evaluate(cube, name, CopiesOfHeldOutSubjects(), **chosen)
            accuracy = results.subject_score.sel(model=name, level="window", metric="accuracy")
            shares = cube.shares.sel(subject=accuracy.subject)
            cells.append(" / ".join(f"{100 * accuracy[shares == key].mean():.0f}" for key in SHARES))
        print(f"| `{flags(name, options)}` | {' | '.join(cells)} |", flush=True)


def print_adaptation(read):
    models = [("lda", PERSONAL), *((name, {}) for name in ("coral", "euclidean", "riemann", "auto"))]
    sam40, faced = read("sam40"), read("faced").isel(subject=slice(None, None, 2))
    is_rest = sam40.label == "rest"
    sam40 = sam40.assign_coords(task=sam40.label.where(~is_rest | (is_rest.cumsum("trial") > 1), "baseline"))
    print_shares("sam40", sam40, "task", ["rest", "arithmetic"], models)
    faced = faced.assign_coords(task=faced.polarity.where(faced.polarity != "neutral", "baseline"))
    models = [row for row in models if row[0] not in NEED_COVARIANCE]
    print_shares("FACED", faced, "task", ["negative", "positive"], models)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("work", type=Path)
    parser.add_argument("models", nargs="*", help="only the rows of these models")
    parser.add_argument("--again", action="store_true", help="measure also the scores that WORK holds")
    parser.add_argument("--shares", action="store_true", help="print the tables of adaptation instead")
    given = parser.parse_intermixed_args()
    names = dict.fromkeys(name for name, _ in ROWS)
    if unknown := [name for name in given.models if name not in names]:
        parser.error(f"The table has no row for {unknown[0]}. Choose from {', '.join(names)}.")
    read = partial(read_dataset, given.data, given.work)
    if given.shares:
        print_adaptation(read)
    else:
        rows = [row for row in ROWS if row[0] in (given.models or names)]
        print_scores(read, given.work / "scores", rows, again=given.again)


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"), dask.config.set(scheduler="synchronous"):
        main()
