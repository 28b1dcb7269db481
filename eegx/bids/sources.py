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


@dataclass(frozen=True, kw_only=True)
class Trial:
    """A stretch of a recording. Its facts (`label`, `polarity`, `stimulus`, …) become coordinates."""

    number: int
    start: int
    n_samples: int
    facts: Mapping[str, str | float]


@dataclass(frozen=True, kw_only=True)
class Recording:
    """An unbroken signal, (channel, sample), with voltages in microvolts.

    Each of `warnings` is shown once per conversion, with the files that it concerns.
    """

    file: Path
    data: np.ndarray
    sfreq: float
    channels: Sequence[Channel]
    trials: Sequence[Trial]
    warnings: Sequence[str] = ()


@dataclass(frozen=True, kw_only=True)
class Session:
    """One sitting of one subject. `read` yields its recordings one at a time, to keep memory low.

    `files` and `settings` (JSON values) are everything of its own that the result depends on.
    """

    subject: str
    session: str
    files: Sequence[Path]
    read: Callable[[], Iterable[Recording]]
    settings: Any = None


@dataclass(frozen=True, kw_only=True)
class Plan:
    """What a converter found. `settings` (JSON values) are the choices that affect every session."""

    info: DatasetInfo
    sessions: Sequence[Session]
    participants: Mapping[str, Mapping[str, str | float]] = field(default_factory=dict)
    settings: Any = None
    warnings: Sequence[str] = ()


@dataclass(frozen=True, kw_only=True)
class Request:
    """What the user asked for: a dataset's name or a recipe's path, and the folder with the files."""

    dataset: str
    source: Path


@dataclass(frozen=True, kw_only=True)
class Converter:
    """The object that an entry point of the group `eegx.converters` names.

    `facts` are lines for `eegx datasets`. `simulate(folder, **options)` writes simulated files in the layout.
    """

    title: str
    plan: Callable[[Request], Plan]
    facts: Mapping[str, str] = field(default_factory=dict)
    simulate: Callable[..., None] | None = None
