"""Features by the names that the command uses."""

from collections.abc import Callable, Sequence

import xarray as xr

from eegx.errors import unknown_name
from eegx.features.entropy import sample_entropy
from eegx.features.spectral import differential_entropy

FEATURES: dict[str, Callable[[xr.DataArray], xr.DataArray]] = {
    "de": differential_entropy,
    "sample-entropy": sample_entropy,
}


def named_features(signal: xr.DataArray, names: Sequence[str]) -> xr.Dataset:
    """A lazy feature cube with one variable per name."""
    for name in names:
        if name not in FEATURES:
            raise unknown_name("feature", name, FEATURES)
    arrays = [FEATURES[name](signal) for name in dict.fromkeys(names)]
    return xr.Dataset({array.name: array for array in arrays})
