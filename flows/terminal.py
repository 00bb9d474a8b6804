"""Writing to a person: progress bars on a terminal, plain lines elsewhere, and never a raw control character."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TextIO

from satarc.pipeline.compute.progress import Progress
from satarc.pipeline.summary import amount

_SECONDS_BETWEEN_LINES = 10


def escape(text: str) -> str:
    """Spell out whatever a name from an archive could use to command the terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def say(line: str, stream: TextIO | None = None) -> None:
    stream = stream or sys.stdout
    encoding = stream.encoding or "utf-8"
    print(escape(line).encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


class Meter(Progress):
    """Keeps the count, and words it with the throughput and the time left."""

    def begin(self, stage: str, total: int, unit: str) -> None:
        self.stage, self.total, self._unit = stage, total, unit
        self.done, self._started = 0.0, time.monotonic()

    def advance(self, amount: float) -> None:
        self.done += amount

    def __str__(self) -> str:
        rate = self.done / max(time.monotonic() - self._started, 1e-3)
        if self._unit == "bytes":
            text = f"{amount(self.done)} of {amount(self.total)}, {amount(rate)}/s"
        else:
            text = f"{int(self.done):,} of {self.total:,} {self._unit}, {rate:.2f}/s"
        if not rate or self.done >= self.total:
            return text
        minutes, seconds = divmod(round((self.total - self.done) / rate), 60)
        return f"{text}, {minutes // 60}:{minutes % 60:02}:{seconds:02} left"


class LineProgress(Meter):
    """A line when a stage ends, and now and then while a long one runs."""

    def __init__(self, write: Callable[[str], None]) -> None:
        self._write = write

    def note(self, text: str) -> None:
        self._write(text)

    def begin(self, stage: str, total: int, unit: str) -> None:
        super().begin(stage, total, unit)
        self._written = time.monotonic()

    def advance(self, amount: float) -> None:
        super().advance(amount)
        if time.monotonic() - self._written >= _SECONDS_BETWEEN_LINES:
            self._line()

    def end(self) -> None:
        self._line()

    def _line(self) -> None:
        self._write(f"{self.stage}: {self}")
        self._written = time.monotonic()


class _Bars(Meter):
    def __init__(self) -> None:
        from rich import progress
        from rich.console import Console

        self.display = progress.Progress(
            progress.SpinnerColumn(),
            progress.TextColumn("{task.description}"),
            progress.BarColumn(),
            progress.TextColumn("{task.fields[meter]}"),
            console=Console(stderr=True),
            redirect_stdout=False,
            transient=True,
        )
        self._task = self.display.add_task("scan", total=None, meter="")
        self._is_counting = False

    def note(self, text: str) -> None:
        if self._is_counting:
            self.display.console.print(escape(text), markup=False, highlight=False)
            return
        self.display.remove_task(self._task)
        self._task = self.display.add_task(text, total=None, meter="")

    def begin(self, stage: str, total: int, unit: str) -> None:
        super().begin(stage, total, unit)
        self.display.remove_task(self._task)
        self._task = self.display.add_task(stage, total=total, meter=self)
        self._is_counting = True

    def end(self) -> None:
        self._is_counting = False

    def advance(self, amount: float) -> None:
        super().advance(amount)
        self.display.update(self._task, completed=self.done, refresh=self.done == amount)


@contextmanager
def progress_display() -> Iterator[Progress]:
    if not sys.stderr.isatty():
        yield LineProgress(lambda line: say(line, sys.stderr))
        return
    bars = _Bars()
    with bars.display:
        yield bars
