"""One signal file, read as a recipe describes it."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from eegx import EegxError
from eegx.bids import Recording
from eegx.bids.helpers import (
    channel_kind,
    is_site,
    listing,
    numbered_rows,
    read_stretch,
    standard_name,
    suggestion,
)

from ..formats.clocks import settle_timing
from ..formats.edf import with_biosemi_pauses
from ..formats.markers import code_events, join_intervals, read_rows
from ..formats.opening import ARRAYS, TEXTS, read_recording, suffix_of
from ..formats.signal import Signal, channel_names, recording_of
from ..formats.text_signals import TextOptions, read_text
from ..formats.xdf import read_xdf
from .recipe_file import Recipe

_NOISY = "Some trigger channels change too often to hold codes, and give no events."


@dataclass(frozen=True)
class Source:
    """A signal with all of its events, and its recording, which has no trials yet."""

    signal: Signal
    recording: Recording


def signal_variable(file: Path, shapes: dict[str, tuple[int, ...]], n_axes: int) -> str:
    """The one variable that can be a signal."""
    matrices = [name for name, shape in shapes.items() if len(shape) == n_axes and min(shape) > 1]
    if len(shapes) != 1 and len(matrices) != 1:
        raise EegxError(
            f"{file} holds {listing(shapes) or 'no variable'}. Name the signal with `variable` in the recipe."
        )
    return matrices[0] if matrices else next(iter(shapes))


def _require(file: Path, **values: object) -> None:
    if lacking := [f"`{key}`" for key, value in values.items() if not value]:
        raise EegxError(f"{file} does not state its {listing(lacking)}. Add that to the recipe.")


def _name_matrix(file: Path, data: np.ndarray, sfreq: float | None, recipe: Recipe) -> Signal:
    """A matrix whose channels the recipe lists."""
    _require(file, sfreq=sfreq, unit=recipe.unit, channels=recipe.channels)
    names, axes = recipe.channels or [], [axis for axis in recipe.axes or () if axis != "trial"]
    data = data[np.newaxis] if data.ndim == 1 else data
    fitting = [axis for axis, size in enumerate(data.shape) if size == len(names)]
    fitting = [axis for axis in fitting if not axes or axis == axes.index("channel")]
    if data.ndim != 2 or len(fitting) != 1:
        raise EegxError(
            f"{file} holds a signal of shape {data.shape}, and the recipe lists {len(names)} channels. "
            "List every channel in order; where the shape leaves a doubt or has trials, "
            'add axes = ["trial", "channel", "time"] or the like.'
        )
    return Signal(data.T if fitting[0] else data, sfreq or 0, names, [""] * len(names))


def _find_row(signal: Signal, name: str) -> int | None:
    """By the file's own name, or else by the standard one, in any letter case."""
    for names, wanted in ((signal.names, name), (channel_names(signal), standard_name(name))):
        lower_case = [" ".join(other.lower().split()) for other in names]
        if (key := " ".join(wanted.lower().split())) in lower_case:
            return lower_case.index(key)
    return None


def _find_rows(file: Path, signal: Signal, names: Sequence[str], key: str) -> list[int]:
    rows = [_find_row(signal, name) for name in names]
    if unknown := [name for name, row in zip(names, rows, strict=True) if row is None]:
        present, n_numbered = channel_names(signal), len(numbered_rows(signal.names))
        counts = (
            f" To name its {n_numbered} numbered electrodes, list {n_numbered} names."
            if n_numbered and key == "channels"
            else ""
        )
        raise EegxError(
            f"{file} has no channel {listing(unknown)}; it has {listing(present, 70)}."
            f"{suggestion(unknown[0], present)} Correct `{key}` in the recipe, or remove it.{counts}"
        )
    return [row for row in rows if row is not None]


def _rename(signal: Signal, rows: Sequence[int], new_names: Sequence[str]) -> Signal:
    new = {signal.names[row]: name for row, name in zip(rows, new_names, strict=True)}
    by_row = dict(zip(rows, new_names, strict=True))
    return replace(
        signal,
        names=[by_row.get(row, name) for row, name in enumerate(signal.names)],
        bads=[new.get(name, name) for name in signal.bads],
        positions={new.get(name, name): place for name, place in signal.positions.items()},
    )


def _state_kind(signal: Signal, rows: Sequence[int], kind: str) -> Signal:
    kinds = signal.kinds or [None] * len(signal.names)
    return replace(signal, kinds=[kind if row in rows else stated for row, stated in enumerate(kinds)])


def _choose_electrodes(file: Path, signal: Signal, recipe: Recipe) -> tuple[Signal, list[int] | None]:
    """The signal with the recipe's names, and the rows that can be EEG if the recipe limits them."""
    listed, rows = recipe.channels or [], None
    numbered = numbered_rows(signal.names)
    if not any(channel_kind(name) == "eeg" for name in signal.names):
        # With no other electrodes, these are no spare inputs.
        numbered = [row for row, name in enumerate(signal.names) if re.fullmatch(r"(?i)exg[\W_]*\d+", name)]
    n_present = sum(_find_row(signal, name) is not None for name in listed)
    if listed and len(listed) == len(numbered) and 2 * n_present < len(listed):
        signal, rows = _rename(signal, numbered, listed), numbered
    if recipe.rename:
        renamed = _find_rows(file, signal, list(recipe.rename), "rename")
        signal = _rename(signal, renamed, list(recipe.rename.values()))
    if recipe.eeg:
        rows = _find_rows(file, signal, recipe.eeg, "eeg")
        return _state_kind(signal, rows, "eeg"), rows
    if rows is not None or not listed:
        return signal, rows
    rows = _find_rows(file, signal, listed, "channels")
    sensors = [
        row
        for row, name in zip(rows, listed, strict=True)
        if channel_kind(name) != "eeg" and not is_site(name) and not re.search("(?i)exg|aux|bip", name)
    ]
    # A list of every channel chooses nothing, so its markers and other sensors stay what they are.
    is_complete = len(set(rows)) == len(signal.names)
    if sensors:
        shown = listing(signal.names[row] for row in sensors)
        fate = "are in `aux`; `eeg` can list them as EEG" if is_complete else "count as EEG"
        warning = f"These listed channels have the names of other sensors, and {fate}: {shown}."
        signal = replace(signal, warnings=[*signal.warnings, warning])
    return _state_kind(signal, [row for row in rows if not (is_complete and row in sensors)], "eeg"), rows


def _fill_units(signal: Signal, unit: str | None) -> Signal:
    """The recipe's unit is that of electrodes. It says nothing of a clock or a thermometer."""
    numbered, units = numbered_rows(signal.names), list(signal.units)
    for row, name in enumerate(signal.names):
        if unit and (row in numbered or is_site(name) or channel_kind(name) in ("eog", "ecg", "emg")):
            units[row] = units[row] or unit
    return replace(signal, units=units)


def _with_triggers(signal: Signal, recording: Recording, recipe: Recipe) -> Source:
    """With the trigger channels' events. In the one that gives the trials, [labels] can make 0 a state."""
    rows = [row for row, channel in enumerate(recording.channels) if channel.kind == "stim"]
    chosen = _find_row(signal, recipe.events) if recipe.events else None
    events, warnings = list(signal.events), list(recording.warnings)
    for row, codes in read_rows(signal.data, rows).items():
        name = recipe.events or "" if row == chosen else recording.channels[row].name
        states = [code for code, label in recipe.labels.items() if label and row == chosen]
        markers = code_events(codes, name, states)
        if markers is None and row == chosen:
            raise EegxError(
                f"{name} in {recording.file} changes at most samples, so it holds no event codes. "
                "Name another channel with `events`, or list the onsets in a trials table."
            )
        events += join_intervals(markers or [], signal)
        if markers is None:
            warnings.append(_NOISY)
    events.sort(key=lambda event: event.start)
    return Source(replace(signal, events=events), replace(recording, warnings=warnings))


def _build_source(file: Path, signal: Signal, recipe: Recipe, unit: str | None) -> Source:
    signal, rows = _choose_electrodes(file, signal, recipe)
    if recipe.events and (trigger := _find_row(signal, recipe.events)) is not None:
        signal = _state_kind(signal, [trigger], "stim")
    names = channel_names(signal)
    scalp = None if rows is None else [names[row] for row in rows]
    # A default for files that state no unit must not overrule those that do.
    unit = recipe.unit or (None if any(signal.units) else unit)
    recording = recording_of(file, _fill_units(signal, unit), scalp=scalp, unit=unit)
    return _with_triggers(signal, recording, recipe)


def _cut_epoch(file: Path, signal: Signal, index: int) -> Signal:
    length = signal.epoch_samples or 0
    if index >= len(signal.events):
        raise EegxError(
            f"{file} has {len(signal.events)} epochs, and no trial {index + 1}. Correct the table."
        )
    event, first = signal.events[index], index * length
    data = read_stretch(signal.data, first, first + length)
    return replace(signal, data=data, breaks=(), events=[replace(event, start=event.start - first)])


def _read_array(
    file: Path, variable: str | None, layers: Sequence[int | None], recipe: Recipe
) -> Iterator[Signal]:
    reader, axes = ARRAYS[suffix_of(file)], recipe.axes or ["channel", "time"]
    if variable is None or suffix_of(file) == ".npy":
        variable = signal_variable(file, reader.variable_shapes(file), len(axes))
    data = reader.read_variable(file, variable)
    for layer in layers:
        is_stack = layer is not None and data.ndim == 3
        if layer and layer >= (n_trials := data.shape[axes.index("trial")] if is_stack else 1):
            raise EegxError(
                f"{file} has {n_trials} along its trial axis, and no trial {layer + 1}. "
                "Correct the table or `axes`."
            )
        yield _name_matrix(
            file, data.take(layer, axes.index("trial")) if is_stack else data, recipe.sfreq, recipe
        )


def read_sources(
    file: Path, variable: str | None, layers: Sequence[int | None], recipe: Recipe
) -> Iterator[Source]:
    """One for each layer: an epoch, a place along a trial axis, or None for the whole file."""
    suffix = suffix_of(file)
    # Where the list has named every channel, it no longer says which are EEG.
    after_naming = replace(recipe, channels=None)
    if suffix in ARRAYS:
        for signal in _read_array(file, variable, layers, recipe):
            yield _build_source(file, signal, after_naming, None)
    elif suffix in TEXTS:
        options = TextOptions(
            encoding=recipe.encoding,
            sfreq=recipe.sfreq,
            channels=recipe.channels or (),
            eeg=recipe.eeg or (),
            events=[recipe.events] if recipe.events else (),
            clock=True if recipe.clock is None else recipe.clock,
        )
        text = read_text(file, options)
        signal, unit = text.signal, text.layout.unit
        if not signal.names:
            named = _name_matrix(file, np.asarray(signal.data), signal.sfreq, recipe)
            signal = replace(named, warnings=signal.warnings)
        _require(file, sfreq=signal.sfreq, unit=recipe.unit or unit or any(signal.units))
        is_named = text.is_named_by_user or not text.signal.names
        yield _build_source(file, signal, after_naming if is_named else recipe, unit)
    elif suffix == ".xdf":
        yield _build_source(file, read_xdf(file, recipe.stream, recipe.sfreq), recipe, "uV")
    else:
        signal = with_biosemi_pauses(file, read_recording(file, recipe.sample_bits, recipe.encoding))
        settle_timing(file, None, signal.sfreq, recipe.sfreq)
        for layer in layers:
            yield _build_source(
                file, signal if layer is None else _cut_epoch(file, signal, layer), recipe, None
            )
