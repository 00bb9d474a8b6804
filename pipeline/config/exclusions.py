"""Which files and folders `--exclude` leaves out."""

import re
from collections.abc import Sequence
from fnmatch import translate
from glob import escape

from satarc.writers.storage import storage_path

ANCHORED = ("./", "../", "~/")
"""A glob that starts so is a path from the current folder, or from that of the settings file."""


class Exclusions:
    """A glob without a slash matches a name. One with a slash matches a whole path, or its end.

    The folders above a source are matched only by a whole path, so that `tmp*` does not exclude all of /tmp/archive.
    """

    def __init__(self, globs: Sequence[str] = (), sources: Sequence[str] = ()) -> None:
        paths = [glob.rstrip("/") for glob in globs if "/" in glob.rstrip("/")]
        whole = [path for path in paths if path.startswith(("/", *ANCHORED)) or "://" in path]
        self._names = _any_of([glob.rstrip("/") for glob in globs if "/" not in glob.rstrip("/")])
        self._ends = _any_of([path for path in paths if path not in whole], before="(?s:.*/)?")
        self._whole = _any_of([storage_path(path).url for path in whole])
        self._is_empty = not globs
        self._above = {folder for source in sources if globs for folder in _up_from(storage_path(source).url)[1:]}
        self._above = {folder for folder in self._above if not re.search(r"[*?]", folder)}

    def __contains__(self, url: str) -> bool:
        """Say whether a file or folder is excluded, by itself or with a folder that it lies in."""
        return not self._is_empty and any(map(self._matches, _up_from(url)))

    def _matches(self, url: str) -> bool:
        is_named = self._names.match(url.rpartition("/")[2]) or self._ends.match(url)
        return bool(self._whole.match(url) or (is_named and url not in self._above))


def _any_of(globs: Sequence[str], before: str = "") -> re.Pattern[str]:
    """A name with brackets in it also matches as it stands, and `**` may stand for no folder at all."""
    forms = {form for glob in globs for form in (glob, escape(glob), glob.replace("/**/", "/"))}
    return re.compile("|".join(before + translate(form) for form in sorted(forms)) or "(?!)")


def _up_from(url: str) -> list[str]:
    urls = []
    while url and not url.endswith(":/"):
        urls.append(url)
        url = url.rpartition("/")[0]
    return urls
