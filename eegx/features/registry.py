"""Features by the names that the command uses, and a feature cube made from such names."""

import inspect
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import xarray as xr

from eegx import features, ssa
from eegx.cube.bands import Bands
from eegx.errors import EegxError, unknown_name
from eegx.features.spatial import COVARIANCE_BANDS
from eegx.features.specs import parse_settings, settings_of
from eegx.features.windowing import windows
from eegx.preprocess.filtering import split_bands

Feature = Callable[..., xr.DataArray]

FEATURES: dict[str, Feature] = {
    "de": features.differential_entropy,
    "band-power": features.band_power,
    "band-share": features.band_share,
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
_ASYMMETRIES = ("dasm", "rasm", "dcau")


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


def _name_of(spec: str) -> str:
    return spec.partition(":")[0]


def _takes_bands(name: str) -> bool:
    return name in _ASYMMETRIES or "bands" in inspect.signature(FEATURES[name]).parameters


@dataclass
class Extraction:
    """The steps that all features of one cube share, so that each is computed once."""

    signal: xr.DataArray
    window: float
    step: float | None = None
    bands: Bands | None = None
    # Applied to the windows in turn: sampling and SSA.
    preparations: Sequence[Callable[[xr.DataArray], xr.DataArray]] = ()

    def _cut(self, signal: xr.DataArray) -> xr.DataArray:
        cut = windows(signal, self.window, self.step)
        for prepare in self.preparations:
            cut = prepare(cut)
        return cut

    @cached_property
    def _windows(self) -> xr.DataArray:
        return self._cut(self.signal)

    def _feature(self, spec: str) -> xr.DataArray:
        name = _name_of(spec)
        settings = parse_settings(spec, FEATURES[name])
        if name == "covariance" and "band" not in self.signal.coords:
            return features.covariance(
                self._cut(split_bands(self.signal, bands=self.bands or COVARIANCE_BANDS))
            )
        if name in _ASYMMETRIES:
            return FEATURES[name](features.differential_entropy(self._windows, bands=self.bands), **settings)
        if _takes_bands(name):
            settings["bands"] = self.bands
        return FEATURES[name](self._windows, **settings)

    def feature_cube(self, specs: Sequence[str]) -> xr.Dataset:
        """A lazy cube with one variable for each `name` or `name:key=value,…`."""
        specs = list(dict.fromkeys(specs))
        names = [_name_of(spec) for spec in specs]
        for name in names:
            if name not in FEATURES:
                raise unknown_name("feature", name, [*FEATURES, "auto"])
        if self.bands and not any(map(_takes_bands, names)):
            raise EegxError(
                "None of these features takes --bands. To compute them per band, split the signal first "
                "with `eegx preprocess --split-bands`."
            )
        cube = xr.Dataset()
        # Covariance comes last, so that `band` means the spectral features' bands whatever the order given.
        for spec in sorted(specs, key=lambda spec: _name_of(spec) == "covariance"):
            array = self._feature(spec)
            name, _, settings = spec.partition(":")
            suffix = re.sub(r"\W", "_", settings.replace("=", "")) if names.count(name) > 1 else ""
            label = f"{array.name}_{suffix}" if suffix else str(array.name)
            clashes = [
                dim
                for dim in array.dims
                if dim in cube.dims and not cube[dim].variable.equals(array[dim].variable)
            ]
            cube[label] = array.rename({dim: f"{label}_{dim}" for dim in clashes})
        return cube
