"""The memory that training a network on a stored signal takes.

Run as: python tests/benchmarks/deep.py
"""

import tempfile
import tracemalloc
import warnings
from pathlib import Path

import dask
from measure import print_table

import eegx
from eegx.evaluation import Fixed


def build_pooling_network(n_chans, n_outputs):
    from torch import nn

    return nn.Sequential(nn.AdaptiveMaxPool1d(1), nn.Flatten(), nn.Linear(n_chans, n_outputs))


def peak_megabytes(work):
    """The most that Python and NumPy hold at once. PyTorch's own memory depends on the batch alone."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{peak / 1e6:.0f}"


def print_memory():
    model, rows = eegx.models.TorchClassifier(build_pooling_network, epochs=1), []
    eegx.evaluate(eegx.simulate(subjects=2, duration=2), model)  # Imports are not to be counted.
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "cube.zarr")
        eegx.save(eegx.simulate(subjects=16, trials=12, duration=120), path)
        for n_subjects in (8, 16):
            cube = eegx.open(path).isel(subject=slice(n_subjects))
            split = Fixed("subject", test=cube.subject.values[:1])
            streamed = peak_megabytes(lambda: eegx.evaluate(cube, model, split))  # noqa: B023
            at_once = peak_megabytes(lambda: eegx.evaluation.to_samples(eegx.windows(cube.eeg, 2)))  # noqa: B023
            rows.append([n_subjects, f"{cube.eeg.nbytes / 1e6:.0f}", streamed, at_once])
    print_table(["Subjects", "Signal, MB", "Evaluating, MB", "Only reading all windows, MB"], rows)


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"), dask.config.set(scheduler="synchronous"):
        print_memory()
