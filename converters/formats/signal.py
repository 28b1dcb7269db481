"""A signal as a file states it, and its way to a recording in microvolts."""

import itertools
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from eegx import EegxError
from eegx.bids import Channel, Event, Recording, Stream, Trial
from eegx.bids.helpers import is_clock, is_site, read_stretch, standard_name, standard_names

from .channel_roles import judge_channels
from .units import microvolts_per

AGAIN = "Copy or download it again."
MAX_CHANNELS = 2048
MAX_ARRAY_GIGABYTES = 16
# The source of the events that are no channel or column of a file.
ANNOTATIONS = "annotations"
_BROKEN_TRIAL = "Some trials span a break or a gap in their recording, and are kept as one piece."
_OVERLAP = "Some trials overlap, so they share samples. Splitting a session's trials would leak."
# From here on, float32 is too coarse for a clock.
_LATE_CLOCK = 1000


@dataclass(frozen=True)
class Marker:
    """An event, in samples. `source` is the channel, column or stream that holds it."""

    name: str
    start: int
    n_samples: int = 0
    source: str = ANNOTATIONS


@dataclass(frozen=True)
class Signal:
    """A file's values, (channel, sample), in the units that it states.

    A kind that is None is judged from the channel. `breaks` are the samples at which the recording resumes,
    and `pauses` the seconds lost before those where that is known. `positions` are in metres, in MNE's head
    frame. A file of epochs has them end to end, each `epoch_samples` long and with one event. If they
    do not hold time 0, `is_event_outside` is true and the event is put at their nearest sample.
    """

    data: np.ndarray | Stream
    sfreq: float
    names: Sequence[str]
    units: Sequence[str]
    kinds: Sequence[str | None] | None = None
    breaks: Sequence[int] = ()
    warnings: Sequence[str] = ()
    _: KW_ONLY
    events: Sequence[Marker] = ()
    pauses: Mapping[int, float] = field(default_factory=dict)
    bads: Sequence[str] = ()
    highpass: float | None = None
    lowpass: float | None = None
    reference: str | None = None
    positions: Mapping[str, Sequence[float]] = field(default_factory=dict)
    epoch_samples: int | None = None
    is_event_outside: bool = False

    def seconds_at(self, sample: int) -> float:
        """The time since the first sample, pauses included."""
        return sample / self.sfreq + sum(lost for resume, lost in self.pauses.items() if resume <= sample)

    def sample_from(self, seconds: float) -> int:
        """The sample at this time or, within a pause, the first one after it."""
        for resume, lost in sorted(self.pauses.items()):
            if round(seconds * self.sfreq) < resume:
                break
            seconds = max(seconds - lost, resume / self.sfreq)
        return round(seconds * self.sfreq)

    def sample_at(self, seconds: float) -> int | None:
        """The sample at this time, or None within a pause."""
        sample = self.sample_from(seconds)
        return sample if self.seconds_at(sample) - seconds < 1 / self.sfreq else None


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
        if isinstance(error, ImportError) or re.search("pip install|module .* is needed", str(error)):
            raise EegxError(
                f"{file} needs a further package: {' '.join(str(error).split()).rstrip('.')}. "
                "Install it, or export the recording as EDF or BrainVision."
            ) from error
        if isinstance(error, NotImplementedError):
            raise EegxError(
                f"{file} is a form of {kind} that eegx cannot read ({error}). Export it as EDF."
            ) from error
        raise EegxError(
            f"{file} is truncated, damaged or not {kind} ({error}). If the program that wrote it cannot "
            "open it either, restore it from its source; otherwise export it again."
        ) from error


def with_epochs(signal: Signal, names: Sequence[str], zero: int) -> Signal:
    """Mark epochs that lie end to end, each with its event's name. Their sample `zero` is time 0."""
    length = signal.data.shape[1] // len(names)
    starts, nearest = range(0, len(names) * length, length), int(np.clip(zero, 0, length - 1))
    events = [Marker(name, at + nearest, length - nearest) for name, at in zip(names, starts, strict=True)]
    return replace(
        signal, events=events, breaks=starts[1:], epoch_samples=length, is_event_outside=nearest != zero
    )


def check_array_size(file: Path, shape: Sequence[int]) -> None:
    if np.prod(shape, dtype=float) * 8 > MAX_ARRAY_GIGABYTES * 2**30:
        raise EegxError(
            f"{file} holds an array of shape {tuple(shape)}, past the limit of {MAX_ARRAY_GIGABYTES} GB. "
            "Save it in several files."
        )


def map_stretches(data: np.ndarray | Stream, change: Callable[[np.ndarray], np.ndarray]) -> Stream:
    """Apply a change that keeps the shape to each stretch as it is read."""
    return Stream((data.shape[0], data.shape[1]), lambda start, stop: change(read_stretch(data, start, stop)))


def _gain(file: Path, name: str, stated: str, assumed: str | None) -> float:
    gains = {microvolts_per(stated), microvolts_per(assumed or "")} - {None}
    if len(gains) > 1:
        raise EegxError(f"{file} gives {name} in {stated}, not {assumed}. Remove `unit` from the recipe.")
    if not gains:
        raise EegxError(f'{file} states no voltage unit for {name}. State it in a recipe, as in unit = "uV".')
    return gains.pop() or 1.0


def check_channel_count(file: Path, n_channels: int) -> None:
    if not 0 < n_channels <= MAX_CHANNELS:
        raise EegxError(
            f"{file} has {n_channels:,} channels, and the limit is {MAX_CHANNELS:,}. "
            "Check that it is a recording."
        )


def channel_names(signal: Signal) -> list[str]:
    names = standard_names(signal.names)
    return [" ".join(name.split()) or f"Unnamed{row}" for row, name in enumerate(names, start=1)]


def _clock_origins(signal: Signal, channels: Sequence[Channel]) -> np.ndarray:
    """What to subtract from each channel, so that clocks count from the first sample."""
    clocks = np.array([[channel.kind == "misc" and is_clock(channel.name)] for channel in channels])
    if not clocks.any() or not signal.data.shape[1]:
        return np.zeros(clocks.shape)
    first = np.fmin.reduce(read_stretch(signal.data, 0, 1000), axis=1, keepdims=True)
    return np.where(clocks & (first >= _LATE_CLOCK), first, 0.0)


def _dropped_reference(stated: Sequence[str], channels: Sequence[Channel]) -> str | None:
    """The electrode that ended all the electrodes' names, as Cz in Fp1-Cz, before they were shortened."""
    endings = {
        standard_name(old.rpartition("-")[2]) if "-" in old and "-" not in channel.name else channel.name
        for old, channel in zip(stated, channels, strict=True)
        if channel.kind == "eeg"
    }
    is_shared = len(endings) == 1 and endings.isdisjoint(
        channel.name for channel in channels if channel.kind == "eeg"
    )
    return ending if is_shared and is_site(ending := endings.pop()) else None


def recording_of(
    file: Path, signal: Signal, *, scalp: Sequence[str] | None = None, unit: str | None = None
) -> Recording:
    """With standard names, and voltages in microvolts. It has no trials yet.

    Only `scalp` can enter `eeg`, if it is given. `unit` is that of electrodes whose file states no voltage.
    """
    check_channel_count(file, len(signal.names))
    if not 0 < signal.sfreq < 1e7:
        raise EegxError(f"{file} is sampled at {signal.sfreq:g} Hz. Check that it is a recording.")
    names = channel_names(signal)
    # A unit that is no voltage speaks against EEG, unless the user has corrected it.
    assumed = microvolts_per(unit or "")
    sizes = [microvolts_per(stated) or assumed or (None if stated else 1.0) for stated in signal.units]
    kinds, doubts = judge_channels(signal.data, names, signal.kinds, sizes, scalp)
    channels, gains = [], []
    for row, (name, kind, stated) in enumerate(zip(names, kinds, signal.units, strict=True)):
        gain = None if kind == "stim" else microvolts_per(stated)
        if kind == "eeg":
            gain = _gain(file, name, stated, unit)
        elif name in names[:row]:
            name = f"{name} {names[: row + 1].count(name)}"
        channels.append(Channel(name, kind, "uV" if gain else "" if kind == "stim" else stated))
        gains.append([gain or 1.0])
    data, scale, origins = signal.data, np.array(gains), _clock_origins(signal, channels)
    if origins.any() or (scale != 1).any():
        data = map_stretches(data, lambda piece: (piece - origins) * scale)
    renamed = {old: channel.name for old, channel in zip(signal.names, channels, strict=True)}
    return Recording(
        file=file,
        data=data,
        sfreq=signal.sfreq,
        channels=channels,
        warnings=[*signal.warnings, *doubts],
        events=[Event(event.name, event.start, event.n_samples) for event in signal.events],
        bads=[renamed[name] for name in signal.bads if name in renamed],
        highpass=signal.highpass,
        lowpass=signal.lowpass,
        reference=signal.reference or _dropped_reference(signal.names, channels),
        positions={renamed[name]: place for name, place in signal.positions.items() if name in renamed},
        offset=None if signal.epoch_samples else 0.0,
    )


def _between(recording: Recording, first: int, last: int, lost: float) -> Recording:
    """`lost` are the seconds of all pauses before `first`."""

    def inside(spans: Sequence[Any]) -> list[Any]:
        return [
            replace(span, start=span.start - first, n_samples=min(span.n_samples, last - span.start))
            for span in spans
            if first <= span.start < last
        ]

    data = Stream(
        (recording.data.shape[0], last - first),
        lambda start, stop: read_stretch(recording.data, first + start, first + stop),
    )
    return replace(
        recording,
        data=data,
        trials=inside(recording.trials),
        periods=inside(recording.periods),
        events=inside(recording.events),
        offset=None if recording.offset is None else recording.offset + first / recording.sfreq + lost,
    )


def _next_free(point: int, spans: Sequence[tuple[int, int]]) -> int:
    """The first sample from `point` on that splits none of the sorted spans."""
    for start, stop in spans:
        if start < point < stop:
            point = stop
    return point


def overlap_warnings(trials: Sequence[Trial]) -> list[str]:
    """For trials in order of time."""
    pairs = itertools.pairwise(trials)
    return [_OVERLAP] if any(later.start < trial.start + trial.n_samples for trial, later in pairs) else []


def unbroken_pieces(
    recording: Recording, breaks: Sequence[int], pauses: Mapping[int, float]
) -> list[Recording]:
    """Cut a recording where it was interrupted, so that nothing filters across."""
    length = recording.data.shape[1]
    parts: list[Any] = [*recording.trials, *recording.periods]
    spans = sorted((part.start, part.start + part.n_samples) for part in parts)
    if not all(0 <= start < stop <= length for start, stop in spans):
        return [recording]
    places = {point: _next_free(point, spans) for point in breaks if 0 < point < length}
    if spanned := [Event("EDGE boundary", point) for point, place in places.items() if place != point]:
        events = sorted([*recording.events, *spanned], key=lambda event: event.start)
        recording = replace(recording, events=events, warnings=[*recording.warnings, _BROKEN_TRIAL])
    # A pause within a trial is made up for after that trial, so that later onsets stay true.
    cuts = {place for point, place in places.items() if place == point or pauses.get(point)} - {length}
    if not cuts:
        return [recording]
    return [
        _between(recording, first, last, sum(lost for resume, lost in pauses.items() if resume <= first))
        for first, last in itertools.pairwise([0, *sorted(cuts), length])
    ]
