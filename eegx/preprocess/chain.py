"""The usual steps in their usual order, over a whole cube."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr

from eegx._utils.checks import name_list
from eegx.cube import provenance
from eegx.cube.bands import Bands
from eegx.cube.timing import sampling_rate
from eegx.errors import EegxError, listing, unknown_name
from eegx.preprocess import filtering
from eegx.preprocess.alignment import euclidean_alignment
from eegx.preprocess.bad_channels import find_bad_channels, interpolate_channels
from eegx.preprocess.baseline import as_signal, remove_baseline
from eegx.preprocess.ica import ARTEFACTS, THRESHOLD, remove_and_count
from eegx.preprocess.mixing import channel_names
from eegx.preprocess.referencing import regress_eog, rereference
from eegx.preprocess.resampling import resample

PRESETS: dict[str, dict[str, Any]] = {
    "wcmf": {
        "bandpass": (1, 50),
        "interpolate": True,
        "eog": "Fpz",
        "ica": True,
        "reference": "average",
        "sfreq": 200,
    },
}
Off = Literal[False] | None


def _sensors(cube: xr.Dataset, wanted: str | Sequence[str], role: str) -> list[str] | xr.DataArray:
    """Scalp channels by name, or the other sensors as an array."""
    names, scalp = name_list(role.capitalize(), wanted), channel_names(cube)
    others = list(map(str, cube["aux_channel"].to_numpy())) if "aux" in cube else []
    if names == ["eog"] and others and (cube["aux_type"] == "eog").any():
        return cube["aux"].isel(aux_channel=cube["aux_type"].to_numpy() == "eog")
    if set(names) <= set(scalp):
        return names
    if set(names) <= set(others):
        return cube["aux"].sel(aux_channel=names)
    raise EegxError(
        f"The cube has no {listing(names)} to serve as {role}. Name its scalp channels "
        f"({listing(scalp, 70)}){f' or its other sensors ({listing(others)})' if others else ''}, "
        f"with {'--eog' if role == 'the eye reference' else '--reference'} in the command."
    )


def _apply_filters(signal: xr.DataArray, steps: dict[str, Any]) -> xr.DataArray:
    if steps["notch"]:
        signal = filtering.notch(signal, steps["notch"])
    if steps["bandpass"]:
        if np.shape(steps["bandpass"]) != (2,):
            raise EegxError(f"bandpass is {steps['bandpass']!r}. Give two edges in hertz, such as (1, 50).")
        signal = filtering.bandpass(signal, *steps["bandpass"])
    return signal


def _assemble_cube(cube: xr.Dataset, eeg: xr.DataArray, records: dict[str, xr.DataArray]) -> xr.Dataset:
    result = eeg.to_dataset(name="eeg")
    if "aux" in cube:
        aux = resample(cube["aux"], sampling_rate(eeg))
        result = result.assign(aux=aux.variable).assign_coords(
            {name: coord for name, coord in aux.coords.items() if "aux_channel" in coord.dims}
        )
    for name, record in records.items():
        record = record.sel(channel=eeg["channel"].to_numpy()) if "channel" in record.dims else record
        # As floats they are saved in the signal's own pass, and nothing is fitted twice.
        result[name] = record.reset_coords(drop=True).astype(np.float32).drop_attrs(deep=False)
    shared = {key: eeg.attrs[key] for key in provenance.KEYS if key in eeg.attrs}
    return result.assign_attrs(cube.attrs | shared)


def clean(
    cube: xr.Dataset,
    preset: str | None = None,
    *,
    baseline: bool | float | None = None,
    notch: float | Sequence[float] | Off = None,
    bandpass: tuple[float | None, float | None] | Off = None,
    interpolate: bool | None = None,
    eog: str | Sequence[str] | Off = None,
    ica: bool | float | None = None,
    reference: str | Sequence[str] | Off = None,
    sfreq: float | Off = None,
    bands: Bands | str | Off = None,
    align: str | bool | None = None,
    per: str = "session",
    seed: int = 0,
) -> xr.Dataset:
    """Run the chosen steps on a cube's EEG, lazily, in the order of these parameters.

    Parameters
    ----------
    cube
        A signal cube.
    preset
        ``wcmf``: band-pass 1-50 Hz, bad-channel interpolation, regression on Fpz, ICA, the average
        reference and 200 Hz. Any other argument overrides it, and False switches a step off.
    baseline
        True subtracts the mean of ``cube.baseline``; a number is `remove_baseline`'s ``segment``.
    notch, bandpass
        Hertz, as for `notch` and `bandpass`.
    interpolate
        Find bad channels and interpolate them, before they can spread through regression or ICA.
    eog
        Scalp channels, which are then dropped, or names in ``aux``. ``eog`` means every EOG sensor.
    ica
        True, or the ``threshold`` of `remove_artefacts`.
    reference
        ``average``, scalp channels, or names in ``aux``. Those in ``aux`` are subtracted first of all.
    sfreq, bands
        As for `resample` and `split_bands`.
    align
        ``session`` (or True) or ``subject``, for `euclidean_alignment`.
    per, seed
        As for `remove_artefacts`. ``per`` also applies to bad channels and regression.

    Returns
    -------
    xarray.Dataset
        ``eeg``, and ``aux`` at the same rate. ``interpolated`` is 1 for each bad channel of each trial, and
        ``removed_components`` counts what ICA took, by ``artefact``. Other variables are left out.

    Examples
    --------
    >>> import eegx
    >>> eegx.preprocess.clean(eegx.simulate(), bandpass=(1, 40), reference="average", sfreq=100).sizes["time"]
    2000
    """
    if not isinstance(cube, xr.Dataset) or "eeg" not in cube:
        raise EegxError("Preprocessing needs a cube that has `eeg`. Give the one that `eegx convert` wrote.")
    if preset is not None and str(preset) not in PRESETS:
        raise unknown_name("preset", str(preset), PRESETS)
    given = {
        "baseline": baseline,
        "notch": notch,
        "bandpass": bandpass,
        "interpolate": interpolate,
        "eog": eog,
        "ica": ica,
        "reference": reference,
        "sfreq": sfreq,
        "bands": bands,
        "align": align,
    }
    if zero := [
        name for name, value in given.items() if value is not False and np.isscalar(value) and not value
    ]:
        raise EegxError(f"{zero[0]} is {given[zero[0]]!r}. Give a usable value, or leave the step out.")
    steps: dict[str, Any] = {
        name: PRESETS.get(preset or "", {}).get(name) if value is None else value
        for name, value in given.items()
    }
    cube = provenance.copy_to_variables(cube)
    eeg, records = cube["eeg"], {}
    eyes = _sensors(cube, steps["eog"], "the eye reference") if steps["eog"] else None
    common = steps["reference"] or None
    if common not in (None, "average"):
        common = _sensors(cube, common, "the reference")

    if steps["baseline"] and "baseline" not in cube:
        raise EegxError("The cube has no `baseline` to remove. Leave that step out.")
    before = as_signal(cube["baseline"]) if steps["baseline"] else None
    if isinstance(common, xr.DataArray):
        if before is not None:
            names = common["aux_channel"].to_numpy()
            before = rereference(before, as_signal(cube["baseline_aux"].sel(aux_channel=names)))
        eeg, common = rereference(eeg, common), None
    if before is not None:
        eeg = remove_baseline(eeg, before, segment=None if steps["baseline"] is True else steps["baseline"])
    eeg = _apply_filters(eeg, steps)
    if steps["interpolate"]:
        records["interpolated"] = find_bad_channels(eeg, per=per)
        eeg = interpolate_channels(eeg, records["interpolated"])
    if eyes is not None:
        eeg = regress_eog(
            eeg, _apply_filters(eyes, steps) if isinstance(eyes, xr.DataArray) else eyes, per=per
        )
    if steps["ica"]:
        threshold = THRESHOLD if steps["ica"] is True else steps["ica"]
        eeg, records["removed_components"] = remove_and_count(eeg, ARTEFACTS, threshold, per, seed)
    if common is not None:
        eeg = rereference(eeg, common)
    if steps["sfreq"]:
        eeg = resample(eeg, steps["sfreq"])
    if steps["bands"]:
        eeg = filtering.split_bands(eeg, bands=steps["bands"])
    if steps["align"]:
        eeg = euclidean_alignment(eeg, per="session" if steps["align"] is True else steps["align"])
    return _assemble_cube(cube, eeg, records)
