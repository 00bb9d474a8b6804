"""Sources on a web server.

The requests are made here, in fsspec's session and with its configuration. fsspec's own take any failure for "no such
file", and take the answer to a request for a range on trust, although a server is free to send the whole file instead.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import IO, Any
from urllib.parse import urlsplit

from satarc.writers.storage.errors import StorageError, storage_errors
from satarc.writers.storage.remote import Listed, RemotePath
from satarc.writers.storage.remote_file import RemoteFile

_GONE = (404, 410)
_SILENCE_SECONDS = 120
_hosts_without_ranges: set[str] = set()


class HttpPath(RemotePath):
    @property
    def serves_ranges(self) -> bool:
        return urlsplit(self.url).netloc not in _hosts_without_ranges

    def _info(self) -> Mapping[str, Any] | None:
        with storage_errors(self), suppress(FileNotFoundError):
            return dict(self._wait_for(self._ask))
        return None

    def listing(self) -> list[Listed]:
        """A folder is an index page, and holds what that page links to below itself."""
        filesystem, url = self.resolve()
        links = []
        with storage_errors(self), suppress(FileNotFoundError):
            links = filesystem.ls(f"{url}/", detail=False)
        inside = (link.removeprefix(f"{url}/").removeprefix("./") for link in links if link.startswith(f"{url}/"))
        names = {path.partition("/")[0] for path in inside if not path.startswith("mailto:")} - {"", ".", ".."}
        return [Listed(name) for name in names if "?" not in name and "#" not in name]

    def open(self) -> IO[bytes]:
        return RemoteFile(self.url, self._size(), self.read)

    def download(self, write: Callable[[bytes], object]) -> None:
        with storage_errors(self):
            self._wait_for(self._get, write, 0, None)

    def _fetch(self, offset: int, size: int | None) -> bytes:
        pieces: list[bytes] = []
        self._wait_for(self._get, pieces.append, offset, size)
        return b"".join(pieces)

    def _wait_for(self, work: Callable[..., Any], *arguments: object) -> Any:
        from fsspec.asyn import sync

        filesystem = self.resolve()[0]
        return sync(filesystem.loop, work, filesystem, *arguments)

    async def _request(self, filesystem: Any, method: str, **headers: str) -> Any:
        from aiohttp import ClientTimeout

        # Sizes and ranges count the bytes as they are stored, so nothing may be compressed or expanded on the way.
        options = {"timeout": ClientTimeout(connect=_SILENCE_SECONDS, sock_read=_SILENCE_SECONDS), **filesystem.kwargs}
        options["headers"] = {**options.get("headers", {}), "Accept-Encoding": "identity", **headers}
        session = await filesystem.set_session()
        return await session.request(method, filesystem.encode_url(self.url), auto_decompress=False, **options)

    async def _ask(self, filesystem: Any) -> dict[str, Any]:
        async with await self._request(filesystem, "HEAD") as answer:
            if answer.ok and answer.content_length:
                return self._described(answer, answer.content_length)
        # Some servers refuse HEAD, or give no length in their answer to it.
        async with await self._request(filesystem, "GET") as answer:
            _check_status(answer)
            size = answer.content_length or sum([len(piece) async for piece in answer.content.iter_any()])
            return self._described(answer, size)

    def _described(self, answer: Any, size: int) -> dict[str, Any]:
        from email.utils import parsedate_to_datetime

        asked = answer.history[0].url if answer.history else answer.url
        if answer.content_type == "text/html" and answer.url.path == f"{asked.path.rstrip('/')}/":
            return {"type": "directory"}
        info = {"type": "file", "size": size, "ETag": answer.headers.get("ETag")}
        with suppress(ValueError):
            info["LastModified"] = parsedate_to_datetime(answer.headers.get("Last-Modified", ""))
        return info

    async def _get(self, filesystem: Any, write: Callable[[bytes], object], offset: int, size: int | None) -> None:
        last = "" if size is None else offset + size - 1
        headers = {"Range": f"bytes={offset}-{last}"} if offset or size else {}
        async with await self._request(filesystem, "GET", **headers) as answer:
            if answer.status == 416:  # The range starts past the end of the file.
                return
            _check_status(answer)
            position = 0
            if answer.status == 206:
                position = offset
                if not (sent := answer.headers.get("Content-Range", "")).startswith(f"bytes {offset}-"):
                    raise StorageError(f'{self}: asked for byte {offset:,} on, the server sent "{sent}"', True)
            elif headers:
                _hosts_without_ranges.add(urlsplit(self.url).netloc)
            async for piece in answer.content.iter_any():
                write(piece[max(offset - position, 0) : None if size is None else offset + size - position])
                position += len(piece)
                if size is not None and position >= offset + size:
                    return


def _check_status(answer: Any) -> None:
    if answer.status in _GONE:
        raise FileNotFoundError(answer.url)
    answer.raise_for_status()
