"""A signal as a file states it, and its way to a recording in microvolts."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from eegx.bids import Channel, Recording, Stream
from eegx.bids.sources import read_stretch
from eegx.cube.channels import channel_kinds, positions, standard_name
from eegx.errors import EegxError

from .units import microvolts_per

AGAIN = "Copy or download it again."
MAX_CHANNELS = 2048
MAX_ARRAY_GIGABYTES = 16
_NO_VOLTAGE = "Some electrodes have a unit that is no voltage, and are in `aux` instead of `eeg`."
_BROKEN_TRIAL = "Some trials span a break that their file marks, and are kept as one piece."


@dataclass(frozen=True)
class Signal:
    """A file's values, (channel, sample), in the units that it states. `breaks` are where it resumes."""

    data: np.ndarray | Stream
    sfreq: float
    names: Sequence[str]
    units: Sequence[str]
    kinds: Sequence[str | None] | None = None
    breaks: Sequence[int] = ()
    warnings: Sequence[str] = ()


@contextmanager
def reading(file: Path, kind: str) -> Iterator[None]:
    """Libraries meet a damaged file with any of a dozen error types."""
    try:
        yield
    except (EegxError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, PermissionError | FileNotFoundError) and error.filename:
            raise EegxError(
                f"{error.filename} cannot be read ({error.strerror}). Restore it, or check its permissions."
            ) from error
        raise EegxError(f"{file} is truncated, damaged or not {kind} ({error}). {AGAIN}") from error


def check_array_size(file: Path, shape: Sequence[int]) -> None:
    if np.prod(shape, dtype=float) * 8 > MAX_ARRAY_GIGABYTES * 2**30:
        raise EegxError(
            f"{file} holds an array of shape {tuple(shape)}, past the limit of {MAX_ARRAY_GIGABYTES} GB. "
            "Save it in several files."
        )


def transformed(data: np.ndarray | Stream, change: Callable[[np.ndarray], np.ndarray]) -> Stream:
    """Apply a change that keeps the shape to each stretch as it is read."""
    return Stream((data.shape[0], data.shape[1]), lambda start, stop: change(read_stretch(data, start, stop)))


def _gain(file: Path, name: str, stated: str, assumed: str | None) -> float:
    gains = {microvolts_per(stated), microvolts_per(assumed or "")} - {None}
    if len(gains) > 1:
        raise EegxError(f"{file} gives {name} in {stated}, not {assumed}. Remove `unit` from the recipe.")
    if not gains:
        raise EegxError(f'{file} states no voltage unit for {name}. State it in a recipe, as in unit = "uV".')
    return gains.pop() or 1.0


def recording_of(
    file: Path, signal: Signal, *, scalp: Sequence[str] | None = None, unit: str | None = None
) -> Recording:
    """With standard names, and voltages in microvolts. It has no trials yet.

    Only `scalp` can enter `eeg`, if it is given. `unit` is that of electrodes whose file states no voltage.
    """
    if len(signal.names) > MAX_CHANNELS or not 0 < signal.sfreq < 1e7:
        raise EegxError(
            f"{file} has {len(signal.names):,} channels at {signal.sfreq:g} Hz. Check that it is a "
            f"recording; the limit is {MAX_CHANNELS:,} channels."
        )
    names = [
        " ".join(standard_name(name).split()) or f"Unnamed{row}" for row, name in enumerate(signal.names, 1)
    ]
    kinds = [
        stated or guessed
        for stated, guessed in zip(signal.kinds or [None] * len(names), channel_kinds(names), strict=True)
    ]
    channels, gains, warnings = [], [], list(signal.warnings)
    for name, kind, stated in zip(names, kinds, signal.units, strict=True):
        gain = None if kind == "stim" else microvolts_per(stated)
        if kind == "eeg" and scalp is not None and name not in scalp:
            kind = "misc"
        elif kind == "eeg" and (gain or unit or not stated):
            gain = _gain(file, name, stated, unit)
        elif kind == "eeg":
            kind = "misc"
            warnings += [_NO_VOLTAGE] if positions([name]) else []
        channels.append(Channel(name, kind, "uV" if gain else "" if kind == "stim" else stated))
        gains.append([gain or 1.0])
    scale = np.array(gains)
    data = signal.data if (scale == 1).all() else transformed(signal.data, lambda piece: piece * scale)
    return Recording(file=file, data=data, sfreq=signal.sfreq, channels=channels, warnings=warnings)


def _between(recording: Recording, first: int, last: int) -> Recording:
    def inside(spans: Sequence[Any]) -> list[Any]:
        return [replace(span, start=span.start - first) for span in spans if first <= span.start < last]

    data = Stream(
        (recording.data.shape[0], last - first),
        lambda start, stop: read_stretch(recording.data, first + start, first + stop),
    )
    return replace(recording, data=data, trials=inside(recording.trials), periods=inside(recording.periods))


def unbroken_pieces(recording: Recording, breaks: Sequence[int]) -> list[Recording]:
    """Cut a recording where it was interrupted, so that nothing filters across."""
    length = recording.data.shape[1]
    spans: list[Any] = [*recording.trials, *recording.periods]
    ends = [(span.start, span.start + span.n_samples) for span in spans]
    if not all(0 <= start < stop <= length for start, stop in ends):
        return [recording]
    inner = {point for point in breaks if 0 < point < length}
    cuts = sorted(point for point in inner if not any(start < point < stop for start, stop in ends))
    if len(cuts) < len(inner):
        recording = replace(recording, warnings=[*recording.warnings, _BROKEN_TRIAL])
    if not cuts:
        return [recording]
    return [_between(recording, first, last) for first, last in itertools.pairwise([0, *cuts, length])]
