"""MATLAB's formats 5 to 7, parsed with every stated type and size checked.

SciPy's reader trusts them, and a damaged file can crash it. This one also passes over unwanted fields
without holding them. Faults are ValueErrors.
"""

import math
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

try:
    from isal import isal_zlib as zlib
except ImportError:  # It has no wheels for some platforms.
    import zlib  # type: ignore[no-redef]

MAX_ITEMS = 5_000_000
MAX_DEPTH = 32
MAX_NAME = 1000
_CHUNK, _HEADER_CHUNK = 2**18, 1024
_MATRIX, _COMPRESSED = 14, 15
_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_TYPES = _NUMBER_TYPES | {16: "u1", 17: "u2", 18: "u4"}
_UTF8 = 16
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_NUMERIC = range(6, 16)
_COMPLEX_FLAG = 0x800

Value = np.ndarray | str | None
Leaf = tuple[str, tuple[int, ...], Value]


class _Bytes:
    """One variable's bytes, inflated as they are read. `position` counts inflated bytes."""

    def __init__(self, stream: BinaryIO, n_stored: int, *, compressed: bool) -> None:
        self.stream, self.n_stored, self.position = stream, n_stored, 0
        self.inflater = zlib.decompressobj() if compressed else None
        self.buffer = memoryview(b"")

    @property
    def _chunk_size(self) -> int:
        """Small at first, as often only the header is wanted."""
        return _CHUNK if self.position > _HEADER_CHUNK else _HEADER_CHUNK

    def _stored(self) -> bytes:
        content = self.stream.read(min(self._chunk_size, self.n_stored))
        self.n_stored -= len(content)
        return content

    def _next_chunk(self) -> bytes:
        if self.inflater is None:
            return self._stored()
        while not self.inflater.eof:
            stored = self.inflater.unconsumed_tail or self._stored()
            if (content := self.inflater.decompress(stored, 2 * self._chunk_size)) or not stored:
                return content
        return b""

    def read_into(self, target: memoryview | None, count: int) -> None:
        """Without a target, the bytes are skipped."""
        done = 0
        while done < count:
            self.buffer = self.buffer or memoryview(self._next_chunk())
            if not self.buffer:
                raise ValueError("a variable ends early")
            size = min(count - done, len(self.buffer))
            if target is not None:
                target[done : done + size] = self.buffer[:size]
            self.buffer, done, self.position = self.buffer[size:], done + size, self.position + size

    def read(self, count: int) -> bytearray:
        content = bytearray(count)
        self.read_into(memoryview(content), count)
        return content

    def finish(self) -> None:
        """Reaching the end of the compressed bytes verifies their checksum."""
        if len(self.buffer) + len(self._next_chunk()) >= 8:
            raise ValueError("a variable is longer than it states")


@dataclass(frozen=True)
class _Header:
    name: str
    kind: int
    shape: tuple[int, ...]
    is_complex: bool
    end: int


class Reader:
    """`reserve` is told each shape before its values are held, and raises if that is too much."""

    def __init__(self, stream: BinaryIO, reserve: Callable[[tuple[int, ...]], None]) -> None:
        head = stream.read(128)
        if head[124:] not in (b"\0\1IM", b"\1\0MI"):
            raise ValueError("it has no header of a known version")
        self.stream, self.reserve, self.n_items = stream, reserve, 0
        self.order = "<" if head[126:] == b"IM" else ">"

    def _pair(self, content: bytes | bytearray) -> tuple[int, int]:
        if len(content) != 8:
            raise ValueError("it ends within a variable")
        return struct.unpack(f"{self.order}II", content)

    def _count_items(self, count: int) -> None:
        self.n_items += count
        if self.n_items > MAX_ITEMS:
            raise ValueError(f"it has more than {MAX_ITEMS:,} fields and cells, the limit")

    def _element(self, end: int, most: int, *, keep: bool = True) -> tuple[int, int, np.ndarray]:
        """The type, number and values of an element that may hold `most` values."""
        tag = self.source.read(8)
        kind, size = self._pair(tag)
        if is_small := kind > 0xFFFF:
            kind, size = kind & 0xFFFF, kind >> 16
        if kind not in _TYPES:
            raise ValueError(f"an element has the unknown type {kind}")
        dtype = np.dtype(self.order + _TYPES[kind])
        count, spare = divmod(size, dtype.itemsize)
        # MATLAB marks the single bytes of a logical sparse array as doubles.
        if (spare and keep) or count > most or size > (4 if is_small else end - self.source.position):
            raise ValueError("an element has an impossible size")
        if is_small:
            values = np.frombuffer(tag[4 : 4 + size - spare], dtype)
        else:
            content = np.empty(size if keep else 0, np.uint8)
            self.source.read_into(content.data if keep else None, size)
            # Some writers leave out a variable's last padding.
            self.source.read_into(None, min(-size % 8, end - self.source.position))
            values = content.view(dtype)
        return kind, count, values.astype(dtype.newbyteorder("="), copy=False)

    def _integers(self, end: int, most: int) -> list[int]:
        kind, _, values = self._element(end, most)
        if _TYPES[kind] not in ("i4", "u4") or (values.view("i4") < 0).any():
            raise ValueError("an array has an impossible shape")
        return values.tolist()

    def _text(self, end: int, most: int = MAX_NAME) -> str:
        kind, _, values = self._element(end, most)
        if _TYPES[kind] not in ("i1", "u1"):
            raise ValueError("a name is no text")
        return values.tobytes().decode("latin-1")

    def _header(self, size: int) -> _Header:
        end = self.source.position + size
        if not size:
            return _Header("", _CELL, (0, 0), False, end)
        if self._pair(self.source.read(8)) != (6, 8):
            raise ValueError("an array has no flags")
        flags, _ = self._pair(self.source.read(8))
        shape = (1, 1) if flags & 0xFF == _OPAQUE else tuple(self._integers(end, 32))
        return _Header(self._text(end), flags & 0xFF, shape, bool(flags & _COMPLEX_FLAG), end)

    def _inner_header(self, end: float) -> _Header:
        kind, size = self._pair(self.source.read(8))
        if kind != _MATRIX or self.source.position + size > end:
            raise ValueError("an array is missing or too long")
        return self._header(size)

    def variables(self) -> Iterator[_Header]:
        """Each header, which can be passed to `leaves` before the next one is taken."""
        start, file_size = 128, self.stream.seek(0, 2)
        while start < file_size:
            self.stream.seek(start)
            kind, size = self._pair(self.stream.read(8))
            start += 8 + size
            if kind not in (_MATRIX, _COMPRESSED) or not size or start > file_size:
                raise ValueError("a variable is cut off, or is no array")
            self._count_items(1)
            self.source = _Bytes(self.stream, size, compressed=kind == _COMPRESSED)
            yield self._inner_header(math.inf) if kind == _COMPRESSED else self._header(size)

    def leaves(self, header: _Header, wanted: Callable[[str], bool]) -> list[Leaf]:
        """Names such as `study.eeg` and `trials.3`, with shapes, and the values of those that are wanted."""
        leaves = list(self._walk(header, header.name, wanted, 0))
        self.source.finish()
        return leaves

    def _children(self, header: _Header) -> Iterator[str]:
        count = math.prod(header.shape)
        fields = [""]
        if header.kind == _OBJECT:
            self._text(header.end)
        if header.kind != _CELL:
            (width,), names = self._integers(header.end, 1), self._text(header.end, 2**22)
            if not width or len(names) % width:
                raise ValueError("a struct has damaged field names")
            self._count_items(len(names) // width)
            fields = ["." + names[at : at + width].partition("\0")[0] for at in range(0, len(names), width)]
        self._count_items(count * max(len(fields), 1))
        if header.kind != _CELL and count == 1:
            return iter(fields)
        return (f".{place}{field}" for place in range(1, count + 1) for field in fields)

    def _numbers(self, header: _Header, *, keep: bool) -> Value:
        count = math.prod(header.shape)
        for _ in range(1 + header.is_complex):
            kind, n_values, values = self._element(header.end, count, keep=keep)
            if kind not in _NUMBER_TYPES or n_values != count:
                raise ValueError("an array's values do not fill its shape")
        return values.reshape(header.shape, order="F") if keep and not header.is_complex else None

    def _characters(self, header: _Header, *, keep: bool) -> Value:
        count = math.prod(header.shape)
        kind, n_codes, codes = self._element(header.end, 4 * count, keep=keep)
        # MATLAB can store blanks as no bytes at all.
        self._count_items(0 if n_codes else math.prod(filter(None, header.shape)))
        if not keep:
            return None
        width = codes.itemsize
        encoding = "utf-8" if kind == _UTF8 else {1: "latin-1", 2: "utf-16-le"}.get(width, "utf-32-le")
        return codes.astype(f"<u{width}").tobytes().decode(encoding, "replace")

    def _check_sparse(self, header: _Header) -> None:
        n_rows, n_columns = header.shape
        self.reserve((header.end - self.source.position,))
        rows, starts = (self._element(header.end, 2**30)[2] for _ in range(2))
        if len(starts) != n_columns + 1 or starts[0] or (starts[1:] < starts[:-1]).any():
            raise ValueError("a sparse array has damaged columns")
        used = rows[: starts[-1]]
        if len(used) != starts[-1] or (used < 0).any() or (used >= n_rows).any():
            raise ValueError("a sparse array has damaged rows")
        for _ in range(1 + header.is_complex):
            if self._element(header.end, 2**30, keep=False)[0] not in _NUMBER_TYPES:
                raise ValueError("a sparse array has no numbers")

    def _walk(self, header: _Header, name: str, wanted: Callable[[str], bool], depth: int) -> Iterator[Leaf]:
        if depth > MAX_DEPTH or len(name) > MAX_NAME:
            raise ValueError(f"it is nested past the limit of {MAX_DEPTH} levels or {MAX_NAME} characters")
        value = None
        if header.kind in (_CELL, _STRUCT, _OBJECT):
            for child in self._children(header):
                yield from self._walk(self._inner_header(header.end), name + child, wanted, depth + 1)
        elif header.kind == _CHAR or header.kind in _NUMERIC:
            if keep := wanted(name):
                self.reserve(header.shape)
            value = (self._characters if header.kind == _CHAR else self._numbers)(header, keep=keep)
        elif header.kind == _SPARSE:
            self._check_sparse(header)
        elif header.kind in (_FUNCTION, _OPAQUE):
            if header.kind == _OPAQUE:
                self._text(header.end)  # Its type system, and then its class.
                self._text(header.end)
            self._count_items(1)
            for _, inner_shape, _ in self._walk(self._inner_header(header.end), name, _never, depth + 1):
                self.reserve(inner_shape)
        else:
            raise ValueError(f"an array has the unknown class {header.kind}")
        # SciPy would take anything left over for the next field.
        if self.source.position != header.end and (depth or self.source.position > header.end):
            raise ValueError("an array does not have the length that it states")
        if not is_container(header) or not math.prod(header.shape):
            yield name, shape_of(header), value


def _never(name: str) -> bool:
    return False


def is_container(header: _Header) -> bool:
    return header.kind in (_CELL, _STRUCT, _OBJECT)


def shape_of(header: _Header) -> tuple[int, ...]:
    """A row of characters counts as one text."""
    return header.shape[:-1] if header.kind == _CHAR else header.shape
