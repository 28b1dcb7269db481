"""MNE's own format, continuous or in epochs. Its tags are checked before MNE follows them."""

import gzip
import struct
import warnings
from dataclasses import dataclass, field
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF

from eegx import EegxError

from .mne_objects import describe_signal, real_values, signal_from_raw, watched_mne
from .signal import Signal, check_array_size, reading, with_epochs

MAX_GIGABYTES = 64
_KIND = "a FIF file"
_TAG = struct.Struct(">iiii")


@dataclass
class _Outline:
    has_epochs: bool = False
    next_names: list[str] = field(default_factory=list)


def _read_outline(file: Path) -> _Outline:
    """Walk the tags. MNE would follow a chain of them in circles, and a file name to anywhere."""
    outline, role, places, listed = _Outline(), None, set(), set()
    with gzip.open(file) if file.suffix.lower() == ".gz" else file.open("rb") as stream:
        place = directory = 0
        while head := stream.read(_TAG.size):
            kind, _, size, following = _TAG.unpack(head)
            places.add(place)
            end = place + _TAG.size + size
            if size < 0 or 0 < following < end or end > MAX_GIGABYTES * 2**30:
                raise ValueError(f"its tags run backwards, or past the limit of {MAX_GIGABYTES} GB")
            content = stream.read(min(size, 2**24 if place == directory else 1024))
            number = int.from_bytes(content[:4], "big", signed=True)
            if kind == FIFF.FIFF_BLOCK_START:
                role = FIFF.FIFFV_ROLE_NEXT_FILE
                outline.has_epochs |= number == FIFF.FIFFB_MNE_EPOCHS
            elif kind == FIFF.FIFF_REF_ROLE:
                role = number
            elif kind == FIFF.FIFF_REF_FILE_NAME and role == FIFF.FIFFV_ROLE_NEXT_FILE:
                outline.next_names.append(content.decode("latin-1"))
            elif kind == FIFF.FIFF_DIR_POINTER and len(places) == 2:
                directory = number
            elif 0 < place == directory:
                listed |= {entry[3] for entry in _TAG.iter_unpack(content) if entry[3] >= 0}
            stream.seek(end - 1)
            if not stream.read(1):
                raise ValueError("it ends within a tag")
            if following < 0 and directory <= place:
                break
            place = stream.seek(following if following > 0 else end if following == 0 else directory)
    if not listed <= places:
        raise ValueError("its directory lists tags that it does not hold")
    return outline


def split_files(file: Path) -> list[Path]:
    """The file, and those that continue it."""
    files = [file]
    with reading(file, _KIND):
        for part in files:
            for name in _read_outline(part).next_names:
                following = part.parent / name
                if Path(name).name != name or "\\" in name or following in files or not following.is_file():
                    raise EegxError(
                        f"{part} continues in {name!a}, which is no further file beside it. "
                        "Restore that file under that name, or save the recording again with MNE."
                    )
                files.append(following)
    return files


def has_epochs(file: Path) -> bool:
    with reading(file, _KIND):
        return _read_outline(file).has_epochs


def _read_epochs(file: Path) -> Signal:
    epochs = mne.read_epochs(file, proj=False, preload=False)
    check_array_size(file, (len(epochs.events), len(epochs.ch_names), len(epochs.times)))
    by_code = {code: name for name, code in epochs.event_id.items()}
    names = [by_code.get(code, str(code)) for code in epochs.events[:, 2]]
    signal = describe_signal(real_values(file, np.hstack(epochs.get_data())), epochs.info)
    return with_epochs(signal, names, round(-epochs.tmin * signal.sfreq))


def read_fif(file: Path) -> Signal:
    split_files(file)
    with reading(file, _KIND), watched_mne():
        warnings.filterwarnings("error", "Invalid tag with only")
        if has_epochs(file):
            return _read_epochs(file.absolute())
        return signal_from_raw(file, mne.io.read_raw_fif(file.absolute()))
