"""Small simulated signals, and every operation, for the tests of features, SSA and preprocessing."""

from functools import cache, partial

import numpy as np
import xarray as xr

import eegx
from eegx import features, preprocess, ssa
from eegx.cube import provenance
from eegx.features.registry import FEATURES

SFREQ = 128
CHANNELS = ["Fp1", "Fp2", "F3", "F4", "Cz", "P3", "P4", "O1"]

REDUCTIONS = {
    name: partial(function, window_length=5) if function.__module__.startswith("eegx.ssa") else function
    for name, function in FEATURES.items()
} | {
    "de-seed": partial(features.differential_entropy, scale="seed"),
    "constant-q": partial(features.band_share, transform="constant-q"),
}
TRANSFORMS = {
    "decompose": partial(ssa.decompose, window_length=5),
    "reconstruct": partial(ssa.reconstruct, window_length=5, groups={"a": [1], "b": [2, 4]}),
    "denoise": partial(ssa.denoise, window_length=5, energy=0.9),
    "bandpass": partial(preprocess.bandpass, low=4, high=40),
    "notch": partial(preprocess.notch, frequencies=50),
    "split": preprocess.split_bands,
    "resample": partial(preprocess.resample, sfreq=100),
    "rereference": preprocess.rereference,
    "regress": partial(preprocess.regress_eog, eog="Fp1", per="trial"),
    "interpolate": partial(preprocess.interpolate_channels, bad=["Cz"]),
    "zscore": partial(features.zscore, over="time"),
}


def signal(values, sfreq=SFREQ, channels=None):
    """One series, or (channel, time)."""
    values = np.asarray(values)
    coords = {"time": np.arange(values.shape[-1]) / sfreq} | ({"channel": channels} if channels else {})
    return xr.DataArray(values, coords, ("channel", "time")[-values.ndim :])


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def tone(frequency, size, sfreq=SFREQ):
    return np.sin(2 * np.pi * frequency * np.arange(size) / sfreq)


@cache
def _ragged():
    durations = [[[5, 4]], [[0, 4.5]]]
    eeg = eegx.simulate(
        subjects=2, trials=2, duration=durations, channels=CHANNELS, sfreq=SFREQ
    ).eeg.compute()
    return provenance.seal(eeg.copy(data=np.where(eeg.isnull(), 1e4 * noise(*eeg.shape), eeg)))


def ragged():
    """Trials of 5, 4, 0 and 4.5 s in float64, with loud noise in place of their NaN padding."""
    return _ragged().copy()


def trials_of(array):
    """Each present trial's selector, and its real samples as an array that knows nothing of padding."""
    for subject in array.subject.values:
        for trial in array.trial.values:
            where = {"subject": subject, "session": "1", "trial": trial}
            if size := int(array.n_samples.sel(where)):
                yield where, array.sel(where, drop=True).isel(time=slice(size)).reset_coords(drop=True)


def real_windows(root, length=4, count=6):
    """A few windows of a real recording, as (channel, time) in float64."""
    eeg = eegx.open(root).eeg.isel(subject=1, session=0, trial=0, channel=slice(count))
    return eegx.windows(eeg, length).isel(window=2).astype(float).compute()
