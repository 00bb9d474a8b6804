"""Which kind of storage a path or URL names, and what that kind cannot be used for."""

import os
import re

from satarc.writers.storage.base import StoragePath
from satarc.writers.storage.ftp import FtpPath
from satarc.writers.storage.http import HttpPath
from satarc.writers.storage.local import LocalPath
from satarc.writers.storage.remote import RemotePath

_SERVERS: dict[str, type[RemotePath]] = {"http": HttpPath, "https": HttpPath, "ftp": FtpPath}
_BUNDLES = ("zip", "tar")
_NO_OUTPUT = (*_SERVERS, *_BUNDLES, "sftp", "ssh")
"""These cannot copy a file on the server, which publishing needs."""


def storage_path(location: str | os.PathLike[str]) -> StoragePath:
    text = os.fspath(location).removeprefix("file://")
    if "://" in text:
        return _SERVERS.get(text.partition("://")[0], RemotePath)(text.rstrip("/"))
    return LocalPath(os.path.abspath(os.path.expanduser(text)))  # noqa: PTH100, PTH111 (these keep a link's name, and "~$draft")


def check_output_location(location: str) -> str:
    """Return the location, or raise ValueError if stores cannot be published there."""
    chain = _chain(location)
    if len(chain) > 1 or (chain and chain[0] in _NO_OUTPUT):
        kind = "a chained URL" if len(chain) > 1 else f"{chain[0]}://"
        raise ValueError(f"{location}: {kind} cannot hold an output; use a folder or object storage such as s3://")
    return location


def check_folder_location(location: str) -> None:
    """Raise ValueError if the location lies inside a bundle, where no folder or glob can be scanned."""
    if bundle := next((protocol for protocol in _chain(location) if protocol in _BUNDLES), None):
        raise ValueError(f"{location}: {bundle}:// can name only one file; give the {bundle} file itself as the source")


def _chain(location: str) -> list[str]:
    """Return the protocols of a URL, of which fsspec lets several be chained with "::"; none for a path."""
    if "://" not in location or location.startswith("file://"):
        return []
    without_ipv6 = re.sub(r"//\[[0-9a-fA-F:]+\]", "//", location)
    return [part.partition("://")[0].lower() for part in without_ipv6.split("::")]
