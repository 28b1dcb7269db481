"""The cubes that a caller names, by path or in memory, and their variables."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import xarray as xr

from eegx._samples.grid import is_uncut_signal
from eegx._samples.rows import as_dataset, select_features
from eegx.cube.reading import open as open_cube
from eegx.errors import EegxError

Cube = xr.Dataset | xr.DataArray | str | os.PathLike[str]


def as_list(cube: Any) -> list[Cube]:
    cubes = list(cube) if isinstance(cube, list | tuple) else [cube]
    if not cubes:
        raise EegxError("No cube was given. Give a feature cube, or a list of them.")
    return cubes


def resolve_cube(cube: Cube) -> xr.Dataset:
    return open_cube(cube) if isinstance(cube, str | os.PathLike) else as_dataset(cube)


@contextmanager
def name_file_in_errors(cube: Cube) -> Iterator[None]:
    """Put the file's name before an error about its contents."""
    try:
        yield
    except EegxError as error:
        if not isinstance(cube, str | os.PathLike) or str(cube) in str(error):
            raise
        raise EegxError(f"{cube}: {error}") from error


def variables_of(cube: xr.Dataset, features: Sequence[str] | None) -> dict[str, bool]:
    """For each variable that may be read, whether it is a signal that is not yet cut into windows."""
    return {name: is_uncut_signal(cube[name]) for name in select_features(cube, features)}
