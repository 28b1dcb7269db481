"""A cube that a caller gives in memory or by its location, and selections of it by typed lists."""

import os

import xarray as xr

from eegx._utils.lists import Items, select_labels
from eegx.cube import reading
from eegx.cube.writing import as_dataset

Source = xr.Dataset | xr.DataArray | str | os.PathLike[str]


def resolve_source(source: Source) -> xr.Dataset:
    return reading.open(source) if isinstance(source, str | os.PathLike) else as_dataset(source)


def select_along(cube: xr.Dataset, dim: str, items: Items, owner: object) -> xr.Dataset:
    """Keep the labels listed, as in "1,2,5-8". A matrix is cut along both of its dimensions."""
    labels = [str(label) for label in cube.indexes.get(dim, [])]
    wanted = set(select_labels(items, labels, dim, owner))
    places = [place for place, label in enumerate(labels) if label in wanted]
    return cube.isel(dict.fromkeys({dim, f"other_{dim}"} & set(cube.dims), places))
