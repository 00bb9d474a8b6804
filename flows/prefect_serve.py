"""Serving the flows on a schedule, for as long as it takes a server that has gone away to come back."""

import asyncio
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any
from uuid import UUID

from satarc.flows import prefect_env  # noqa: F401

# isort: split
from prefect import get_client
from prefect.exceptions import TerminationSignal
from prefect.runner import Runner
from prefect.settings import get_current_settings

from satarc.pipeline.errors import SatarcError


def serve_until_stopped(deployments: Sequence[Any], say: Callable[[str], None]) -> None:
    """Prefect's runner gives up after some minutes without its server, so a new one is started each time it does."""
    seconds, stopped = get_current_settings().runner.poll_frequency, threading.Event()
    served: list[UUID] = []
    try:
        while True:
            # The runner would pause the schedule even when it gives up, and wait for minutes if it cannot.
            runner = Runner(limit=1, pause_on_shutdown=False)
            try:
                is_first, served = not served, [_register(runner, deployment) for deployment in deployments]
                if is_first:
                    threading.Thread(target=_watch_server, args=(seconds, stopped, say), daemon=True).start()
                asyncio.run(runner.start())
                return
            except Exception as error:
                if not served:
                    raise SatarcError(f"the Prefect server cannot be used ({_cause(error)})") from error
                if runner.stopping:
                    return
                say(f"The schedule is not being served ({_cause(error)}); starting it again once the server answers.")
            time.sleep(seconds)
            while _server_fault():
                time.sleep(seconds)
    except (KeyboardInterrupt, TerminationSignal):
        pass
    finally:
        stopped.set()
        _pause(served, say)


def _register(runner: Runner, deployment: Any) -> UUID:
    return UUID(str(runner.add_deployment(deployment)))


def _watch_server(seconds: float, stopped: threading.Event, say: Callable[[str], None]) -> None:
    was_away = False
    while not stopped.wait(seconds):
        fault = _server_fault()
        if fault and not was_away:
            say(f"The Prefect server does not answer ({fault}). No run can start; satarc keeps trying.")
        elif was_away and not fault:
            say("The Prefect server answers again.")
        was_away = bool(fault)


def _server_fault() -> str:
    try:
        with get_client(sync_client=True) as client:
            error = client.api_healthcheck()
    except Exception as raised:
        error = raised
    return _cause(error) if error else ""


def _pause(deployments: Sequence[UUID], say: Callable[[str], None]) -> None:
    with suppress(Exception):
        for deployment in deployments:
            with get_client(sync_client=True) as client:
                client.pause_deployment(deployment)
        return
    say("The schedule could not be paused, so the server will list its runs as late.")


def _cause(error: BaseException) -> str:
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    return f"{type(error).__name__}: {error}"
