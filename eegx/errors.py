"""What eegx raises and warns, and the wording that its messages share."""

import difflib
import warnings
from collections.abc import Iterable
from pathlib import Path


class EegxError(ValueError):
    """Input that eegx cannot use. The message names the file, the cause and the remedy."""


class EegxWarning(UserWarning):
    """Something that eegx worked with, and that may change what a result means."""


class MissingPathError(EegxError, FileNotFoundError):
    """A file or folder that is not there."""


class OccupiedPathError(EegxError, FileExistsError):
    """An output path that already holds something."""


def warn(message: str) -> None:
    warnings.warn(message, EegxWarning, stacklevel=3)


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join items for a message, counting those past the first few."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def counted(number: int, noun: str) -> str:
    """A number with its noun, as in "3 files"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def suggestion(name: object, known: Iterable[str]) -> str:
    """A sentence naming the nearest known name, with a leading space, or nothing."""
    by_lower_case = {str(item).lower(): item for item in known}
    close = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1)
    return f" Did you mean '{by_lower_case[close[0]]}'?" if close else ""


def unknown_name(kind: str, name: object, known: Iterable[str]) -> EegxError:
    """The error for a name that is not among the known ones, with the nearest."""
    names = list(known)
    return EegxError(f"Unknown {kind} '{name}'.{suggestion(name, names)} Choose from: {listing(names, 40)}.")


def missing_path(path: Path, remedy: str) -> MissingPathError:
    """The error for a path that does not exist, with the nearest name beside it."""
    try:
        neighbours = [item.name for item in path.parent.iterdir()]
    except OSError:
        neighbours = []
    return MissingPathError(f"{path} does not exist.{suggestion(path.name, neighbours)} {remedy}")
