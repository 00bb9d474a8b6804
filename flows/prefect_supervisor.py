"""Showing a run in Prefect: a task for each stage or batch, progress and a summary as artifacts."""

import logging
import re
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from satarc.flows import prefect_env  # noqa: F401

# isort: split
from prefect import get_run_logger, task
from prefect.artifacts import create_markdown_artifact, create_progress_artifact, update_progress_artifact
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State
from prefect.states import Completed, Failed

from satarc.flows.terminal import LineProgress, escape
from satarc.pipeline.compute import progress
from satarc.pipeline.compute.progress import Progress, Supervisor
from satarc.pipeline.summary import Notice, name_some
from satarc.writers.storage import StorageError

_SECONDS_BETWEEN_UPDATES = 5
_LEVELS = {
    **dict.fromkeys(["failed", "corrupt", "missing", "stale", "not checked"], logging.ERROR),
    **dict.fromkeys(["known failure", "damage", "warning", "cannot be rebuilt"], logging.WARNING),
}
"""By the label of a line in `messages`."""


def _is_transient(task: Any, task_run: Any, state: Any) -> bool:
    fault = state.result(raise_on_failure=False)
    return isinstance(fault, StorageError) and fault.transient


class _Reporter(LineProgress):
    """Tells Prefect, and whoever started the run."""

    def __init__(self, local: Progress) -> None:
        super().__init__(get_run_logger().info)
        self._local = local

    def note(self, text: str) -> None:
        super().note(text)
        self._local.note(text)

    def begin(self, stage: str, total: int, unit: str) -> None:
        super().begin(stage, total, unit)
        self._local.begin(stage, total, unit)
        self._artifact: Any = create_progress_artifact(0.0, description=stage)
        self._updated = time.monotonic()

    def advance(self, amount: float) -> None:
        super().advance(amount)
        self._local.advance(amount)
        if time.monotonic() - self._updated >= _SECONDS_BETWEEN_UPDATES:
            self._update()

    def end(self) -> None:
        super().end()
        self._local.end()
        self._update()

    def _update(self) -> None:
        self._updated = time.monotonic()
        with suppress(Exception):  # A server that is away for a moment must not cost any work.
            update_progress_artifact(self._artifact, min(100 * self.done / self.total, 100) if self.total else 100)


class PrefectSupervisor(Supervisor):
    def __init__(self, local: Progress) -> None:
        super().__init__(_Reporter(local))
        self._failed: Sequence[Notice] = ()
        self._is_known: Callable[[Notice], bool] = lambda failure: False
        self._has_failed_task = False

    def watch(self, failed: Sequence[Notice], is_known: Callable[[Notice], bool]) -> None:
        self._failed, self._is_known = failed, is_known

    def stage(self, name: str, work: Callable[[], None]) -> None:
        """A stage that met a new failure is marked as failed, but the run goes on."""
        before = len(self._failed)
        new: set[str] = set()

        @task(
            name=name.rstrip("0123456789 "),
            task_run_name=name,
            cache_policy=NO_CACHE,
            persist_result=False,
            retries=len(progress.RETRY_DELAYS),
            retry_delay_seconds=list(progress.RETRY_DELAYS),
            retry_condition_fn=_is_transient,
        )
        def stage() -> State[None] | None:
            work()
            new.update(escape(str(failure)) for failure in self._failed[before:] if not self._is_known(failure))
            return Failed(message=name_some(new)) if new else None

        state = stage(return_state=True)
        self._has_failed_task |= state.is_failed()
        if not new:
            state.result()

    def publish(self, key: str, lines: list[str]) -> None:
        """Log a result and keep it as an artifact, fenced so that no name from an archive becomes markup."""
        shown = [escape(line) for line in lines]
        for line in shown:
            get_run_logger().log(_LEVELS.get(line.partition(":")[0], logging.INFO), "%s", line)
        fence = "`" * max([3, *(len(run) + 1 for line in shown for run in re.findall("`+", line))])
        create_markdown_artifact("\n".join([fence, *shown, fence]), key=key)

    def conclude(self, message: str, *, has_failed: bool) -> State[None]:
        """Return the flow's state. A failure of no one stage, such as a file found bad earlier, gets its own task."""
        if not has_failed:
            return Completed(message=message)
        message = escape(message)
        get_run_logger().error("%s", message)

        @task(name="outcome", task_run_name="outcome", cache_policy=NO_CACHE, persist_result=False)
        def outcome() -> State[None]:
            return Failed(message=message)

        if not self._has_failed_task:
            outcome(return_state=True)
        return Failed(message=message)
