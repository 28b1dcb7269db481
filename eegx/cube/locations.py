"""Reading a store's files from a folder or a zip archive. Nothing is written or unpacked."""

import io
import os
import stat
import struct
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from eegx._utils.paths import real_path
from eegx.cube import limits
from eegx.errors import EegxError

Span = tuple[int, int]


class DamagedFileError(Exception):
    """A file whose bytes are not the ones that were written."""


class Files(Protocol):
    """Files by their path below some root. A file that is not there raises FileNotFoundError.

    `read` returns the bytes in `span`, or the whole file. It never holds much more than `limit` bytes.
    """

    def name(self, key: str) -> str: ...

    def size(self, key: str) -> int: ...

    def read(self, key: str, limit: int, span: Span | None = None) -> bytes: ...


@dataclass(frozen=True)
class Folder:
    """The regular files below `root`, which is a real path. The key "" is the root itself."""

    root: Path

    def name(self, key: str) -> str:
        return str(self.root / key)

    def _contains(self, file: Path) -> bool:
        # DataLad and git-annex keep every file as a link into the repository that holds it.
        homes = (folder / ".git" / "annex" / "objects" for folder in (self.root, *self.root.parents))
        return file.is_relative_to(self.root) or any(map(file.is_relative_to, homes))

    def size(self, key: str) -> int:
        file = real_path(self.root / key)
        if not self._contains(file):
            raise EegxError(
                f"{self.name(key)} is a link that leads outside the store, and was not followed. "
                "If you trust it, copy the store with its links resolved (cp -rL)."
            )
        if not os.path.exists(file) or stat.S_ISDIR((status := file.stat()).st_mode):  # noqa: PTH110
            raise FileNotFoundError(self.name(key))
        if not stat.S_ISREG(status.st_mode):
            raise EegxError(f"{self.name(key)} is a pipe or a device. Give a cube made of ordinary files.")
        return status.st_size

    def read(self, key: str, limit: int, span: Span | None = None) -> bytes:
        size = self.size(key)
        start, stop = (min(position, size) for position in span or (0, size))
        limits.check_size(self.name(key), stop - start, limit)
        with (self.root / key).open("rb") as stream:
            stream.seek(start)
            return stream.read(stop - start)


@dataclass(frozen=True)
class Below:
    """The files of a subfolder."""

    files: Files
    prefix: str

    def name(self, key: str) -> str:
        return self.files.name(f"{self.prefix}/{key}".rstrip("/"))

    def size(self, key: str) -> int:
        return self.files.size(f"{self.prefix}/{key}")

    def read(self, key: str, limit: int, span: Span | None = None) -> bytes:
        return self.files.read(f"{self.prefix}/{key}", limit, span)


class _Seekable(io.RawIOBase):
    """What zipfile needs to read an archive's directory."""

    def __init__(self, file: Files) -> None:
        self._file, self._size, self._position = file, file.size(""), 0

    def seek(self, offset: int, whence: int = 0) -> int:
        self._position = max(0, offset + (0, self._position, self._size)[whence])
        return self._position

    def read(self, size: int = -1) -> bytes:
        start = self._position
        stop = self._size if size < 0 else min(self._size, start + size)
        limits.check_size(
            f"The directory of {self._file.name('')}", stop - start, limits.ARCHIVE_DIRECTORY_BYTES
        )
        data = self._file.read("", stop - start, (start, stop)) if stop > start else b""
        self._position += len(data)
        return data


class Archive:
    """The members of a zip file. Of one that is stored uncompressed, any part can be read alone."""

    def __init__(self, file: Files) -> None:
        self._file = file
        try:
            with zipfile.ZipFile(_Seekable(file)) as archive:
                self.members = {member.filename: member for member in archive.infolist()}
        except EegxError:
            raise
        except (zipfile.BadZipFile, NotImplementedError, ValueError, struct.error) as error:
            raise EegxError(
                f"{file.name('')} is not a whole zip archive ({error}). If it is a packed cube, copy it "
                "again; if it is a recording, make a cube with `eegx convert`."
            ) from error

    def name(self, key: str) -> str:
        return f"{key} in {self._file.name('')}" if key else self._file.name("")

    def size(self, key: str) -> int:
        if key not in self.members:
            raise FileNotFoundError(self.name(key))
        return self.members[key].file_size

    def _read_stored(self, member: zipfile.ZipInfo, start: int, stop: int) -> bytes:
        offset = member.header_offset
        if offset < 0:
            raise DamagedFileError(self.name(member.filename))
        header = self._file.read("", 30, (offset, offset + 30)).ljust(30)
        first = offset + 30 + sum(struct.unpack("<HH", header[26:]))
        return self._file.read("", stop - start, (first + start, first + stop)) if stop > start else b""

    def read(self, key: str, limit: int, span: Span | None = None) -> bytes:
        size, member = self.size(key), self.members[key]
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) or member.flag_bits & 1:
            raise EegxError(
                f"{self.name(key)} is encrypted or unusually compressed. Unpack the archive first."
            )
        is_stored = member.compress_type == zipfile.ZIP_STORED
        if span and is_stored:
            limits.check_size(self.name(key), min(span[1], size) - span[0], limit)
            return self._read_stored(member, span[0], min(span[1], size))
        limits.check_size(self.name(key), size, limit)
        # Deflate can make a file a little larger, but never this much.
        data = self._read_stored(member, 0, min(member.compress_size, size + size // 4 + 1024))
        try:
            data = data if is_stored else zlib.decompressobj(-15).decompress(data, size + 1)
        except zlib.error:
            data = b""
        if zlib.crc32(data) != member.CRC:
            raise DamagedFileError(self.name(key))
        return data[slice(*span)] if span else data
