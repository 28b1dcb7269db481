"""Reading a store's files from a URL, as data repositories and object stores serve them."""

import re
from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from time import sleep
from typing import Any, TypeVar
from urllib.parse import quote, urlsplit

from eegx.cube import limits
from eegx.cube.locations import Span
from eegx.errors import EegxError

_RETRY_PAUSES = (0.2, 1.0, 3.0)
_MAX_WAIT_SECONDS = 300
_MAX_WAITS = 20
_URL_SIGNS = "%/:=&?~+!$,;'@()*[]"
Result = TypeVar("Result")


class RefusedError(EegxError):
    """The server answered, but not with the file."""


class _ForbiddenError(RefusedError):
    pass


class _StatusError(Exception):
    def __init__(self, status: int, headers: Mapping[str, str]) -> None:
        super().__init__(f"HTTP status {status}")
        self.status, self.wait = status, _seconds_to_wait(headers) if status in (429, 503) else None


def _seconds_to_wait(headers: Mapping[str, str]) -> float | None:
    """Retry-After is seconds or a date. A date is on the server's clock, which may differ from ours."""
    text = headers.get("Retry-After", "").strip()
    if re.fullmatch(r"\d+(\.\d+)?", text):
        return float(text)
    try:
        now = parsedate_to_datetime(headers["Date"]) if "Date" in headers else datetime.now(UTC)
        until, now = (date.replace(tzinfo=date.tzinfo or UTC) for date in (parsedate_to_datetime(text), now))
    except (ValueError, OverflowError):
        return None
    return max(0.0, (until - now).total_seconds())


class Remote:
    """Files behind any URL that fsspec knows. The key "" is the URL itself."""

    def __init__(self, url: str, options: Mapping[str, Any]) -> None:
        self.url, self.options = url, dict(options)
        try:
            self._connect()
        except (ImportError, ValueError, TypeError) as error:
            raise EegxError(
                f"{url.partition('?')[0]} cannot be opened ({error}). Check the address and any "
                "storage_options. For HTTP and S3, install eegx with its `cloud` extra."
            ) from error

    def _connect(self) -> None:
        import fsspec

        self._system, self._root = fsspec.url_to_fs(self.url.rstrip("/"), **self.options)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.url, self.options)

    def name(self, key: str) -> str:
        return f"{self.url.rstrip('/')}/{key}".rstrip("/")

    def _path(self, key: str) -> str:
        return f"{self._root}/{key}" if key else str(self._root)

    def _may_be_file(self) -> bool:
        return bool(self._system.isfile(self._root))

    def _fetch_size(self, key: str) -> int:
        return int(self._system.size(self._path(key)))

    def _fetch(self, key: str, limit: int, span: Span | None) -> bytes:
        if span is None:
            limits.check_size(self.name(key), self._fetch_size(key), limit)
        start, end = span or (None, None)
        try:
            return bytes(self._system.cat_file(self._path(key), start=start, end=end))
        except IsADirectoryError:
            raise FileNotFoundError(self.name(key)) from None

    def _retry(self, key: str, fetch: Callable[[], Result]) -> Result:
        pauses, waits = list(_RETRY_PAUSES), []
        while True:
            try:
                return fetch()
            except (FileNotFoundError, EegxError):
                raise
            except Exception as error:  # Each file system has error types of its own.
                status, wait = (error.status, error.wait) if isinstance(error, _StatusError) else (0, None)
                # A query string can hold a secret, and some errors quote the address.
                cause = re.sub(r"\?\S+", "", str(error)) or type(error).__name__
                failure = f"{self.name(key)} could not be fetched ({cause})."
                if isinstance(error, PermissionError) or status in (401, 403):
                    raise _ForbiddenError(f"{failure} Check the address and your credentials.") from error
                if wait is not None:
                    waits.append(max(wait, _RETRY_PAUSES[0]))
                    if sum(waits) > _MAX_WAIT_SECONDS or len(waits) > _MAX_WAITS:
                        raise EegxError(
                            f"{failure} The server asks for a wait of {wait:.0f} s. Try again later, "
                            "or download the cube and open the file."
                        ) from error
                elif not pauses or (0 < status < 500 and status not in (408, 429)):
                    kind = RefusedError if status else EegxError
                    raise kind(f"{failure} Check the address and the connection, then try again.") from error
                sleep(pauses.pop(0) if wait is None else waits[-1])

    def _request(self, key: str, fetch: Callable[[], Result]) -> Result:
        try:
            return self._retry(key, fetch)
        except _ForbiddenError as error:
            # S3 and CloudFront refuse a key that is missing. If the root can be read, that is the cause.
            if "/" not in key:
                raise
            self.read("zarr.json", 1, (0, 1))
            raise FileNotFoundError(self.name(key)) from error

    def is_zip(self) -> bool:
        try:
            return self._may_be_file() and self.read("", 4, (0, 4)) == b"PK\3\4"
        except (FileNotFoundError, RefusedError):
            return False

    def size(self, key: str) -> int:
        return self._request(key, lambda: self._fetch_size(key))

    def read(self, key: str, limit: int, span: Span | None = None) -> bytes:
        if span:
            limits.check_size(self.name(key), span[1] - span[0], limit)
        return self._request(key, lambda: self._fetch(key, limit, span))


class Http(Remote):
    """fsspec's session with requests of our own: fsspec reads an answer of any size, and hides its status."""

    def _connect(self) -> None:
        import fsspec

        self._parts = urlsplit(self.url)
        self._system = fsspec.url_to_fs(f"{self._parts.scheme}://", **self.options)[0]
        self._whole_file: tuple[str, bytes] | None = None

    def name(self, key: str) -> str:
        """Without the password and the query string, which can be secrets."""
        host = self._parts.netloc.rpartition("@")[2]
        return f"{self._parts.scheme}://{host}{self._parts.path.rstrip('/')}/{key}".rstrip("/")

    def _may_be_file(self) -> bool:
        return True

    def _address(self, key: str) -> Any:
        from yarl import URL

        scheme, host, path, query, _ = self._parts
        path = f"{path.rstrip('/')}/{quote(key)}" if key else path
        origin = str(URL(f"{scheme}://{host}")).rstrip("/")
        # A signed address is valid only as it was spelt, so it must not be normalised.
        return URL(origin + quote(f"{path}?{query}" if query else path, safe=_URL_SIGNS), encoded=True)

    async def _download(self, key: str, limit: int, span: Span | None) -> tuple[bytes, int | None]:
        from aiohttp import ClientTimeout

        options = dict(self._system.kwargs)
        if "timeout" not in self._system.client_kwargs:
            options.setdefault("timeout", ClientTimeout(total=3600, sock_connect=30, sock_read=60))
        headers = {**(options.pop("headers", None) or {}), "Accept-Encoding": "identity"}
        if span:
            headers["Range"] = f"bytes={span[0]}-{span[1] - 1}"
        session = await self._system.set_session()
        async with session.get(self._address(key), headers=headers, **options) as answer:
            if answer.status in (404, 410):
                raise FileNotFoundError(self.name(key))
            if answer.status == 416:
                return b"", 0
            if answer.status not in (200, 206):
                raise _StatusError(answer.status, answer.headers)
            # A server without range requests sends the whole file.
            is_unranged = span is not None and answer.status == 200
            total = re.search(r"/(\d{1,18})$", answer.headers.get("Content-Range", ""))
            size = int(total[1]) if total else answer.content_length if is_unranged else None
            wanted = span[1] - span[0] if span and not (is_unranged and span[0]) else None
            what = self.name(key)
            if is_unranged:
                what, limit = f"{what}, which the server sends only whole,", limits.UNRANGED_BYTES
            data = bytearray()
            if wanted is None:
                limits.check_size(what, answer.content_length or 0, limit)
            async for piece in answer.content.iter_chunked(limits.MIB):
                data += piece
                if wanted is not None and len(data) > wanted:
                    return bytes(data[:wanted]), size
                limits.check_size(what, len(data), limit)
            if span and is_unranged:
                # Keep it, or an archive would come once for each trial.
                self._whole_file = key, bytes(data)
                return bytes(data[slice(*span)]), len(data)
            return bytes(data), size

    def _get(self, key: str, limit: int, span: Span | None) -> tuple[bytes, int | None]:
        from fsspec.asyn import sync

        if span and (kept := self._whole_file) and kept[0] == key:
            return kept[1][slice(*span)], len(kept[1])
        return sync(self._system.loop, self._download, key, limit, span)

    def _fetch(self, key: str, limit: int, span: Span | None) -> bytes:
        return self._get(key, limit, span)[0]

    def _fetch_size(self, key: str) -> int:
        # An address that is signed for GET refuses HEAD, so that comes last.
        size = self._get(key, 1, (1, 2))[1]
        return int(self._system.size(str(self._address(key)))) if size is None else size


def open_remote(url: str, options: Mapping[str, Any]) -> Remote:
    return (Http if re.match("https?://", url, re.IGNORECASE) else Remote)(url, options)


def subfolder(files: Remote, folder: str) -> Remote:
    url, query = files.url, ""
    if isinstance(files, Http):
        url, mark, query = url.partition("#")[0].partition("?")
        query = mark + query
    return type(files)(f"{url.rstrip('/')}/{folder}{query}", files.options)
