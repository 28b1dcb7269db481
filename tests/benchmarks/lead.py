"""The lead of `auto` over recentred pyRiemann, on the open recordings and on variations of them.

Run as: python tests/benchmarks/lead.py DATA WORK

DATA holds the folders eegmat and sam40, and WORK keeps their converted cubes. A variation draws three
quarters of the subjects, at least 8 of the channels, and windows of 1, 2 or 4 s. On eegmat it also takes a
later minute of rest, which the recipe leaves out.
"""

import argparse
import warnings
from pathlib import Path

import dask
import numpy as np
import scipy.signal
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import eegx
from eegx.models.standard import logistic_strength

RECIPES = Path(__file__).resolve().parents[2] / "catalog" / "recipes"
BANDS = ((4, 8), (8, 13), (13, 30), (30, 45))
SECONDS = {"eegmat": 60, "sam40": 25}
# The shortest recording of rest has 168 s of signal.
LATER_REST = (60, 108)
# The settings of `auto` were chosen with the seeds 0 and 1 in view.
VARIATIONS, SEED = 30, 2


def read_whole_recordings(data, work, name):
    recipe, out = work / f"{name}-whole.toml", work / f"{name}-whole"
    if not out.exists():
        work.mkdir(parents=True, exist_ok=True)
        recipe.write_text((RECIPES / f"{name}.toml").read_text().replace("duration = 60\n", ""))
        eegx.convert(recipe, data / name, out)
    return eegx.open(out).isel(session=0).compute()


def cut_trials(cube, seconds, rest_start):
    """(subject, trial, channel, time), with the trials of rest taken from `rest_start` seconds on."""
    signals, size, start = cube.eeg.to_numpy(), int(seconds * cube.sfreq), int(rest_start * cube.sfreq)
    is_rest = (cube.label == "rest").to_numpy()[..., np.newaxis, np.newaxis]
    return np.where(is_rest, signals[..., start : start + size], signals[..., :size])


def score_pyriemann(signals, cube, window):
    """Accuracy per window, and per trial by majority vote."""
    n_subjects, n_trials, n_channels, n_samples = signals.shape
    size, views = int(window * cube.sfreq), []
    for band in BANDS:
        sos = scipy.signal.butter(4, band, "bandpass", fs=cube.sfreq, output="sos")
        filtered = scipy.signal.sosfiltfilt(sos, signals.astype(float))[..., : n_samples // size * size]
        windows = filtered.reshape(n_subjects, n_trials, n_channels, -1, size).swapaxes(2, 3)
        matrices = [Covariances("oas").transform(own.reshape(-1, n_channels, size)) for own in windows]
        views.append(np.vstack([TangentSpace().fit_transform(own) for own in matrices]))
    X, n_windows = np.hstack(views), n_samples // size
    y, subjects = (
        np.repeat(cube.label.to_numpy(), n_windows),
        np.repeat(range(n_subjects), len(X) // n_subjects),
    )
    model = make_pipeline(StandardScaler(), LogisticRegression(**logistic_strength(0.001), max_iter=1000))
    hits = cross_val_predict(model, X, y, groups=subjects, cv=LeaveOneGroupOut()) == y
    # A tie counts half.
    votes = (1 + np.sign(hits.reshape(-1, n_windows).mean(axis=1) - 0.5)) / 2
    return hits.mean(), votes.mean()


def score_auto(signals, cube, window):
    trials = eegx.from_array(
        signals.reshape(-1, *signals.shape[2:]),
        sfreq=cube.sfreq,
        unit=cube.eeg.units,
        channels=cube.channel.values.tolist(),
        label=cube.label.values.ravel(),
        subject=np.repeat(cube.subject.values, cube.sizes["trial"]),
    )
    results = eegx.evaluate(eegx.features.extract(trials, ["auto"], window=window), "auto", "subject")
    return results.score.sel(model="auto", metric="accuracy", level=["window", "trial"]).values


def score_both(cube, seconds, window=2, rest_start=0):
    """(model, level) in %."""
    signals = cut_trials(cube, seconds, rest_start)
    return 100 * np.array([score(signals, cube, window) for score in (score_pyriemann, score_auto)])


def score_variation(cube, name, random):
    n_subjects, n_channels = cube.sizes["subject"], cube.sizes["channel"]
    drawn = cube.isel(
        subject=np.sort(random.permutation(n_subjects)[: round(0.75 * n_subjects)]),
        channel=np.sort(random.permutation(n_channels)[: random.integers(8, n_channels + 1)]),
    )
    rest_start = random.choice(LATER_REST) if name == "eegmat" else 0
    return score_both(drawn, SECONDS[name], int(random.choice([1, 2, 4])), rest_start)


def print_row(title, scores):
    peer, own = scores.mean(axis=0)
    cells = [f"{a:.1f} | {b:.1f} | {b - a:+.1f}" for a, b in zip(peer, own, strict=True)]
    wins = np.sum(scores[:, 1, 0] > scores[:, 0, 0])
    print(f"| {title} | {cells[0]} | {wins} of {len(scores)} | {cells[1]} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("work", type=Path)
    given = parser.parse_args()
    print("| Data | Windows: pyRiemann | `auto` | lead | `auto` ahead | Trials: pyRiemann | `auto` | lead |")
    print("|---" * 8 + "|")
    for name, seconds in SECONDS.items():
        cube, random = read_whole_recordings(given.data, given.work, name), np.random.default_rng(SEED)
        print_row(name, score_both(cube, seconds)[np.newaxis])
        variations = [score_variation(cube, name, random) for _ in range(VARIATIONS)]
        print_row(f"{name}, variations", np.array(variations))


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"), dask.config.set(scheduler="synchronous"):
        main()
