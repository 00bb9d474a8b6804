"""The driver's logic, against workers that only pretend."""

from functools import partial
from types import SimpleNamespace

import pytest

from satarc.pipeline.compute.driver import Driver, Lost, make_calls
from satarc.pipeline.compute.jobs import Failure
from satarc.pipeline.compute.pool import in_batches
from satarc.pipeline.compute.progress import Supervisor


class Workers:
    """Each call is said to take 0.1 s. `fate` may lose a shipment."""

    def __init__(self, width, fate=lambda shipment: None):
        self.width, self._fate, self._out = width, fate, []
        self.sent, self.loads = [], []

    def send(self, shipment):
        self._out.append(shipment)
        self.sent.append(([call.args[0] for call in shipment.calls], shipment.is_suspect))

    def receive(self):
        self.loads.append(len(self._out))
        shipment = self._out.pop(0)
        return shipment, self._fate(shipment) or [(call(), 0.1) for call in shipment.calls]


def run(workers, count):
    results = {}

    def job(number):
        try:
            [results[number]] = yield [partial(int, number)]
        except Failure as failure:
            results[number] = failure

    Driver(workers, map(job, range(count))).run()
    return results


@pytest.mark.parametrize(
    ("losses", "singled_out"), [(1, [False, False]), (2, [False, False, True]), (9, [False, False] + [True] * 8)]
)
def test_bystander_is_singled_out_only_as_a_repeat_suspect_and_never_given_up(losses, singled_out):
    fates = [Lost(1, had_begun=False)] * losses
    workers = Workers(8, lambda shipment: shipment.calls[0].args == (3,) and fates and fates.pop())
    assert run(workers, 200) == {number: number for number in range(200)}
    assert [is_suspect for numbers, is_suspect in workers.sent if numbers == [3]] == singled_out


def test_lethal_call_is_given_up_while_the_other_workers_stay_busy():
    workers = Workers(8, lambda shipment: shipment.calls[0].args == (3,) and Lost(1, had_begun=shipment.is_suspect))
    results = run(workers, 200)
    assert (results.pop(3).kills_worker, set(results.values()), set(workers.loads[:-8])) == (
        True,
        set(range(200)) - {3},
        {8},
    )


def test_call_that_is_lost_for_ever_fails_without_blame():
    [failure] = run(Workers(2, lambda shipment: Lost(1, had_begun=False)), 1).values()
    assert (failure.kills_worker, "workers were lost" in failure.reason) == (False, True)


def test_short_calls_travel_together_on_a_large_cluster_and_alone_once_lost():
    lost = []

    def lose_one(shipment):
        if len(shipment.calls) > 3 and not lost:
            lost.extend(call.args[0] for call in shipment.calls)
            return Lost(1, had_begun=False)
        return None

    workers = Workers(200, lose_one)
    assert run(workers, 5000) == {number: number for number in range(5000)}
    assert len(workers.sent) < 5000 / 3
    assert lost and all(([number], False) in workers.sent for number in lost)


def test_short_calls_travel_together_on_two_workers_too():
    workers = Workers(4)
    assert run(workers, 200) == {number: number for number in range(200)}
    assert len(workers.sent) < 120


def test_batches_and_their_retries_are_no_barrier(no_retry_delay):
    workers, stages, tries, failed = Workers(8), [], [], []

    class Watcher(Supervisor):
        def stage(self, name, work):
            stages.append(name)
            super().stage(name, work)

    def job(number):
        yield [partial(int, number)]
        tries.append(number)
        if number == 300 or (number == 5 and tries.count(5) == 1):
            raise Failure("busy", transient=True)

    pool = SimpleNamespace(workers=workers, width=8)
    in_batches(Watcher(), pool, "build", range(700), job, lambda item, failure: failed.append(item))
    assert (stages, failed, sorted(tries)) == (
        ["build 1", "build 2", "build 3"],
        [300],
        sorted([*range(700), 5, 300, 300, 300]),
    )
    assert set(workers.loads[:-8]) == {8}


def test_shipments_of_a_driver_that_was_cut_short_do_not_confuse_the_next():
    def job(number):
        yield [partial(int, number)]
        raise OSError

    workers = Workers(8)
    with pytest.raises(OSError):
        Driver(workers, map(job, range(20))).run()
    assert run(workers, 20) == {number: number for number in range(20)}


def test_calls_that_a_worker_has_no_time_for_are_sent_again():
    workers = Workers(200, lambda shipment: make_calls(shipment.calls, 0))
    assert run(workers, 600) == {number: number for number in range(600)}
    assert len(workers.sent) == 600 < sum(len(numbers) for numbers, _ in workers.sent)


def test_large_cluster_starts_only_so_many_jobs_at_once():
    under_way, counts = set(), []

    def job(number):
        under_way.add(number)
        counts.append(len(under_way))
        yield [partial(int, number)]
        yield [partial(int, number)] * 3
        under_way.remove(number)

    Driver(Workers(200), map(job, range(3000))).run()
    assert max(counts) <= 200 * 4 * 2  # Each shipment holds four jobs in each of their two steps.
    assert not under_way
