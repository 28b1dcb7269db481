"""The files that make up one recording, and the formats that are handed to MNE."""

import io
import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np

from eegx import EegxError
from eegx.bids import Stream
from eegx.bids.helpers import channel_kinds, read_stretch

from . import brainvision, fif
from .mne_objects import lost_events, signal_from_raw, watched_mne
from .signal import Marker, Signal, check_channel_count, reading

# By ending: the format's name, and the endings of the files that lie beside it under the same name.
OTHER_FORMATS = {
    ".gdf": ("GDF", ()),
    ".mff": ("EGI", ()),
    ".raw": ("EGI", ()),
    ".cdt": ("Curry", (".cdt.dpa", ".cdt.dpo", ".cdt.cef", ".cdt.ceo")),
    ".dat": ("Curry or BCI2000", (".dap", ".rs3", ".cef", ".ceo")),
    ".eeg": ("Nihon Kohden", (".21e", ".21E", ".pnt", ".PNT", ".log", ".LOG")),
    ".lay": ("Persyst", (".dat",)),
    ".data": ("Nicolet", (".head",)),
    ".nedf": ("Neuroelectrics", ()),
    ".nxe": ("eXimia", ()),
    ".ns3": ("Blackrock", ()),
    ".mefd": ("MEF", ()),
}
# These recordings are folders.
FOLDERS = (".mff", ".mefd")
_GDF_UNITS = {4256: "V", 4274: "mV", 4275: "uV", 4276: "nV"}
_BESIDE = {".set": (".fdt",)} | {suffix: endings for suffix, (_, endings) in OTHER_FORMATS.items()}


def companions(file: Path) -> list[Path]:
    """The file, and the others that hold parts of its recording. Faults are left to its reader."""
    suffix = file.suffix.lower()
    if suffix in FOLDERS and file.is_dir():
        return sorted(filter(Path.is_file, file.rglob("*"))) or [file]
    with suppress(EegxError):
        if suffix == ".vhdr" and file.is_file():
            return [file, *brainvision.named_files(file).values()]
        if suffix == ".fif" and file.is_file():
            return fif.split_files(file)
    return [file, *filter(Path.is_file, (file.with_name(file.stem + end) for end in _BESIDE.get(suffix, ())))]


def _read_raw(file: Path) -> mne.io.BaseRaw:
    suffix = file.suffix.lower()
    if suffix in (".mff", ".raw"):
        # E-Prime gives all stimuli one code, and tells their conditions apart by this key.
        keys = {"event_key": "cel#"} if suffix == ".mff" else {}
        raw = mne.io.read_raw_egi(file, events_as_annotations=True, **keys)
        # MNE makes up a channel for each event code, which only repeats the annotations.
        return raw.pick([row for row, kind in enumerate(raw.get_channel_types()) if kind != "stim"])
    if suffix == ".data":
        return mne.io.read_raw_nicolet(file, ch_type="eeg")
    if suffix == ".dat":
        return (mne.io.read_raw_curry if file.with_suffix(".dap").exists() else mne.io.read_raw_bci2k)(file)
    return mne.io.read_raw(file)


def _gdf_units(file: Path, n_channels: int) -> list[str]:
    """Version 1 spells them out. Version 2 has codes, and may still spell them."""
    with file.open("rb") as stream:
        is_coded = float(stream.read(8)[4:]) >= 1.9
        stream.seek(256 + 96 * n_channels)
        layout = "<" + "6s" * n_channels + "H" * n_channels if is_coded else "8s" * n_channels
        fields = struct.unpack(layout, stream.read(8 * n_channels))
    texts = [text.decode("latin-1").strip("\0 ") for text in fields[:n_channels]]
    codes = fields[n_channels:] or [0] * n_channels
    return [_GDF_UNITS.get(code, text) for code, text in zip(codes, texts, strict=True)]


def _own_units(file: Path, raw: mne.io.BaseRaw) -> tuple[list[str] | None, list[float]]:
    """The file's units, and the factors that MNE applies. It takes a unit that it does not know for volts."""
    n_channels = len(raw.ch_names)
    if file.suffix.lower() == ".gdf":
        return _gdf_units(file, n_channels), list(raw._raw_extras[0]["units"])
    if file.suffix.lower() == ".raw":
        with file.open("rb") as stream:
            bits, span = struct.unpack(">26xhh", stream.read(30))
        microvolts = span / 2**bits if bits and span else 1
        return ["uV"] * n_channels, [channel["cal"] / microvolts for channel in raw.info["chs"]]
    if _is_curry(raw):
        return [raw._orig_units[name].replace("n/a", "") for name in raw.ch_names], list(raw._cals)
    return None, [1.0]


def _is_curry(raw: mne.io.BaseRaw) -> bool:
    return type(raw).__name__ == "RawCurry"


def _egi_events(signal: Signal) -> Signal:
    """MNE gives an event for every sample that one lasts. `epoc` marks where the recording resumed."""
    events: list[Marker] = []
    for event in sorted(signal.events, key=lambda event: (event.name, event.start)):
        if events and (last := events[-1]).name == event.name and last.start + last.n_samples == event.start:
            events[-1] = replace(last, n_samples=last.n_samples + 1)
        else:
            events.append(replace(event, n_samples=1))
    return replace(
        signal,
        events=sorted((event for event in events if event.name != "epoc"), key=lambda event: event.start),
        breaks=[*signal.breaks, *(event.start for event in events if event.name == "epoc")],
    )


@contextmanager
def _silence() -> Iterator[list[warnings.WarningMessage]]:
    """mffpy prints, which would end up in a drafted recipe."""
    with watched_mne() as caught, redirect_stdout(io.StringIO()):
        yield caught


def read_other(file: Path) -> Signal:
    if file.suffix.lower() == ".eeg" and (header := file.with_suffix(".vhdr")).exists():
        raise EegxError(f"{file} holds the values of a BrainVision recording. Name {header.name} instead.")
    name = OTHER_FORMATS[file.suffix.lower()][0]
    with reading(file, f"a recording in the format of {name}"), _silence() as caught:
        if not isinstance(raw := _read_raw(file.absolute()), mne.io.BaseRaw):
            raise NotImplementedError("it holds epochs")
        check_channel_count(file, len(raw.ch_names))
        signal = signal_from_raw(file, raw, *_own_units(file, raw))
    data = signal.data

    def read(start: int, stop: int) -> np.ndarray:
        with _silence():
            return read_stretch(data, start, stop)

    # A file that was cut has lost its last sample, and perhaps the events after it.
    read(data.shape[1] - 1, data.shape[1])
    # These formats put eyes, heart and triggers into one group of other channels.
    kinds = [
        guess if kind == "misc" and guess != "eeg" else kind
        for kind, guess in zip(signal.kinds or (), channel_kinds(signal.names), strict=True)
    ]
    signal = replace(
        signal,
        data=Stream((data.shape[0], data.shape[1]), read),
        kinds=kinds,
        warnings=[*signal.warnings, *lost_events(caught)],
    )
    if name == "EGI":
        return _egi_events(signal)
    # MNE leaves Curry's positions in Curry's own frame.
    return replace(signal, positions={}) if _is_curry(raw) else signal
