"""Lab Streaming Layer's XDF. pyxdf reads it, after its sizes have been checked here."""

import io
import logging
import re
import struct
import threading
from collections.abc import Mapping, Sequence
from itertools import compress, pairwise
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from eegx import EegxError
from eegx.bids.helpers import listing, read_limited

from .clocks import read_clock, settle_timing
from .markers import OUTSIDE, event_name
from .mne_objects import KINDS
from .signal import Marker, Signal, check_array_size, check_channel_count, reading

MAX_MEGABYTES = 4096
_MAX_STREAMS, _MAX_HEADER_BYTES, _MAX_CLOCK_OFFSETS = 256, 2**22, 100_000
_FILE_HEADER, _STREAM_HEADER, _SAMPLES, _CLOCK_OFFSET, _FOOTER = 1, 2, 3, 4, 6
_VALUE_BYTES = {"string": 0, "int8": 1, "int16": 2, "int32": 4, "int64": 8, "float32": 4, "double64": 8}
_UNCLOSED = "Some XDF files were not closed by their recorder. They are read up to their last whole chunk."
# mne-lsl writes a unit as its power of ten.
_POWERS = {"0": "V", "-3": "mV", "-6": "uV", "-9": "nV"}
_UNSTATED = ("", "unknown", "unspecified", "none", "na", "n/a", "signal")
# pyxdf reads through one buffer for the whole process.
_turn = threading.Lock()
logging.getLogger("pyxdf").addHandler(logging.NullHandler())

Stream = Mapping[str, Any]


def _read_count(content: bytes, place: int) -> tuple[int, int]:
    """A number with its length in front, and the place after it."""
    if (length := content[place]) not in (1, 4, 8):
        raise ValueError(f"no length at byte {place}")
    return int.from_bytes(content[place + 1 : place + 1 + length], "little"), place + 1 + length


def _check_samples(content: bytes, place: int, end: int, n_channels: int, value_bytes: int) -> int:
    """The number of samples, which must fill their chunk exactly."""
    n_samples, place = _read_count(content, place)
    n_texts = 0 if value_bytes else n_channels
    for _ in range(n_samples):
        place += (9 if content[place] else 1) + n_channels * value_bytes
        for _ in range(n_texts):
            place = sum(_read_count(content, place))
        if place > end:
            break
    if place != end:
        raise ValueError(f"the samples before byte {end} do not fill their chunk")
    return n_samples


def _intact_length(file: Path, content: bytes) -> int:
    """How many bytes are whole chunks. pyxdf would allocate whatever a chunk states."""
    if not content.startswith(b"XDF:"):
        raise ValueError("it does not begin with XDF:")
    place, n_values, n_offsets = 4, 0, 0
    formats: dict[int, tuple[int, int]] = {}
    # A recorder that crashed leaves half a chunk, or zeros.
    while place < len(content) and (content[place] or content[place:].strip(b"\0")):
        length, start = _read_count(content, place)
        if (end := start + length) > len(content):
            break
        tag, stream = struct.unpack("<HI", content[start : start + 6].ljust(6, b"\0"))
        is_xml = tag in (_FILE_HEADER, _STREAM_HEADER, _FOOTER)
        n_offsets += tag == _CLOCK_OFFSET
        if (
            length < 6
            or (tag == _CLOCK_OFFSET and (length != 22 or n_offsets > _MAX_CLOCK_OFFSETS))
            or (
                is_xml
                and (length > _MAX_HEADER_BYTES or b"<!ENTITY" in content[start:end].replace(b"\0", b""))
            )
            or (tag == _STREAM_HEADER and (stream in formats or len(formats) == _MAX_STREAMS))
        ):
            raise ValueError(f"the chunk at byte {place} is malformed or past a limit")
        if tag == _STREAM_HEADER:
            info = ElementTree.fromstring(content[start + 6 : end].decode(errors="replace"))
            formats[stream] = (
                int(info.findtext("channel_count", "")),
                _VALUE_BYTES[info.findtext("channel_format", "")],
            )
            check_channel_count(file, formats[stream][0])
        elif tag == _SAMPLES:
            n_values += _check_samples(content, start + 6, end, *formats[stream]) * (formats[stream][0] + 1)
        place = end
    check_array_size(file, [n_values])
    return place


def _field(node: Any, *path: str) -> Any:
    """pyxdf gives each XML element as a list, which may be missing or empty."""
    for name in path:
        node = (node.get(name) or [None])[0] if isinstance(node, Mapping) else None
    return node or ""


def _name(stream: Stream) -> str:
    return str(_field(stream["info"], "name")).strip()


def _type(stream: Stream) -> str:
    return str(_field(stream["info"], "type")).lower()


def _rate(stream: Stream) -> float:
    return float(_field(stream["info"], "nominal_srate"))


def _channels(stream: Stream) -> list[Any]:
    """The description of each channel, or None for each."""
    channels = (_field(stream["info"], "desc", "channels") or {}).get("channel", [])
    count = int(_field(stream["info"], "channel_count"))
    return channels if len(channels) == count else [None] * count


def _is_signal(stream: Stream) -> bool:
    """Some programs state no rate for their EEG."""
    is_sampled = _rate(stream) > 0 or _type(stream) == "eeg"
    return is_sampled and isinstance(stream["time_series"], np.ndarray) and "marker" not in _type(stream)


def _holds_events(stream: Stream) -> bool:
    """A mouse's position or a heart rate is irregular too, and is no event."""
    values = stream["time_series"]
    if isinstance(values, list) or "marker" in _type(stream):
        return True
    return not _is_signal(stream) and values.shape[1] == 1 and bool((values == np.round(values)).all())


def _rejoin_streams(streams: Sequence[Stream]) -> Sequence[Stream]:
    """A device that reconnects starts a new stream like its last one."""
    streams = sorted(streams, key=lambda stream: stream["time_stamps"][0])
    forms = [(_name(stream), _rate(stream), _channels(stream)) for stream in streams]
    if len(streams) < 2 or not all(
        form == forms[0] and first["time_stamps"][-1] < second["time_stamps"][0]
        for form, (first, second) in zip(forms[1:], pairwise(streams), strict=True)
    ):
        return streams
    joined = {key: np.concatenate([part[key] for part in streams]) for key in ("time_stamps", "time_series")}
    return [{**streams[0], **joined}]


def _choose_stream(file: Path, streams: Sequence[Stream], wanted: str | None) -> Stream:
    signals = [stream for stream in streams if _is_signal(stream) and len(stream["time_stamps"])]
    typed = [stream for stream in signals if _type(stream) in ("eeg", "exg")]
    named = [stream for stream in signals if _name(stream) == wanted]
    chosen = _rejoin_streams(named if wanted else typed or signals)
    if len(chosen) != 1:
        raise EegxError(
            f"{file} has {len(chosen)} streams {f'called {wanted!r}' if wanted else 'that can be the EEG'}. "
            f"Its streams with samples are: {listing(map(_name, signals)) or 'none'}. "
            "Name one with `stream` in the recipe."
        )
    return chosen[0]


def _sample_times(times: np.ndarray, breaks: Sequence[int]) -> list[np.ndarray]:
    """For each unbroken stretch. Stamps in bursts are times of arrival, and give way to a line."""
    stretches = np.split(times, breaks)
    for place, stretch in enumerate(stretches):
        steps, indices = np.diff(stretch), np.arange(len(stretch))
        if len(stretch) > 2 and np.isfinite(stretch).all() and steps.min() < steps.mean() / 2:
            stretches[place] = stretch[0] + np.polyval(np.polyfit(indices, stretch - stretch[0], 1), indices)
    return stretches


def _markers(
    streams: Sequence[Stream], stretches: list[np.ndarray], sfreq: float
) -> tuple[list[Marker], bool]:
    """Each at its nearest sample, and whether any had none."""
    markers, any_outside = [], False
    for stream in streams:
        times, starts, offset = stream["time_stamps"], np.full(len(stream["time_stamps"]), -1), 0
        for stretch in stretches:
            inside = (starts < 0) & (times > stretch[0] - 0.5 / sfreq) & (times < stretch[-1] + 0.5 / sfreq)
            starts[inside] = offset + np.round(np.interp(times[inside], stretch, np.arange(len(stretch))))
            offset += len(stretch)
        is_regular_code = _rate(stream) > 0 and isinstance(stream["time_series"], np.ndarray)
        previous = None
        # Emotiv's markers come with their times, which would give each a name of its own.
        is_code = [_field(row, "label") not in ("MarkerTime", "CurrentTime") for row in _channels(stream)]
        for start, values in zip(starts, stream["time_series"], strict=True):
            name = "/".join(filter(None, map(event_name, compress(values, is_code))))
            if name and not (is_regular_code and name in ("0", previous)):
                any_outside |= start < 0
                if start >= 0:
                    markers.append(Marker(name, int(start), 0, _name(stream)))
            previous = name
    return sorted(markers, key=lambda marker: marker.start), any_outside


def _kind(channel: Any) -> str | None:
    kind = str(_field(channel, "type")).lower()
    if re.fullmatch(r"trig(ger)?|trg|markers?", kind):
        return "stim"
    return None if kind in (*_UNSTATED, "eeg", "exg") else kind if kind in KINDS else "misc"


def _unit(channel: Any) -> str:
    unit = str(_field(channel, "unit")).strip()
    if unit in _POWERS:
        return _POWERS[unit] if _kind(channel) in (None, "eog", "ecg", "emg") else ""
    return "" if unit.lower() in _UNSTATED else unit


def read_xdf(file: Path, stream_name: str | None = None, sfreq: float | None = None) -> Signal:
    """`sfreq` is the user's, who may prefer the timestamps' rate to the header's."""
    import pyxdf

    with reading(file, "an XDF file"):
        content = read_limited(file, MAX_MEGABYTES, "an XDF file")
        length = _intact_length(file, content)
        warnings = [] if length == len(content) else [_UNCLOSED]
        with _turn, np.errstate(all="ignore"):
            streams, _ = pyxdf.load_xdf(io.BytesIO(content[:length]), dejitter_timestamps=False)
        stream = _choose_stream(file, streams, stream_name)
        data, times = stream["time_series"].T, stream["time_stamps"]
        timing = settle_timing(file, read_clock(times), _rate(stream), sfreq)
        sources = list(filter(_holds_events, streams))
        markers, any_outside = _markers(sources, _sample_times(times, list(timing.gaps)), timing.sfreq)
        channels = _channels(stream)
    return Signal(
        data,
        timing.sfreq,
        [
            str(_field(channel, "label") or _field(channel, "name") or f"ch{row}")
            for row, channel in enumerate(channels, 1)
        ],
        list(map(_unit, channels)),
        list(map(_kind, channels)),
        list(timing.gaps),
        [*warnings, *timing.warnings, *([OUTSIDE] if any_outside else [])],
        events=markers,
        pauses=timing.gaps,
    )
