"""From a cube to the rows and columns that scikit-learn takes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eegx._samples import blocks, ratings
from eegx._samples.codes import as_text, qualify_subjects, trial_codes
from eegx._samples.gaps import describe_dropped, describe_gaps, find_blank_rows
from eegx._samples.grid import SAMPLE_DIMS, RowGrid, is_uncut_signal, with_sample_dims
from eegx._samples.naming import check_facts_are_coordinates, naming_notes
from eegx._samples.streaming import count_gaps, keep_if_small
from eegx._samples.targets import assign_classes, select_classes
from eegx._utils.checks import one_or_many
from eegx.cube import provenance
from eegx.cube.combining import single_labels
from eegx.cube.writing import as_dataset
from eegx.errors import EegxError, counted, listing, unknown_name, warn

# The features that `--model auto` is built for.
AUTO_FEATURES = ("covariance", "de")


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
        The cube's provenance, the ``target``, the ``rating_rule`` by which a rating became classes, and
        ``notes`` on what was dropped.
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
    X: Any = samples.X
    X = X.take(positions, axis=1) if isinstance(X, np.ndarray) else X.select_columns(positions)
    return replace(samples, X=X, columns=samples.columns.iloc[positions])


def with_features(samples: Samples, names: Sequence[str]) -> Samples:
    return with_columns(samples, np.flatnonzero(samples.columns["feature"].isin(names)))


def add_note(samples: Samples, note: str) -> Samples:
    """Warn, and keep the sentence for the report."""
    warn(note)
    return replace(samples, attrs=samples.attrs | {"notes": [*samples.attrs.get("notes", []), note]})


def variables_of(cube: xr.Dataset, features: Sequence[str] | None) -> dict[str, bool]:
    """For each variable that may be read, whether it is a signal that is not yet cut into windows."""
    return {name: is_uncut_signal(cube[name]) for name in select_features(cube, features)}


def select_features(cube: xr.Dataset, features: Sequence[str] | None) -> list[str]:
    """The variables that these names mean; all of them for none. `auto` is `AUTO_FEATURES`."""
    known = [str(name) for name in cube.data_vars]
    selected: list[str] = []
    for name in map(str, [] if features is None else one_or_many(features)):
        if name in known or name.replace("-", "_") in known:
            selected.append(name if name in known else name.replace("-", "_"))
        elif name != "auto":
            raise unknown_name("feature", name, known)
        elif lacking := [feature for feature in AUTO_FEATURES if feature not in known]:
            raise EegxError(
                f"{unknown_name('feature', lacking[0], known)} The feature `auto` means "
                f"{' and '.join(AUTO_FEATURES)}: compute them with `eegx features --feature auto`."
            )
        else:
            selected.extend(AUTO_FEATURES)
    return list(dict.fromkeys(selected)) or known


def _coordinate_table(cube: xr.Dataset, grid: RowGrid) -> pd.DataFrame:
    table: dict[str, Any] = {}
    names = {*grid.sizes, *grid.coordinate_names(cube)} - {"n_samples"}
    for name in filter(names.__contains__, dict.fromkeys([*SAMPLE_DIMS, *map(str, cube.coords)])):
        variable = cube[name].variable
        values = variable.to_numpy().ravel()
        if values.dtype.kind in "OUT" or name in ("subject", "session"):
            codes, labels = pd.factorize(np.array([as_text(value) for value in values], dtype=object))
            codes = grid.per_row(xr.Variable(variable.dims, codes.reshape(variable.shape)))
            table[name] = pd.Categorical.from_codes(codes, labels).remove_unused_categories()
        else:
            table[name] = grid.per_row(variable)
    coords = pd.DataFrame(table)
    if "session" not in coords:
        coords.insert(coords.columns.get_loc("subject") + 1, "session", "1")
    return qualify_subjects(coords) if "dataset" in coords and coords["dataset"].nunique() > 1 else coords


def read_coordinates(cube: xr.Dataset) -> pd.DataFrame:
    """The coordinates of every real window or trial, whatever its class and values."""
    cube = with_sample_dims(cube)
    return _coordinate_table(cube, RowGrid.from_cube(cube))


def _read_matrix(cube: xr.Dataset, grid: RowGrid, *, stream: bool, hold: bool) -> tuple[Any, pd.DataFrame]:
    tables = []
    for name, array in cube.items():
        cells = [(str(name), *labels) for labels in grid.column_labels(array)]
        if array.dtype.kind not in "fiub" or not cells:
            raise EegxError(
                f"`{name}` holds no numbers, so it cannot be a feature. Name the features to use."
            )
        names = ["/".join(map(as_text, cell)) for cell in cells]
        tables.append(
            pd.DataFrame(cells, columns=["feature", *map(str, grid.column_dims(array))], index=names)
        )
    columns = pd.concat(tables)
    if columns.index.has_duplicates:
        twice = columns.index[columns.index.duplicated()][0]
        raise EegxError(f"The cube has two columns called {twice}. Give each channel and band its own name.")
    first, *others = cube.values()
    if stream and not others and first.chunks is not None and "time" in first.dims:
        return keep_if_small(grid.stream(first)), columns
    dtype = np.result_type(np.float32, *(array.dtype for array in cube.values()))
    if hold and blocks.should_hold(len(grid) * len(columns) * dtype.itemsize):
        return grid.hold(list(cube.values()), dtype), columns
    X = np.empty((len(grid), len(columns)), dtype=dtype)
    parts = np.split(X, np.cumsum([len(table) for table in tables[:-1]], dtype=int), axis=1)
    for array, part in zip(cube.values(), parts, strict=True):
        grid.read(array, out=part)
    return X, columns


def _rejection_notes(
    cube: xr.Dataset, grid: RowGrid, target: str | None, threshold: Any, classes: Any
) -> list[str]:
    if "rejected" not in cube.coords or not set(cube["rejected"].dims) <= set(grid.sizes):
        return []
    rejected = cube["rejected"].variable.compute() == 1
    if not rejected.any():
        return []
    whole = RowGrid(grid.sizes, grid.mask | rejected.set_dims(grid.sizes).to_numpy())
    coords = _coordinate_table(cube, whole)
    y = assign_classes(coords, target, threshold).y
    kept = select_classes(coords, y, target, classes)
    is_rejected = ~grid.mask[whole.mask][kept]
    return (
        [describe_dropped(y[kept], is_rejected, "window", "that were rejected")] if is_rejected.any() else []
    )


def _feature_cube(cube: xr.Dataset | xr.DataArray, features: Sequence[str] | None) -> xr.Dataset:
    cube = as_dataset(cube, "feature")
    cube = cube[select_features(cube, features)]
    if not cube.data_vars or is_uncut_signal(cube):
        raise EegxError(
            "The cube holds no features. Compute them with `eegx features`, "
            "or cut its signal with eegx.windows."
        )
    cube = with_sample_dims(provenance.mark_gaps(cube))
    if lacking := [name for name in ("subject", "trial") if name not in cube.dims]:
        raise EegxError(
            f"The cube has no `{lacking[0]}`, which evaluation needs as a dimension. Keep it when you select."
        )
    return cube


def _provenance_of(cube: xr.Dataset) -> dict[str, Any]:
    """The cube's provenance and each feature's steps. A gap in them becomes a last step, `unknown`."""
    attrs = provenance.gather(cube)
    steps, unknown = {}, []
    for name, array in cube.items():
        steps[str(name)] = provenance.history(array.attrs) or list(attrs["history"])
        if provenance.GAP in array.attrs:
            unknown.append({"operation": "unknown", "reason": f"in `{name}`, {array.attrs[provenance.GAP]}"})
            steps[str(name)].append(unknown[-1])
    attrs |= {"history": attrs["history"] + unknown, "steps": steps, "steps_by_cube": [steps]}
    return attrs | {"selected": single_labels(cube)}


def to_samples(
    cube: xr.Dataset | xr.DataArray,
    target: str | None = "label",
    *,
    classes: Sequence[str] | None = None,
    threshold: float | str | None = None,
    features: Sequence[str] | None = None,
) -> Samples:
    """Flatten a cube to one row per real window, or per trial where it has no windows.

    Rejected windows, and rows that hold no value, as after ``where``, are dropped and counted in the notes.

    Parameters
    ----------
    cube
        A feature cube, one of its variables, or a signal cut by `eegx.windows`.
    target
        The coordinate to predict. Trials in which it is empty are dropped. With None, all are kept,
        and so are blank rows.
        ``"quadrant"`` splits both ``valence`` and ``arousal`` at the threshold, into the classes ``HVHA``,
        ``HVLA``, ``LVHA`` and ``LVLA`` (high or low valence, high or low arousal).
    classes
        Keep only these classes.
    threshold
        Turn a rating into ``high``, above the threshold, and ``low``. Give a number, ``"median"`` for the
        median of each dataset's trials, or ``"subject-median"`` for that of each subject's. A trial counts
        once, whatever its length. A rating equal to the threshold is ``low``, unless it is both the median
        and the highest rating. A subject who gave only one rating has no median split, and is dropped.
    features
        The variables to use; by default all. ``"auto"`` means ``covariance`` and ``de``.

    Examples
    --------
    >>> import eegx
    >>> cube = eegx.simulate(subjects=2, trials=3, duration=[4, 6, 5])
    >>> de = eegx.features.differential_entropy(eegx.windows(cube.eeg, 2))
    >>> samples = eegx.evaluation.to_samples(de, classes=["positive", "negative"])
    >>> samples.X.shape, samples.columns.index[2]
    ((8, 95), 'de/Fp1/alpha')
    """
    check_facts_are_coordinates(cube := as_dataset(cube, "feature"), target, features)
    classes = list(classes) if isinstance(classes, Iterator) else classes
    return read_samples(cube, target, classes=classes, threshold=threshold, features=features)


def read_samples(
    cube: xr.Dataset | xr.DataArray,
    target: str | None = "label",
    *,
    classes: Sequence[str] | None = None,
    threshold: float | str | None = None,
    features: Sequence[str] | None = None,
    stream: bool = False,
    hold: bool = False,
) -> Samples:
    """`to_samples`, where a large `X` need not be in memory.

    With `stream`, a lazy signal stays in its cube, as `LazyRows`. With `hold`, `X` is `BlockRows`.
    """
    cube, threshold = _feature_cube(cube, features), ratings.parse_threshold(threshold)
    grid = RowGrid.from_cube(cube)
    if not len(grid):
        raise EegxError(
            "The cube holds no real window. Select trials that are present, or reject fewer windows."
        )
    coords = _coordinate_table(cube, grid)
    notes = naming_notes(cube, coords) + _rejection_notes(cube, grid, target, threshold, classes)
    rated = assign_classes(coords, target, threshold)
    kept = select_classes(coords, rated.y, target, classes)
    # Blank trials must not move a median, so for one all rows are read before the classes are settled.
    is_read = kept | isinstance(threshold, str)
    X, columns = _read_matrix(cube, grid.keep(is_read), stream=stream, hold=hold)
    is_blank, n_gaps = np.zeros_like(is_read), count_gaps(X)[0]
    if target is not None and n_gaps.any():
        is_blank[is_read] = find_blank_rows(X, columns, n_gaps)
    if is_blank.any():
        noun = "window" if "window" in coords else "trial"
        notes.append(
            describe_dropped(rated.y[is_read], is_blank[is_read], noun, "that are blank or undefined")
        )
        if isinstance(threshold, str):
            names = coords.columns.intersection([target, *ratings.QUADRANT_RATINGS])
            blanked = {str(name): coords[name].mask(is_blank) for name in names}
            rated = assign_classes(coords.assign(**blanked), target, threshold)
            kept = select_classes(coords, rated.y, target, classes)
    notes += rated.notes
    if classes is None and (unlabelled := np.unique(trial_codes(coords)[~kept & ~is_blank])).size:
        notes.append(f"Dropped {counted(unlabelled.size, 'trial')} with no `{target}`.")
    kept &= ~is_blank
    attrs = _provenance_of(cube) | {"target": target, "threshold": threshold, "rating_rule": rated.rule}
    X, coords = X if kept[is_read].all() else X[kept[is_read]], coords[kept].reset_index(drop=True)
    if (n_gaps := n_gaps[kept[is_read]]).any():
        if isinstance(X, np.ndarray):
            X[np.isinf(X)] = np.nan
        notes.append(describe_gaps(X, coords, columns, n_gaps))
    for note in notes:
        warn(note)
    return Samples(X, rated.y[kept], coords, columns, attrs | {"notes": notes})
