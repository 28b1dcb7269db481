"""A table of how clean each trial is."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eegx._utils.checks import positive_number
from eegx.cube import provenance
from eegx.cube.series import reduce_series, remove_mean
from eegx.cube.timing import real_lengths, sampling_rate
from eegx.preprocess.bad_channels import find_bad_channels
from eegx.preprocess.mixing import channel_names

_MEASURES = ["median_sd", "high_amplitude", "noisy_seconds", "missing"]


def _measure_trial(trial: np.ndarray, second: int, limit: float) -> list[float]:
    known = np.isfinite(trial)
    missing = 1 - float(known.mean())
    if not (whole := known.all(axis=1)).any():
        return [np.nan, np.nan, np.nan, missing]
    rest = remove_mean(trial[whole])
    high = np.abs(rest) > limit
    noisy = np.logical_or.reduceat(high.any(axis=0), np.arange(0, trial.shape[1], second))
    return [float(np.median(rest.std(axis=1))), float(high.mean()), float(noisy.mean()), missing]


def _measure(series: np.ndarray, *, second: int, limit: float) -> np.ndarray:
    """The same row for every channel, since a kernel keeps the channels that it is given."""
    rows = np.array([_measure_trial(trial, second, limit) for trial in series])
    return np.repeat(rows[:, np.newaxis], series.shape[1], axis=1)


def _listed_channels(marks: xr.DataArray) -> xr.Variable:
    """The names of the marked channels, as one text per trial."""
    marks = marks.transpose(..., "channel").compute()
    names = np.array(channel_names(marks))
    texts = [" ".join(names[row]) for row in marks.to_numpy().reshape(-1, len(names)) == 1]
    return xr.Variable(marks.dims[:-1], np.array(texts, dtype=object).reshape(marks.shape[:-1]))


def quality_table(data: xr.DataArray | xr.Dataset, *, limit: float = 100.0) -> pd.DataFrame:
    """Measure every trial that is present. Unlike the other functions, this one computes at once.

    Parameters
    ----------
    data
        A cube or its ``eeg``, before or after cleaning.
    limit
        The distance from a channel's mean, in microvolts, beyond which a sample counts as high.

    Returns
    -------
    pandas.DataFrame
        One row per trial, with its ``seconds``, the ``median_sd`` of its channels, the share of samples of
        ``high_amplitude``, the share of ``noisy_seconds`` that hold such a sample, the share of samples
        ``missing``, and the ``bad_channels`` that `find_bad_channels` finds in that trial. For a cube
        that `clean` made, also the channels ``interpolated`` and the number of ``removed_components``.

    Examples
    --------
    >>> import eegx
    >>> len(eegx.preprocess.quality_table(eegx.simulate(subjects=2, trials=3).eeg))
    6
    """
    records = data if isinstance(data, xr.Dataset) else xr.Dataset()
    signal: Any = data["eeg"] if "eeg" in records else data
    sfreq = sampling_rate(signal)
    kernel = partial(_measure, second=max(1, round(sfreq)), limit=positive_number("limit", limit))
    measures = reduce_series(
        signal,
        kernel,
        name="quality",
        step=provenance.step("quality"),
        new_dims={"measure": _MEASURES},
        together=["channel"],
    )
    kept = {name: records[name] for name in ("interpolated", "removed_components") if name in records}
    computed = xr.Dataset(
        {"measures": measures, "bad": find_bad_channels(signal, per="trial"), **kept}
    ).compute()
    table = computed["measures"].isel(channel=0, drop=True).to_dataset("measure").drop_attrs()
    table = table.assign(seconds=real_lengths(signal) / sfreq, bad_channels=_listed_channels(computed["bad"]))
    if "interpolated" in kept:
        table["interpolated"] = _listed_channels(computed["interpolated"])
    if "removed_components" in kept:
        table["removed_components"] = computed["removed_components"].sum("artefact", skipna=False)
    dims = list(computed["bad"].isel(channel=0).dims)
    frame = table.to_dataframe(dims).reset_index() if dims else table.expand_dims("row").to_dataframe()
    names = [
        name
        for name in dict.fromkeys(["dataset", "subject", "session", "trial", *dims, "label"])
        if name in frame
    ]
    return frame.loc[
        frame["seconds"] > 0, [*names, "seconds", *_MEASURES, "bad_channels", *kept]
    ].reset_index(drop=True)
