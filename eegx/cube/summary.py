"""What a cube holds, read from its coordinates alone."""

from collections import Counter
from typing import Any

import numpy as np
import xarray as xr

from eegx.cube import provenance
from eegx.cube.layout import FILE_DIMS
from eegx.cube.schema import TRIAL_DIMS, with_trial_dims


def _trial_facts(cube: xr.Dataset) -> dict[str, Any]:
    dims = [dim for dim in FILE_DIMS if dim in cube.dims]
    sizes = {dim: cube.sizes[dim] for dim in dims}

    def by_trial(name: str) -> np.ndarray:
        return cube[name].variable.set_dims(sizes).to_numpy().ravel()

    n_samples = by_trial("n_samples")
    present = n_samples > 0
    # Datasets share one grid, so a place that one of them never uses is not a gap in it.
    expected = xr.Variable((), True)
    for dim in TRIAL_DIMS if "dataset" in dims else ():
        expected = expected & (cube["n_samples"].variable > 0).any(
            [other for other in TRIAL_DIMS if other != dim]
        )
    absent = expected.set_dims(sizes).to_numpy().ravel() & ~present
    places = zip(*(by_trial(dim)[absent].tolist() for dim in dims), strict=True)
    facts: dict[str, Any] = {
        "n_trials": int(present.sum()),
        "absent_trials": [dict(zip(dims, place, strict=True)) for place in places],
    }
    if "label" in cube.coords:
        facts["classes"] = dict(sorted(Counter(map(str, by_trial("label")[present])).items()))
    rate = cube["n_samples"].attrs.get("sfreq") or cube.attrs.get("sfreq")
    if "sfreq" in cube.coords:
        rate = by_trial("sfreq")[present]
    if rate is not None and present.any():
        seconds = n_samples[present] / rate
        facts["trial_seconds"] = {"min": seconds.min(), "max": seconds.max(), "total": seconds.sum()}
    return facts


def summarize(cube: xr.Dataset) -> dict[str, Any]:
    """Sizes, class balance, absent trials and provenance, as JSON values."""
    cube = with_trial_dims(cube)
    names = sorted(cube.data_vars, key=lambda name: name != "eeg")
    order = dict.fromkeys([*(dim for name in names for dim in cube[name].dims), *cube.dims])
    summary = provenance.gather(cube) | {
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
