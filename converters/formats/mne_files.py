"""The files that make up one recording, and the formats that are left wholly to MNE."""

import re
from contextlib import suppress
from pathlib import Path

import mne

from eegx import EegxError
from eegx.bids.helpers import quiet_mne

from . import brainvision, fif
from .markers import BREAK as BREAK
from .mne_objects import signal_from_raw
from .signal import Signal, check_channel_count, reading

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
    if suffix == ".cnt":
        return mne.io.read_raw_ant(file)
    if suffix in (".mff", ".raw"):
        return mne.io.read_raw_egi(file, events_as_annotations=True)
    if suffix == ".data":
        return mne.io.read_raw_nicolet(file, ch_type="eeg")
    if suffix == ".dat":
        return (mne.io.read_raw_curry if file.with_suffix(".dap").exists() else mne.io.read_raw_bci2k)(file)
    return mne.io.read_raw(file)


def read_other(file: Path) -> Signal:
    if file.suffix.lower() == ".eeg" and (header := file.with_suffix(".vhdr")).exists():
        raise EegxError(f"{file} holds the values of a BrainVision recording. Name {header.name} instead.")
    name = OTHER_FORMATS.get(file.suffix.lower(), ("ANT Neuro",))[0]
    with reading(file, f"a recording in the format of {name}"), quiet_mne():
        try:
            raw = _read_raw(file.absolute())
        except (ImportError, RuntimeError) as error:
            if not isinstance(error, ImportError) and not re.search(
                "pip install|is (needed|required)", str(error)
            ):
                raise
            raise EegxError(
                f"MNE needs a further package to read {file}: {' '.join(str(error).split())} "
                "Install it, or export the recording as EDF or BrainVision."
            ) from error
        check_channel_count(file, len(raw.ch_names))
        return signal_from_raw(file, raw)
