"""Text files and numbers as people save and type them."""

import codecs
import math
import re
import stat
import unicodedata
from pathlib import Path

from eegx.errors import EegxError, missing_path

# UTF-32's marks begin like UTF-16's, so they come first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_UNDECODED = re.compile("[\udc80-\udcff]")
_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
# Full-width characters and the minus sign. Unicode's own folding would also turn 10² into 102.
_TO_ASCII = {code + 0xFEE0: code for code in b"0123456789+-.,eE"} | {ord("−"): ord("-")}


def read_limited(file: Path, megabytes: int, kind: str) -> bytes:
    """A file's content. One above the limit is refused, as too large for its `kind`, such as "a table"."""
    try:
        status = file.stat()
        if not stat.S_ISREG(status.st_mode):
            raise EegxError(f"{file} is not a regular file. Give the path of {kind}.")
        if status.st_size > megabytes * 2**20:
            raise EegxError(
                f"{file} is larger than {megabytes:,} MB, the limit for {kind}. Check that it is one."
            )
        return file.read_bytes()
    except FileNotFoundError:
        raise missing_path(file, "Restore it, or correct the path.") from None
    except PermissionError as error:
        raise EegxError(f"{file} cannot be read ({error.strerror}). Check its permissions.") from None


def encoding_of(head: bytes, legacy: str | None = None) -> str:
    """The encoding that a file's bytes show. `legacy` applies only to what is not Unicode."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[:2000:2].count(0), head[1:2000:2].count(0)
    if max(even, odd) > max(4 * min(even, odd), len(head[:2000]) // 8):
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return legacy or "utf-8"
    return "utf-8"


def decode_text(file: Path, content: bytes, legacy: str | None = None) -> str:
    """Bytes of an unknown code page are not guessed at. They stay marked, for `is_undecoded` to find."""
    encoding = encoding_of(content, legacy)
    try:
        text = content.decode(encoding, errors="surrogateescape")
    except UnicodeError:
        raise EegxError(f"{file} is damaged or is not {encoding} text. Save it again as UTF-8.") from None
    # Some editors end a file with NUL or Ctrl-Z, and joined files have marks in the middle.
    text = text.rstrip("\0\x1a").replace("\ufeff", "")
    if "\0" in text:
        raise EegxError(f"{file} is not a text file. Save it again as UTF-8 text.")
    return unicodedata.normalize("NFC", re.sub(r"\r+\n?", "\n", text))


def is_undecoded(text: str) -> bool:
    """Whether text from `decode_text` holds bytes of an unknown code page."""
    return bool(_UNDECODED.search(text))


def printable(text: str) -> str:
    """The start of a text, fit for a message."""
    return _UNDECODED.sub("?", text[:80])


def _ascii_number(text: str) -> str:
    return text if text.isascii() else text.translate(_TO_ASCII)


def decimal_mark(text: str) -> str | None:
    """The mark that a number shows beyond doubt to be its decimal one."""
    text = _ascii_number(text)
    if _NUMBER.fullmatch(text) and not _MAYBE_THOUSANDS.fullmatch(text):
        return next((mark for mark in ".," if mark in text), None)
    return None


def parse_number(text: str, marks: set[str]) -> float:
    """A finite number. `marks` are the decimal marks seen around it, which settle what 1,234 means."""
    text = _ascii_number(text)
    if not looks_numeric(text):
        raise ValueError("is not a number")
    if _MAYBE_THOUSANDS.fullmatch(text) and (marks or {"."}) != {text[-4]}:
        raise ValueError("may have a decimal mark or a thousands separator")
    if not math.isfinite(value := float(text.replace(",", "."))):
        raise ValueError("is too large")
    return value


def looks_numeric(text: str) -> bool:
    """Whether a text is one number, with either decimal mark."""
    return len(text) <= 100 and bool(_NUMBER.fullmatch(_ascii_number(text)))
