"""Small simulated signal cubes for the studies."""

import numpy as np

import eegx
from eegx.cube import provenance

CHANNELS = ("F3", "F4", "P3", "P4")


def small_cube(**given):
    sizes = {"subjects": 4, "trials": 4, "duration": 8, "channels": CHANNELS, "sfreq": 128}
    return eegx.simulate(**sizes | {"labels": ("negative", "positive")} | given).compute()


def evoked_cube(*, effect, labels="ab", **given):
    """Each class adds a waveform of its own, which repeats every second."""
    cube = small_cube(**{"trials": 2 * len(labels), "sfreq": 32} | given, labels=list(labels), effect=0)
    rate, size = int(cube.attrs["sfreq"]), effect * float(cube.eeg.std())
    waves = size * np.random.default_rng(5).normal(size=(len(labels), len(CHANNELS), rate))
    for label, wave in zip(labels, waves, strict=True):
        cube.eeg.values[cube.label.values == label] += np.tile(wave, cube.sizes["time"] // rate)
    return provenance.seal(cube)
