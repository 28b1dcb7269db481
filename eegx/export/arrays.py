"""A cube from NumPy arrays."""

import difflib
import math
from collections.abc import Iterable, Iterator, KeysView, Mapping, Sequence, ValuesView
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eegx._utils.checks import positive_number
from eegx.cube.channels import standard_names
from eegx.errors import EegxError, counted, listing, unknown_name, warn
from eegx.export.building import Segment, build_cube, name_channels

_MICROVOLTS = {"V": 1e6, "mV": 1e3, "uV": 1.0, "nV": 1e-3}
_ARGUMENTS = ("label", "subject", "session", "channels", "tmin", "dataset", "simulated")
_OTHER_SPELLINGS = {"y": "label", "ch_names": "channels", "groups": "subject", "channel_names": "channels"}
_SHAPE = "Give an array (trial, channel, time), or a list of arrays (channel, time)"


def _microvolts_per(unit: Any) -> float:
    spelled = str(unit).replace("µ", "u").replace("μ", "u").replace("v", "V")
    if spelled not in _MICROVOLTS:
        raise unknown_name("unit", str(unit), _MICROVOLTS)
    return _MICROVOLTS[spelled]


def _as_microvolts(trial: Any, position: int, gain: float) -> np.ndarray:
    """A copy, without the NaN that pads its end."""
    try:
        values = np.where(trial.mask, np.nan, trial.data) if np.ma.isMaskedArray(trial) else np.asarray(trial)
    except ValueError:
        raise EegxError(f"The channels of x[{position}] differ in length. {_SHAPE}.") from None
    if values.ndim != 2:
        raise EegxError(f"x[{position}] has the shape {values.shape}. {_SHAPE}; for one trial, give [x].")
    if values.dtype.kind not in "fiu":
        raise EegxError(f"x[{position}] holds {values.dtype}. Give real numbers.")
    filled = np.flatnonzero(~np.isnan(values).all(axis=0))
    if filled.size < 2:
        raise EegxError(f"x[{position}] has fewer than two samples that are not NaN. Leave that trial out.")
    return np.multiply(values[:, : filled[-1] + 1], gain, dtype=np.float64).astype(np.float32)


def _unwrapped(value: Any) -> Any:
    """`scipy.io.loadmat` gives each item of a cell as an array of its own."""
    while isinstance(value, np.ndarray) and value.size == 1:
        value = value.flat[0]
    return value


def _check_row_order(row_names: Mapping[int, Iterable[Any]], names: Sequence[str]) -> None:
    """Rows are taken by position, so the names that pandas or xarray gives them must not say otherwise."""
    orders = [tuple(standard_names(names))]
    for position, rows in row_names.items():
        if (order := tuple(standard_names(list(map(str, rows))))) in orders:
            continue
        if expected := next((known for known in orders if sorted(known) == sorted(order)), None):
            raise EegxError(
                f"The rows of x[{position}] are {listing(order)}, and {listing(expected)} are expected. "
                "Put the rows of every trial in one order, and give `channels` in that order."
            )
        orders.append(order)


def _channel_names(channels: Any, trials: Sequence[np.ndarray]) -> list[str]:
    if channels is None:
        channels = [f"ch{number + 1}" for number in range(len(trials[0]))]
    if isinstance(channels, str | set) or not isinstance(channels, Iterable):
        raise EegxError(f"channels is {channels!r}. Give a list with a name for each channel.")
    cells = map(_unwrapped, channels.flat if isinstance(channels, np.ndarray) else channels)
    names = [name.decode() if isinstance(name, bytes) else str(name) for name in cells]
    for position, trial in enumerate(trials):
        if len(trial) != len(names):
            is_swapped = trial.shape[1] == len(names)
            raise EegxError(
                f"x[{position}] has {counted(len(trial), 'channel')}, and {len(names)} are expected. "
                + (
                    "Swap the last two axes: time comes last."
                    if is_swapped
                    else f"{_SHAPE}, and name each channel."
                )
            )
    return names


def _per_trial(name: str, values: Any, n_trials: int) -> list[Any]:
    if pd.api.types.is_scalar(values):
        return [values] * n_trials
    column = np.array(
        list(values) if isinstance(values, Iterator | KeysView | ValuesView) else values, dtype=object
    )
    shapes = (), (n_trials,), (n_trials, 1), (1, n_trials)
    if isinstance(values, Mapping | set | frozenset) or column.shape not in shapes:
        raise EegxError(
            f"{name} has the shape {column.shape}, and x has {counted(n_trials, 'trial')}. "
            "Give one value, or a list with one value per trial."
        )
    return list(map(_unwrapped, np.broadcast_to(column.ravel(), n_trials)))


def _refuse_misspelt_arguments(names: Iterable[str]) -> None:
    for name in names:
        close = difflib.get_close_matches(name, _ARGUMENTS, n=1, cutoff=0.9)
        if meant := _OTHER_SPELLINGS.get(name, close[0] if close else None):
            raise EegxError(f"from_array has no argument `{name}`. Did you mean `{meant}`?")


def from_array(
    x: Any,
    *,
    sfreq: float,
    unit: str,
    channels: Sequence[str] | None = None,
    label: Any = None,
    subject: Any = "1",
    session: Any = "1",
    tmin: float = 0.0,
    dataset: str = "",
    simulated: bool = False,
    **coordinates: Any,
) -> xr.Dataset:
    """Make a signal cube from trials in memory.

    Parameters
    ----------
    x
        An array (trial, channel, time), or a list of arrays (channel, time), which may differ in length.
        NaN in all channels at a trial's end is padding. The values are copied.
    sfreq
        The sampling rate in hertz.
    unit
        The unit of `x`: ``V``, ``mV``, ``uV`` or ``nV``. The cube is in microvolts.
    channels
        The names; by default ``ch1``, ``ch2``, …. Other sensors, such as ``ECG``, go to ``aux``.
    label, subject, session
        One value, or one per trial. They become text. Trials are numbered from 1 within each session.
    tmin
        The first sample's time from the trial's onset, in seconds. What precedes 0 becomes ``baseline``.
    dataset
        A name for reports, and for telling cubes apart.
    simulated
        Whether the data were not recorded from a person. Every output then says so.
    **coordinates
        Other facts, each one value or one per trial, such as ``stimulus``, ``valence`` or ``sex``. Give
        ``recording`` and ``onset`` (seconds) for trials cut from continuous recordings, or ``order`` (from
        1), so that evaluation can look for overlap and drift. The order of `x` is not taken to mean anything.

    Returns
    -------
    xarray.Dataset
        A lazy cube, like one that `eegx.open` returns.

    Examples
    --------
    >>> import numpy as np
    >>> import eegx
    >>> x = np.random.default_rng(0).normal(0, 20, size=(4, 2, 256))
    >>> cube = eegx.from_array(
    ...     x, sfreq=128, unit="uV", channels=["F3", "F4"], label=["calm", "tense"] * 2, subject=[1, 1, 2, 2]
    ... )
    >>> cube.eeg.shape
    (2, 1, 2, 2, 256)
    """
    _refuse_misspelt_arguments(coordinates)
    sfreq, gain = positive_number("sfreq", sfreq, "a rate in hertz"), _microvolts_per(unit)
    if not (isinstance(tmin, Real) and math.isfinite(tmin)):
        raise EegxError(f"tmin is {tmin!r}. Give the first sample's time in seconds.")
    if hasattr(x, "info") and hasattr(x, "get_data"):
        raise EegxError("x is an object of MNE. Give it to eegx.from_mne.")
    if (
        isinstance(x, str | Mapping | pd.DataFrame)
        or not isinstance(x, Iterable)
        or getattr(x, "ndim", 1) == 0
    ):
        raise EegxError(f"x is a {type(x).__name__}. {_SHAPE}.")
    trials, row_names = [], {}
    for position, trial in enumerate(x):
        trials.append(_as_microvolts(trial, position, gain))
        if isinstance(trial, pd.DataFrame):
            row_names[position] = trial.index
        elif isinstance(trial, xr.DataArray):
            row_names[position] = trial.get_index(trial.dims[0])
    if not trials:
        raise EegxError(f"x holds no trial. {_SHAPE}.")
    names = _channel_names(channels, trials)
    _check_row_order(row_names, names)
    if channels is None and len(names) > max(trial.shape[1] for trial in trials):
        warn(f"x has more channels, {len(names)}, than samples. Check that time is its last axis.")
    cap = name_channels(names, ["eeg"] * len(names), ["uV"] * len(names))
    if others := [channel.name for channel in cap if channel.kind != "eeg"]:
        warn(f"By their names, {listing(others)} are not scalp EEG. They are in `aux`, not in `eeg`.")
    facts = {"subject": subject, "session": session, "label": label, **coordinates}
    table = pd.DataFrame(
        {
            name: _per_trial(name, values, len(trials))
            for name, values in facts.items()
            if name == "subject" or values is not None
        }
    )
    segments = [Segment(trial, cap, float(tmin)) for trial in trials]
    return build_cube(segments, table, sfreq, source="from_array", dataset=dataset, simulated=simulated)
