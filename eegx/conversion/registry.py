"""Finding converters through their entry points."""

import os
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from eegx._utils.paths import local_path
from eegx.bids.sources import Converter
from eegx.errors import EegxError, missing_path, unknown_name

_GROUP, _RECIPE = "eegx.converters", "recipe"
# Known without metadata, which in an editable install stays as old as the last `pip install`.
_BUILT_IN = (
    *("bids", "deap", "dreamer", "faced", "gameemo", "mped", "rcls", _RECIPE),
    *("seed", "seed-iv", "seed-v", "seed-vii"),
)


@cache
def _entry_points() -> dict[str, EntryPoint]:
    built_in = [
        EntryPoint(name, f"eegx_converters.{name.replace('-', '_')}:converter", _GROUP) for name in _BUILT_IN
    ]
    return {entry.name: entry for entry in [*built_in, *entry_points(group=_GROUP)]}


def dataset_names() -> list[str]:
    return sorted(_entry_points().keys() - {_RECIPE})


def recipe_converter() -> Converter:
    return _entry_points()[_RECIPE].load()


def named_converter(name: str) -> Converter:
    spelled = str(name).lower().replace("_", "-")
    for known in dataset_names():
        if known.lower().replace("_", "-") == spelled:
            return _entry_points()[known].load()
    raise unknown_name("dataset", name, dataset_names())


def converter_for(dataset: str | os.PathLike[str]) -> Converter:
    """The converter of a dataset's name, or of a recipe's path."""
    path = local_path(dataset, "dataset")
    try:
        return named_converter(os.fspath(dataset))
    except EegxError as error:
        if path.is_file():
            return recipe_converter()
        if path.suffix.lower() == ".toml":
            raise missing_path(path, "Give the path of a recipe file.") from None
        raise EegxError(f"{error} For your own files, give the path of a recipe (.toml).") from None


def datasets(name: str | None = None) -> dict[str, Any]:
    """The datasets that eegx can convert, as ``eegx datasets`` lists them.

    Parameters
    ----------
    name
        Describe only this dataset.

    Returns
    -------
    dict
        With a name: its `title`, its `forms`, and facts such as `summary`, `license`, `access` and
        `citation`. Without: such a description for each name.
    """
    if name is None:
        return {known: datasets(known) for known in dataset_names()}
    converter = named_converter(name)
    return {"title": converter.title, **converter.facts, "forms": dict(converter.forms)}
