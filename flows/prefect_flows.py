"""The Prefect flows. A run in which anything failed ends as Failed, so that an automation can raise an alert."""

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

from satarc.flows import telemetry  # noqa: F401

# isort: split
from prefect import flow
from prefect.client.schemas.objects import State
from prefect.states import Completed, Failed

from satarc.flows import wording
from satarc.flows.prefect_supervisor import PrefectSupervisor, publish_lines
from satarc.pipeline import run as pipeline
from satarc.pipeline.configuration import load_settings
from satarc.pipeline.errors import SatarcError
from satarc.pipeline.settings import Settings
from satarc.pipeline.summary import Summary
from satarc.pipeline.supervision import Progress

__all__ = ["convert"]


@dataclass
class Caller:
    """Someone in this process who waits for a flow, and wants its progress and its outcome."""

    progress: Progress = field(default_factory=Progress)
    outcome: Summary | SatarcError | None = None


CALLER: ContextVar[Caller] = ContextVar("caller")


def _conversion(load: Callable[[], Settings]) -> State[None]:
    caller = CALLER.get(Caller())
    try:
        caller.outcome = summary = pipeline.convert(load(), PrefectSupervisor(caller.progress))
    except SatarcError as error:
        caller.outcome = error
        return Failed(message=str(error))
    publish_lines("satarc-summary", list(wording.summary(summary)))
    return (Failed if summary.exit_status else Completed)(message=wording.headline(summary))


@flow(name="satarc-convert", persist_result=False)
def convert(config: str | None = None, settings: dict[str, Any] | None = None) -> State[None]:
    """Convert what is new or changed. `settings` override those in the TOML file `config`."""
    return _conversion(lambda: load_settings(config, **settings or {}))
