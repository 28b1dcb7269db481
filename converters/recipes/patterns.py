"""A recipe's patterns for file and variable names."""

import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from eegx import EegxError
from eegx.bids.helpers import unknown_name

from ..discovery import source_files
from ..formats.mne_files import FOLDERS

FILE_FIELDS = ("subject", "session", "trial", "label")


def normal_form(name: str) -> str:
    """macOS stores an accented letter as two characters, and other systems as one."""
    return unicodedata.normalize("NFC", name)


def list_files(source: Path) -> list[Path]:
    """The files under a folder. A recording that is a folder counts as one."""
    files: dict[Path, None] = {}
    for file in source_files(source):
        folders = [folder for folder in file.relative_to(source).parents if folder.suffix.lower() in FOLDERS]
        files[source / folders[-1] if folders else file] = None
    # Emotiv exports the motion sensors of x.edf as x.md.edf.
    twins = {
        file.with_name(f"{file.stem}.md{file.suffix}") for file in files if file.suffix in (".edf", ".bdf")
    }
    return [file for file in files if file not in twins]


def compile_pattern(pattern: str, fields: Sequence[str]) -> re.Pattern[str]:
    """`{field}` captures text and `*` skips text, each within one folder's or file's name."""
    expression, seen = "", set()
    # Matching takes time that grows steeply with the number of wildcards.
    if len(pattern) > 1000 or any(len(re.findall(r"\{|\*+", name)) > 6 for name in pattern.split("/")):
        raise EegxError(
            "A pattern has more than 1,000 characters, or 6 wildcards in one name. Use a trials table."
        )
    for part in re.split(r"(\{[^{}]*\}|\*+)", normal_form(pattern).replace("\\", "/").removeprefix("./")):
        if part.startswith("*"):
            expression += "[^/]*?"
        elif part.startswith("{") and part.endswith("}"):
            name = part[1:-1].lower()
            if name not in fields:
                raise unknown_name("placeholder", part, [f"{{{field}}}" for field in fields])
            # Straight after a wildcard, only a number can be told from what the wildcard skips.
            text = r"(?<!\d)\d+" if expression.endswith("*?") else "[^/]+?"
            expression += f"(?P={name})" if name in seen else f"(?P<{name}>{text})"
            seen.add(name)
        elif "{" in part or "}" in part:
            raise EegxError(f"'{pattern}' has an unmatched brace. Write placeholders like {{subject}}.")
        else:
            expression += re.escape(part)
    if "}{" in pattern:
        raise EegxError(f"'{pattern}' has two placeholders with no text between them, so it cannot be split.")
    return re.compile(expression, re.IGNORECASE)


def matching_files(pattern: str, source: Path, files: Sequence[Path]) -> dict[Path, dict[str, str]]:
    """The files that match, with their captured text."""
    expression, top = compile_pattern(pattern, FILE_FIELDS), source.resolve().name
    depth = pattern.replace("\\", "/").removeprefix("./").count("/") + 1
    endings = {file: "/".join((top, *file.relative_to(source).parts)[-depth:]) for file in files}
    matches = {file: expression.fullmatch(normal_form(ending)) for file, ending in endings.items()}
    return {file: match.groupdict() for file, match in matches.items() if match}
