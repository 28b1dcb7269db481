"""Which subjects stand out, and why. Each session is judged alone, so that one bad session shows."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from eegx._utils.arrays import robust_sd
from eegx.errors import listing
from eegx.quality.measures import MIN_TO_COMPARE
from eegx.quality.trials import check_measures, feature_title, summarize_by

# A session, a kind of reason, and a sentence.
Reason = tuple[tuple[str, str], str, str]

_SESSION = ["subject", "session"]
_FREQUENCY_EDGES = (1, 4, 8, 14, 30, 45)
# The spread of fewer than ten sessions is uncertain, so they must differ more.
_Z_LIMIT, _Z_LIMIT_OF_FEW, _FEW = 5, 8, 10
_MIN_SD_DB, _MIN_LINE_SD_DB = 2.0, 4.0
_PLAUSIBLE_MICROVOLTS = (0.5, 300)
_MAX_NOISY_SHARE = 0.25


def _by_band(spectra: pd.DataFrame) -> pd.DataFrame:
    bands = pd.cut(spectra.columns.to_numpy(), _FREQUENCY_EDGES, right=False)
    means = spectra.T.groupby(bands, observed=True).mean().T
    return means.rename(columns=lambda band: f"{band.left:g}-{band.right:g} Hz")


def _standing_out(table: pd.DataFrame, min_sd: np.ndarray | float) -> Iterator[tuple[tuple, str, float]]:
    """Each outlying session, with the column in which it is farthest out and its robust z-score there."""
    if len(table) < MIN_TO_COMPARE or table.empty:
        return
    scale = np.fmax(robust_sd(table.to_numpy(), axis=0), min_sd)
    z_scores = ((table - table.median()) / np.where(scale > 0, scale, np.nan)).fillna(0)
    for session, (_, row) in zip(table.index, z_scores.iterrows(), strict=True):
        if row.abs().max() > (_Z_LIMIT if len(table) >= _FEW else _Z_LIMIT_OF_FEW):
            yield session, str(column := row.abs().idxmax()), row[column]


def _levels(measures: xr.Dataset) -> Iterator[Reason]:
    table, in_decibels = summarize_by(measures["spectrum"], _SESSION), measures.attrs["in_decibels"]
    if "frequency" in measures.dims:
        table = _by_band(table)
    table = table.rename(columns=str)
    # Sessions whose levels differ by less than their own windows do are alike.
    is_power = in_decibels or "frequency" in measures.dims
    min_sd = _MIN_SD_DB if is_power else measures["variation"].to_numpy()
    name = "power" if measures.attrs["is_signal"] else feature_title(measures.attrs["variable"])
    unit = " dB" if in_decibels else ""
    for session, band, z_score in _standing_out(table, min_sd):
        where = "" if band == measures.attrs["variable"] else f" in {band}"
        level, typical = (f"{value:.3g}{unit}" for value in (table.at[session, band], table[band].median()))
        distance = f"{abs(z_score):.0f} robust SDs {'above' if z_score > 0 else 'below'}"
        yield session, "level", f"Their {name}{where} is {level} against a typical {typical}, {distance}."


def _units(measures: xr.Dataset) -> Iterator[Reason]:
    if not measures.attrs["is_signal"]:
        return
    live = measures["amplitude"].where(~measures["flat"])
    for session, amplitude in summarize_by(live, _SESSION).median(axis=1).dropna().items():
        if not _PLAUSIBLE_MICROVOLTS[0] <= amplitude <= _PLAUSIBLE_MICROVOLTS[1]:
            text = f"Their signal's SD is {amplitude:.3g} µV, where scalp EEG has about 2 to 50 µV."
            yield session, "amplitude", f"{text} Check the unit, and the filtering."


def _line_noise(measures: xr.Dataset) -> Iterator[Reason]:
    if "line_noise" not in measures:
        return
    table = summarize_by(measures["line_noise"], _SESSION)
    for session, _, z_score in _standing_out(table, _MIN_LINE_SD_DB):
        if z_score > 0:
            text = (
                f"Their line noise at {measures.attrs['mains']} Hz stands {table.at[session, 0]:.0f} dB high"
            )
            yield session, "line-noise", f"{text}, against a typical {table[0].median():.0f} dB."


def _channels(measures: xr.Dataset) -> Iterator[Reason]:
    flat, noisy, extreme = (
        summarize_by(measures[name], _SESSION, "mean") >= 0.5 for name in ("flat", "noisy", "extreme")
    )
    # A channel that a whole dataset lacks is no fault of one subject.
    datasets = [subject.rpartition("/")[0] for subject, _ in flat.index]
    lacking = flat.groupby(datasets).transform("all")
    flat &= ~lacking.to_numpy() | flat.all(axis=1).to_numpy()[:, np.newaxis]
    for session in flat.index:
        if len(names := flat.columns[flat.loc[session]]):
            yield session, "flat-channels", f"Flat or missing in most of their trials: {listing(names)}."
        names = noisy.columns[noisy.loc[session]]
        if extreme.loc[session].any() or len(names) >= max(2, _MAX_NOISY_SHARE * noisy.shape[1]):
            text = f"Noisy or unlike the other channels in most of their trials: {listing(names)}."
            yield session, "noisy-channels", text


def _trials(measures: xr.Dataset) -> Iterator[Reason]:
    subjects, labels = measures["subject"].to_numpy(), measures["label"].to_numpy()
    counts = pd.crosstab(subjects, labels).drop(columns="", errors="ignore")
    datasets = [subject.rpartition("/")[0] for subject in counts.index]
    is_usual = (counts > 0).groupby(datasets).transform("mean") >= 0.75
    for subject, row in (is_usual & (counts == 0)).iterrows():
        if row.any():
            yield (str(subject), ""), "missing-classes", f"They have no trial of {listing(row.index[row])}."


def find_outliers(measures: xr.Dataset) -> pd.DataFrame:
    """Name the subjects whose recordings need a look, each with the reason.

    Parameters
    ----------
    measures
        What `measure` returned.

    Returns
    -------
    pandas.DataFrame
        A row for each reason: ``subject``, ``session`` (empty if it concerns all), ``kind`` and ``reason``.
        The kinds are ``level``, ``amplitude``, ``line-noise``, ``flat-channels``, ``noisy-channels`` and
        ``missing-classes``.

    Examples
    --------
    >>> import eegx
    >>> eeg = eegx.simulate(subjects=4, trials=3, duration=4).eeg.compute()
    >>> eeg.loc["3"] *= 1000
    >>> eegx.quality.find_outliers(eegx.quality.measure(eeg)).subject.unique().tolist()
    ['3']
    """
    check_measures(measures)
    checks = (_units, _levels, _line_noise, _channels, _trials)
    rows = [(*session, kind, text) for check in checks for session, kind, text in check(measures)]
    place = {subject: index for index, subject in enumerate(pd.unique(measures["subject"].to_numpy()))}
    rows.sort(key=lambda row: place[row[0]])
    return pd.DataFrame(rows, columns=[*_SESSION, "kind", "reason"])
