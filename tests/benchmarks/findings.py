"""How often each finding is raised on simulated cubes, with and without its cause, and what findings cost.

python tests/benchmarks/findings.py [CUBES PER ROW]
"""

import sys
import tempfile
import time
import warnings
from collections import Counter
from functools import partial
from pathlib import Path

import dask
import numpy as np
import xarray as xr
from evaluate import write_cube
from measure import print_table

import eegx
from eegx.cube import provenance
from eegx.evaluation import KFold
from eegx.evaluation.describing import describe
from eegx.evaluation.experiment import prepare
from eegx.evaluation.model_options import Options
from eegx.evaluation.results import make_scorer

CLEAN = {
    "subjects": 6, "trials": 8, "duration": 16, "sfreq": 128.0, "labels": ("a", "b"), "effect": 0,
    "channels": ["Fp1", "Fp2", "F3", "F4", "C3", "C4", "O1", "O2"],
    "design": "random", "shared_stimuli": False,
}  # fmt: skip
BETWEEN, WITHIN = KFold("subject", 3), KFold("trial", 2, within="subject")
# Cubes of the first releases have none of these, so that only the values can tell.
NAMES = ["recording", "onset", "order", "stimulus"]


def features(seed, change=None, named=False, **options):
    signal = eegx.simulate(**CLEAN | options, seed=seed).eeg.compute()
    signal = signal if named else signal.drop_vars(NAMES, errors="ignore")
    if change is not None:
        signal = provenance.seal(
            signal.copy(data=change(signal.to_numpy().copy(), np.random.default_rng(seed)))
        )
    return eegx.features.differential_entropy(eegx.windows(signal, 2)).compute()


def noisy_copy(noise):
    def change(eeg, random):
        eeg[-1] += noise * eeg[-1].std() * np.diff(random.normal(size=eeg[-1].shape), prepend=0)
        return eeg

    return change


def copied_stretch(seconds):
    def change(eeg, random):
        size = int(seconds * CLEAN["sfreq"])
        eeg[-1, 0, 0, :, -size:] = 2 * eeg[0, 0, 1, :, -size - 2560 : -2560]
        return eeg

    return change


def through_array(seed, **options):
    signal = eegx.simulate(**CLEAN | options, seed=seed).eeg
    with warnings.catch_warnings(action="ignore", category=eegx.EegxWarning):
        cube = eegx.from_array(
            signal.to_numpy().reshape(-1, *signal.shape[-2:]),
            sfreq=CLEAN["sfreq"],
            unit="uV",
            channels=CLEAN["channels"],
            label=signal.label.to_numpy().ravel(),
            subject=np.repeat(signal.subject.to_numpy(), CLEAN["trials"]),
        )
    return eegx.features.differential_entropy(eegx.windows(cube.eeg, 2)).compute()


def counter(period):
    def change(eeg, random):
        eeg[..., 0, :] = np.arange(eeg.shape[-1]) % period
        return eeg

    return change


def converted(de):
    """As if from a converter, whose trial numbers need not be the order."""
    history = [{"operation": "convert"}, *de.attrs["history"][1:]]
    return provenance.seal(de.assign_attrs(history=history).assign_coords(recording=""))


def planted():
    """The finding, what is planted, how to make the cube from a seed, the split, and more options."""

    def cube(**options):
        return lambda seed: features(seed, **options)

    for share in (0.125, 0.3, 0.55, 0.7):
        yield "overlapping-trials", f"overlap {share}, values only", cube(overlap=share), WITHIN, {}
    yield "overlapping-trials", "overlap 0.05, with onsets", cube(overlap=0.05, named=True), WITHIN, {}
    for share in (0.05, 0.3, 0.55, 0.7):
        make = partial(through_array, overlap=share)
        yield "overlapping-trials", f"overlap {share}, through from_array", make, WITHIN, {}
    for seconds in (10, 20, 30):
        make = cube(duration=60, change=copied_stretch(seconds))
        yield "duplicate-recordings", f"{seconds} s of 60 s, rescaled and shifted", make, BETWEEN, {}
    for noise in (0, 0.3, 0.6, 1):
        make = cube(duplicates=1, change=noisy_copy(noise))
        yield "duplicate-recordings", f"rescaled copy, noise {noise}", make, BETWEEN, {}
    for spread in (0.02, 0.05, 0.1):
        make = cube(design="alternating", shared_stimuli=True, stimulus_spread=spread)
        yield "shared-stimuli", f"signature {spread}, values only", make, BETWEEN, {}
    yield "shared-stimuli", "any signature, named", cube(shared_stimuli=True, named=True), BETWEEN, {}
    for spread in (0.02, 0.2):
        make = cube(design="sessions", sessions=2, trials=4, session_spread=spread)
        yield "class-follows-session", f"session effect {spread}", make, WITHIN, {}
    for drift in (0.02, 0.05, 0.1):
        make = cube(design="blocks", drift=drift)
        yield (
            "class-follows-time",
            f"drift {drift}, values only",
            lambda seed, make=make: converted(make(seed)),
            WITHIN,
            {},
        )
    yield "class-follows-time", "any drift, order known", cube(design="blocks"), WITHIN, {}
    for seconds in (12, 8):
        make = cube(design="alternating", duration=[16, seconds] * 4)
        yield "class-shares-differ", f"16 s against {seconds} s", make, BETWEEN, {"normalize": "subject"}
    for period in (128, 100):
        yield "non-eeg-channel", f"counter to {period}", cube(change=counter(period)), BETWEEN, {}
    yield "history-unknown", "changed with xarray", lambda seed: xr.ufuncs.tanh(features(seed)), BETWEEN, {}


def raised(cube, split, **options):
    return {finding["name"] for finding in eegx.evaluate(cube, "ridge", split, **options).attrs["findings"]}


def print_detection(n_cubes):
    rows = []
    for name, text, make, split, options in planted():
        hits = sum(name in raised(make(seed), split, **options) for seed in range(n_cubes))
        rows.append([name, text, f"{hits / n_cubes:.0%}"])
    print_table(["finding", "planted", f"found in {n_cubes} cubes"], rows)


def print_false_alarms(n_cubes):
    alarms = Counter()
    for seed in range(n_cubes):
        design = ("random", "alternating")[seed % 2]
        cube = features(seed, effect=seed % 3 * 2, design=design, duration=(4, 8, 16, 30)[seed // 2 % 4])
        for split in (BETWEEN, WITHIN):
            alarms.update(raised(cube, split, normalize="subject"))
    print(f"\nFindings in {2 * n_cubes} evaluations of clean cubes: {dict(alarms) or 'none'}\n")


def print_cost():
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        write_cube(Path(folder) / "de.zarr")
        for model, split in (("ridge", "subject"), ("logistic", KFold("trial", 3, within="subject"))):
            start = time.process_time()
            experiment = prepare(Path(folder) / "de.zarr", model, split, Options())
            outcomes = experiment.fit_folds()
            scorer, fitted = make_scorer(experiment), time.process_time()
            describe(experiment, scorer, outcomes)
            extra = time.process_time() - fitted
            rows.append(
                [model, experiment.split.describe(), f"{extra:.2f}", f"{extra / (fitted - start):.0%}"]
            )
    print_table(["model at SEED's size", "split", "processor seconds for findings", "added"], rows)


if __name__ == "__main__":
    n_cubes = int(sys.argv[1]) if sys.argv[1:] else 20
    with dask.config.set(scheduler="synchronous"):
        print_detection(n_cubes)
        print_false_alarms(5 * n_cubes)
        print_cost()
