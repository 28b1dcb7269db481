"""The tables of docs/deep.md: the networks on the open recordings, and the memory that streaming takes.

Run as: python tests/benchmarks/deep.py scores DATA WORK [FOLDS]    (DATA and WORK as for models.py)
    or: python tests/benchmarks/deep.py memory
"""

import sys
import tempfile
import tracemalloc
import warnings
from pathlib import Path

import dask
from measure import print_table
from models import flags, open_dataset, score

import eegx
from eegx.evaluation import Fixed, KFold, UnseenStimuli

ROWS = [("lda", {}), ("dgcnn", {}), ("lda", {"normalize": "subject"}), ("dgcnn", {"normalize": "subject"})]
SIGNAL_ROWS = [("shallow-convnet", {}), ("eegnet", {}), ("tsception", {})]


def print_scores(data, work, n_folds=2):
    folds, datasets = KFold("subject", int(n_folds)), []
    faced = open_dataset("faced", Path(data), Path(work))[1]
    for name in ("eegmat", "sam40"):
        signals, features = open_dataset(name, Path(data), Path(work))
        datasets.append((eegx.preprocess.resample(signals.eeg, 128).compute(), features[["de"]]))
    print("| Model | Access | FACED | Unseen clips | eegmat | sam40 | Processor seconds |")
    print("|---" * 7 + "|")
    for name, options in ROWS + SIGNAL_ROWS:
        reads_de = (name, options) in ROWS
        splits = (folds, UnseenStimuli(folds)) if reads_de else ()
        scores = [score(faced, name, split, "trial", average=True, **options) for split in splits]
        scores = scores or [("–", None, None)] * 2
        scores += [score(cubes[reads_de], name, folds, "window", **options) for cubes in datasets]
        seconds = " / ".join("–" if run[2] is None else f"{run[2]:.1f}" for run in scores[:1] + scores[2:])
        line = [flags(name, options), scores[-1][1], *(run[0] for run in scores), seconds]
        print(f"| {' | '.join(line)} |", flush=True)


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
        {"scores": print_scores, "memory": print_memory}[sys.argv[1]](*sys.argv[2:])
