"""What a cube holds, read from its coordinates alone."""

from collections import Counter
from typing import Any

import numpy as np
import xarray as xr

from eegx.cube import provenance
from eegx.cube.schema import TRIAL_DIMS, with_trial_dims


def _trial_facts(cube: xr.Dataset) -> dict[str, Any]:
    grid = xr.broadcast(*(cube[name].reset_coords(drop=True) for name in (*TRIAL_DIMS, "n_samples")))
    subjects, sessions, trials, n_samples = (array.to_numpy().ravel() for array in grid)
    present = n_samples > 0
    facts: dict[str, Any] = {
        "n_trials": int(present.sum()),
        "absent_trials": [
            {"subject": str(subjects[index]), "session": str(sessions[index]), "trial": int(trials[index])}
            for index in np.flatnonzero(~present)
        ],
    }
    if "label" in cube.coords:
        labels = cube["label"].variable.set_dims(grid[0].sizes).to_numpy().ravel()
        facts["classes"] = dict(sorted(Counter(map(str, labels[present])).items()))
    rate = cube["n_samples"].attrs.get("sfreq") or cube.attrs.get("sfreq")
    if rate and present.any():
        seconds = n_samples[present] / rate
        facts["trial_seconds"] = {"min": seconds.min(), "max": seconds.max(), "total": seconds.sum()}
    return facts


def summarize(cube: xr.Dataset) -> dict[str, Any]:
    """Sizes, class balance, absent trials and provenance, as JSON values."""
    cube = with_trial_dims(cube)
    names = sorted(cube.data_vars, key=lambda name: name != "eeg")
    order = dict.fromkeys([*(dim for name in names for dim in cube[name].dims), *cube.dims])
    summary = provenance.gathered(cube) | {
        "sizes": {str(dim): cube.sizes[dim] for dim in order},
        "variables": {str(name): list(map(str, cube[name].dims)) for name in names},
    }
    if "channel" in cube.coords:
        summary["channels"] = list(map(str, np.atleast_1d(cube["channel"].to_numpy())))
    if all(name in cube.coords for name in (*TRIAL_DIMS, "n_samples")):
        summary |= _trial_facts(cube)
    if "valid" in cube.coords:
        summary["n_windows"] = int(cube["valid"].sum())
    return summary
