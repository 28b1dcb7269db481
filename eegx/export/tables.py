"""A cube's trials or windows as a pandas table or a PyTorch dataset. Neither hands over padding."""

from collections.abc import Sequence
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr

from eegx._samples.grid import RowGrid, with_sample_dims
from eegx._utils.checks import check_known
from eegx.cube import provenance
from eegx.cube.schema import time_dims
from eegx.cube.series import check_real
from eegx.cube.timing import real_lengths
from eegx.cube.writing import as_dataset
from eegx.errors import EegxError, listing


def tabulate_rows(cube: xr.Dataset | xr.DataArray) -> tuple[pd.DataFrame, RowGrid]:
    """The coordinates of each real trial or window, and where those rows lie in the cube."""
    grid = RowGrid.from_cube(cube)
    if not grid.sizes or not len(grid):
        raise EegxError("The selection holds no trial. Check it against `eegx info`, and keep `trial` in it.")
    names = grid.coordinate_names(cube)
    names = list(dict.fromkeys([*(dim for dim in grid.sizes if dim in names), *names]))
    table = pd.DataFrame({name: grid.per_row(cube[name].variable) for name in names})
    if provenance.gather(cube if isinstance(cube, xr.Dataset) else cube.to_dataset(name="_"))["simulated"]:
        table["simulated"] = True
    return table, grid


def to_dataframe(cube: xr.Dataset | xr.DataArray) -> pd.DataFrame:
    """A row per window or trial: its coordinates, then a column per feature, such as ``de_Fp1_alpha``.

    Examples
    --------
    >>> import eegx
    >>> de = eegx.features.differential_entropy(eegx.windows(eegx.simulate().eeg, length=2))
    >>> eegx.export.to_dataframe(de)[["subject", "window", "label", "de_Fp1_alpha"]].shape
    (240, 4)
    """
    cube = with_sample_dims(as_dataset(cube))
    table, grid = tabulate_rows(cube)
    parts = [table]
    for name, array in cube.data_vars.items():
        if time_dims(array.dims):
            raise EegxError(
                f"`{name}` is a signal, which makes no table. Compute features, or use to_epochs."
            )
        columns = ["_".join(map(str, (name, *labels))) for labels in grid.column_labels(array)]
        parts.append(pd.DataFrame(grid.read(array).reshape(len(table), -1), columns=columns))
    return pd.concat(parts, axis=1)


class SampleDataset:
    """Windows or trials as a map-style dataset, which a PyTorch ``DataLoader`` accepts.

    An item is (float32 array, target). PyTorch itself is not needed. A lazy array stays lazy and each
    batch computes the trials that it touches, so for shuffled training call ``.compute()`` first if it fits.

    Parameters
    ----------
    array
        One variable: windows, features, or trials of one length.
    target
        The coordinate to predict. Text becomes an index into `classes`; numbers stay numbers.
    classes
        The classes in order. Give the same to the training and the test set. By default, those present.

    Attributes
    ----------
    samples : pandas.DataFrame
        Each item's coordinates, by which to split: keep a trial's windows together in a split.
    classes : list of str
        Empty for a numeric target.

    Examples
    --------
    >>> import eegx
    >>> dataset = eegx.export.SampleDataset(eegx.windows(eegx.simulate().eeg, length=2))
    >>> window, target = dataset[0]
    >>> len(dataset), window.shape, dataset.classes[target]
    (240, (19, 400), 'positive')
    """

    def __init__(
        self, array: xr.DataArray, *, target: str = "label", classes: Sequence[str] | None = None
    ) -> None:
        if not isinstance(array, xr.DataArray):
            raise EegxError("SampleDataset takes one variable of a cube, such as features.de.")
        check_real(array.dtype)
        array = with_sample_dims(array)
        self.samples, self._grid = tabulate_rows(array)
        check_known("target", self.samples.columns, target)
        if "time" in array.dims:
            lengths = self._grid.per_row(real_lengths(array))
            if lengths.min() != lengths.max():
                raise EegxError(
                    "The trials differ in length and cannot be batched. Cut them with eegx.windows."
                )
            array = array.isel(time=slice(lengths[0]))
        self._array = array
        values = self.samples[target]
        if pd.api.types.is_numeric_dtype(values):
            self.classes, self._targets = [], values.to_numpy(dtype=np.float32)
            unusable = values[values.isna()]
        else:
            self.classes = sorted(set(values) - {""}) if classes is None else list(classes)
            self._targets = pd.Index(self.classes).get_indexer(values)
            unusable = values[self._targets < 0]
        if len(unusable):
            raise EegxError(
                f"{len(unusable)} samples have the {target} {listing(map(repr, unusable.unique()))}, "
                "which is no target. Select them away, or add it to `classes`."
            )

    def __len__(self) -> int:
        return len(self.samples)

    def __getitem__(self, index: int) -> tuple[np.ndarray, Any]:
        return self.__getitems__([index])[0]

    def __getitems__(self, indices: Sequence[int]) -> list[tuple[np.ndarray, Any]]:
        chosen = list(indices)
        # A DataLoader's workers are forked, and Dask's thread pool does not survive a fork.
        with dask.config.set(scheduler="synchronous"):
            rows = self._grid.read_batch(self._array, chosen)
        return list(zip(rows.astype(np.float32), self._targets[chosen], strict=True))
