"""Where on the scalp the classes differ. This describes the data; no model uses it."""

from functools import reduce
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from eegx._samples.blocks import map_rows
from eegx._samples.codes import as_text, group_codes, rows_by_code
from eegx._samples.rows import Samples, with_columns
from eegx._utils.arrays import mean_of_defined
from eegx.cube.schema import strings

_MAX_MAPS = 12


class _Sums(NamedTuple):
    """Of the values less `origin`: each class's counts and sums, and the sums of all squares."""

    origin: np.ndarray
    counts: np.ndarray
    sums: np.ndarray
    squares: np.ndarray


def _class_sums(values: np.ndarray, members: np.ndarray, logged: np.ndarray) -> _Sums:
    """`values` is (sample, column) and `members` (class, sample). Columns that are `logged` are powers."""
    values, members = values.copy(), members.astype(values.dtype)
    if logged.any():
        values[:, logged] = np.log(np.where(values[:, logged] > 0, values[:, logged], np.nan))
    counts = members.sum(axis=1, keepdims=True)
    values -= (origin := np.nan_to_num(np.fmax.reduce(values, axis=0)))
    if (gaps := np.isnan(values)).any():
        counts = members @ ~gaps
        values[gaps] = 0
    return _Sums(origin, counts, (members @ values).astype(float), np.einsum("ij,ij->j", values, values))


def _pool(first: _Sums, second: _Sums) -> _Sums:
    origin = np.where(first.counts.sum(0) > 0, first.origin, second.origin)
    shift, counts, sums = second.origin.astype(float) - origin, second.counts.astype(float), second.sums
    squares = second.squares + shift * (2 * sums.sum(0) + shift * counts.sum(0))
    return _Sums(origin, first.counts + counts, first.sums + sums + shift * counts, first.squares + squares)


def _standard_differences(totals: _Sums) -> np.ndarray:
    _, counts, sums, squares = totals
    with np.errstate(divide="ignore", invalid="ignore"):
        variance = squares / counts.sum(0) - (sums.sum(0) / counts.sum(0)) ** 2
        return (sums / counts - (sums.sum(0) - sums) / (counts.sum(0) - counts)) / np.sqrt(variance)


def class_contrasts(samples: Samples, y: np.ndarray, classes: np.ndarray) -> xr.DataArray | None:
    """Each class's mean less the other classes', in SDs of the subject's values, averaged over subjects."""
    columns = samples.columns.reset_index(drop=True)
    if "channel" not in columns or "time" in columns:
        return None
    columns = columns[columns["channel"].notna()]
    is_power = pd.Series(False, index=columns.index)
    if "other_channel" in columns:
        is_power = (columns["channel"] == columns["other_channel"]) & (columns["feature"] == "covariance")
        columns = columns[is_power | columns["other_channel"].isna()].drop(columns="other_channel")
        columns = columns.assign(feature=columns["feature"].replace("covariance", "log power"))
    names = pd.Series(
        [" ".join(filter(None, map(as_text, row))) for row in columns.drop(columns="channel").to_numpy()]
    )
    shown = names.isin(names.unique()[:_MAX_MAPS]).to_numpy()
    columns, names = columns[shown], names[shown]
    if columns.empty:
        return None
    positions, logged = columns.index.to_numpy(), is_power[columns.index].to_numpy()

    subjects = group_codes(samples.coords, ["subject"])
    groups, X = rows_by_code(subjects), with_columns(samples, positions).X
    members = (y[rows] == np.arange(len(classes))[:, np.newaxis] for rows in groups)
    totals = list(map_rows(_class_sums, X, groups, members, [logged] * len(groups)))
    if not (pd.Series(y).groupby(subjects).nunique() > 1).any():
        totals = [reduce(_pool, totals)]
    effects = np.array(list(map(_standard_differences, totals)))
    effects[~np.isfinite(effects)] = np.nan
    map_codes, maps = pd.factorize(names)
    channel_codes, channels = pd.factorize(columns["channel"])
    grid = np.full((len(classes), len(maps), len(channels)), np.nan)
    grid[:, map_codes, channel_codes] = mean_of_defined(effects, 0)
    return xr.DataArray(grid, {"label": strings(classes), "map": strings(maps), "channel": strings(channels)})
