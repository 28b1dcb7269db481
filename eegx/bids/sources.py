"""What a converter hands to eegx. It reads files and writes nothing."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np


@dataclass(frozen=True, kw_only=True)
class DatasetInfo:
    """The facts that go into the dataset's description and the cube's attributes."""

    name: str
    license: str = ""
    citation: str = ""
    redistributable: bool = False
    simulated: bool = False
    task: str = "emotion"
    line_freq: float | None = None


@dataclass(frozen=True)
class Channel:
    """One row of a recording. `kind` is an MNE channel type, and only `eeg` enters the cube's `eeg`."""

    name: str
    kind: str = "eeg"
    unit: str = "uV"


@dataclass(frozen=True)
class Stream:
    """A signal too long to hold in memory. `read(start, stop)` gives (channel, sample) of that stretch."""

    shape: tuple[int, int]
    read: Callable[[int, int], np.ndarray]


def read_stretch(data: np.ndarray | Stream, start: int, stop: int) -> np.ndarray:
    """(channel, sample) of an array or a stream, from `start` to before `stop`."""
    return data.read(start, min(stop, data.shape[1])) if isinstance(data, Stream) else data[:, start:stop]


@dataclass(frozen=True, kw_only=True)
class Trial:
    """A stretch of a recording. Its facts (`label`, `polarity`, `stimulus`, …) become coordinates.

    The fact `order` is the trial's place in the order shown within its session, from 1.
    """

    number: int
    start: int
    n_samples: int
    facts: Mapping[str, str | float]


@dataclass(frozen=True, kw_only=True)
class Period:
    """A stretch that is no trial, marked in the events.

    The `baseline` of a `trial` and the `rest` of a session also become variables of the cube.
    """

    name: str
    start: int
    n_samples: int
    trial: int | None = None


@dataclass(frozen=True)
class Event:
    """A marker of the source, in samples. It reaches the BIDS events, whether or not it starts a trial."""

    name: str
    start: int
    n_samples: int = 0


@dataclass(frozen=True, kw_only=True)
class Recording:
    """An unbroken signal, (channel, sample), with voltages in microvolts.

    Values are stored as float32, so a clock channel should count from the recording's start.

    Attributes
    ----------
    warnings
        Each is shown once per conversion, with the sessions that it concerns. They are also stored, so
        they must name no file and no person.
    events
        All of the source's markers.
    bads, highpass, lowpass, reference
        The channels marked as bad, the cutoffs in hertz and the reference, only where the source states them.
    positions
        Measured electrode positions by channel name, in metres, in MNE's head frame (CapTrak).
    sidecar
        Further entries for BIDS's ``eeg.json``, such as ``Manufacturer``.
    offset
        Where `file` is one continuous recording: the seconds from its start to this piece, pauses included.
        None for an epoch, or for one of several arrays in a file.
    run
        The place of `file` among its session's recordings, from 1, where their order is known.
    """

    file: Path
    data: np.ndarray | Stream
    sfreq: float
    channels: Sequence[Channel]
    trials: Sequence[Trial] = ()
    periods: Sequence[Period] = ()
    warnings: Sequence[str] = ()
    events: Sequence[Event] = ()
    bads: Sequence[str] = ()
    highpass: float | None = None
    lowpass: float | None = None
    reference: str | None = None
    positions: Mapping[str, Sequence[float]] = field(default_factory=dict)
    sidecar: Mapping[str, Any] = field(default_factory=dict)
    offset: float | None = None
    run: int | None = None


@dataclass(frozen=True, kw_only=True)
class FeatureTrial:
    """A publisher's features of one trial: per variable, an array whose first axis is the window."""

    file: Path
    number: int
    values: Mapping[str, np.ndarray]
    facts: Mapping[str, str | float]
    warnings: Sequence[str] = ()


@dataclass(frozen=True, kw_only=True)
class FeatureLayout:
    """`dims` has each known variable's dimensions after `window`, and `labels` has their coordinates."""

    window: float
    sfreq: float
    dims: Mapping[str, Sequence[str]]
    labels: Mapping[str, Sequence[Any]]
    smoothing: str | None = None


@dataclass(frozen=True, kw_only=True)
class Part:
    """Files that are read together, and skipped together if one is bad.

    `read` yields one recording at a time, to keep memory low. `measure` gives the number of values and the
    rate from headers alone. `trials` are the numbers that the part holds, where a session has several parts.
    Both functions must be picklable.
    """

    files: Sequence[Path]
    read: Callable[[], Iterable[Recording | FeatureTrial]]
    measure: Callable[[], tuple[int, float]] | None = None
    trials: Sequence[int] = ()


@dataclass(frozen=True, kw_only=True)
class Electrodes:
    """Positions that a source states, which replace the template's. `coordinate_system` is BIDS's JSON."""

    positions: Mapping[str, Sequence[float]]
    coordinate_system: Mapping[str, Any]
    space: str | None = None


@dataclass(frozen=True, kw_only=True)
class Session:
    """One sitting of one subject. With its files, `settings` (JSON values) decide the result.

    `warnings` are shown and stored as a recording's are.
    """

    subject: str
    session: str
    parts: Sequence[Part]
    settings: Any = None
    electrodes: Electrodes | None = None
    warnings: Sequence[str] = ()

    @property
    def files(self) -> list[Path]:
        return list(dict.fromkeys(file for part in self.parts for file in part.files))

    @property
    def title(self) -> str:
        return f"sub-{self.subject} ses-{self.session}"


@dataclass(frozen=True, kw_only=True)
class Plan:
    """What a converter found. `settings` (JSON values) are the choices that affect every session.

    With `anonymize`, subjects are people's names, and eegx numbers them. `notes` tell of choices that were
    made for the user, and `warnings` of things that may change what a result means.
    """

    info: DatasetInfo
    sessions: Sequence[Session]
    form: str | None = None
    participants: Mapping[str, Mapping[str, str | float]] = field(default_factory=dict)
    settings: Mapping[str, Any] = field(default_factory=dict)
    anonymize: bool = False
    features: FeatureLayout | None = None
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()


@dataclass(frozen=True, kw_only=True)
class Request:
    """What the user asked for: a dataset's name or a recipe's path, the files' folder, and options."""

    dataset: str
    source: Path
    form: str | None = None
    label: str | None = None
    task: str | None = None
    duration: float | None = None
    classes: Mapping[str, str] | None = None


@dataclass(frozen=True, kw_only=True)
class Converter:
    """The object that an entry point of the group `eegx.converters` names.

    `facts` are lines for `eegx datasets`, `forms` describe what `form` can choose, and `options` are the
    other fields of a request that apply. `simulate(folder, **options)` writes simulated files in the layout.
    `draft(source)` returns what a folder holds and a recipe for it; it stands in for `plan` where a
    dataset's layout is unknown.
    """

    title: str
    plan: Callable[[Request], Plan] | None = None
    facts: Mapping[str, str] = field(default_factory=dict)
    forms: Mapping[str, str] = field(default_factory=dict)
    options: Sequence[str] = ()
    simulate: Callable[..., None] | None = None
    draft: Callable[[Path], tuple[str, str]] | None = None
