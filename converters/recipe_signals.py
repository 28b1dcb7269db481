"""One signal file, read as a recipe describes it."""

import math
from pathlib import Path

import numpy as np

from eegx.bids import Channel
from eegx.cube.channels import channel_kind, standard_name
from eegx.errors import EegxError, listing

from . import matlab
from .recipe_file import Recipe
from .signal_files import READERS, Signal
from .units import microvolts_per

SUFFIXES = (*READERS, ".mat")


def _only_matrix(file: Path) -> str:
    shapes = matlab.variable_shapes(file)
    matrices = [name for name, shape in shapes.items() if len(shape) == 2 and min(shape) > 1]
    if len(matrices) != 1:
        raise EegxError(
            f"{file} holds {listing(shapes) or 'no variable'}. Name the signal with `variable` in the recipe."
        )
    return matrices[0]


def _read_matrix(file: Path, variable: str | None, recipe: Recipe) -> Signal:
    if recipe.sfreq is None or recipe.unit is None or recipe.channels is None:
        lacking = [f"`{key}`" for key in ("sfreq", "unit", "channels") if getattr(recipe, key) is None]
        raise EegxError(
            f"{file} does not state its rate, unit or channels. Add {listing(lacking)} to the recipe."
        )
    data = matlab.read_variable(file, variable or _only_matrix(file))
    n_channels = len(recipe.channels)
    if data.ndim != 2 or n_channels not in data.shape:
        raise EegxError(
            f"{file} holds a signal of shape {data.shape}, and the recipe lists {n_channels} channels. "
            "It must be a matrix of channels and samples, with every channel listed in order."
        )
    data = data if len(data) == n_channels else data.T
    return Signal(data, recipe.sfreq, recipe.channels, [recipe.unit] * n_channels)


def _scalp_rows(file: Path, names: list[str], recipe: Recipe) -> set[int]:
    """Where a file names its channels, the recipe's list says which of them are scalp EEG."""
    wanted = names if recipe.channels is None else [standard_name(name) for name in recipe.channels]
    if unknown := [name for name in wanted if name not in names]:
        raise EegxError(
            f"{file} has no channel {listing(unknown)}; it has {listing(names, 70)}. "
            "Correct `channels` in the recipe, or remove it."
        )
    return {row for row, name in enumerate(names) if name in wanted and channel_kind(name) == "eeg"}


def _scalp_gain(file: Path, name: str, unit: str, recipe: Recipe) -> float:
    gains = {microvolts_per(unit), microvolts_per(recipe.unit or "")} - {None}
    if len(gains) > 1:
        raise EegxError(
            f"{file} gives {name} in {unit}, and the recipe says {recipe.unit}. "
            "Remove `unit` from the recipe."
        )
    if not gains:
        raise EegxError(f'{file} states no voltage unit for {name}. Add it to the recipe, as in unit = "uV".')
    return gains.pop() or 1.0


def read_signal(file: Path, variable: str | None, recipe: Recipe) -> tuple[np.ndarray, float, list[Channel]]:
    """The values, with voltages in microvolts, the rate and the channels."""
    reader = READERS.get(file.suffix.lower())
    signal = reader(file) if reader else _read_matrix(file, variable, recipe)
    if recipe.sfreq is not None and not math.isclose(recipe.sfreq, signal.sfreq, rel_tol=1e-4):
        raise EegxError(
            f"{file} is sampled at {signal.sfreq:g} Hz, and the recipe says {recipe.sfreq:g}. "
            "Remove `sfreq` from the recipe."
        )
    names = [standard_name(name) for name in signal.names]
    scalp = _scalp_rows(file, names, recipe)
    channels, gains = [], []
    for row, (name, unit) in enumerate(zip(names, signal.units, strict=True)):
        kind, gain = channel_kind(name), microvolts_per(unit)
        # A unit such as °C or g shows that an unknown name is no electrode.
        if row in scalp and (gain or not unit or recipe.unit):
            gain = _scalp_gain(file, name, unit, recipe)
        elif kind == "eeg":
            kind = "misc"
        channels.append(Channel(name, kind, "uV" if gain else unit))
        gains.append([gain or 1.0])
    return signal.data * np.array(gains), signal.sfreq, channels
