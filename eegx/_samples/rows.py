"""From a cube to the rows and columns that scikit-learn takes."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from dask import local, threaded
from dask.base import get_scheduler

from eegx.cube import provenance
from eegx.cube.schema import TRIAL_DIMS, with_trial_dims
from eegx.errors import EegxError, counted, listing, unknown_name, warn

SAMPLE_DIMS = ("dataset", *TRIAL_DIMS, "window")


@dataclass(frozen=True, eq=False, repr=False)
class Samples:
    """A cube's real windows as a matrix, with a name for every row and column.

    Attributes
    ----------
    X : numpy.ndarray
        (sample, column). A value that is missing or infinite in the cube is NaN.
    y : numpy.ndarray
        Each sample's class, as text.
    coords : pandas.DataFrame
        One row per sample: ``subject``, ``session``, ``trial``, ``window`` and the cube's other
        coordinates. With several datasets, a subject is called ``dataset/subject``.
    columns : pandas.DataFrame
        One row per column of `X`, indexed by names such as ``de/Fp1/alpha``: ``feature``, then one
        column per dimension, such as ``channel`` and ``band``.
    attrs : dict
        The cube's provenance, the ``target``, and ``notes`` on what was dropped.
    """

    X: np.ndarray
    y: np.ndarray
    coords: pd.DataFrame
    columns: pd.DataFrame
    attrs: dict[str, Any] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.X)

    def __repr__(self) -> str:
        return f"<Samples: {len(self):,} × {len(self.columns):,}; {listing(np.unique(self.y))}>"

    def take(self, rows: np.ndarray) -> "Samples":
        """The samples at these positions, or where this mask is true."""
        coords = self.coords.iloc[rows].reset_index(drop=True)
        return replace(self, X=self.X[rows], y=self.y[rows], coords=coords)


def with_columns(samples: Samples, positions: np.ndarray) -> Samples:
    if np.array_equal(positions, np.arange(len(samples.columns))):
        return samples
    return replace(samples, X=samples.X.take(positions, axis=1), columns=samples.columns.iloc[positions])


def add_note(samples: Samples, note: str) -> Samples:
    """Warn, and keep the sentence for the report."""
    warn(note)
    return replace(samples, attrs=samples.attrs | {"notes": [*samples.attrs.get("notes", []), note]})


def group_codes(coords: pd.DataFrame, names: Iterable[str]) -> np.ndarray:
    """Number the combinations of these coordinates in order of appearance."""
    codes = np.zeros(len(coords), dtype=np.intp)
    for name in names:
        if name in coords:
            values, distinct = pd.factorize(coords[name], use_na_sentinel=False)
            codes = pd.factorize(codes * len(distinct) + values)[0]
    return codes


def trial_codes(coords: pd.DataFrame) -> np.ndarray:
    return group_codes(coords, ("dataset", *TRIAL_DIMS))


def class_codes(y: np.ndarray, classes: np.ndarray) -> np.ndarray:
    return pd.Index(classes).get_indexer(y)


def first_rows(codes: np.ndarray) -> np.ndarray:
    return np.unique(codes, return_index=True)[1]


def as_text(value: Any) -> str:
    """A coordinate's value as a name: 3.0 is "3", and a missing value is empty."""
    if pd.isna(value):
        return ""
    return f"{value:.12g}" if isinstance(value, float | np.floating) else str(value)


def qualify_subjects(coords: pd.DataFrame) -> pd.DataFrame:
    """Subject 1 of one dataset is not subject 1 of another."""
    codes = group_codes(coords, ("dataset", "subject"))
    people = coords.iloc[first_rows(codes)]
    names = [f"{dataset}/{subject}" for dataset, subject in people[["dataset", "subject"]].to_numpy()]
    return coords.assign(subject=pd.Categorical.from_codes(codes, pd.Index(names)))


def as_dataset(cube: xr.Dataset | xr.DataArray) -> xr.Dataset:
    if isinstance(cube, xr.DataArray):
        return cube.to_dataset(name=cube.name or "feature")
    if not isinstance(cube, xr.Dataset):
        raise EegxError(f"Expected a feature cube and got a {type(cube).__name__}. Open one with eegx.open.")
    return cube


def _real(cube: xr.Dataset, sizes: dict[str, int]) -> np.ndarray:
    real = np.ones(tuple(sizes.values()), dtype=bool)
    for name in ("valid", "n_samples"):
        if name in cube.coords:
            # An outer join fills these with NaN, which must count as absent.
            present = cube[name].variable.compute().astype(float) > 0
            present = present.all([dim for dim in present.dims if dim not in sizes])
            real &= present.set_dims(sizes).to_numpy()
    return real


def _coordinate_table(cube: xr.Dataset, sizes: dict[str, int], real: np.ndarray) -> pd.DataFrame:
    table: dict[str, Any] = {}
    for name in dict.fromkeys([*SAMPLE_DIMS, *map(str, cube.coords)]):
        if name not in cube.variables and name not in sizes:
            continue
        variable = cube[name].variable
        if name in ("valid", "n_samples") or not set(variable.dims) <= set(sizes):
            continue
        values = variable.to_numpy().ravel()
        cells = xr.Variable(variable.dims, np.arange(values.size).reshape(variable.shape))
        cell = cells.set_dims(sizes).to_numpy()[real]
        if values.dtype.kind in "OUT" or name in ("subject", "session"):
            codes, names = pd.factorize(np.array([as_text(value) for value in values], dtype=object))
            table[name] = pd.Categorical.from_codes(codes[cell], names).remove_unused_categories()
        else:
            table[name] = values[cell]
    coords = pd.DataFrame(table)
    if "session" not in coords:
        coords.insert(coords.columns.get_loc("subject") + 1, "session", "1")
    return qualify_subjects(coords) if "dataset" in coords and coords["dataset"].nunique() > 1 else coords


def _target(coords: pd.DataFrame, target: str, threshold: float | None) -> np.ndarray:
    if target not in coords:
        raise unknown_name("target", target, coords.columns)
    codes, values = pd.factorize(coords[target], use_na_sentinel=False)
    names = [as_text(value) for value in values]
    if threshold is not None:
        try:
            names = [name and ("high" if float(name) > threshold else "low") for name in names]
        except ValueError:
            raise EegxError(
                f"A threshold needs a rating, and `{target}` holds {listing(names, 4)}. "
                "Name the rating as the target, such as valence."
            ) from None
    elif values.dtype.kind == "f" and (np.nan_to_num(np.asarray(values)) % 1).any():
        raise EegxError(f"`{target}` is a rating, not a class. Give a threshold that parts high from low.")
    return np.array(names, dtype=str)[codes]


def _column_table(name: str, array: xr.DataArray, dims: list[str]) -> pd.DataFrame:
    cells = list(itertools.product([name], *(array[dim].to_numpy().tolist() for dim in dims)))
    names = ["/".join(map(as_text, cell)) for cell in cells]
    return pd.DataFrame(cells, columns=["feature", *dims], index=names)


@dataclass(frozen=True)
class _RowWriter:
    """A target for `dask.array.store` that keeps the real rows of each block, so padding is never held."""

    rows: np.ndarray
    out: np.ndarray

    def __setitem__(self, region: tuple[slice, ...], block: np.ndarray) -> None:
        rows = self.rows[region[: self.rows.ndim]]
        self.out[rows[rows >= 0]] = block[rows >= 0].reshape(-1, self.out.shape[1])


def _copy_rows(data: Any, writer: _RowWriter) -> None:
    # A cluster's workers cannot write to this process's memory.
    if isinstance(data, da.Array) and get_scheduler(collections=[data]) in (threaded.get, local.get_sync):
        whole_rows = data.rechunk(dict.fromkeys(range(writer.rows.ndim, data.ndim), -1))
        da.store(whole_rows, writer, lock=False)  # type: ignore[arg-type]
    else:
        writer[()] = np.asarray(data)


def _matrix(cube: xr.Dataset, sizes: dict[str, int], real: np.ndarray) -> tuple[np.ndarray, pd.DataFrame]:
    dims = {name: [str(dim) for dim in array.dims if dim not in sizes] for name, array in cube.items()}
    tables = [_column_table(str(name), array, dims[name]) for name, array in cube.items()]
    columns = pd.concat(tables)
    if columns.index.has_duplicates:
        twice = columns.index[columns.index.duplicated()][0]
        raise EegxError(f"The cube has two columns called {twice}. Give each channel and band its own name.")
    for (name, array), table in zip(cube.items(), tables, strict=True):
        if array.dtype.kind not in "fiub" or table.empty:
            raise EegxError(
                f"`{name}` holds no numbers, so it cannot be a feature. Name the features to use."
            )
    dtype = np.result_type(np.float32, *(array.dtype for array in cube.values()))
    X = np.empty((real.sum(), len(columns)), dtype=dtype)
    rows = np.where(real, np.cumsum(real).reshape(real.shape) - 1, -1)
    parts = np.split(X, np.cumsum([len(table) for table in tables[:-1]], dtype=int), axis=1)
    for (name, array), part in zip(cube.items(), parts, strict=True):
        spread = array.variable.set_dims(sizes | {dim: array.sizes[dim] for dim in dims[name]})
        _copy_rows(spread.data, _RowWriter(rows, part))
    return X, columns


def _with_gaps_counted(samples: Samples) -> Samples:
    gaps = ~np.isfinite(samples.X)
    if not gaps.any():
        return samples
    samples.X[gaps] = np.nan
    hit = samples.columns[gaps.any(axis=0)]
    if "other_channel" in hit and (hit["channel"] == hit["other_channel"]).any():
        hit = hit[hit["other_channel"].isna() | (hit["channel"] == hit["other_channel"])]
    channels = hit["channel"].dropna().unique() if "channel" in hit else []
    rows = gaps.any(axis=1)
    return add_note(
        samples,
        f"{gaps.sum():,} of {gaps.size:,} feature values are missing or infinite, in "
        f"{counted(int(rows.sum()), 'sample')} ({listing(hit['feature'].unique())}; "
        + (f"channel {listing(channels)}; " if len(channels) else "")
        + f"subject {listing(samples.coords['subject'][rows].unique())}). Look for flat or absent channels. "
        "Evaluation fills such values from the training side.",
    )


def _chosen_variables(cube: xr.Dataset, features: Sequence[str] | None) -> xr.Dataset:
    known = [str(name) for name in cube.data_vars]
    names = [features] if isinstance(features, str) else list(features or known)
    for name in names:
        if name.replace("-", "_") not in known and name not in known:
            raise unknown_name("feature", name, known)
    cube = cube[[name if name in known else name.replace("-", "_") for name in names]]
    if not names or ("time" in cube.dims and "window" not in cube.coords):
        raise EegxError(
            "The cube holds no features. Compute them with `eegx features`, "
            "or cut its signal with eegx.windows."
        )
    return with_trial_dims(cube)


def to_samples(
    cube: xr.Dataset | xr.DataArray,
    target: str | None = "label",
    *,
    classes: Sequence[str] | None = None,
    threshold: float | None = None,
    features: Sequence[str] | None = None,
) -> Samples:
    """Flatten a cube to one row per real window, or per trial where it has no windows.

    Parameters
    ----------
    cube
        A feature cube, one of its variables, or a signal cut by `eegx.windows`.
    target
        The coordinate to predict. Trials in which it is empty are dropped. With None, all are kept.
    classes
        Keep only these classes.
    threshold
        Turn a rating into ``high``, above the threshold, and ``low``.
    features
        The variables to use; by default all.

    Examples
    --------
    >>> import eegx
    >>> cube = eegx.simulate(subjects=2, trials=3, duration=[4, 6, 5])
    >>> de = eegx.features.differential_entropy(eegx.windows(cube.eeg, 2))
    >>> samples = eegx.evaluation.to_samples(de, classes=["positive", "negative"])
    >>> samples.X.shape, samples.columns.index[2]
    ((8, 95), 'de/Fp1/alpha')
    """
    cube = _chosen_variables(as_dataset(cube), features)
    if lacking := [
        name for name in ("subject", "trial") if name not in cube.coords and name not in cube.dims
    ]:
        raise EegxError(f"The cube has no `{lacking[0]}`, which evaluation needs. Keep it when you select.")
    sizes = {dim: cube.sizes[dim] for dim in SAMPLE_DIMS if dim in cube.dims}
    real = _real(cube, sizes)
    if not real.any():
        raise EegxError("The cube holds no real window. Select trials that are present.")
    coords = _coordinate_table(cube, sizes, real)
    y, keep, unlabelled = np.full(len(coords), ""), np.ones(len(coords), dtype=bool), 0
    if target is not None:
        y = _target(coords, target, threshold)
        keep = y != ""
        if not keep.any():
            others = [name for name in coords if name not in (*SAMPLE_DIMS, target)]
            raise EegxError(f"No trial has a `{target}`. Choose another target, of: {listing(others)}.")
        if classes is None:
            unlabelled = len(np.unique(trial_codes(coords)[~keep]))
        else:
            classes = [classes] if isinstance(classes, str) else [as_text(name) for name in classes]
            present = np.unique(y[keep]).tolist()
            if unknown := [name for name in classes if name not in present]:
                raise unknown_name("class", unknown[0], present)
            keep = np.isin(y, classes)
    real[real] = keep
    X, columns = _matrix(cube, sizes, real)
    attrs: dict[str, Any] = provenance.gather(cube) | {
        "target": target,
        "threshold": threshold,
        "notes": [],
    }
    attrs["steps"] = {
        str(name): provenance.history(array.attrs) or attrs["history"]
        for name, array in cube.data_vars.items()
    }
    attrs["steps_by_cube"] = [attrs["steps"]]
    samples = Samples(X, y[keep], coords[keep].reset_index(drop=True), columns, attrs)
    if unlabelled:
        samples = add_note(samples, f"Dropped {counted(unlabelled, 'trial')} with no `{target}`.")
    return _with_gaps_counted(samples)
