"""Where on the scalp the classes differ. This describes the data; no model uses it."""

from collections.abc import Sequence
from functools import partial, reduce
from operator import add

import numpy as np
import pandas as pd
import xarray as xr

from eegx._samples.blocks import map_rows
from eegx._samples.codes import as_text, group_codes, rows_by_code
from eegx._samples.moments import ColumnMoments
from eegx._samples.rows import Samples, with_columns
from eegx._utils.arrays import mean_of_defined, ratio_or_nan
from eegx.cube.schema import strings

_MAX_MAPS = 12


def _class_moments(
    values: np.ndarray, y: np.ndarray, n_classes: int, logged: np.ndarray
) -> list[ColumnMoments]:
    """`values` is (sample, column). Columns that are `logged` are powers."""
    if logged.any():
        values = values.copy()
        values[:, logged] = np.log(np.where(values[:, logged] > 0, values[:, logged], np.nan))
    return [ColumnMoments.of(values[y == code]) for code in range(n_classes)]


def _standard_differences(by_class: Sequence[ColumnMoments]) -> np.ndarray:
    whole, counts = reduce(add, by_class), np.array([moments.count for moments in by_class])
    from_whole = np.where(counts > 0, [moments.mean for moments in by_class] - whole.mean, np.nan)
    sd = np.sqrt(ratio_or_nan(whole.squares, whole.count))
    return ratio_or_nan(from_whole * whole.count, (whole.count - counts) * sd)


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
    summarize = partial(_class_moments, n_classes=len(classes), logged=logged)
    moments = list(map_rows(summarize, X, groups, (y[rows] for rows in groups)))
    if not (pd.Series(y).groupby(subjects).nunique() > 1).any():
        moments = [[reduce(add, of_class) for of_class in zip(*moments, strict=True)]]
    effects = np.array(list(map(_standard_differences, moments)))
    map_codes, maps = pd.factorize(names)
    channel_codes, channels = pd.factorize(columns["channel"])
    grid = np.full((len(classes), len(maps), len(channels)), np.nan)
    grid[:, map_codes, channel_codes] = mean_of_defined(effects, 0)
    return xr.DataArray(grid, {"label": strings(classes), "map": strings(maps), "channel": strings(channels)})
