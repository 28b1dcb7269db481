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

# D1 to D8 are the paper's list for DEAP, and S1 to S8 its list for SEED.
COMBINATIONS = {
    "D1": [*_TEMPORAL, *_spectral(), "se"],
    "D2": [*_BUT_HJORTH, *_spectral(), "se"],
    "D3": ["sd", "rms", "energy", *_psd("delta"), *_de("delta", "beta", "gamma")],
    "D4": [*_spectral(), "se", "hjorth"],
    "D5": ["mean", "sampen", *_spectral("beta", "gamma"), "se"],
    "D6": ["sd", "mean", "rms", "energy", "skewness", "apen", "sampen", *_FAST],
    "D7": [*_BUT_HJORTH, *_FAST],
    "D8": ["sd", "mean", "rms", "energy", *_FAST],
    "S1": _SEED_TIME,
    "S2": [*_SEED_TIME, *_spectral(), "se"],
    "S3": ["rms", "energy", *_psd("delta"), *_de("delta", "beta", "gamma")],
    "S4": _spectral("alpha", "beta"),
    "S5": ["energy", "skewness", "hjorth", *_psd()],
    "S6": [*_SEED_TIME, *_spectral()],
    "S7": _spectral("delta", "theta"),
    "S8": [*_SEED_TIME, *_psd()],
}


def feature_cube(windows: xr.DataArray) -> xr.Dataset:
    """One variable for each name in the combinations."""
    spectra = {"psd": features.band_power(windows), "de": features.differential_entropy(windows)}
    return xr.Dataset(
        {
            f"{name}_{band}": spectrum.sel(band=band, drop=True)
            for name, spectrum in spectra.items()
            for band in _BANDS
        }
        | {name: feature(windows) for name, feature in _TEMPORAL.items()}
        | {"se": features.wavelet_entropy(windows)}
    )
