"""Features by the names that `extract` and the command use."""

import inspect
from collections.abc import Callable

import xarray as xr

from eegx import features, ssa
from eegx.features.specs import settings_of

Feature = Callable[..., xr.DataArray]

FEATURES: dict[str, Feature] = {
    "de": features.differential_entropy,
    "band-power": features.band_power,
    "band-share": features.band_share,
    "psd": features.psd,
    "dasm": features.dasm,
    "rasm": features.rasm,
    "dcau": features.dcau,
    "covariance": features.covariance,
    "stft": features.stft_features,
    "dwt": features.dwt_features,
    "emd": features.emd_features,
    "approximate-entropy": features.approximate_entropy,
    "sample-entropy": features.sample_entropy,
    "fuzzy-entropy": features.fuzzy_entropy,
    "multiscale-entropy": features.multiscale_entropy,
    "composite-multiscale-entropy": features.composite_multiscale_entropy,
    "wavelet-entropy": features.wavelet_entropy,
    "singular-spectrum": ssa.singular_spectrum,
    "singular-entropy": ssa.singular_entropy,
    "w-correlation": ssa.w_correlation,
    "zero-crossing-rate": features.zero_crossing_rate,
    "mean": features.mean,
    "standard-deviation": features.standard_deviation,
    "root-mean-square": features.root_mean_square,
    "energy": features.energy,
    "skewness": features.skewness,
    "hjorth": features.hjorth,
    "katz-dimension": features.katz_dimension,
    "log-variance": features.log_variance,
    "power": features.power,
    "inverse-power": features.inverse_power,
}


def feature_listing() -> str:
    """Each name with its parameters and their defaults."""
    lines = []
    for name, function in FEATURES.items():
        settings = [
            key.replace("_", "-") + ("" if default in (None, inspect.Parameter.empty) else f"={default}")
            for key, default in settings_of(function).items()
        ]
        lines.append(f"{name:<30}{', '.join(settings)}".rstrip())
    return "\n".join(lines)
