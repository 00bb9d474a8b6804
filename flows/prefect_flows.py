"""The Prefect flows. A run in which anything failed ends as Failed, so that an automation can raise an alert."""

from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

from satarc.flows import prefect_env  # noqa: F401

# isort: split
from prefect import flow
from prefect.client.schemas.objects import State
from prefect.runtime import deployment
from prefect.states import Completed, Failed

from satarc.flows import messages
from satarc.flows.prefect_supervisor import PrefectSupervisor, publish_lines
from satarc.pipeline import convert as pipeline
from satarc.pipeline.commands.verify import verify_output
from satarc.pipeline.compute.progress import Progress
from satarc.pipeline.config.loading import load_settings
from satarc.pipeline.errors import SatarcError
from satarc.pipeline.summary import Summary

__all__ = ["convert", "reprocess", "verify"]

SCHEDULED_SETTLE_SECONDS = 120


@dataclass
class Caller:
    """Someone in this process who waits for a flow, and wants its progress and its outcome."""

    progress: Progress = field(default_factory=Progress)
    outcome: Summary | SatarcError | None = None


CALLER: ContextVar[Caller] = ContextVar("caller")


def _conversion(config: str | None, given: dict[str, Any]) -> State[None]:
    caller = CALLER.get(Caller())
    try:
        settings = load_settings(config, **given)
        if settings.settle_seconds is None and deployment.id:
            settings = settings.model_copy(update={"settle_seconds": SCHEDULED_SETTLE_SECONDS})
        caller.outcome = summary = pipeline.convert(settings, PrefectSupervisor(caller.progress))
    except SatarcError as error:
        caller.outcome = error
        return Failed(message=str(error))
    publish_lines("satarc-summary", list(messages.summary(summary)))
    return (Failed if summary.exit_status else Completed)(message=messages.headline(summary))


@flow(name="satarc-convert", persist_result=False)
def convert(config: str | None = None, settings: dict[str, Any] | None = None) -> State[None]:
    """Convert what is new or changed. `settings` override those in the TOML file `config`."""
    return _conversion(config, settings or {})


@flow(name="satarc-reprocess", persist_result=False)
def reprocess(
    config: str, since: str | None = None, until: str | None = None, products: list[str] | None = None
) -> State[None]:
    """Build a range of time, or some products, again even if they are up to date."""
    return _conversion(config, {"since": since, "until": until, "products": products, "force": True})


@flow(name="satarc-verify", persist_result=False)
def verify(config: str) -> State[None]:
    """Check every store against its digests. The next conversion mends what this finds."""
    try:
        settings = load_settings(config)
        result = verify_output(settings.out, settings, PrefectSupervisor(Progress()))
    except SatarcError as error:
        return Failed(message=str(error))
    lines = list(messages.verification(result))
    publish_lines("satarc-verification", lines)
    return (Completed if result.is_intact else Failed)(message=lines[-1])
