"""Which reader takes which file."""

from collections.abc import Callable
from pathlib import Path
from types import ModuleType

from . import matlab, numpy_files
from .brainvision import read_brainvision
from .cnt import read_cnt
from .edf import read_edf
from .eeglab import read_eeglab
from .fif import read_fif
from .signal import Signal

# These state their own channels, rate and units.
RECORDINGS: dict[str, Callable[[Path], Signal]] = {
    ".edf": read_edf,
    ".bdf": read_edf,
    ".vhdr": read_brainvision,
    ".set": read_eeglab,
    ".fif": read_fif,
    ".cnt": read_cnt,
}
# These have `variable_shapes` and `read_variable`.
ARRAYS: dict[str, ModuleType] = {".mat": matlab, ".npy": numpy_files, ".npz": numpy_files}
TEXTS = (".csv", ".tsv", ".txt")
SUFFIXES = (*RECORDINGS, *ARRAYS, *TEXTS)


def suffix_of(file: Path) -> str:
    """In lower case, and looking through .gz where the reader does."""
    inner = Path(file.stem).suffix.lower()
    return inner if file.suffix.lower() == ".gz" and inner in (*TEXTS, ".fif") else file.suffix.lower()


def measure_signal(signal: Signal) -> tuple[int, float]:
    return signal.data.shape[0] * signal.data.shape[1], signal.sfreq


def measure_recording(file: Path) -> tuple[int, float]:
    return measure_signal(RECORDINGS[suffix_of(file)](file))
