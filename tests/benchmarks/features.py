"""Features and SSA beside their peers, per core, with the values compared.

    python tests/benchmarks/features.py [WORD ...]

Words choose rows: sample, approximate, multiscale, fuzzy, ssa, de, auto, store. The peers are antropy,
EntropyHub, NeuroKit2, pyts and mne-features. eegx is timed through its public functions, without compilation.
"""

# ruff: noqa: E402
import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ[variable] = "1"

import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import dask
import numba
import numpy as np
import xarray as xr
from measure import best_seconds, print_table

import eegx
import eegx.features.spectral
import eegx.features.trialwise
from eegx.cube.bands import DEFAULT_BANDS
from eegx.features.entropy import _sample_entropy

# A few trials stand for a cube of SEED's size, which gets the compiled kernels.
eegx.features.spectral.WORTH_COMPILING = eegx.features.trialwise.WORTH_COMPILING = 0
SFREQ = 200
SEED_TRIAL = {"duration": 235, "channels": [f"E{number}" for number in range(62)]}
TRIAL = eegx.simulate(subjects=1, trials=1, **SEED_TRIAL).eeg[0, 0, 0].compute()


def series(count, size):
    values = TRIAL.values[:, : TRIAL.sizes["time"] // size * size].reshape(-1, size)[:count].astype(float)
    return xr.DataArray(values, {"time": np.arange(size) / SFREQ}, ("series", "time"))


def fastest_in_turns(works, rounds=5, clock=time.process_time):
    """Taking turns spreads a busy spell of the machine over all sides."""
    return np.min(
        [[best_seconds(work, repeats=1, clock=clock) for work in works] for _ in range(rounds)], axis=0
    )


def shown(seconds):
    return (
        f"{seconds * 1e6:.3g} µs"
        if seconds < 1e-3
        else f"{seconds * 1e3:.3g} ms"
        if seconds < 1
        else f"{seconds:.3g} s"
    )


def compare(work, own, named_peer, signal, n_peer, tolerance=1e-9):
    """Time per series. The peer gets only the first few."""
    [(name, peer)] = named_peer.items()
    first = signal.values[:n_peer]
    gap = np.abs(peer(first) - own(signal).values[:n_peer]).max()
    assert gap < tolerance, (work, gap)
    mine, theirs = fastest_in_turns([lambda: own(signal), lambda: peer(first)]) / [len(signal), n_peer]
    return [work, name, shown(theirs), shown(mine), f"{theirs / mine:.0f}×", f"{gap:.0e}"]


def row_by_row(function):
    return lambda rows: [function(row) for row in rows]


def sample():
    import antropy

    peer = {"antropy": row_by_row(antropy.sample_entropy)}
    yield compare("sample entropy, 800 samples", eegx.features.sample_entropy, peer, series(1000, 800), 20)
    yield compare("sample entropy, 12,000 samples", eegx.features.sample_entropy, peer, series(30, 12_000), 2)


def approximate():
    import antropy

    peer = {"antropy": row_by_row(antropy.app_entropy)}
    yield compare(
        "approximate entropy, 800 samples", eegx.features.approximate_entropy, peer, series(500, 800), 10
    )


@numba.njit(fastmath=True)
def pruned_sample_entropy(x, tolerance):
    """With m = 2, skipping the pairs whose sums differ by m times the tolerance or more."""
    sums = x[:-2] + x[1:-1]
    short = long = 0
    for one in range(len(sums)):
        for other in range(one):
            if abs(sums[one] - sums[other]) >= 2 * tolerance:
                continue
            if abs(x[one] - x[other]) < tolerance and abs(x[one + 1] - x[other + 1]) < tolerance:
                short += 1
                long += abs(x[one + 2] - x[other + 2]) < tolerance
    return np.log(short / long)


def multiscale():
    def pruned(x):
        grains = (x[: len(x) // scale * scale].reshape(-1, scale).mean(axis=1) for scale in range(1, 6))
        return [pruned_sample_entropy(grain, 0.2 * x.std()) for grain in grains]

    peer = {"sum pruning, compiled": row_by_row(pruned)}
    yield compare(
        "multiscale entropy, 800 samples, 5 scales",
        eegx.features.multiscale_entropy,
        peer,
        series(500, 800),
        40,
    )


def fuzzy():
    import EntropyHub
    import neurokit2

    # NeuroKit2 has only the power 1, and EntropyHub's default is 2.
    peers = {
        1: {"NeuroKit2": row_by_row(lambda x: neurokit2.entropy_fuzzy(x, tolerance=0.2 * x.std())[0])},
        2: {"EntropyHub": row_by_row(lambda x: EntropyHub.FuzzEn(x / x.std(), m=2, r=(0.2, 2))[0][-1])},
    }
    for power, peer in peers.items():
        own = partial(eegx.features.fuzzy_entropy, power=power)
        yield compare(f"fuzzy entropy, 800 samples, power {power}", own, peer, series(40, 800), 2)


def ssa():
    from pyts.decomposition import SingularSpectrumAnalysis

    peer = {"pyts": SingularSpectrumAnalysis(window_size=20).transform}
    yield compare(
        "SSA, 800 samples, window 20", lambda x: eegx.ssa.decompose(x, 20), peer, series(250, 800), 20, 1e-7
    )


def de():
    from mne_features.feature_extraction import extract_features
    from mne_features.univariate import compute_pow_freq_bands

    # Its FFT method is its fastest, and has no taper; the taper costs eegx nothing.
    settings = {
        "freq_bands": np.array(list(DEFAULT_BANDS.values()), float),
        "normalize": False,
        "psd_method": "fft",
    }
    prefixed = {f"pow_freq_bands__{name}": value for name, value in settings.items()}
    cut = eegx.windows(TRIAL, 1)
    peers = {
        "mne-features, `extract_features`": lambda: extract_features(
            cut.values, SFREQ, ["pow_freq_bands"], prefixed
        ),
        "mne-features, all windows in one call": lambda: compute_pow_freq_bands(
            SFREQ, cut.values.reshape(-1, SFREQ), **settings
        ),
    }

    def own():
        return eegx.features.differential_entropy(cut, taper="boxcar").values.ravel()

    for name, peer in peers.items():
        gap = np.abs(np.log(2 * np.pi * np.e * peer().ravel()) / 2 - own()).max()
        assert gap < 1e-3, gap
        mine, theirs = fastest_in_turns([own, peer])
        yield [
            "DE, 62 channels × 235 s, float32",
            name,
            shown(theirs),
            shown(mine),
            f"{theirs / mine:.0f}×",
            f"{gap:.0e}",
        ]


def auto():
    n_trials = 12
    cube = eegx.simulate(subjects=1, trials=n_trials, **SEED_TRIAL)
    cube["eeg"] = cube.eeg.copy(data=np.broadcast_to(TRIAL.values, cube.eeg.shape))
    with tempfile.TemporaryDirectory() as folder, dask.config.set(scheduler="synchronous"):
        eegx.save(cube, Path(folder, "cube.zarr"))
        eeg = eegx.open(Path(folder, "cube.zarr")).eeg
        split = eegx.preprocess.split_bands(eeg, bands=eegx.features.COVARIANCE_BANDS)
        separate = {
            "de": eegx.features.differential_entropy(eegx.windows(eeg, 2)),
            "covariance": eegx.features.covariance(eegx.windows(split, 2)).rename(band="covariance_band"),
        }
        for feature, names in {"de": ["de"], "auto": ["de", "covariance"]}.items():
            cubes = eegx.features.extract(eeg, feature), xr.Dataset(separate)[names]
            paths = Path(folder, "extracted.zarr"), Path(folder, "separate.zarr")
            works = [partial(eegx.save, *pair, overwrite=True) for pair in zip(cubes, paths, strict=True)]
            mine, theirs = fastest_in_turns(works, rounds=3) / n_trials
            first, second = (eegx.open(path)[names[-1]].values for path in paths)
            gap = np.abs(first - second).max() / np.abs(second).max()
            work = f"`extract` of `{feature}`, such a trial, store to store"
            yield [
                work,
                "the separate functions",
                shown(theirs),
                shown(mine),
                f"{theirs / mine:.1f}×",
                f"{gap:.0e}",
            ]


def store():
    n_trials = 45
    cube = eegx.simulate(subjects=1, trials=n_trials, **SEED_TRIAL)
    cube["eeg"] = cube.eeg.copy(data=np.broadcast_to(TRIAL.values, cube.eeg.shape))
    rows = eegx.windows(TRIAL, 4).values.reshape(-1, 4 * SFREQ)
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "cube.zarr"), Path(folder, "features.zarr")
        eegx.save(cube, source)

        def through_stores(workers):
            with dask.config.set(scheduler="threads", num_workers=workers):
                entropy = eegx.features.sample_entropy(eegx.windows(eegx.open(source).eeg, 4))
                eegx.save(entropy, target, overwrite=True)

        expected = _sample_entropy(rows, m=2, r=0.2)
        works = [
            lambda: [_sample_entropy(rows, m=2, r=0.2) for _ in range(n_trials)],
            lambda: through_stores(1),
            lambda: through_stores(2),
        ]
        kernel, one, two = fastest_in_turns(works, rounds=2, clock=time.perf_counter)
        gap = f"{np.abs(eegx.open(target).sample_entropy.values.reshape(n_trials, -1) - expected).max():.0e}"
    work = f"sample entropy of {n_trials} such trials, store to store"
    yield [
        f"{work}, one worker",
        "its kernel alone",
        shown(kernel),
        shown(one),
        f"{one / kernel:.2f}× its time",
        gap,
    ]
    yield ["the same, two workers", "one worker", shown(one), shown(two), f"{one / two:.2f}×", gap]


if __name__ == "__main__":
    parts = {part.__name__: part for part in (sample, approximate, multiscale, fuzzy, ssa, de, auto, store)}
    table = [row for name in sys.argv[1:] or parts for row in parts[name]()]
    print_table(["work", "against", "its time", "eegx", "ratio", "largest difference"], table)
