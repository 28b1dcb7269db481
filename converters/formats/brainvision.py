"""BrainVision. MNE reads the values; the header's files, units and markers are read here."""

import re
from dataclasses import replace
from pathlib import Path, PurePosixPath
from unicodedata import normalize

import mne

from eegx import EegxError
from eegx.bids.helpers import quiet_mne, read_limited

from .markers import add_events
from .mne_objects import signal_from_raw
from .signal import AGAIN, Signal, check_channel_count, reading

_ENDINGS = {"datafile": ".eeg", "markerfile": ".vmrk"}


def _read_sections(file: Path, megabytes: int, encoding: str | None = None) -> dict[str, dict[str, str]]:
    """Entries by section, with names in lower case. [Coordinates] repeats the keys of [Channel Infos]."""
    content = read_limited(file, megabytes, "a BrainVision header or marker file")
    try:
        text = content.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = content.decode(encoding or "cp1252", errors="replace")
    sections: dict[str, dict[str, str]] = {"common infos": {}}
    entries: dict[str, str] = {}
    for line in map(str.strip, text.split("\n")):
        if line.startswith("[") and line.endswith("]"):
            entries = sections.setdefault(line[1:-1].lower(), {})
        elif match := re.match(r"(\w+)\s*[=:](.*)", line):
            entries[match[1].lower()] = match[2].strip()
    return sections


def _locate(header: Path, stated: str, ending: str) -> Path:
    """The file that a header names. It is never looked for outside the header's folder."""
    name = PurePosixPath(stated.replace("\\", "/").replace("$b", header.stem))
    if name.is_absolute() or ".." in name.parts or ":" in stated:
        name = PurePosixPath(name.name.rpartition(":")[2])
    forms = [header.parent / normalize("NFC", str(name)), header.parent / normalize("NFD", str(name))]
    # "ANSI" is the code page of whichever computer recorded, so such a name may be beyond decoding.
    if not stated.isascii() or name.stem.lower() == header.stem.lower():
        forms.append(header.with_suffix(name.suffix or ending))
    return next(filter(Path.is_file, forms), forms[0])


def named_files(header: Path) -> dict[str, Path]:
    with reading(header, "a BrainVision header"):
        common = _read_sections(header, 20)["common infos"]
        return {key: _locate(header, common[key], end) for key, end in _ENDINGS.items() if common.get(key)}


def _fields(entry: str) -> list[str]:
    return [field.replace(r"\1", ",").strip() for field in [*entry.split(","), "", "", ""]]


def _read_markers(file: Path, sfreq: float, encoding: str | None) -> list[tuple[float, float, str]]:
    """(onset, duration, name), named as MNE names them. A marker with no position lies at -1."""
    events = []
    for entry in _read_sections(file, 100, encoding).get("marker infos", {}).values():
        kind, text, position, size = _fields(entry)[:4]
        start = int(position) - 1 if re.fullmatch("[0-9]{1,12}", position) else -1
        length = int(size) if re.fullmatch("[0-9]{1,12}", size) else 0
        events.append(
            (start / sfreq, length / sfreq, "New Segment" if kind == "New Segment" else f"{kind}/{text}")
        )
    return events


def _check_length(file: Path, values: Path, raw: mne.io.BaseRaw, onsets: list[float]) -> None:
    sections = _read_sections(file, 20)
    common, binary_format = sections["common infos"], sections.get("binary infos", {}).get("binaryformat", "")
    frame_bytes = len(raw.ch_names) * (2 if binary_format.endswith("16") else 4)
    is_torn = common.get("dataformat", "").upper() == "BINARY" and values.stat().st_size % frame_bytes
    problem = f"{values} is truncated: it ends before the recording that {file.name} describes. {AGAIN}"
    if is_torn or raw.n_times < int(common.get("datapoints") or 0):
        raise EegxError(problem)
    # With no stated length, only markers can show a cut. A single late one is more likely a stray.
    if not common.get("datapoints") and sum(onset > raw.duration + 1 for onset in onsets) > 1:
        raise EegxError(f"{problem} If it was cut on purpose, add DataPoints={raw.n_times} to the header.")


def read_brainvision(file: Path, encoding: str | None = None) -> Signal:
    """`encoding` is that of markers that are not UTF-8, which the format only calls ANSI."""
    parts = named_files(file)
    with reading(file, "a BrainVision header"), quiet_mne():
        for part in parts.values():
            if not part.is_file():
                raise EegxError(
                    f"{file} refers to {part.name}, which is not beside it. Restore that file or its name."
                )
        sections = _read_sections(file, 20)
        check_channel_count(file, int(sections["common infos"]["numberofchannels"]))
        overrides = {"data_fname": parts["datafile"].absolute(), "marker_fname": False}
        raw = mne.io.read_raw_brainvision(file.absolute(), eog=(), misc=[], overrides=overrides)
        events = (
            _read_markers(parts["markerfile"], raw.info["sfreq"], encoding) if "markerfile" in parts else []
        )
        _check_length(file, parts["datafile"], raw, [onset for onset, _, _ in events])
        channels = [_fields(sections["channel infos"][f"ch{row + 1}"]) for row in range(len(raw.ch_names))]
        # The format's default unit is the microvolt.
        units = [(fields[3] or "uV").replace("n/a", "") for fields in channels]
        signal = signal_from_raw(file, raw, units, [channel["range"] for channel in raw.info["chs"]])
    references = {fields[1] for fields in channels} - {""}
    # A radius of 1 marks an idealised position.
    is_measured = any(
        _fields(entry)[0] not in ("0", "1") for entry in sections.get("coordinates", {}).values()
    )
    return replace(
        add_events(signal, events),
        # MNE calls every channel without coordinates misc, and the format itself has no types.
        kinds=None,
        reference=references.pop() if len(references) == 1 else None,
        positions=signal.positions if is_measured else {},
    )
