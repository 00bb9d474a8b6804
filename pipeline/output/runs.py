"""The record that each run leaves: when and where it ran, with which settings, and how it went.

A run that is killed cannot say so. Its record is therefore written as it starts, with the outcome "running", and is
renewed while it lasts. Such a record stands for a killed run once its process is gone or the renewals have stopped.
"""

import json
import os
import socket
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from typing import Any

from satarc.pipeline.config.settings import Settings
from satarc.pipeline.errors import SatarcError, UsageError, unexpected
from satarc.pipeline.output.leases import has_ended
from satarc.pipeline.output.paths import RUNS
from satarc.pipeline.output.provenance import software
from satarc.pipeline.serialise import to_json
from satarc.pipeline.summary import Summary
from satarc.writers.storage import StorageError, StoragePath

RUNS_SHOWN = 10
RENEWAL_SECONDS = 60.0
_MISSED_RENEWALS = 5


@contextmanager
def recorded(out: StoragePath, settings: Settings, summary: Summary, started: datetime) -> Iterator[None]:
    """Keep the record of a run, which fills in `summary` as it goes."""
    file = out / RUNS / f"{started:%Y%m%dT%H%M%S.%fZ}.json"
    about = {"started": started.isoformat(), "host": socket.gethostname(), "pid": os.getpid(), "software": software()}
    about["settings"] = settings.model_dump(mode="json")
    nothing_yet = summary.as_dict() | {"exit_status": None}

    def write(outcome: str, known: Mapping[str, Any], error: str = "") -> None:
        state = {"outcome": outcome, "error": error, "renewed": time.time(), "summary": known}
        file.replace(to_json(about | state).encode())

    def keep_renewing() -> None:
        while not done.wait(RENEWAL_SECONDS):
            with suppress(StorageError):
                write("running", nothing_yet)

    done, renewer = threading.Event(), threading.Thread(target=keep_renewing, daemon=True)
    try:
        write("running", nothing_yet)
        renewer.start()
        try:
            yield
        finally:
            done.set()
            renewer.join()
        write("finished", summary.as_dict())
    except BaseException as error:
        outcome, status, message = _ending(error)
        seconds = round(time.time() - started.timestamp(), 3)
        with suppress(StorageError):
            write(outcome, summary.as_dict() | {"exit_status": status, "seconds": seconds}, message)
        raise


def _ending(error: BaseException) -> tuple[str, int, str]:
    if not isinstance(error, Exception):
        return "interrupted", 130, ""
    message = str(error) if isinstance(error, SatarcError | StorageError) else unexpected(error)
    return "error", 2 if isinstance(error, UsageError) else 1, message


def past_runs(out: StoragePath, most: int = RUNS_SHOWN) -> list[dict[str, Any]]:
    """Each has an `outcome`: "finished", "running", "interrupted", "killed", or "error" with the message in `error`."""
    folder, runs = out / RUNS, []
    for name in [name for name in folder.children() if name.endswith(".json")][-most:]:
        with suppress(ValueError):
            # Earlier releases recorded only the runs that finished.
            run = {"outcome": "finished", "error": ""} | json.loads((folder / name).read())
            runs.append(run | {"outcome": "killed"} if run["outcome"] == "running" and _is_dead(run) else run)
    return runs


def last_summary(runs: Sequence[Mapping[str, Any]]) -> Mapping[str, Any]:
    """Return the summary of the last run that finished, as only that lists every failure; or an empty one."""
    return next((run["summary"] for run in reversed(runs) if run["outcome"] == "finished"), {})


def _is_dead(run: Mapping[str, Any]) -> bool:
    return has_ended(run["host"], run["pid"]) or bool(time.time() - run["renewed"] > _MISSED_RENEWALS * RENEWAL_SECONDS)
