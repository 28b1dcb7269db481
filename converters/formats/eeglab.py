"""EEGLAB's .set, continuous or in epochs."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
import numpy as np

from eegx import EegxError

from . import matlab
from .markers import event_name
from .mne_objects import KINDS, lost_events, signal_from_raw, watched_mne
from .signal import Signal, check_array_size, check_channel_count, reading, with_epochs

_KIND = "an EEGLAB file"


def _read_count(file: Path, field: str) -> float:
    """The fields are variables of their own, or lie in one struct called EEG. A missing one counts as 1."""
    variables = matlab.variable_shapes(file, nested=False)
    try:
        return float(
            np.max(matlab.read_variable(file, field if field in variables else f"EEG.{field}"), initial=1)
        )
    except EegxError:
        # Reading the recording tells what is wrong with it.
        return 1


def has_epochs(file: Path) -> bool:
    return _read_count(file, "trials") > 1


def _check_values_file(file: Path, values: Path, n_values: int) -> None:
    if values.parent != file.parent or not values.is_file():
        raise EegxError(f"{file} refers to {values.name}, which is not beside it. Put it there.")
    if values.stat().st_size != 4 * n_values:
        raise EegxError(
            f"{values} is truncated, or does not belong to {file.name}. Restore the two files as a pair."
        )


def _column(struct: Any, name: str) -> list[Any]:
    """One field of an array of structs, which comes as a dict of lists or as a list of dicts."""
    if isinstance(struct, Mapping):
        cells = struct.get(name, [])
        return list(cells) if isinstance(cells, list) or np.ndim(cells) else [cells]
    return [item.get(name) for item in struct]


def _epoch_names(fields: Mapping[str, Any], n_epochs: int, length: int, zero: int) -> list[str]:
    """Each epoch is named for its event at time 0. MNE would join the names of all its events."""
    nearest: dict[int, tuple[float, str]] = {}
    events = fields.get("event", [])
    for latency, name in zip(_column(events, "latency"), _column(events, "type"), strict=False):
        if np.size(latency) == 1 and np.isfinite(latency):
            epoch, sample = divmod(round(float(latency) - 1), length)
            if abs(sample - zero) < nearest.get(epoch, (1.5,))[0]:
                nearest[epoch] = abs(sample - zero), event_name(name)
    return [nearest.get(epoch, (0, "epoch"))[1] for epoch in range(n_epochs)]


def _read_epochs(file: Path) -> Signal:
    from pymatreader import read_mat

    content = read_mat(str(file))
    fields = content.get("EEG", content)
    n_channels, length, n_epochs = shape = tuple(int(fields[name]) for name in ("nbchan", "pnts", "trials"))
    check_array_size(file, shape)
    data = fields["data"]
    if isinstance(data, str):
        stated = file.parent / Path(data.replace("\\", "/")).name
        values = stated if stated.is_file() and stated.suffix.lower() == ".fdt" else file.with_suffix(".fdt")
        _check_values_file(file, values, n_channels * length * n_epochs)
        data = np.fromfile(values, "<f4")
    places = fields.get("chanlocs", [])
    names = [str(name) for name in _column(places, "labels")] or [
        f"EEG {row:03}" for row in range(n_channels)
    ]
    types = [str(kind).lower() for kind in _column(places, "type")]
    kinds = [kind if kind in (*KINDS, "misc") else None for kind in types]
    data, sfreq = np.reshape(data, (n_channels, length * n_epochs), order="F"), float(fields["srate"])
    signal = Signal(data, sfreq, names, ["uV"] * n_channels, kinds if len(kinds) == n_channels else None)
    zero = round(-float(fields.get("xmin", 0)) * sfreq)
    return with_epochs(signal, _epoch_names(fields, n_epochs, length, np.clip(zero, 0, length - 1)), zero)


def read_eeglab(file: Path) -> Signal:
    file = file.absolute()
    matlab.check_file(file)
    with reading(file, _KIND), watched_mne() as caught:
        check_channel_count(file, int(_read_count(file, "nbchan")))
        try:
            raw = mne.io.read_raw_eeglab(file)
        except TypeError as error:
            if "number of trials" not in str(error):
                raise
            return _read_epochs(file)
        # So far, MNE has only noted the name of the file of values.
        values = Path(raw.filenames[0])
        if values.resolve() != file.resolve():
            beside = file.with_name(values.name)
            is_beside = beside.resolve() == values.resolve()
            _check_values_file(file, beside if is_beside else values, len(raw.ch_names) * raw.n_times)
        signal = signal_from_raw(file, raw, ["uV"] * len(raw.ch_names), [1e-6])
    return replace(signal, warnings=[*signal.warnings, *lost_events(caught)])
