"""Columns that behave like a marker, counter or clock: `non-eeg-channel`."""

import shlex

import numpy as np
import pandas as pd
import scipy.stats

from eegx._samples.codes import as_text, group_codes, rows_by_code
from eegx._utils.arrays import ratio_or_nan
from eegx.errors import listing
from eegx.evaluation.findings.finding import Finding
from eegx.evaluation.findings.trials import Trials

_MAX_TRIALS, _MAX_WINDOWS, _MAX_VALUES = 48, 24, 1_000_000
_MIN_STEPS = 12
# A behaviour counts when this share of a column shows it, and its peers hardly do.
_BEHAVIOURS = {
    "only rises or only falls": 0.9,
    "stands still or repeats a few values": 0.6,
    "keeps one level throughout each trial": 0.98,
    "is flat apart from brief pulses": 0.6,
    "is flat or missing mainly in the trials of one class": 1,
}
_MAX_PEER_SHARE = 0.25
# How far the classes' shares of flat or missing trials must differ, and how surely.
_MIN_ABSENT_GAP, _LEVEL = 0.5, 0.001


def _end_in_time(times: np.ndarray) -> bool:
    """Whether time is the last dimension of all columns."""
    axis = pd.unique(times)
    return np.array_equal(times, np.tile(axis, len(times) // len(axis)))


def _sample_sequences(trials: Trials) -> tuple[np.ndarray, pd.DataFrame, np.ndarray]:
    """Some stretches of consecutive values as (stretch, step, column), padded with NaN, and their columns.

    Last come their trials as (stretch, step), padded with -1.
    """
    columns = trials.windows.columns.reset_index(drop=True)
    is_variance = np.zeros(len(columns), dtype=bool)
    if "other_channel" in columns:
        is_variance = columns["other_channel"].notna().to_numpy()
        columns = columns[columns["other_channel"].isna() | (columns["channel"] == columns["other_channel"])]
        columns = columns.drop(columns="other_channel")
    count = int(np.clip(_MAX_VALUES // (_MAX_WINDOWS * max(len(columns), 1)), 2, _MAX_TRIALS))
    if trials.lengths.max() > 1:
        stretches = np.split(trials.rows, trials.starts[1:])
    else:
        stretches = [trials.first[at] for at in rows_by_code(trials.sessions)]
    chosen = np.random.default_rng(0).permutation(len(stretches))[:count]
    values = np.full((len(chosen), _MAX_WINDOWS, len(columns)), np.nan)
    owners = np.full(values.shape[:2], -1)
    for stretch, owner, index in zip(values, owners, chosen, strict=True):
        rows = stretches[index][:_MAX_WINDOWS]
        stretch[: len(rows)] = trials.windows.X[np.ix_(rows, columns.index)]
        owner[: len(rows)] = trials.codes[rows]
    # Shrinkage adds a little of the other channels to a marker's variance. It is steady only as a ratio.
    values = np.log(values, out=values, where=is_variance[columns.index] & (values > 0))
    if "time" in columns and len(columns) and _end_in_time(columns["time"].to_numpy()):
        # A waveform runs along its columns, so each window is a stretch.
        n_times = columns["time"].nunique()
        values = values.reshape(-1, len(columns) // n_times, n_times).swapaxes(1, 2)
        columns = columns.iloc[::n_times].drop(columns="time")
        owners = np.broadcast_to(owners.reshape(-1, 1), values.shape[:2])
    return values, columns.reset_index(drop=True), owners


def _of_peers(values: np.ndarray, peers: np.ndarray, quantile: float) -> np.ndarray:
    """A quantile over the channels of the same feature and band, or over all columns if they are few."""
    series = pd.Series(values)
    grouped = series.groupby(peers)
    by_group = grouped.transform("quantile", quantile)
    return by_group.where(grouped.transform("size") >= 3, series.quantile(quantile)).to_numpy()


def _quantile(values: np.ndarray, share: float) -> np.ndarray:
    """Each column's quantile, without NaN."""
    ordered = np.sort(values.reshape(-1, values.shape[-1]), axis=0)
    ranks = (share * np.maximum(np.sum(~np.isnan(ordered), axis=0) - 1, 0)).astype(int)
    return ordered[ranks, np.arange(ordered.shape[1])]


def _behaviours(values: np.ndarray, peers: np.ndarray) -> np.ndarray:
    """How far each column shows each of `_BEHAVIOURS` but the last, from 0 to 1: (behaviour, column)."""
    steps = np.diff(values, axis=1, append=np.nan)
    sizes, n_steps = np.abs(steps), np.sum(~np.isnan(steps), axis=(0, 1))
    n_steps[n_steps < _MIN_STEPS] = 0
    # A counter's features hardly change, both beside their own size and beside those of the other channels.
    tolerance = np.fmin(0.03 * _of_peers(_quantile(sizes, 0.5), peers, 0.5), 0.01 * np.abs(values))
    still = ratio_or_nan(np.sum(sizes <= np.fmax(tolerance, 1e-5 * np.abs(values)), axis=(0, 1)), n_steps)
    ordered = np.sort(values.reshape(-1, values.shape[-1]), axis=0)
    n_values = np.sum(~np.isnan(ordered), axis=0)
    repeated = ratio_or_nan(np.sum(np.diff(ordered, axis=0) == 0, axis=0), n_values * (n_values > _MIN_STEPS))
    # A dead electrode is all zero or all missing, and carries nothing.
    is_alive = (np.abs(ordered) > 0).any(axis=0)
    iqr = _quantile(values, 0.75) - _quantile(values, 0.25)
    levels = ratio_or_nan(np.sum(sizes < 0.05 * iqr, axis=(0, 1)), n_steps)
    one_way = ratio_or_nan(np.abs(np.nansum(np.sign(steps), axis=(0, 1))), n_steps)
    n_rows = (~np.isnan(values)).any(axis=2).sum(axis=1)[:, np.newaxis]
    n_known = np.sum(~np.isnan(values), axis=1)
    pulses = np.mean((n_known > 0) & (n_known <= n_rows / 2), axis=0)
    return np.array([one_way, np.fmax(still, repeated) * is_alive, levels, pulses])


def _absence_tells_class(values: np.ndarray, owners: np.ndarray, classes: np.ndarray) -> np.ndarray:
    """1 for a column that is 0 or missing mainly in one class. What is filled in then acts as a marker."""
    # One value of each trial, as its windows are not independent.
    chosen, first = np.unique(owners, return_index=True)
    y = pd.factorize(classes[chosen[chosen >= 0]])[0]
    is_absent = ~(np.abs(values[np.unravel_index(first[chosen >= 0], owners.shape)]) > 0)
    sizes = np.bincount(y)[:, np.newaxis]
    counts = np.eye(len(sizes))[y].T @ is_absent
    tells = np.ptp(counts / sizes, axis=0) >= _MIN_ABSENT_GAP
    if tells.any():
        p = scipy.stats.hypergeom.sf(counts[:, tells] - 1, len(y), counts[:, tells].sum(axis=0), sizes)
        tells[tells] = p.min(axis=0) * len(sizes) < _LEVEL
    return tells.astype(float)


def find_non_eeg_channel(trials: Trials) -> Finding | None:
    values, columns, owners = _sample_sequences(trials)
    if columns.empty:
        return None
    peers = group_codes(columns, columns.columns.drop("channel", errors="ignore"))
    behaviours = [*_behaviours(values, peers), _absence_tells_class(values, owners, trials.y)]
    is_odd = np.array(
        [
            (shares >= least) & (_of_peers(shares, peers, 0.25) <= _MAX_PEER_SHARE)
            for shares, least in zip(behaviours, _BEHAVIOURS.values(), strict=True)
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
