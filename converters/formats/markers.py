"""Events: those in trigger channels and marker columns, and what their names mean."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from eegx.bids import Stream
from eegx.bids.helpers import read_stretch

from .signal import ANNOTATIONS, Marker, Signal

BREAK = re.compile("(edge |bad[ _])?boundary|new segment/?", re.IGNORECASE)
# With the states that Muse, BrainVision and Nihon Kohden devices report.
_ARTEFACT = re.compile(
    r"((bad|edge)[ _]|art[ei]fact|/muse/(elements|event)/|syncstatus/|dc correction/|segment: rec start).*"
    r"|\+\d+\.\d{6}",
    re.IGNORECASE,
)
OUTSIDE = "Some events lie outside their recording or in a gap, and are left out."
_CHUNK_VALUES = 2**22
_MAX_EVENTS = 100_000


def is_housekeeping(name: str) -> bool:
    """Whether an event marks a break, an artefact or a device's state, and so nothing of the experiment."""
    return bool(BREAK.fullmatch(name) or _ARTEFACT.fullmatch(name))


def event_name(value: object) -> str:
    """A code of 2.0 is called 2."""
    return re.sub(r"^(-?\d+)\.0*$", r"\1", " ".join(str(value).split()))


def place_events(
    signal: Signal, events: Iterable[tuple[float, float, str]]
) -> tuple[list[Marker], list[str]]:
    """Markers for (onset, duration, name) in seconds, and a warning if any has no sample."""
    markers, warnings = [], []
    for onset, duration, name in events:
        start = signal.sample_at(onset) if abs(onset) < 1e9 else None
        if start is not None and 0 <= start < signal.data.shape[1]:
            stop = signal.sample_from(onset + duration) if 0 < duration < 1e9 else start
            markers.append(Marker(event_name(name), start, stop - start, ANNOTATIONS))
        elif not is_housekeeping(name):
            warnings = [OUTSIDE]
    return sorted(markers, key=lambda marker: marker.start), warnings


def add_events(signal: Signal, events: Sequence[tuple[float, float, str]]) -> Signal:
    """(onset, duration, name) in seconds. Those that mark a break become breaks."""
    onsets = [onset for onset, _, name in events if BREAK.fullmatch(name) and abs(onset) < 1e9]
    breaks = sorted({*signal.breaks, *map(signal.sample_from, onsets)})
    markers, outside = place_events(signal, [event for event in events if not BREAK.fullmatch(event[2])])
    return replace(signal, events=markers, breaks=breaks, warnings=[*signal.warnings, *outside])


def _runs(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each run of equal values starts, and its length."""
    starts = np.flatnonzero(np.concatenate([[True], values[1:] != values[:-1]]))
    return starts, np.diff(starts, append=len(values))


def text_events(cells: np.ndarray, source: str) -> list[Marker]:
    """An event for each run of one text, in any letter case."""
    changes, _ = _runs(cells)
    words = np.array([unicodedata.normalize("NFKC", cell).lower() for cell in cells[changes]])
    starts = changes[_runs(words)[0]]
    lengths = np.diff(starts, append=len(cells))
    return [
        Marker(event_name(cells[start]), int(start), int(length), source)
        for start, length in zip(starts, lengths, strict=True)
        if cells[start]
    ]


def code_events(codes: np.ndarray, source: str, states: Collection[str] = ()) -> list[Marker] | None:
    """An event for each run of one code. None if the values change too often to be codes.

    The value at which a port rests is no event, unless it is one of `states`.
    """
    is_filled = np.isfinite(codes)
    if 0.99 <= is_filled.mean() < 1:
        # A missing cell within a state does not cut it in two.
        holes = np.flatnonzero(~is_filled[1:-1] & (codes[:-2] == codes[2:])) + 1
        codes = codes.copy()
        codes[holes], is_filled[holes] = codes[holes - 1], True
    codes = np.where(is_filled, codes, 0)
    if source.lower() == "status" or (source.lower() == "trig1" and codes.min() > 0xFFFF):
        # Above 16 bits is a BioSemi amplifier's state. An open input of the upper byte is always high.
        codes = codes.astype(np.int64) & 0xFFFF
        codes &= ~(np.bitwise_and.reduce(codes) & 0xFF00)
    # Some ports rest with all their lines high.
    high = [code for code in (0xFF, 0xFFFF) if np.mean(codes == code) > 0.8 and codes[is_filled].all()]
    idle = high[0] if high else 0
    starts, lengths = _runs(np.where(is_filled, codes, np.inf))
    if len(starts) > min(2 * _MAX_EVENTS, max(len(codes) / 2, 50)):
        return None
    is_event = is_filled[starts] & ((str(idle) in states) | (codes[starts] != idle))
    if is_event.any() and np.median(lengths[is_event]) >= 4:
        # A port's lines do not switch at once, so one sample at a pulse's edge can hold some of its bits.
        bits = codes[starts].astype(np.int64) ^ idle
        for beside in (np.roll(bits, 1), np.roll(bits, -1)):
            is_event &= (lengths > 1) | (bits & beside != bits)
    return [
        Marker(event_name(f"{codes[start]:.15g}"), int(start), int(length), source)
        for start, length in zip(starts[is_event], lengths[is_event], strict=True)
    ]


def join_intervals(events: Sequence[Marker], signal: Signal) -> list[Marker]:
    """Emotiv writes an interval's code at both ends, with one index and another type or sign."""
    rows = [
        signal.names.index(name) for name in ("MarkerIndex", "MarkerType") if signal.names.count(name) == 1
    ]
    if not events or events[0].source.lower() != "markervalueint" or len(rows) != 2:
        return list(events)
    tags = np.round(np.nan_to_num(np.array(list(read_rows(signal.data, rows).values())))).T
    joined: list[Marker] = []
    begun: dict[float, int] = {}
    for event in events:
        place = begun.pop(index := abs(tags[event.start, 0]), None)
        if index and place is not None and (tags[joined[place].start] != tags[event.start]).any():
            joined[place] = replace(joined[place], n_samples=event.start - joined[place].start)
        else:
            begun[index] = len(joined)
            joined.append(event)
    return joined


def read_rows(data: np.ndarray | Stream, rows: Sequence[int]) -> Mapping[int, np.ndarray]:
    """A few whole channels, without holding the others in memory."""
    if not rows or not data.shape[1]:
        return {}
    step = max(1, _CHUNK_VALUES // data.shape[0])
    pieces = [read_stretch(data, start, start + step)[list(rows)] for start in range(0, data.shape[1], step)]
    return dict(zip(rows, np.hstack(pieces), strict=True))
