"""The variable that is looked at, and its real trials as rows."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eegx._samples.codes import as_text
from eegx._samples.rows import SAMPLE_DIMS
from eegx._utils.checks import one_or_many
from eegx.cube import provenance
from eegx.cube.schema import with_trial_dims
from eegx.cube.timing import is_real, real_lengths, sampling_rate
from eegx.errors import EegxError, listing, unknown_name

_PREFERRED = ("eeg", "de", "psd", "band_power")
_TRIAL_DIMS = tuple(dim for dim in SAMPLE_DIMS if dim != "window")


def select_variable(cube: xr.Dataset, feature: str | None) -> xr.DataArray:
    """A signal over (..., channel, time), or a feature over (..., window, channel, band or frequency)."""
    names = [str(name) for name in cube.data_vars]
    if not names:
        raise EegxError("The cube holds no signal and no feature. Give what `eegx convert` wrote.")
    name = feature or next((name for name in _PREFERRED if name in names), names[0])
    if (name := name if name in names else name.replace("-", "_")) not in names:
        raise unknown_name("feature", name, names)
    array = with_trial_dims(provenance.copy_to_variables(cube))[name]
    if lacking := [dim for dim in ("subject", "trial") if dim not in array.dims]:
        raise EegxError(f"`{name}` has no `{lacking[0]}`. Give a whole cube, or select with a list.")
    if "channel" in array.coords and "channel" not in array.dims:
        array = array.expand_dims("channel")
    if "time" not in array.dims:
        return _as_channels_and_bands(array)
    if extra := set(array.dims) - {*_TRIAL_DIMS, "channel", "time"}:
        raise EegxError(f"`{name}` is cut along {listing(extra)}. Give the signal as it was before that.")
    return array.transpose(*trial_dims(array), "channel", "time")


def _as_channels_and_bands(array: xr.DataArray) -> xr.DataArray:
    if "other_channel" in array.dims:
        array = array.sel(other_channel=array["channel"]).drop_vars("other_channel")
    if "window" not in array.dims:
        array = array.expand_dims("window")
    others = [dim for dim in array.dims if dim not in (*SAMPLE_DIMS, "channel")]
    if "channel" not in array.dims:
        # Asymmetries have pairs where other features have channels.
        pairs = next((dim for dim in others if dim not in ("band", "frequency")), None)
        array = array.rename({pairs: "channel"}) if pairs else array.expand_dims(channel=["all"])
        others = [dim for dim in others if dim != pairs]
    if others not in (["band"], ["frequency"]):
        array = array.stack(part=others) if others else array.expand_dims(part=[(array.name,)])
        names = [" ".join(map(as_text, np.atleast_1d(part))) for part in array["part"].to_numpy()]
        array = (
            array.drop_vars(["part", *others], errors="ignore").rename(part="band").assign_coords(band=names)
        )
    return array.transpose(*trial_dims(array), "window", "channel", ...)


def feature_title(name: object) -> str:
    return str(name).upper() if name in ("de", "psd", "dasm", "rasm", "dcau") else str(name).replace("_", " ")


def trial_dims(array: xr.DataArray | xr.Variable) -> list[str]:
    return [dim for dim in _TRIAL_DIMS if dim in array.dims]


def list_trials(array: xr.DataArray) -> pd.DataFrame:
    """A row for each real trial. Its index counts the cells of the grid of trials."""
    sizes = {dim: array.sizes[dim] for dim in trial_dims(array)}

    def per_trial(variable: xr.Variable) -> np.ndarray:
        return variable.set_dims(sizes).to_numpy().ravel()

    def coordinate(name: str, default: Any) -> Any:
        is_known = name in sizes or (name in array.coords and set(array[name].dims) <= set(sizes))
        return per_trial(array[name].variable) if is_known else default

    if "time" in array.dims:
        seconds = per_trial(real_lengths(array)) / sampling_rate(array)
        present = seconds > 0
    else:
        real = is_real(array)
        present = per_trial(real.any([dim for dim in real.dims if dim not in sizes]))
        rate = array["n_samples"].attrs.get("sfreq") if "n_samples" in array.coords else None
        seconds = coordinate("n_samples", np.nan) / coordinate(
            "sfreq", rate or array.attrs.get("sfreq") or np.nan
        )
    if not present.any():
        raise EegxError("The cube holds no real trial. Select trials that are present.")
    defaults = {"subject": "", "session": "1", "trial": 1, "label": "", "order": np.nan}
    table = pd.DataFrame({name: coordinate(name, default) for name, default in defaults.items()})
    for name in ("subject", "session", "label"):
        table[name] = table[name].map(as_text)
    if "dataset" in sizes:
        table["subject"] = pd.Series(coordinate("dataset", "")).map(as_text) + "/" + table["subject"]
    return table.assign(seconds=seconds)[present]


def check_measures(measures: Any) -> None:
    if not (
        isinstance(measures, xr.Dataset) and {"amplitude", "spectrum", "flat"} <= set(measures.data_vars)
    ):
        raise EegxError("These are not a cube's quality measures. Pass what eegx.quality.measure returns.")


def summarize_by(values: xr.DataArray, keys: str | list[str], statistic: str = "median") -> pd.DataFrame:
    """Rows that share these coordinates, in the cube's order, with a column for each channel or band."""
    columns = values[values.dims[1]].to_numpy() if values.ndim > 1 else None
    table = pd.DataFrame(values.to_numpy().astype(float), columns=columns)
    groups = [pd.Series(values[name].to_numpy(), name=name) for name in one_or_many(keys)]
    return table.groupby(groups, sort=False).agg(statistic)
