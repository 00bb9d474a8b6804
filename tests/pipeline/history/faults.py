"""Converting in a forked process that is killed, or whose storage fails, at a chosen operation."""

import errno
import os
import signal
import sys
import traceback
from typing import NamedTuple

import satarc
from satarc.pipeline.compute import progress

_EVENTS = {"open", "os.listdir", "os.scandir", "os.rename", "os.remove", "os.rmdir", "os.mkdir", "os.link"}
_ERRORS = {"transient": errno.EIO, "denied": errno.EACCES, "full": errno.ENOSPC}
KINDS = ("kill", *_ERRORS)


class Fault(NamedTuple):
    kind: str
    at: int
    """The number of the first operation that it strikes."""
    lasting: int
    """How many operations fail, from then on."""


class Outcome(NamedTuple):
    status: int
    operations: int
    was_struck: bool


def convert(sources, out, hidden, fault=None, **settings):
    """`hidden` are the folders of the sources that cannot be listed or read."""
    reading, writing = os.pipe()
    if child := os.fork():
        os.close(writing)
        with os.fdopen(reading, "rb") as pipe:
            log = pipe.read()
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        assert status in (0, 1, -signal.SIGKILL), log.decode().lstrip(".!")
        return Outcome(status, log.count(b".") + log.count(b"!"), b"!" in log)
    try:
        _sabotage([place.removeprefix("s3://") for place in (sources, out)], hidden, fault, writing)
        summary = satarc.convert(sources, out, workers=1, prefect=False, **settings)
        assert not any(notice.detail for notice in summary.failed), [notice.detail for notice in summary.failed]
        os._exit(summary.exit_status)
    except satarc.SatarcError:
        os._exit(1)
    except BaseException:
        os.write(writing, traceback.format_exc().encode())
        os._exit(99)


def _sabotage(places, hidden, fault, log):
    progress.RETRY_DELAYS = (0, 0, 0)
    hidden, count = [folder.removeprefix("s3://") for folder in hidden], 0

    def operate(path):
        nonlocal count
        if not any(place in path for place in places):
            return
        if any(folder in path for folder in hidden):
            raise PermissionError(errno.EACCES, "Permission denied")
        count += 1
        strikes = fault and fault.at <= count < fault.at + fault.lasting
        os.write(log, b"!" if strikes else b".")
        if strikes and fault.kind == "kill":
            os.kill(os.getpid(), signal.SIGKILL)
        if strikes:
            raise OSError(_ERRORS[fault.kind], os.strerror(_ERRORS[fault.kind]))

    if os.path.isabs(places[0]):  # noqa: PTH117
        sys.addaudithook(lambda event, arguments: event in _EVENTS and operate(str(arguments[0])))
        return
    from s3fs import S3FileSystem

    call = S3FileSystem._call_s3

    async def unreliable(filesystem, method, *arguments, **request):
        deleted = request.get("Delete", {}).get("Objects", [{}])[0]
        operate(f"{request.get('Bucket')}/{request.get('Key') or request.get('Prefix') or deleted.get('Key')}")
        return await call(filesystem, method, *arguments, **request)

    S3FileSystem._call_s3 = unreliable
