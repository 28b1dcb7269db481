"""What zarr-python sees of a store: checked metadata, files read by eegx, and codecs with a size limit.

zarr and xarray never get a path, which they might read as a URL.
"""

import asyncio
import hashlib
import json
import math
import zlib
from collections.abc import Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, Self

import numcodecs
import zarr
from zarr.abc.codec import BytesBytesCodec
from zarr.abc.store import OffsetByteRequest, RangeByteRequest
from zarr.abc.store import Store as ZarrStore
from zarr.registry import register_codec

from eegx.cube import limits
from eegx.cube.layout import CHECKSUMS
from eegx.cube.locations import DamagedFileError
from eegx.cube.shards import blosc_size
from eegx.cube.stores import EDITED, REMEDY, Store
from eegx.errors import EegxError

_BOUNDED = "eegx.bounded"


def default_zarr_settings() -> AbstractContextManager[Any]:
    """Undo the user's settings that change how arrays are written and read."""
    defaults = zarr.config.defaults[0]
    settings = {f"array.{key}": value for key, value in defaults["array"].items()}
    settings |= {key: defaults[key] for key in ("default_zarr_format", "json_indent")}
    # The configuration is global, so threads are safest when nothing needs to be set.
    return zarr.config.set({key: value for key, value in settings.items() if zarr.config.get(key) != value})


def zstd_size(frame: bytes) -> int | None:
    """The Frame_Content_Size of RFC 8878, if the frame states it."""
    flags = frame[4]
    is_single = flags >> 5 & 1
    start = 6 - is_single + (0, 1, 2, 4)[flags & 3]
    width = (is_single, 2, 4, 8)[flags >> 6]
    return int.from_bytes(frame[start : start + width], "little") + 256 * (width == 2) if width else None


@dataclass(frozen=True)
class BoundedCodec(BytesBytesCodec):
    """Unpacks at most `limit` bytes. For `vlen-utf8`, it checks that the chunk declares `limit` texts."""

    codec: str
    limit: int
    is_fixed_size = False

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        return cls(**data["configuration"])

    def to_dict(self) -> dict[str, Any]:
        return {"name": _BOUNDED, "configuration": {"codec": self.codec, "limit": self.limit}}

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: Any) -> int:
        raise NotImplementedError

    def unpack(self, data: bytes) -> bytes | bytearray:
        if self.codec == "vlen-utf8":
            if int.from_bytes(data[:4], "little") != self.limit:
                raise ValueError("a chunk holds the wrong number of texts")
            return data
        # A checksum may lie inside the compression.
        limit = self.limit + 8
        if self.codec == "gzip":
            data = zlib.decompressobj(31).decompress(data, limit + 1)
            size = len(data)
        else:
            size = blosc_size(data) if self.codec == "blosc" else zstd_size(data) or self.limit
        if size > limit:
            raise ValueError(f"a chunk unpacks to more than its limit of {self.limit:,} bytes")
        if self.codec == "gzip":
            return data
        codec = numcodecs.Blosc() if self.codec == "blosc" else numcodecs.Zstd()
        codec.decode(data, out := bytearray(size))
        return out

    async def _decode_single(self, chunk_data: Any, chunk_spec: Any) -> Any:
        data = await asyncio.to_thread(self.unpack, chunk_data.to_bytes())
        return chunk_spec.prototype.buffer.from_bytes(data)


register_codec(_BOUNDED, BoundedCodec)


def _bound_codecs(codecs: list[dict[str, Any]], n_items: int, limit: int) -> list[dict[str, Any]]:
    bounded = []
    for codec in codecs:
        name = codec["name"]
        if name == "sharding_indexed":
            inner = _bound_codecs(codec["configuration"]["codecs"], n_items, limit)
            bounded.append(codec | {"configuration": codec["configuration"] | {"codecs": inner}})
        elif name in ("zstd", "gzip", "blosc"):
            bounded.append(BoundedCodec(name, limit).to_dict())
        else:
            bounded.append(codec)
        if name == "vlen-utf8":
            bounded.append(BoundedCodec(name, n_items).to_dict())
    return bounded


class ZarrView(ZarrStore):
    """A read-only store. With checksums, a lost or altered file is an error, not a chunk of fill values."""

    supports_writes = supports_deletes = supports_listing = supports_partial_writes = False

    def __init__(self, store: Store) -> None:
        super().__init__(read_only=True)
        self._files, self._digests = store.files, store.checksums.get("sha256")
        self._limits: dict[str, int] = {}
        group = {"zarr_format": 3, "node_type": "group"}
        entries: dict[str, Any] = {CHECKSUMS: group} if store.checksums else {}
        text_limit = store.text_limit
        for name, node in store.arrays.items():
            if "/" in name and not store.checksums:
                continue
            limit = text_limit if node.data_type == "string" else node.nbytes(node.chunk_shape)
            codecs = _bound_codecs(store.entries[name]["codecs"], math.prod(node.chunk_shape), limit)
            entries[name] = store.entries[name] | {"codecs": codecs}
            file_limit = (limit + limit // 4 + 1024) * node.count_chunks(node.file_shape)
            self._limits[name] = min(file_limit, limits.TRIAL_BYTES)
        consolidated = {"kind": "inline", "must_understand": False, "metadata": entries}
        root = group | {"attributes": store.attrs, "consolidated_metadata": consolidated}
        self._metadata = {f"{name}/zarr.json": entry for name, entry in entries.items()} | {"zarr.json": root}

    def __eq__(self, other: object) -> bool:
        return self is other

    def _read_checked(self, name: str, key: str, digest: str) -> bytes:
        try:
            data = self._files.read(key, self._limits[name])
            if hashlib.sha256(data).hexdigest() == digest:
                return data
            cause = "fails its checksum"
        except (FileNotFoundError, DamagedFileError, limits.TooLargeError) as error:
            cause = "is missing" if isinstance(error, FileNotFoundError) else "fails its checksum"
        raise EegxError(f"`{name}` is damaged: {self._files.name(key)} {cause}. {REMEDY} {EDITED}")

    def _read(self, key: str, request: Any) -> bytes | None:
        if key in self._metadata:
            return json.dumps(self._metadata[key]).encode()
        name = "/".join(
            key.split("/")[: 2 if key.startswith(f"{CHECKSUMS}/") and self._digests is not None else 1]
        )
        if name not in self._limits:
            return None
        if request is None:
            part = slice(None)
        elif isinstance(request, RangeByteRequest):
            part = slice(request.start, request.end)
        else:
            part = slice(request.offset if isinstance(request, OffsetByteRequest) else -request.suffix, None)
        if self._digests is not None:
            return self._read_checked(name, key, self._digests[key])[part] if key in self._digests else None
        try:
            span = None if request is None else part.indices(self._files.size(key))[:2]
            return self._files.read(key, self._limits[name], span)
        except FileNotFoundError:
            return None

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        data = await asyncio.to_thread(self._read, key, byte_range)
        return None if data is None else prototype.buffer.from_bytes(data)

    async def get_partial_values(self, prototype: Any, key_ranges: Iterable[tuple[str, Any]]) -> list[Any]:
        return [await self.get(key, prototype, request) for key, request in key_ranges]

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread(self._read, key, None) is not None

    def _refuse(self, *arguments: Any) -> Any:
        raise NotImplementedError("A cube is opened for reading only.")

    set = delete = list = list_prefix = list_dir = _refuse  # type: ignore[assignment]
