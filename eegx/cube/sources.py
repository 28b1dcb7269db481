"""A cube that a caller gives in memory or by its location, and selections of it by typed lists."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import xarray as xr

from eegx._utils.lists import Items, select_labels
from eegx.cube import reading
from eegx.cube.writing import as_dataset
from eegx.errors import EegxError

Cube = xr.Dataset | xr.DataArray | str | os.PathLike[str]


def as_list(cube: Any) -> list[Cube]:
    cubes = list(cube) if isinstance(cube, list | tuple) else [cube]
    if not cubes:
        raise EegxError("No cube was given. Give a feature cube, or a list of them.")
    return cubes


def location_of(cube: object) -> str | None:
    """The path or URL that a caller gave, or None for a cube in memory."""
    return os.fspath(cube) if isinstance(cube, str | os.PathLike) else None


def resolve_cube(cube: Cube, default_name: str | None = "feature") -> xr.Dataset:
    return reading.open(cube) if isinstance(cube, str | os.PathLike) else as_dataset(cube, default_name)


@contextmanager
def name_file_in_errors(cube: Cube) -> Iterator[None]:
    """Put the file's name before an error about its contents."""
    try:
        yield
    except EegxError as error:
        if not isinstance(cube, str | os.PathLike) or str(cube) in str(error):
            raise
        raise EegxError(f"{cube}: {error}") from error


def select_along(cube: xr.Dataset, dim: str, items: Items, owner: object) -> xr.Dataset:
    """Keep the labels listed, as in "1,2,5-8". A matrix is cut along both of its dimensions."""
    labels = [str(label) for label in cube.indexes.get(dim, [])]
    wanted = set(select_labels(items, labels, dim, owner))
    places = [place for place, label in enumerate(labels) if label in wanted]
    return cube.isel(dict.fromkeys({dim, f"other_{dim}"} & set(cube.dims), places))
