"""One signal file, read as a recipe describes it."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from eegx._tables.text import is_undecoded
from eegx.bids import Recording
from eegx.cube.channels import channel_kind, positions, standard_name
from eegx.errors import EegxError, listing

from ..formats.cnt import read_cnt
from ..formats.delimited import Matrix, read_matrix
from ..formats.opening import ARRAYS, RECORDINGS, suffix_of
from ..formats.signal import Signal, recording_of
from .entries import signal_variable
from .recipe_file import Recipe

_NUMBERED = r"(?i)(eeg)?[\W_]*(ch|chan|channel|e|v|var)?[\W_]*\d+"


def _stated(file: Path, recipe: Recipe, *keys: str) -> None:
    if lacking := [f"`{key}`" for key in keys if getattr(recipe, key) is None]:
        raise EegxError(f"{file} does not state its {listing(lacking)}. Add that to the recipe.")


def _named(data: np.ndarray, names: Sequence[str], recipe: Recipe) -> Signal:
    """The recipe's unit is that of the electrodes. It says nothing of a clock or a thermometer."""
    voltages = [
        channel_kind(name) in ("eeg", "eog", "ecg", "emg") or bool(positions([standard_name(name)]))
        for name in names
    ]
    return Signal(data, recipe.sfreq or 0, names, [recipe.unit or "" if known else "" for known in voltages])


def _unnamed(file: Path, data: np.ndarray, recipe: Recipe) -> Signal:
    """A matrix whose channels the recipe lists."""
    _stated(file, recipe, "sfreq", "unit", "channels")
    names, axes = recipe.channels or [], [axis for axis in recipe.axes or () if axis != "trial"]
    data = data[np.newaxis] if data.ndim == 1 else data
    fitting = [axis for axis, size in enumerate(data.shape) if size == len(names)]
    fitting = [axis for axis in fitting if not axes or axis == axes.index("channel")]
    if data.ndim != 2 or len(fitting) != 1:
        raise EegxError(
            f"{file} holds a signal of shape {data.shape}, and the recipe lists {len(names)} channels. "
            "List every "
            'channel in order; where the shape leaves a doubt or has trials, add axes = ["trial", '
            '"channel", "time"] '
            "or the like."
        )
    return _named(data.T if fitting[0] else data, names, recipe)


def _from_text(file: Path, matrix: Matrix, recipe: Recipe) -> Signal:
    names, faults = matrix.column_names, matrix.faults
    if matrix.row_names is None and names is None:
        if faults:
            raise EegxError(f"{next(iter(faults.values()))} Correct it.")
        values = matrix.values
        # pandas numbers the columns, and often the rows, of a table that has no names.
        if (
            values.shape[1] > 2
            and np.array_equal(values[0, 1:], np.arange(values.shape[1] - 1))
            and np.isnan(values[0, 0])
        ):
            values = values[1:, 1:]
        elif values.shape[1] > 2 and np.array_equal(values[0], np.arange(values.shape[1])):
            values = values[1:]
        return _unnamed(file, values, recipe)
    _stated(file, recipe, "sfreq", "unit")
    if is_undecoded("".join(names or ())):
        raise EegxError(
            f'{file} has names in a legacy code page. Name it in the recipe, as in encoding = "cp1252".'
        )
    for column, fault in faults.items():
        # A column of words or dates has no number at all; one with a stray word is a damaged signal.
        if (
            names is None
            or np.isfinite(matrix.values[:, column]).any()
            or positions([standard_name(names[column])])
        ):
            raise EegxError(f"{fault} Correct it.")
    if names is None:
        return _named(matrix.values, matrix.row_names or [], recipe)
    kept = [column for column, name in enumerate(names) if name and column not in faults]
    signal = _named(matrix.values.T[kept], [names[column] for column in kept], recipe)
    return replace(signal, warnings=["Columns of text are left out."] * bool(faults))


def _renamed(signal: Signal, wanted: Sequence[str]) -> Signal:
    """Where a file only numbers its electrodes, as in ch1, the recipe's list names them in order."""
    rows = [row for row, name in enumerate(signal.names) if re.fullmatch(_NUMBERED, name)]
    held = {standard_name(name).lower() for name in signal.names}
    if len(rows) != len(wanted) or any(standard_name(name).lower() in held for name in wanted):
        return signal
    names = dict(zip(rows, wanted, strict=True))
    return replace(signal, names=[names.get(row, name) for row, name in enumerate(signal.names)])


def _recording(file: Path, signal: Signal, recipe: Recipe) -> Recording:
    if recipe.sfreq is not None and not math.isclose(recipe.sfreq, signal.sfreq, rel_tol=1e-4):
        raise EegxError(
            f"{file} is sampled at {signal.sfreq:g} Hz, and the recipe says {recipe.sfreq:g}. "
            "Remove `sfreq` from the recipe; --resample changes a rate."
        )
    signal = _renamed(signal, recipe.channels or ())
    # Where a file names its channels, the recipe's list says which of them are scalp EEG.
    names = {standard_name(name).lower(): standard_name(name) for name in signal.names}
    wanted = [standard_name(name).lower() for name in recipe.channels or ()]
    if unknown := [name for name in recipe.channels or () if standard_name(name).lower() not in names]:
        raise EegxError(
            f"{file} has no channel {listing(unknown)}; it has {listing(names.values(), 70)}. "
            "Correct `channels` in the recipe, or remove it."
        )
    return recording_of(file, signal, scalp=[names[name] for name in wanted] or None, unit=recipe.unit)


def _signals(
    file: Path, variable: str | None, layers: Sequence[int | None], recipe: Recipe
) -> Iterator[Signal]:
    suffix = suffix_of(file)
    if suffix in RECORDINGS:
        yield read_cnt(file, recipe.sample_bits) if suffix == ".cnt" else RECORDINGS[suffix](file)
    elif suffix in ARRAYS:
        reader, axes = ARRAYS[suffix], recipe.axes or ["channel", "time"]
        if variable is None or suffix == ".npy":
            variable = signal_variable(file, reader.variable_shapes(file), len(axes))
        data = reader.read_variable(file, variable)
        for layer in layers:
            yield _unnamed(file, data if layer is None else data.take(layer, axes.index("trial")), recipe)
    else:
        yield _from_text(file, read_matrix(file, recipe.encoding), recipe)


def read_recordings(
    file: Path, variable: str | None, layers: Sequence[int | None], recipe: Recipe
) -> Iterator[tuple[Recording, Sequence[int]]]:
    """For each layer, its recording, which has no trials yet, and its breaks."""
    for signal in _signals(file, variable, layers, recipe):
        yield _recording(file, signal, recipe), signal.breaks
