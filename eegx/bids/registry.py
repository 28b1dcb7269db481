"""Finding converters through their entry points."""

from importlib.metadata import EntryPoint, entry_points
from pathlib import Path

from eegx.bids.sources import Converter
from eegx.errors import EegxError, missing_path, unknown_name

_RECIPE = "recipe"


def _entry_points() -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group="eegx.converters")}


def dataset_names() -> list[str]:
    return sorted(_entry_points().keys() - {_RECIPE})


def named_converter(name: str) -> Converter:
    if name.lower() not in dataset_names():
        raise unknown_name("dataset", name, dataset_names())
    return _entry_points()[name.lower()].load()


def converter_for(dataset: str) -> Converter:
    """The converter of a dataset's name, or of a recipe's path."""
    path = Path(dataset).expanduser()
    if dataset.lower() not in dataset_names():
        if path.is_file():
            return _entry_points()[_RECIPE].load()
        if path.suffix.lower() == ".toml":
            raise missing_path(path, "Give the path of a recipe file.")
    try:
        return named_converter(dataset)
    except EegxError as error:
        raise EegxError(f"{error} For your own files, give the path of a recipe (.toml).") from None
