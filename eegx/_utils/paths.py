"""Paths as callers give them. A local path is never read as a URL or a pattern."""

import os
import re
from pathlib import Path
from typing import Any

from eegx.errors import EegxError

# pathlib and click turn s3://bucket into s3:/bucket.
_URL = re.compile(r"[A-Za-z][\w+]+://|(https?|s3|gs|gcs|ftp):[/\\]")


def is_url(location: object) -> bool:
    return isinstance(location, str) and re.match(r"[A-Za-z][\w+]+://", location) is not None


def local_path(given: Any, name: str = "path") -> Path:
    """The argument `name` as a path on this machine, with ~ expanded."""
    if not isinstance(given, str | os.PathLike):
        raise EegxError(f"`{name}` is of type {type(given).__name__}. Give a path, as text or a Path.")
    text = os.fsdecode(given)
    if not text or "\0" in text:
        raise EegxError(f"`{name}` is {text!r}, which cannot name a file. Give a path.")
    if _URL.match(text):
        raise EegxError(f"{text} is a URL, and `{name}` must be on a disk. Download or upload it separately.")
    # Path.expanduser raises for a name such as ~$table.xlsx.
    return Path(os.path.expanduser(text))  # noqa: PTH111


def real_path(path: Path) -> Path:
    """Where a write would land. `new/../old` does not exist until `new` is made, and then it is `old`."""
    return Path(os.path.realpath(path))
