"""Running a conversion as a Prefect flow from this process."""

import os

from satarc.pipeline.compute.progress import Progress
from satarc.pipeline.config.settings import Settings
from satarc.pipeline.errors import SatarcError
from satarc.pipeline.stages.scan import Scanner
from satarc.pipeline.summary import Summary

_DEFAULTS = {
    # The server gets the full log; the terminal has satarc's own.
    "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL",
    "PREFECT_SERVER_EPHEMERAL_ENABLED": "true",
}


def run_as_flow(settings: Settings, progress: Progress, api: str | None) -> Summary:
    Scanner(settings.sources)  # A mistyped source is refused now, not after the server has started.
    for name, value in _DEFAULTS.items():
        os.environ.setdefault(name, value)
    progress.note("connecting to Prefect" if api else "starting a temporary Prefect server")
    from satarc.flows.prefect_flows import CALLER, Caller, convert

    caller = Caller(progress)
    token = CALLER.set(caller)
    try:
        convert(settings=settings.model_dump(mode="json", exclude_defaults=True), return_state=True).result()
    except Exception as error:
        if caller.outcome is None:
            advice = "start the server, or unset PREFECT_API_URL to run without it" if api else "run without --prefect"
            raise SatarcError(f"Prefect could not run the flow ({type(error).__name__}: {error}); {advice}") from error
    finally:
        CALLER.reset(token)
    if isinstance(caller.outcome, Summary):
        return caller.outcome
    raise caller.outcome or SatarcError("the flow run was cancelled; the next run finishes the job")
