"""Who watches a run. The plain supervisor calls each stage itself; the terminal's and Prefect's build on it."""

import time
from collections.abc import Callable, Sequence

from satarc.pipeline.summary import Notice
from satarc.writers.storage import StorageError

RETRY_DELAYS = (1.0, 5.0, 20.0)


class Progress:
    """Hears how far a stage has come."""

    def note(self, text: str) -> None:
        """Say what is going on while there is nothing to count."""

    def begin(self, stage: str, total: int, unit: str) -> None:
        """`unit` is "bytes" or the plural of what is counted."""

    def advance(self, amount: float) -> None: ...

    def end(self) -> None: ...


class Supervisor:
    def __init__(self, progress: Progress | None = None) -> None:
        self.progress = progress or Progress()

    def watch(self, failed: Sequence[Notice], is_known: Callable[[Notice], bool]) -> None:
        """Hear of the list to which the stages add their failures, as they go on with the rest of their work."""

    def stage(self, name: str, work: Callable[[], None]) -> None:
        """Do a stage, or a batch of one. It is tried again after a transient error, and never after bad data."""
        for delay in RETRY_DELAYS:
            try:
                return work()
            except StorageError as fault:
                if not fault.transient:
                    raise
            time.sleep(delay)
        return work()
