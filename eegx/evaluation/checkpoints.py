"""Each finished fit, kept in a folder under a digest of all that it came from, so that a run can resume."""

import hashlib
import re
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

import google_crc32c
import numpy as np
import pandas as pd

from eegx._samples.blocks import BlockRows, map_rows
from eegx._samples.rows import Samples
from eegx._samples.split_base import Fold
from eegx._samples.streaming import read_in_order
from eegx._utils.files import atomic_file
from eegx._utils.paths import real_path
from eegx._version import __version__
from eegx.errors import warn
from eegx.evaluation.model_digest import digest_estimators

_OUR_FILE = re.compile(r"fit-[0-9a-f]{40}\.npz|\.fit-[0-9a-f]{40}\.npz\.partial-[0-9a-f]{8}")


def digest(*parts: Any) -> str:
    """Of arrays of numbers, and of the text of anything else."""
    total = hashlib.sha256()
    for part in parts:
        is_array = isinstance(part, np.ndarray)
        total.update(repr((part.shape, part.dtype.str) if is_array else part).encode())
        total.update(np.ascontiguousarray(part).data if is_array else b"")
    return total.hexdigest()[:40]


def _checksums(X: np.ndarray) -> list[int]:
    size = max(1, 2**16 // X.shape[1])
    return [google_crc32c.value(X[start : start + size].tobytes()) for start in range(0, len(X), size)]


def digest_model(samples: Samples, steps: list[Any], classes: np.ndarray) -> str:
    X: Any = samples.X
    values = (
        map_rows(_checksums, X, X.groups()) if isinstance(X, BlockRows) else map(_checksums, read_in_order(X))
    )
    tables = (pd.util.hash_pandas_object(table).to_numpy() for table in (samples.coords, samples.columns))
    versions = __version__, version("scikit-learn")
    places = X.places if isinstance(X, BlockRows) else None
    return digest(
        list(values), places, X.dtype, *tables, classes.tolist(), digest_estimators(steps), versions
    )


def digest_fold(fold: Fold) -> str:
    return digest(
        fold.train, fold.test, fold.validation, *(rows for pair in fold.calibration for rows in pair)
    )


def fit_path(folder: Path, *digests: str) -> Path:
    return folder / f"fit-{digest(*digests)}.npz"


def open_folder(folder: Path) -> Path | None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        warn(f"{folder} cannot be made ({error.strerror}), so an interrupted run will start again.")
        return None
    return folder.absolute()


def read_fit(path: Path | None) -> dict[str, np.ndarray] | None:
    """None if the fit has not been done, or its file is damaged."""
    if path is not None:
        with suppress(OSError, ValueError, EOFError, zipfile.BadZipFile), path.open("rb") as file:
            return dict(np.load(file, allow_pickle=False))
    return None


def write_fit(path: Path | None, arrays: Mapping[str, Any]) -> None:
    """A full disk, or a worker that cannot see the folder, costs only the resuming."""
    if path is not None and path.parent.is_dir():
        with suppress(OSError), atomic_file(path) as draft, draft.open("wb") as file:
            np.savez(file, **arrays)


@contextmanager
def keep_fits_beside(out: Path) -> Iterator[Path]:
    """A hidden folder for the fits of a command. They are removed once the block has ended well."""
    out = real_path(out)
    # A name may have 255 bytes, and a character four. Long names often differ only at their end.
    name = out.name if len(out.name) <= 55 else f"{out.name[:55]}-{digest(out.name)[:8]}"
    folder = out.parent / f".{name}.fits"
    try:
        yield folder
        # The report is written, so a folder that is absent or read-only is no failure.
        with suppress(OSError):
            for file in folder.iterdir():
                if _OUR_FILE.fullmatch(file.name):
                    file.unlink(missing_ok=True)
    finally:
        with suppress(OSError):
            folder.rmdir()
