"""Simulated feature cubes, drawn directly, since computing them from signals would only slow the tests."""

import numpy as np
import xarray as xr

from eegx.cube import provenance

CHANNELS = ("Fp1", "F4", "T7", "Cz", "P4", "O1")
DIMS = ("subject", "session", "trial", "window", "channel", "band")


def feature_cube(
    subjects=6, sessions=1, trials=6, windows=5, *, labels=("calm", "tense"), channels=CHANNELS,
    effect=0.0, trial_spread=1.0, seed=0, name="made",
):  # fmt: skip
    """Noise with an offset per subject and per trial. The class adds `effect` to the first channel."""
    random = np.random.default_rng(seed)
    shape = (subjects, sessions, trials, windows, len(channels), 2)
    codes = np.arange(trials) % len(labels)
    values = random.normal(size=shape) + 0.5 * random.normal(size=(subjects, 1, 1, 1, *shape[4:]))
    values += trial_spread * random.normal(size=(*shape[:3], 1, *shape[4:]))
    values[..., 0, :] += effect * codes[:, np.newaxis, np.newaxis]

    def per_trial(row):
        return DIMS[:3], np.broadcast_to(np.array(row, dtype=object), shape[:3]).copy()

    history = [
        {"operation": "simulate", "seed": seed},
        {"operation": "windows", "length": 2.0, "step": 2.0},
        {"operation": "differential_entropy", "bands": {"alpha": [8, 13], "beta": [14, 30]}},
    ]
    attrs = {"dataset": name, "simulated": True, "sfreq": 200.0, "history": history}
    cube = xr.Dataset(
        {"de": (DIMS, values.astype(np.float32), attrs)},
        {
            "subject": [str(number + 1) for number in range(subjects)],
            "session": [str(number + 1) for number in range(sessions)],
            "trial": np.arange(1, trials + 1),
            "window": 2.0 * np.arange(windows),
            "channel": list(channels),
            "band": ["alpha", "beta"],
            "label": per_trial([labels[code] for code in codes]),
            "stimulus": per_trial([f"clip{number + 1}" for number in range(trials)]),
            "sex": ("subject", ["FM"[number % 2] for number in range(subjects)]),
            "valid": (DIMS[:4], np.ones(shape[:4], dtype=bool)),
        },
    )
    return provenance.seal(cube)


def covariance_cube(*, effect, **sizes):
    """The same with covariances: the class scales the first channel, and each subject mixes the channels."""
    cube = feature_cube(effect=effect, trial_spread=0.5, **sizes)
    random = np.random.default_rng(1)
    gains = np.exp(0.15 * cube.de.transpose(..., "band", "channel").to_numpy().astype(float))
    n = gains.shape[-1]
    mixing = np.exp(random.normal(size=(len(gains), 1, 1, 1, 1, n, 1))) * (np.eye(n) + 0.1)
    signals = mixing @ (gains[..., np.newaxis] * random.normal(size=(*gains.shape, 60)))
    dims = (*DIMS[:4], "band", "channel", "other_channel")
    matrices = (signals @ signals.swapaxes(-1, -2) / 60).astype(np.float32)
    cube = cube.assign(covariance=(dims, matrices, cube.de.attrs))
    return provenance.seal(cube.assign_coords(other_channel=cube.channel.values))
