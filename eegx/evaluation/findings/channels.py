"""Columns that behave like a marker, counter or clock: `non-eeg-channel`."""

import shlex

import numpy as np
import pandas as pd

from eegx._samples.rows import as_text, group_codes
from eegx._utils.arrays import ratio_or_nan
from eegx.errors import listing
from eegx.evaluation.findings.finding import Finding
from eegx.evaluation.findings.trials import Trials

_MAX_TRIALS, _MAX_WINDOWS, _MAX_VALUES = 48, 24, 1_000_000
_MIN_STEPS = 12
# A behaviour counts when this share of a column shows it, and its peers hardly do.
_BEHAVIOURS = {
    "stands still or repeats a few values": 0.6,
    "only rises or only falls": 0.9,
    "is flat apart from brief pulses": 0.6,
}
_MAX_PEER_SHARE = 0.4


def _sample_sequences(trials: Trials) -> tuple[np.ndarray, pd.DataFrame]:
    """Some stretches of consecutive values as (stretch, step, column), padded with NaN, and their columns."""
    columns = trials.windows.columns.reset_index(drop=True)
    if "other_channel" in columns:
        columns = columns[columns["other_channel"].isna() | (columns["channel"] == columns["other_channel"])]
        columns = columns.drop(columns="other_channel")
    count = int(np.clip(_MAX_VALUES // (_MAX_WINDOWS * max(len(columns), 1)), 2, _MAX_TRIALS))
    if trials.lengths.max() > 1:
        stretches = np.split(trials.rows, trials.starts[1:])
    else:
        stretches = [
            trials.first[at] for at in pd.Series(trials.sessions).groupby(trials.sessions).indices.values()
        ]
    chosen = np.random.default_rng(0).permutation(len(stretches))[:count]
    values = np.full((len(chosen), _MAX_WINDOWS, len(columns)), np.nan)
    for stretch, index in zip(values, chosen, strict=True):
        rows = stretches[index][:_MAX_WINDOWS]
        stretch[: len(rows)] = trials.windows.X[np.ix_(rows, columns.index)]
    if "time" in columns and columns["time"].notna().all() and "channel" in columns:
        # A waveform runs along its columns, so each window is a stretch.
        n_times = columns["time"].nunique()
        if (columns["time"].to_numpy()[:n_times] == columns["time"].unique()).all() and not len(
            columns
        ) % n_times:
            values = values.reshape(-1, len(columns) // n_times, n_times).swapaxes(1, 2)
            columns = columns.iloc[::n_times].drop(columns="time")
    return values, columns.reset_index(drop=True)


def _peer_median(shares: np.ndarray, peers: np.ndarray) -> np.ndarray:
    """The median over the other channels of the same feature and band, or over all columns."""
    grouped = pd.Series(shares).groupby(peers)
    overall = np.median(shares[~np.isnan(shares)]) if not np.isnan(shares).all() else np.nan
    return grouped.transform("median").where(grouped.transform("size") >= 3, overall).to_numpy()


def _behaviours(values: np.ndarray) -> np.ndarray:
    """How far each column shows each of `_BEHAVIOURS`, from 0 to 1: (behaviour, column)."""
    steps = np.diff(values, axis=1)
    n_steps = np.sum(~np.isnan(steps), axis=(0, 1))
    n_steps[n_steps < _MIN_STEPS] = 0
    ordered = np.sort(values.reshape(-1, values.shape[-1]), axis=0)
    n_values = np.sum(~np.isnan(ordered), axis=0)
    # The features of a steady ramp differ only by rounding.
    is_still = np.abs(steps) <= 1e-5 * np.abs(values[:, 1:])
    still = ratio_or_nan(is_still.sum(axis=(0, 1)), n_steps)
    repeated = ratio_or_nan(np.sum(np.diff(ordered, axis=0) == 0, axis=0), n_values * (n_values > _MIN_STEPS))
    # A dead electrode is all zero or all missing, and carries nothing.
    is_alive = (np.abs(ordered) > 0).any(axis=0)
    one_way = ratio_or_nan(np.abs(np.nansum(np.sign(steps) * ~is_still, axis=(0, 1))), n_steps)
    n_rows = (~np.isnan(values)).any(axis=2).sum(axis=1)[:, np.newaxis]
    n_known = np.sum(~np.isnan(values), axis=1)
    pulses = np.mean((n_known > 0) & (n_known <= n_rows / 2), axis=0)
    return np.array([np.fmax(still, repeated) * is_alive, one_way, pulses])


def find_non_eeg_channel(trials: Trials) -> Finding | None:
    values, columns = _sample_sequences(trials)
    if columns.empty:
        return None
    peers = group_codes(columns, columns.columns.drop("channel", errors="ignore"))
    is_odd = np.array(
        [
            (shares >= least) & (_peer_median(shares, peers) <= _MAX_PEER_SHARE)
            for shares, least in zip(_behaviours(values), _BEHAVIOURS.values(), strict=True)
        ]
    )
    if not is_odd.any():
        return None
    odd = columns[is_odd.any(axis=0)]
    behaviour = list(_BEHAVIOURS)[is_odd[:, odd.index[0]].argmax()]
    if "channel" in odd and (channels := [as_text(name) for name in odd["channel"].dropna().unique()]):
        kind, names = "channel", channels
        remedy = f"Leave it out with `eegx features --drop-channels {shlex.quote(','.join(channels))}`."
    else:
        kind, names = "feature", list(odd["feature"].unique())
        remedy = "Name the other features with `--feature`."
    others = f" (so do {listing(names[1:])})" if names[1:] else ""
    return Finding(
        "non-eeg-channel",
        f"The {kind} {names[0]} behaves like a marker, counter or clock rather than EEG{others}: "
        f"it {behaviour}.",
        "It can give away the class, or the time at which a trial was recorded.",
        remedy,
    )
