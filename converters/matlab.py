"""MATLAB files, read one variable at a time."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import scipy.io

from eegx.errors import EegxError, listing, suggestion

_SIMULATED = b"MATLAB 5.0 MAT-file, SIMULATED by eegx"
_HEADER_TEXT_BYTES = 116


@contextmanager
def _reading(file: Path) -> Iterator[None]:
    try:
        yield
    except NotImplementedError:
        raise EegxError(
            f"{file} is a MATLAB v7.3 file. Save it again in MATLAB with the option -v7."
        ) from None
    except (PermissionError, MemoryError):
        raise
    except Exception as error:  # SciPy meets a damaged file with any of a dozen error types.
        raise EegxError(
            f"{file} is truncated, damaged or not a MATLAB file ({error}). Copy or download it again."
        ) from error


def variable_shapes(file: Path) -> dict[str, tuple[int, ...]]:
    with _reading(file), file.open("rb") as stream:
        return {name: shape for name, shape, _ in scipy.io.whosmat(stream)}


def read_variable(file: Path, name: str) -> np.ndarray:
    with _reading(file), file.open("rb") as stream:
        value = scipy.io.loadmat(stream, variable_names=[name]).get(name)
    if value is None:
        held = variable_shapes(file)
        raise EegxError(
            f"{file} has no variable '{name}'.{suggestion(name, held)} "
            f"It holds {listing(held) or 'nothing'}. Check the name, and that the file is complete."
        )
    if not (isinstance(value, np.ndarray) and value.dtype.kind in "fiu"):
        raise EegxError(
            f"'{name}' in {file} is not an array of real numbers. Name the variable with the signal."
        )
    return value


def write_simulated(file: Path, variables: Mapping[str, np.ndarray]) -> None:
    """The mark sits in the file's own header, so that it stays with a copy."""
    with file.open("wb") as stream:
        scipy.io.savemat(stream, variables)
        stream.seek(0)
        stream.write(_SIMULATED.ljust(_HEADER_TEXT_BYTES))


def is_simulated(file: Path) -> bool:
    with file.open("rb") as stream:
        return stream.read(len(_SIMULATED)) == _SIMULATED
