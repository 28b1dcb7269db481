"""Which reader takes which file."""

from collections.abc import Callable
from pathlib import Path
from types import ModuleType

from . import eeglab, fif, matlab, numpy_files
from .ant import read_ant
from .brainvision import read_brainvision
from .cnt import read_cnt
from .edf import read_edf
from .mne_files import OTHER_FORMATS, read_other
from .signal import Signal, reading

# These state their own channels, rate and units.
RECORDINGS: dict[str, Callable[[Path], Signal]] = {
    ".edf": read_edf,
    ".bdf": read_edf,
    ".vhdr": read_brainvision,
    ".set": eeglab.read_eeglab,
    ".fif": fif.read_fif,
    ".cnt": read_cnt,
}
# These have `variable_shapes` and `read_variable`.
ARRAYS: dict[str, ModuleType] = {".mat": matlab, ".npy": numpy_files, ".npz": numpy_files}
TEXTS = (".csv", ".tsv", ".txt")
SUFFIXES = (*RECORDINGS, ".xdf", *ARRAYS, *TEXTS, *OTHER_FORMATS)


def suffix_of(file: Path) -> str:
    """In lower case, and looking through .gz where the reader does."""
    inner = Path(file.stem).suffix.lower()
    return inner if file.suffix.lower() == ".gz" and inner in (*TEXTS, ".fif") else file.suffix.lower()


def read_recording(file: Path, sample_bits: int | None = None, encoding: str | None = None) -> Signal:
    """A file of `RECORDINGS` or `OTHER_FORMATS`."""
    suffix = suffix_of(file)
    if suffix == ".cnt":
        # NeuroScan and ANT Neuro use the same ending.
        with reading(file, "a .cnt file"), file.open("rb") as stream:
            is_ant = stream.read(4) in (b"RIFF", b"RF64")
        return read_ant(file) if is_ant else read_cnt(file, sample_bits)
    if suffix == ".vhdr":
        return read_brainvision(file, encoding)
    return RECORDINGS.get(suffix, read_other)(file)


def has_epochs(file: Path) -> bool:
    suffix = suffix_of(file)
    return fif.has_epochs(file) if suffix == ".fif" else suffix == ".set" and eeglab.has_epochs(file)


def measure_recording(file: Path, sample_bits: int | None = None) -> tuple[int, float]:
    signal = read_recording(file, sample_bits)
    return signal.data.shape[0] * signal.data.shape[1], signal.sfreq
