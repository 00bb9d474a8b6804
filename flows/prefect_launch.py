"""Starting the Prefect flows from this process: one conversion now, or all of them on a schedule."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from satarc.flows import prefect_env  # noqa: F401
from satarc.flows.api import prefect_api
from satarc.pipeline.compute.progress import Progress
from satarc.pipeline.config.loading import load_settings
from satarc.pipeline.config.settings import Settings
from satarc.pipeline.errors import SatarcError, UsageError
from satarc.pipeline.stages.scan import Scanner
from satarc.pipeline.stages.unpack import printable
from satarc.pipeline.summary import Summary

_PATHS_SHOWN = 20
_DEFAULTS = {
    # The server gets the full log; the terminal has satarc's own.
    "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL",
    "PREFECT_SERVER_EPHEMERAL_ENABLED": "true",
}


def run_as_flow(settings: Settings, progress: Progress, api: str | None) -> Summary:
    # A mistyped source is refused now, not after the server has started.
    Scanner(settings.sources, exclude=settings.exclude)
    for name, value in _DEFAULTS.items():
        os.environ.setdefault(name, value)
    progress.note("connecting to Prefect" if api else "starting a temporary Prefect server")
    from satarc.flows.prefect_flows import CALLER, Caller, convert

    caller = Caller(progress, settings)
    token = CALLER.set(caller)
    try:
        convert(settings=_for_display(settings), return_state=True).result()
    except Exception as error:
        if caller.outcome is None:
            advice = "start the server, or unset PREFECT_API_URL to run without it" if api else "run without --prefect"
            raise SatarcError(f"Prefect could not run the flow ({type(error).__name__}: {error}); {advice}") from error
    finally:
        CALLER.reset(token)
    if isinstance(caller.outcome, Summary):
        return caller.outcome
    raise caller.outcome or SatarcError("the flow run was cancelled; the next run finishes the job")


def _for_display(settings: Settings) -> dict[str, Any]:
    """Prefect limits a run's parameters to 512 kB, so it is shown only the start of a long list of paths."""
    shown = settings.model_dump(mode="json", exclude_defaults=True, exclude={"sources", "exclude", "out"})
    for name, paths in {"sources": settings.sources, "exclude": settings.exclude}.items():
        if paths:
            rest = [f"and {len(paths) - _PATHS_SHOWN:,} more"] if len(paths) > _PATHS_SHOWN else []
            shown[name] = [*map(printable, paths[:_PATHS_SHOWN]), *rest]
    return shown | {"out": printable(settings.out)}


def serve_schedule(config: Path, cron: str, name: str, say: Callable[[str], None]) -> None:
    """Run until interrupted, which pauses the schedule. Only the settings file's path is sent to the server."""
    load_settings(config)
    from prefect.client.schemas.schedules import CronSchedule
    from prefect.exceptions import InvalidNameError
    from prefect.types.entrypoint import EntrypointType

    from satarc.flows.prefect_flows import convert, reprocess, verify
    from satarc.flows.prefect_serve import serve_until_stopped

    try:
        schedule = CronSchedule(cron=cron, timezone="UTC")
    except ValueError:
        raise UsageError(f'"{cron}" is not a cron expression; "*/15 * * * *" means every quarter of an hour') from None
    if prefect_api() is None:
        raise UsageError(
            "a schedule needs a Prefect server: run `prefect server start --analytics-off`, "
            "and set PREFECT_API_URL=http://127.0.0.1:4200/api"
        )
    shared: dict[str, Any] = {"parameters": {"config": str(config)}, "entrypoint_type": EntrypointType.MODULE_PATH}
    try:
        deployments: list[Any] = [
            convert.to_deployment(name, schedules=[schedule], **shared),
            reprocess.to_deployment(name, **shared),
            verify.to_deployment(name, **shared),
        ]
    except (InvalidNameError, ValueError) as error:
        raise UsageError(f"{error} Choose another with --name.") from None
    say(f'Serving satarc-convert/{name} on "{cron}" (UTC); satarc-reprocess/{name} and satarc-verify/{name} on demand.')
    serve_until_stopped(deployments, say)
