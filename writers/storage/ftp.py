"""Sources on an FTP server.

The commands (RFC 959 and RFC 3659) are sent here, on fsspec's connection. fsspec's own take a busy server for "no such
file", and give no time that shows a change. The reply 550 means "missing" as well as "forbidden", so a path counts as
missing only if the listing of its parent lacks it.
"""

import ftplib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from typing import IO, Any

from satarc.writers.storage.errors import storage_errors, wrong_length
from satarc.writers.storage.remote import Listed, RemotePath
from satarc.writers.storage.remote_file import RemoteFile

_UNKNOWN_COMMAND = ("500", "502")


class FtpPath(RemotePath):
    @contextmanager
    def _connection(self) -> Iterator[tuple[ftplib.FTP, str]]:
        filesystem, path = self.resolve()
        with storage_errors(self):
            if not _is_ready(filesystem.ftp):
                filesystem.ftp.close()
                filesystem._connect()
                filesystem.ftp.voidcmd("TYPE I")
            try:
                yield filesystem.ftp, path
            except BaseException as error:
                if not isinstance(error, ftplib.error_perm):
                    filesystem.ftp.close()  # A late reply would be taken for the reply to the next command.
                raise

    def _info(self) -> Mapping[str, Any] | None:
        with self._connection() as (ftp, path):
            with suppress(ftplib.error_perm):
                ftp.cwd(path)
                return {"type": "directory"}
            try:
                info: dict[str, Any] = {"type": "file", "size": ftp.size(path)}
            except ftplib.error_perm:
                if path == "/" or self.name in FtpPath(self.url.rpartition("/")[0]).children():
                    raise
                return None
            with suppress(ftplib.error_perm):
                info["mtime"] = _time(ftp.sendcmd(f"MDTM {path}")[4:])
            return info

    def listing(self) -> list[Listed]:
        if (info := self._info()) is None or info["type"] == "file":
            return []
        with self._connection() as (ftp, path):
            ftp.cwd(path)
            try:
                listed = [self._listed(name, facts) for name, facts in ftp.mlsd()]
            except ftplib.error_perm as error:
                if not str(error).startswith(_UNKNOWN_COMMAND):
                    raise
                listed = [Listed(name.removeprefix("./")) for name in ftp.nlst()]
        return [item for item in listed if item.name not in ("", ".", "..")]

    def _listed(self, name: str, facts: Mapping[str, str]) -> Listed:
        kind = facts.get("type", "").lower()
        if kind == "file" and "size" in facts and "modify" in facts:
            return Listed(name, self.describe({"size": facts["size"], "mtime": _time(facts["modify"])}))
        return Listed("." if kind in ("cdir", "pdir") else name, is_folder=kind == "dir")

    def open(self) -> IO[bytes]:
        return RemoteFile(self.url, self._size(), self.read)

    def _fetch(self, offset: int, size: int | None) -> bytes:
        # The end of a transfer looks the same as a broken connection, so the length has to be known beforehand.
        left = max(self._size() - offset, 0)
        if not (expected := left if size is None else min(size, left)):
            return b""
        with self._connection() as (ftp, path):
            with ftp.transfercmd(f"RETR {path}", offset or None) as channel, channel.makefile("rb") as stream:
                data = stream.read(expected)
            with suppress(ftplib.error_temp, ftplib.error_perm):  # The server objects to a transfer that ends early.
                ftp.voidresp()
        if len(data) != expected:
            raise wrong_length(self, offset, len(data), expected)
        return data


def _is_ready(ftp: ftplib.FTP) -> bool:
    """Ask for binary transfers, which also shows whether the server has hung up on an idle client."""
    with suppress(*ftplib.all_errors):
        return ftp.sock is not None and bool(ftp.voidcmd("TYPE I"))
    return False


def _time(text: str) -> datetime | None:
    with suppress(ValueError):
        return datetime.strptime(text.strip()[:14], "%Y%m%d%H%M%S").replace(tzinfo=UTC)
    return None
