"""The driver, which interleaves jobs and keeps the workers supplied with their calls.

Only a window of shipments is out at a time, so no large graph is ever built. A shipment is one dask task, and costs the
driver some milliseconds whatever is in it. Short calls therefore travel together, so that each worker comes back for
more only after `_SECONDS_PER_WORKER` times the number of workers, or `_LEAST_SECONDS`. How long a call takes is only a
guess, so a worker that has spent twice that time hands back the calls that it has not begun.

On a batch system workers end all the time, so a call that is lost is simply made again. One that is lost
`_LOSSES_OF_A_SUSPECT` times is a suspect: its worker makes no other call meanwhile, and notes when it begins. It is
given up once `_STRIKES` workers have died in the middle of it. The other workers carry on throughout.
"""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from time import perf_counter
from typing import Any, NamedTuple, Protocol

from satarc.pipeline.compute.jobs import Call, Failure, Job, Step, Urgent, advance, attempt

_SECONDS_PER_WORKER = 0.02
_LEAST_SECONDS = 0.2
_MOST_CALLS = 128
_NEW_JOBS = 4
"""In one shipment. The short first calls of many thousands of jobs would otherwise fill the window at once."""
_LOSSES_OF_A_SUSPECT, _STRIKES, _MOST_LOSSES = 2, 2, 40


@dataclass
class _Ticket:
    """One call of a step."""

    step: Step
    number: int
    losses: int = 0
    strikes: int = 0

    @property
    def call(self) -> Call:
        return self.step.calls[self.number]

    @property
    def kind(self) -> str:
        call = self.call
        return getattr(call.func if isinstance(call, partial) else call, "__qualname__", "")


@dataclass
class Shipment:
    """Calls that one worker makes in turn."""

    tickets: Sequence[_Ticket]
    seconds: float
    """No further call is begun after this long."""

    @property
    def calls(self) -> list[Call]:
        return [ticket.call for ticket in self.tickets]

    @property
    def is_suspect(self) -> bool:
        return self.tickets[0].losses >= _LOSSES_OF_A_SUSPECT

    @property
    def is_urgent(self) -> bool:
        return isinstance(self.tickets[0].step.calls, Urgent)


class Lost(NamedTuple):
    workers: int
    """How many died with the shipment. A scheduler that is not satarc's own tries several before it says so."""
    had_begun: bool
    """Whether a suspect was being made at the time."""


Timed = list[tuple[Any, float]]
"""The result of each call that was made, and the seconds that it took."""


class Workers(Protocol):
    @property
    def width(self) -> int:
        """How many shipments to keep out: two for each worker, so that none waits for its next."""

    def send(self, shipment: Shipment) -> None: ...

    def receive(self) -> tuple[Shipment, Timed | Lost]:
        """Wait for any shipment to come back."""


def make_calls(calls: Iterable[Call], seconds: float) -> Timed:
    results, deadline = [], perf_counter() + seconds
    for call in calls:
        start = perf_counter()
        results.append((attempt(call), perf_counter() - start))
        if perf_counter() >= deadline:
            break
    return results


class InProcess:
    width = 1

    def __init__(self) -> None:
        self._shipments: deque[Shipment] = deque()

    def send(self, shipment: Shipment) -> None:
        self._shipments.append(shipment)

    def receive(self) -> tuple[Shipment, Timed | Lost]:
        shipment = self._shipments.popleft()
        return shipment, make_calls(shipment.calls, shipment.seconds)


class Driver:
    def __init__(self, workers: Workers, jobs: Iterable[Job]) -> None:
        self._workers, self._jobs = workers, iter(jobs)
        self._next_job = next(self._jobs, None)
        self._added: deque[Job] = deque()
        self._under_way: set[Job] = set()
        self._ready: deque[_Ticket] = deque()
        self._out = 0
        self._seconds: dict[str, float] = {}
        """A running mean of the time that each kind of call takes."""

    @property
    def has_work(self) -> bool:
        return bool(self._next_job or self._under_way)

    def add(self, jobs: Iterable[Job]) -> None:
        """Put jobs ahead of those that have not started."""
        self._added.extend([*jobs, *filter(None, [self._next_job])])
        self._look_ahead()

    def _look_ahead(self) -> None:
        self._next_job = self._added.popleft() if self._added else next(self._jobs, None)

    def run(self, until: Callable[[], bool] = lambda: False) -> None:
        """Work until all is done, or `until` holds. In that case the workers carry on with what they have."""
        while self.has_work and not until():
            while self._out < self._workers.width and (tickets := self._next_tickets()):
                self._send(tickets)
            if self._out:
                self._collect(*self._workers.receive())

    def close(self) -> None:
        """Let the jobs that were cut short clean up, while the output is still held."""
        while self._under_way:
            self._under_way.pop().close()

    def _shipment_seconds(self) -> float:
        workers = self._workers.width // 2
        return max(_SECONDS_PER_WORKER * workers, _LEAST_SECONDS) if workers else 0

    def _next_tickets(self) -> list[_Ticket]:
        workers, seconds_left = self._workers.width // 2, self._shipment_seconds()
        # Once the last job has started, what remains is shared among all workers.
        most = _MOST_CALLS if self._next_job else min(_MOST_CALLS, 1 + len(self._ready) // max(workers, 1))
        tickets: list[_Ticket] = []
        started = 0
        while not tickets or (seconds_left > 0 and len(tickets) < most):
            if self._ready:
                tickets.append(self._ready.popleft())
                seconds_left -= tickets[-1].step.seconds or self._seconds.get(tickets[-1].kind, seconds_left)
            elif (job := self._next_job) and started < _NEW_JOBS:
                started += 1
                self._look_ahead()
                self._under_way.add(job)
                self._queue(job, advance(job))
            else:
                break
        return tickets

    def _queue(self, job: Job, step: Step | None) -> None:
        if step is None:
            self._under_way.remove(job)
        elif isinstance(step.calls, Urgent):
            for number in range(len(step.calls)):
                self._send([_Ticket(step, number)])
        elif len(step.calls) == 1:  # Often the job's last, which frees its place.
            self._ready.appendleft(_Ticket(step, 0))
        else:
            self._ready.extend(_Ticket(step, number) for number in range(len(step.calls)))

    def _send(self, tickets: Sequence[_Ticket]) -> None:
        self._out += 1
        self._workers.send(Shipment(tickets, 2 * self._shipment_seconds()))

    def _collect(self, shipment: Shipment, outcome: Timed | Lost) -> None:
        if shipment.tickets[0].step.job not in self._under_way:
            return  # An earlier driver sent it, and was cut short by an error.
        self._out -= 1
        if isinstance(outcome, Lost):
            for ticket in shipment.tickets:
                self._try_again(ticket, outcome)
            return
        self._ready.extendleft(reversed(shipment.tickets[len(outcome) :]))
        for ticket, (result, seconds) in zip(shipment.tickets, outcome, strict=False):
            ticket.step.seconds = seconds
            self._seconds[ticket.kind] = 0.95 * self._seconds.get(ticket.kind, seconds) + 0.05 * seconds
            self._settle(ticket, result)

    def _try_again(self, ticket: _Ticket, lost: Lost) -> None:
        ticket.losses += lost.workers
        ticket.strikes += lost.had_begun
        if ticket.strikes >= _STRIKES:
            reason = "it killed its worker each time, by a crash or for want of memory, or outlasted the job's time"
            self._settle(ticket, Failure(reason, kills_worker=True))
        elif ticket.losses >= _MOST_LOSSES:
            self._settle(ticket, Failure(f"{ticket.losses} workers were lost with it; see their logs, and run again"))
        else:
            self._send([ticket])

    def _settle(self, ticket: _Ticket, result: Any) -> None:
        step = ticket.step
        step.results[ticket.number] = result
        if len(step.results) == len(step.calls):
            self._queue(step.job, advance(step.job, step, [step.results[n] for n in range(len(step.calls))]))
