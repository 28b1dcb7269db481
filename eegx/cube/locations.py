"""Reading a store's files from a folder, a URL or a zip archive. Nothing is written or unpacked."""

import io
import re
import struct
import time
import zipfile
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, TypeVar

from eegx.errors import EegxError

_RETRY_PAUSES = (0.2, 1.0, 3.0)
Result = TypeVar("Result")


class Files(Protocol):
    """Files by their path below some root. A file that is not there raises FileNotFoundError."""

    def name(self, key: str) -> str: ...

    def read(self, key: str, span: tuple[int, int] | None = None) -> bytes: ...


@dataclass(frozen=True)
class Folder:
    root: Path

    def name(self, key: str) -> str:
        return str(self.root / key)

    def size(self) -> int:
        return self.root.stat().st_size

    def read(self, key: str, span: tuple[int, int] | None = None) -> bytes:
        try:
            with (self.root / key).open("rb") as stream:
                if span is None:
                    return stream.read()
                stream.seek(span[0])
                return stream.read(span[1] - span[0])
        except (NotADirectoryError, IsADirectoryError) as error:
            raise FileNotFoundError(self.name(key)) from error


def is_url(location: str) -> bool:
    return re.match(r"[A-Za-z][\w+]+://", location) is not None


class Remote:
    """Files behind any URL that fsspec knows."""

    def __init__(self, url: str, options: Mapping[str, Any]) -> None:
        import fsspec

        self.url, self.options = url.rstrip("/"), dict(options)
        self._unranged: tuple[str, bytes] | None = None
        try:
            self._system, self._root = fsspec.url_to_fs(self.url, **self.options)
        except (ImportError, ValueError) as error:
            raise EegxError(
                f"{url} cannot be opened ({error}). For HTTP and S3, install eegx with its `cloud` extra."
            ) from error

    def __reduce__(self) -> tuple[Any, ...]:
        return Remote, (self.url, self.options)

    def name(self, key: str) -> str:
        return f"{self.url}/{key}" if key else self.url

    def _patiently(self, key: str, fetch: Callable[[], Result]) -> Result:
        for pause in (*_RETRY_PAUSES, None):
            try:
                return fetch()
            except FileNotFoundError:
                raise
            except Exception as error:  # Each file system has error types of its own.
                refused = isinstance(error, PermissionError) or getattr(error, "status", 0) in (401, 403)
                if refused or pause is None:
                    remedy = "your credentials" if refused else "the address and the connection"
                    raise EegxError(
                        f"{self.name(key)} could not be fetched ({type(error).__name__}: {error}). "
                        f"Check {remedy}, then try again."
                    ) from error
                time.sleep(pause)
        raise AssertionError

    def size(self) -> int:
        # Over HTTP, fsspec calls any failure to get a size "not found"; a read tells the true cause.
        self.read("", (0, 1))
        size = self._patiently("", lambda: self._system.size(self._root))
        if size is None:
            raise EegxError(
                f"The server does not tell the size of {self.url}. Download it, and open the file."
            )
        return int(size)

    def read(self, key: str, span: tuple[int, int] | None = None) -> bytes:
        path = f"{self._root}/{key}" if key else self._root
        if span is None:
            return self._patiently(key, lambda: self._system.cat_file(path))
        start, stop = span
        if (kept := self._unranged) and kept[0] == key:
            return kept[1][start:stop]
        data = self._patiently(key, lambda: self._system.cat_file(path, start=start, end=stop))
        if len(data) <= stop - start:
            return data
        # A server without range requests sent the whole file. Keep it, or an archive would come once a trial.
        self._unranged = key, data
        return data[start:stop]


@dataclass(frozen=True)
class Below:
    """The files of a subfolder."""

    files: Files
    prefix: str

    def name(self, key: str) -> str:
        return self.files.name(f"{self.prefix}/{key}".rstrip("/"))

    def read(self, key: str, span: tuple[int, int] | None = None) -> bytes:
        return self.files.read(f"{self.prefix}/{key}", span)


class _Seekable(io.RawIOBase):
    """What zipfile needs to read an archive's directory."""

    def __init__(self, file: Folder | Remote) -> None:
        self._file, self._size, self._position = file, file.size(), 0

    def seek(self, offset: int, whence: int = 0) -> int:
        self._position = max(0, offset + (0, self._position, self._size)[whence])
        return self._position

    def read(self, size: int = -1) -> bytes:
        stop = self._size if size < 0 else min(self._size, self._position + size)
        data = self._file.read("", (self._position, stop)) if stop > self._position else b""
        self._position += len(data)
        return data


class Archive:
    """The members of a zip file. Of one that is stored uncompressed, any part can be read alone."""

    def __init__(self, file: Folder | Remote) -> None:
        self._file = file
        try:
            with zipfile.ZipFile(_Seekable(file)) as archive:
                self.members = {member.filename: member for member in archive.infolist()}
        except (zipfile.BadZipFile, NotImplementedError, UnicodeError) as error:
            raise EegxError(
                f"{file.name('')} is not a whole zip archive ({error}). If it is a packed cube, copy it "
                "again; if it is a recording, make a cube with `eegx convert`."
            ) from error

    def name(self, key: str) -> str:
        return f"{key} in {self._file.name('')}" if key else self._file.name("")

    def read(self, key: str, span: tuple[int, int] | None = None) -> bytes:
        member = self.members.get(key)
        if member is None:
            raise FileNotFoundError(self.name(key))
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) or member.flag_bits & 1:
            raise EegxError(
                f"{self.name(key)} is encrypted or unusually compressed. Unpack the archive first."
            )
        header = self._file.read("", (member.header_offset, member.header_offset + 30)).ljust(30)
        first = member.header_offset + 30 + sum(struct.unpack("<HH", header[26:]))
        stored = member.compress_type == zipfile.ZIP_STORED
        start, stop = span if span and stored else (0, member.compress_size)
        stop = min(stop, member.compress_size)
        data = self._file.read("", (first + start, first + stop)) if stop > start else b""
        if span and stored:
            return data
        try:
            data = data if stored else zlib.decompressobj(-15).decompress(data, member.file_size + 1)
        except zlib.error:
            data = b""
        if zlib.crc32(data) != member.CRC:
            raise DamagedFileError(self.name(key))
        return data[slice(*span)] if span else data


class DamagedFileError(Exception):
    """A file whose bytes are not the ones that were written."""
