"""The tables of docs/models.md: every model on the open recordings, and adaptation under uneven classes.

Run as: python tests/benchmarks/models.py DATA WORK [scores] [shares] [--slow]

DATA holds the folders faced, eegmat and sam40. WORK keeps the converted cubes for the next run.
--slow adds the models that take minutes for each dataset.
"""

import sys
import time
import warnings
from pathlib import Path

import dask
import numpy as np
import xarray as xr

import eegx
from eegx.evaluation import Fold, KFold, Split, UnseenStimuli

RECIPES = Path(__file__).resolve().parents[2] / "catalog" / "recipes"
PERSONAL = {"normalize": "subject"}
PLAIN = ("logistic", "ridge", "lda", "linear-svm", "rbf-svm", "forest", "mlp", "choquet")
ROWS = [
    *((name, {}) for name in ("logistic", "ridge", "lda")),
    *((name, {"reference": "none"}) for name in ("riemann", "auto")),
    *((name, PERSONAL) for name in PLAIN),
    *((name, {}) for name in ("coral", "euclidean", "riemann", "auto")),
]
SLOW_ROWS = [("wcmf", {}), ("ssa-ems", {}), ("sparrow-forest", PERSONAL)]
NEED_COVARIANCE = ("euclidean", "riemann")
# The share of the second class's windows that a test subject keeps, beside all of the first's.
SHARES = {"balanced": 1, "90/10": 1 / 9, "one class": 0}


def open_dataset(name, data, work):
    """The signal cube, or None for FACED, and the features."""
    if not (work / name).exists():
        eegx.convert("faced" if name == "faced" else RECIPES / f"{name}.toml", data / name, work / name)
    cube = eegx.open(work / name)
    if name == "faced":
        return None, cube[["de"]].sel(subject=[s for s in cube.subject.values if int(s) % 2 == 0]).compute()
    return cube, eegx.features.extract(cube, ["auto"], window=2).compute()


def flags(name, options):
    return "`" + " ".join([name, *(f"--{key} {value}" for key, value in options.items())]) + "`"


def score(cube, name, split, level, **options):
    """Accuracy in % with its 95 % interval, the test access, and the processor seconds."""
    start = time.process_time()
    results = eegx.evaluate(cube, name, split, **options).sel(model=name, level=level, metric="accuracy")
    mean, low, high = (100 * results[key].item() for key in ("score", "score_low", "score_high"))
    return f"{mean:.1f} ({low:.0f}–{high:.0f})", results.test_access.item(), time.process_time() - start


def print_scores(datasets, rows):
    print("| Model | Access | FACED | Unseen clips | eegmat | sam40 | Processor seconds |")
    print("|---" * 7 + "|")
    for name, options in rows:
        cells, seconds, access = [], [], set()
        for dataset, (signals, features) in datasets.items():
            runs = [(signals if name == "ssa-ems" else features, "subject", "window", options)]
            if dataset == "faced" and name in (*NEED_COVARIANCE, "ssa-ems"):
                cells, seconds = ["–", "–"], ["–"]
                continue
            if dataset == "faced":
                folds, averaged = KFold("subject", 10), options | {"average": True}
                runs = [(features, split, "trial", averaged) for split in (folds, UnseenStimuli(folds))]
            scores = [score(cube, name, split, level, **chosen) for cube, split, level, chosen in runs]
            cells += [text for text, _, _ in scores]
            access |= {level for _, level, _ in scores}
            seconds.append(f"{scores[0][2]:.1f}")
        line = [flags(name, options), ", ".join(sorted(access)), *cells, " / ".join(seconds)]
        print(f"| {' | '.join(line)} |", flush=True)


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
        print(f"| {flags(name, options)} | {' | '.join(cells)} |", flush=True)


def main(data, work, *chosen):
    datasets = {name: open_dataset(name, Path(data), Path(work)) for name in ("faced", "eegmat", "sam40")}
    tables = {"scores", "shares"} & set(chosen) or {"scores", "shares"}
    if "scores" in tables:
        print_scores(datasets, ROWS + SLOW_ROWS if "--slow" in chosen else ROWS)
    if "shares" in tables:
        models = [("lda", PERSONAL), *((name, {}) for name in ("coral", "euclidean", "riemann", "auto"))]
        sam40, faced = datasets["sam40"][1], datasets["faced"][1].isel(subject=slice(None, None, 2))
        is_rest = sam40.label == "rest"
        sam40 = sam40.assign_coords(
            task=sam40.label.where(~is_rest | (is_rest.cumsum("trial") > 1), "baseline")
        )
        print_shares("sam40", sam40, "task", ["rest", "arithmetic"], models)
        faced = faced.assign_coords(task=faced.polarity.where(faced.polarity != "neutral", "baseline"))
        models = [row for row in models if row[0] not in NEED_COVARIANCE]
        print_shares("FACED", faced, "task", ["negative", "positive"], models)


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"), dask.config.set(scheduler="synchronous"):
        main(*sys.argv[1:])
