"""The twelve features of zhang2024, and its sixteen combinations of them."""

import xarray as xr

from eegx import features

_BANDS = ("delta", "theta", "alpha", "beta", "gamma")
_TEMPORAL = {
    "zcr": features.zero_crossing_rate,
    "sd": features.standard_deviation,
    "mean": features.mean,
    "rms": features.root_mean_square,
    "energy": features.energy,
    "skewness": features.skewness,
    "apen": features.approximate_entropy,
    "sampen": features.sample_entropy,
    "hjorth": features.hjorth,
}


def _psd(*bands: str) -> list[str]:
    return [f"psd_{band}" for band in bands or _BANDS]


def _de(*bands: str) -> list[str]:
    return [f"de_{band}" for band in bands or _BANDS]


def _spectral(*bands: str) -> list[str]:
    return _psd(*bands) + _de(*bands)


_FAST = _spectral("alpha", "beta", "gamma")
_BUT_HJORTH = [name for name in _TEMPORAL if name != "hjorth"]
# The paper computes no approximate or sample entropy for SEED.
_SEED_TIME = [name for name in _TEMPORAL if name not in ("apen", "sampen")]

COMBINATIONS = {
    "DEAP 1": [*_TEMPORAL, *_spectral(), "se"],
    "DEAP 2": [*_BUT_HJORTH, *_spectral(), "se"],
    "DEAP 3": ["sd", "rms", "energy", *_psd("delta"), *_de("delta", "beta", "gamma")],
    "DEAP 4": [*_spectral(), "se", "hjorth"],
    "DEAP 5": ["mean", "sampen", *_spectral("beta", "gamma"), "se"],
    "DEAP 6": ["sd", "mean", "rms", "energy", "skewness", "apen", "sampen", *_FAST],
    "DEAP 7": [*_BUT_HJORTH, *_FAST],
    "DEAP 8": ["sd", "mean", "rms", "energy", *_FAST],
    "SEED 1": _SEED_TIME,
    "SEED 2": [*_SEED_TIME, *_spectral(), "se"],
    "SEED 3": ["rms", "energy", *_psd("delta"), *_de("delta", "beta", "gamma")],
    "SEED 4": _spectral("alpha", "beta"),
    "SEED 5": ["energy", "skewness", "hjorth", *_psd()],
    "SEED 6": [*_SEED_TIME, *_spectral()],
    "SEED 7": _spectral("delta", "theta"),
    "SEED 8": [*_SEED_TIME, *_psd()],
}


def feature_cube(windows: xr.DataArray) -> xr.Dataset:
    """One variable for each name in the combinations."""
    spectra = {"psd": features.band_power(windows), "de": features.differential_entropy(windows)}
    return xr.Dataset(
        {
            f"{name}_{band}": each.sel(band=band, drop=True)
            for name, each in spectra.items()
            for band in _BANDS
        }
        | {name: feature(windows) for name, feature in _TEMPORAL.items()}
        | {"se": features.wavelet_entropy(windows)}
    )
