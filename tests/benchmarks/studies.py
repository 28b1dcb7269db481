"""SSA-EMS pair features, the sparrow-tuned forest, and how reliably each search finds an optimum.

Run as: python tests/benchmarks/studies.py [pairs] [forest] [searches]
"""

import sys
from functools import partial
from pathlib import Path

import dask
import numpy as np
from measure import best_seconds, print_table
from sklearn.datasets import make_classification
from sklearn.ensemble import RandomForestClassifier
from threadpoolctl import threadpool_limits

import eegx
from eegx.models.ems import denoised
from eegx.models.search import sparrow_forest
from eegx.models.swarms import METHODS, minimize
from eegx.studies.lu2025.projections import pair_features, trial_summaries

sys.path.append(str(Path(__file__).parents[1]))
from ems_reference import pair_afresh

SAMPLED_PAIRS = 15
# The function, whose least value is 0 at the origin; the half-width of its box; and what counts as found.
FUNCTIONS = {
    "sphere": (lambda x: x @ x, 5.12, 0.01),
    "Rastrigin": (lambda x: np.sum(x**2 + 10 - 10 * np.cos(2 * np.pi * x)), 5.12, 0.9),
    "Ackley": (
        lambda x: (
            20 + np.e - 20 * np.exp(-0.2 * np.sqrt(np.mean(x**2))) - np.exp(np.mean(np.cos(2 * np.pi * x)))
        ),
        32.768,
        1.0,
    ),
}


def pairs():
    """75 trials a class of 62 channels and 185 to 265 s at 200 Hz, in memory."""
    channels = [f"E{number}" for number in range(62)]
    frame = eegx.simulate(
        subjects=10, trials=15, duration=np.linspace(185, 265, 15).round(), channels=channels
    ).eeg
    signal = frame.copy(data=np.random.default_rng(0).random(frame.shape, dtype=np.float32))
    results = {}

    def shared():
        summaries = trial_summaries(signal).to_numpy().reshape(150, 2, 5, 62, 200)
        results["rows"] = pair_features(summaries[:75], summaries[75:])

    def epochs(trial):
        own = signal[trial // 15, 0, trial % 15]
        return np.ascontiguousarray(own.values[:, : int(own.n_samples)].reshape(62, -1, 200).swapaxes(0, 1))

    own, afresh, error = best_seconds(shared, repeats=2), 0, 0
    ssa = partial(denoised, window_length=4, rank=3)
    for first, second in np.random.default_rng(1).integers(75, size=(SAMPLED_PAIRS, 2)):
        trials = epochs(first), epochs(75 + second)
        afresh += best_seconds(
            lambda trials=trials: results.update(pair=pair_afresh(*trials, ssa)), repeats=2
        )
        error = max(error, np.abs(results["pair"] - results["rows"][:, first, second]).max())
    assert error < 1e-9, error
    afresh *= 75**2 / SAMPLED_PAIRS
    return [
        "SSA-EMS, 5,625 pairs",
        f"{own:.1f} s",
        f"{afresh:.0f} s",
        f"{afresh / own:.0f}×",
        f"values within {error:.0e}",
    ]


def forest():
    """One search of 168 candidates, on 600 training and 200 validation windows of 160 features."""
    X, y = make_classification(800, 160, n_informative=20, flip_y=0.2, random_state=0)
    train, test = np.arange(600), np.arange(600, 800)
    search, scores = sparrow_forest(cv=[(train, test)], refit=False, random_state=0), []
    own = best_seconds(lambda: search.fit(X, y), repeats=2)

    def each_afresh():
        for settings in search.cv_results_["params"]:
            model = RandomForestClassifier(**settings, random_state=0).fit(X[train], y[train])
            scores.append(model.score(X[test], y[test]))

    afresh = best_seconds(each_afresh, repeats=1)
    # Equal scores for every candidate mean that the search takes the same path to the same choice.
    np.testing.assert_array_equal(scores, search.cv_results_["mean_test_score"])
    assert search.cv_results_["params"][np.argmax(scores)] == search.best_params_
    return [
        "sparrow forest, 168 candidates",
        f"{own:.1f} s",
        f"{afresh:.1f} s",
        f"{afresh / own:.1f}×",
        "same scores and choice",
    ]


def searches(runs=100):
    """In two dimensions, with the paper's 8 members and 20 iterations."""
    rows = []
    for (name, (function, width, enough)), moved in (
        (item, moved) for moved in (0, 1) for item in FUNCTIONS.items()
    ):
        found = dict.fromkeys(METHODS, 0)
        for method, seed in ((method, seed) for method in METHODS for seed in range(runs)):
            random = np.random.default_rng(seed)
            optimum = moved * random.uniform(-0.8 * width, 0.8 * width, 2)
            least = minimize(
                lambda x, function=function, optimum=optimum: function(x - optimum),
                [(-width, width)] * 2,
                method,
                population=8,
                iterations=20,
                random=random,
            )[1]
            found[method] += least < enough
        rows.append([f"{name}, below {enough:g}", "moved" if moved else "at 0", *found.values()])
    print_table([f"found in {runs} runs", "optimum", *METHODS], rows)


if __name__ == "__main__":
    chosen = sys.argv[1:] or ["pairs", "forest", "searches"]
    with threadpool_limits(1), dask.config.set(scheduler="sync"):
        if timed := [work() for work in (pairs, forest) if work.__name__ in chosen]:
            print_table(["work", "eegx", "each afresh", "faster by", "agreement"], timed)
        if "searches" in chosen:
            searches()
