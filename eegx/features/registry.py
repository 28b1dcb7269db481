"""Features by the names that the command uses."""

from collections.abc import Sequence

import xarray as xr

from eegx.errors import unknown_name
from eegx.features.entropy import sample_entropy
from eegx.features.spatial import COVARIANCE_BANDS, covariance
from eegx.features.spectral import differential_entropy
from eegx.features.windowing import windows
from eegx.preprocess.filtering import split_bands

FEATURES = {"de": differential_entropy, "sample-entropy": sample_entropy, "covariance": covariance}


def named_features(
    signal: xr.DataArray, names: Sequence[str], window: float, step: float | None
) -> xr.Dataset:
    """A lazy feature cube with one variable per name."""
    for name in names:
        if name not in FEATURES:
            raise unknown_name("feature", name, FEATURES)
    cut = windows(signal, window, step)
    arrays = [
        covariance(windows(split_bands(signal, bands=COVARIANCE_BANDS), window, step))
        if name == "covariance"
        else FEATURES[name](cut)
        for name in dict.fromkeys(names)
    ]
    cube = xr.Dataset()
    for array in sorted(arrays, key=lambda array: array.name == "covariance"):
        if "band" in cube.dims and "band" in array.dims:
            array = array.rename(band=f"{array.name}_band")
        cube[array.name] = array
    return cube
