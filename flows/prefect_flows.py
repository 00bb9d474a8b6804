"""The Prefect flows. A run with a failure to report ends as Failed, so that an automation can raise an alert."""

from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

from satarc.flows import prefect_env  # noqa: F401

# isort: split
from prefect import flow
from prefect.client.schemas.objects import State
from prefect.runtime import deployment

from satarc.flows import messages
from satarc.flows.prefect_supervisor import PrefectSupervisor
from satarc.pipeline import convert as pipeline
from satarc.pipeline.commands.verify import verify_output
from satarc.pipeline.compute.progress import Progress
from satarc.pipeline.config.loading import load_settings
from satarc.pipeline.config.settings import Settings
from satarc.pipeline.errors import SatarcError
from satarc.pipeline.summary import Summary

__all__ = ["convert", "reprocess", "verify"]


@dataclass
class Caller:
    """Someone in this process who waits for a flow, and wants its progress and its outcome."""

    progress: Progress = field(default_factory=Progress)
    settings: Settings | None = None
    """They may be too large for a parameter of the flow."""
    outcome: Summary | SatarcError | None = None


CALLER: ContextVar[Caller] = ContextVar("caller")


def _conversion(config: str | None, given: dict[str, Any]) -> State[None]:
    caller = CALLER.get(Caller())
    supervisor = PrefectSupervisor(caller.progress)
    try:
        settings = caller.settings or load_settings(config, **given)
        caller.outcome = summary = pipeline.convert(settings.scheduled() if deployment.id else settings, supervisor)
    except SatarcError as error:
        caller.outcome = error
        return supervisor.conclude(str(error), has_failed=True)
    supervisor.publish("satarc-summary", list(messages.summary(summary)))
    return supervisor.conclude(messages.headline(summary), has_failed=bool(summary.exit_status))


@flow(name="satarc-convert", persist_result=False)
def convert(config: str | None = None, settings: dict[str, Any] | None = None) -> State[None]:
    """Convert what is new or changed. `settings` override those in the TOML file `config`."""
    return _conversion(config, settings or {})


@flow(name="satarc-reprocess", persist_result=False)
def reprocess(
    config: str, since: str | None = None, until: str | None = None, products: list[str] | None = None
) -> State[None]:
    """Build a range of time, or some products, again even if they are up to date."""
    return _conversion(config, {"since": since, "until": until, "products": products, "force": True, "fail_on": "any"})


@flow(name="satarc-verify", persist_result=False)
def verify(config: str) -> State[None]:
    """Check every store against its digests. The next conversion fixes what this finds."""
    supervisor = PrefectSupervisor(Progress())
    try:
        settings = load_settings(config)
        result = verify_output(settings.out, settings, supervisor)
    except SatarcError as error:
        return supervisor.conclude(str(error), has_failed=True)
    lines = list(messages.verification(result))
    supervisor.publish("satarc-verification", lines)
    return supervisor.conclude(lines[-1], has_failed=not result.is_intact)
