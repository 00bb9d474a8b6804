"""Serving the flows to a Prefect server, with the conversion on a schedule."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from satarc.flows import prefect_env  # noqa: F401
from satarc.flows.api import prefect_api
from satarc.pipeline.config.loading import load_settings
from satarc.pipeline.errors import SatarcError, UsageError


def serve_schedule(config: Path, cron: str, name: str, say: Callable[[str], None]) -> None:
    """Run until interrupted, which pauses the schedule. Only the settings file's path is sent to the server."""
    load_settings(config)
    from prefect import serve
    from prefect.client.schemas.schedules import CronSchedule
    from prefect.exceptions import InvalidNameError
    from prefect.types.entrypoint import EntrypointType

    from satarc.flows.prefect_flows import convert, reprocess, verify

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
    try:
        serve(*deployments, limit=1, print_starting_message=False)
    except Exception as error:
        raise SatarcError(f"the Prefect server cannot be used ({type(error).__name__}: {error})") from error
