"""Convert in forked copies of this process, each of which meets a disaster at its Nth change to the output.

Arguments: the archive, the output to start from, a folder for the results, then "kind:fraction" for each disaster.
"""

import errno
import os
import shutil
import signal
import sys
from pathlib import Path

from satarc.flows import cli, commands  # noqa: F401 (imported before the forks, to save each of them the time)

CHANGES = ("os.rename", "os.remove", "os.rmdir", "os.mkdir")


def convert(archive, out, kind=None, at=None):
    """Return the exit status, and how many changes were made."""
    reading, writing = os.pipe()
    if child := os.fork():
        os.close(writing)
        with os.fdopen(reading, "rb") as tally:
            changes = len(tally.read())
        return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), changes
    changes = 0

    def watch(event, arguments):
        nonlocal changes
        is_write = event == "open" and str(out) in str(arguments[0]) and "w" in (arguments[1] or "")
        if is_write or event in CHANGES:
            changes += os.write(writing, b".")
            if kind == "full" and changes >= at and (is_write or event == "os.mkdir"):
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            if kind in ("SIGKILL", "SIGINT", "SIGTERM") and changes == at:
                signal.raise_signal(signal.Signals[kind])

    signal.signal(signal.SIGINT, signal.default_int_handler)
    sys.addaudithook(watch)
    os._exit(cli.main(["convert", archive, "--out", str(out), "--format", "both"]))


def main(archive, start, results, *disasters):
    _, total = convert(archive, shutil.copytree(start, Path(results, "undisturbed")))
    for number, disaster in enumerate(disasters):
        kind, fraction = disaster.split(":")
        out = shutil.copytree(start, Path(results, str(number)))
        status, _ = convert(archive, out, kind, 1 + int(float(fraction) * total))
        Path(results, f"{number}.status").write_text(str(status))


if __name__ == "__main__":
    main(*sys.argv[1:])
