"""Leave-one-subject-out at SEED's size, beside hand-written scikit-learn loops. The features are simulated.

Each way runs in a process of its own, on every core. Its time includes reading the cube.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import xarray as xr
from joblib import Parallel, delayed
from measure import print_table
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import LeaveOneGroupOut
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_limits

import eegx
from eegx.evaluation.evaluating import evaluate

# One-second windows in each of SEED's trials: 3,394 a session.
WINDOWS = np.array([235, 233, 206, 238, 185, 195, 237, 216, 265, 237, 235, 233, 235, 238, 206])
DIMS = ("subject", "session", "trial", "window", "channel", "band")


def write_cube(path, subjects=15):
    random = np.random.default_rng(0)
    shape = (subjects, 3, 15, WINDOWS.max(), 62, 5)
    classes = np.arange(15) % 3
    de = random.standard_normal(shape, dtype=np.float32)
    de += 0.5 * random.standard_normal((subjects, 1, 1, 1, 62, 5), dtype=np.float32)
    de += 0.5 * random.standard_normal((subjects, 3, 15, 1, 62, 5), dtype=np.float32)
    de += 0.08 * random.standard_normal((3, 1, 62, 5), dtype=np.float32)[classes]
    valid = np.broadcast_to(np.arange(shape[3]) < WINDOWS[:, np.newaxis], shape[:4])
    de[~valid] = np.nan
    labels = np.array(["positive", "neutral", "negative"], dtype=object)[classes]
    coords = {dim: [str(index + 1) for index in range(size)] for dim, size in zip(DIMS, shape, strict=True)}
    coords |= {"trial": np.arange(1, 16), "window": np.arange(float(shape[3])), "valid": (DIMS[:4], valid)}
    coords["label"] = DIMS[:3], np.broadcast_to(labels, shape[:3])
    eegx.save(xr.Dataset({"de": (DIMS, de)}, coords, {"dataset": "simulated", "simulated": True}), path)


def by_hand(path, jobs):
    cube = xr.open_zarr(path)
    valid = cube.valid.values
    X = cube.de.values[valid].reshape(valid.sum(), -1)
    y = np.broadcast_to(
        np.unique(cube.label, return_inverse=True)[1].reshape(*valid.shape[:3], 1), valid.shape
    )[valid]

    def score(train, test):
        model = make_pipeline(StandardScaler(), LogisticRegression(max_iter=1000))
        return model.fit(X[train], y[train]).score(X[test], y[test])

    folds = LeaveOneGroupOut().split(X, groups=np.nonzero(valid)[0])
    with threadpool_limits(None if jobs == 1 else 1):
        return np.mean(Parallel(jobs, prefer="threads")(delayed(score)(*fold) for fold in folds))


WAYS = {
    "eegx.evaluate": lambda path: evaluate(path, "logistic", "subject").accuracy.item(),
    "plain loop, BLAS on every core": lambda path: by_hand(path, 1),
    "loop with a fold on every core": lambda path: by_hand(path, -1),
}


def measure_one(way, path):
    start, used = time.perf_counter(), time.process_time()
    accuracy = WAYS[way](path)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(json.dumps([time.perf_counter() - start, time.process_time() - used, peak / 1e9, accuracy]))


def main():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "de.zarr"
        # A child would inherit this process's peak memory, so the cube too is made in one.
        subprocess.run([sys.executable, __file__, "write", path], check=True)
        found = {
            way: json.loads(subprocess.check_output([sys.executable, __file__, way, path])) for way in WAYS
        }
    ours = found["eegx.evaluate"][0]
    print_table(
        ["152,730 × 310, 15 folds", "seconds", "processor seconds", "time / eegx's", "peak GB", "accuracy"],
        [
            [way, f"{wall:.1f}", f"{used:.1f}", f"{wall / ours:.2f}", f"{peak:.2f}", f"{accuracy:.1%}"]
            for way, (wall, used, peak, accuracy) in found.items()
        ],
    )


if __name__ == "__main__":
    if len(sys.argv) == 1:
        main()
    elif sys.argv[1] == "write":
        write_cube(sys.argv[2])
    else:
        measure_one(*sys.argv[1:])
