"""Whether intervals and p-values keep their promise, on simulated features with and without a class effect.

python tests/benchmarks/coverage_of_intervals.py [NULL CUBES PER SPLIT]
"""

import sys

import dask
import numpy as np
from measure import print_table

import eegx
from eegx.evaluation import KFold, LeaveOut

SPLITS = (LeaveOut("subject"), KFold("subject", 4), KFold("trial", 2, within="subject"))
EFFECT = 0.04


def draw(template, seed, effect):
    """Each subject, trial and window has noise of its own, and the class moves every column."""
    normal, shape = np.random.default_rng(seed).normal, template.shape
    values = 0.2 * normal(size=(shape[0], 1, 1, 1, *shape[4:])) + 0.1 * normal(
        size=(*shape[:3], 1, *shape[4:])
    )
    is_second = (template["label"] == "b").to_numpy().reshape(*shape[:3], 1, 1, 1)
    return template.copy(data=values + 0.1 * normal(size=shape) + effect * is_second * normal(size=shape[4:]))


def outcomes(template, split, seeds, effect):
    for seed in seeds:
        results = eegx.evaluate(draw(template, seed, effect), "ridge", split, normalize="subject")
        score = results.sel(level="window", metric="accuracy").squeeze()
        p = score["p_chance"].item()
        yield score["score_low"] <= 0.5 <= score["score_high"], p < 0.01, p < 0.05, score["accuracy"].item()


if __name__ == "__main__":
    n_cubes = int(sys.argv[1]) if sys.argv[1:] else 300
    cube = eegx.simulate(subjects=12, trials=8, duration=4, labels=("a", "b"))
    template = eegx.features.differential_entropy(eegx.windows(cube.eeg, 2)).compute().drop_vars("stimulus")
    template, rows = template.isel(channel=slice(8)), []
    with dask.config.set(scheduler="synchronous"):
        for split in SPLITS:
            null = np.mean(list(outcomes(template, split, range(n_cubes), 0)), axis=0)
            planted = np.mean(list(outcomes(template, split, range(n_cubes // 6), EFFECT)), axis=0)
            rows.append(
                [split.describe(), *(f"{share:.1%}" for share in (*null[:3], planted[3], planted[2]))]
            )
    print_table(
        ["split", "interval covers", "p < 0.01", "p < 0.05", "accuracy with an effect", "found at p < 0.05"],
        rows,
    )
