"""WCMF beside scikit-learn, and the time that Table IV takes.

python tests/benchmarks/wcmf.py networks    61 channel models on 22,500 samples, and t-SNE of a session
python tests/benchmarks/wcmf.py table       Table IV for five simulated datasets of the paper's sizes
python tests/benchmarks/wcmf.py table 0.1   the same with a tenth of the subjects
"""

import sys
import tempfile
import time

import numpy as np
from measure import best_seconds, print_table
from sklearn.manifold import TSNE, trustworthiness
from sklearn.neural_network import MLPClassifier
from threadpoolctl import threadpool_limits

import eegx
import eegx_catalog
from eegx.cube.channels import standard_name
from eegx.models.wcmf import WCMF
from eegx.models.wcmf.embedding import tsne
from eegx.models.wcmf.network import network_scores
from eegx.studies import reproduce

CHANNELS, SAMPLES, PEER_EVERY = 61, 22_500, 4
# Subjects, sessions, trials, and windows of 4 s per trial.
TABLE_I = {
    "seed": (15, 3, 15, 50),
    "seed-iv": (15, 3, 18, 10),
    "seed-v": (16, 3, 9, 20),
    "rcls": (14, 1, 15, 20),
    "mped": (22, 2, 6, 40),
}


def networks():
    random = np.random.default_rng(0)
    y = random.integers(0, 2, 2 * SAMPLES)
    X = random.normal(size=(2 * SAMPLES, CHANNELS)) + np.outer(y, np.linspace(0, 1.5, CHANNELS))
    X = ((X - X.mean(axis=0)) / X.std(axis=0)).astype(np.float32)
    train, test = slice(SAMPLES), slice(SAMPLES, None)
    model = WCMF(random_state=0)
    first, later = (best_seconds(lambda: model.fit(X[train], y[train]), repeats=1) for _ in range(2))

    timed, peers = range(0, CHANNELS, PEER_EVERY), []

    def loop():
        peers.extend(
            MLPClassifier(random_state=0).fit(X[train, [each]].reshape(-1, 1), y[train]) for each in timed
        )

    peer = best_seconds(loop, repeats=1) * CHANNELS / len(timed)
    columns = [X[test, each : each + 1] for each in timed]
    ours = np.mean(
        [
            (network_scores(model.models_[0][each], x) > 0.5) == y[test]
            for each, x in zip(timed, columns, strict=True)
        ]
    )
    theirs = np.mean([each.score(x, y[test]) for each, x in zip(peers, columns, strict=True)])
    rows = [
        [
            "61 networks",
            f"{later:.2f}",
            f"{peer:.1f}",
            f"{peer / later:.0f}×",
            f"accuracy {ours:.2%}, {theirs:.2%}",
        ],
        ["the same with compilation", f"{first:.2f}", f"{peer:.1f}", f"{peer / first:.0f}×", ""],
    ]

    session = random.normal(size=(500, CHANNELS)) + np.repeat(random.normal(size=(10, CHANNELS)), 50, axis=0)
    tsne(session[:50])
    points = []
    own = best_seconds(lambda: points.append(tsne(session)), repeats=1)
    # The same 750 steps, which the peer may not cut short, by its fastest method.
    steps = {"max_iter": 750, "n_iter_without_progress": 750, "min_grad_norm": 0}
    peer = best_seconds(
        lambda: points.append(TSNE(random_state=0, **steps).fit_transform(session)), repeats=1
    )
    trust = ", ".join(f"{trustworthiness(session, each):.3f}" for each in points)
    rows.append(
        [
            "t-SNE of 500 samples",
            f"{own:.2f}",
            f"{peer:.1f}",
            f"{peer / own:.0f}×",
            f"trustworthiness {trust}",
        ]
    )
    print_table(["work", "eegx, s", "scikit-learn, s", "faster by", "eegx, scikit-learn"], rows)


def table(share=1.0):
    channels = eegx_catalog.load("seed")["channels"]
    cubes = [
        eegx.simulate(
            subjects=max(1, round(float(share) * subjects)),
            sessions=sessions,
            trials=trials,
            duration=4 * windows,
            channels=[standard_name(name) for name in channels],
            informative_channels=15,
            seed=seed,
        ).assign_attrs(dataset=name)
        for seed, (name, (subjects, sessions, trials, windows)) in enumerate(TABLE_I.items())
    ]
    wall, processor = time.perf_counter(), time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        results = reproduce("chen2022", cubes, folder, options={"tables": "IV", "preprocess": False})
    wall, processor = time.perf_counter() - wall, time.process_time() - processor
    windows = sum(row["windows"] for row in results["tables"]["I"])
    print_table(
        ["windows", "cells of Table IV", "minutes", "processor minutes"],
        [[f"{windows:,}", 6 * len(results["folds"]), f"{wall / 60:.1f}", f"{processor / 60:.1f}"]],
    )


if __name__ == "__main__":
    with threadpool_limits(1):
        {"networks": networks, "table": table}[sys.argv[1] if sys.argv[1:] else "networks"](*sys.argv[2:])
