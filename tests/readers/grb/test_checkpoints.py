"""A recording that grows is indexed from where it was left, and gets exactly the index of a whole pass."""

import json
from functools import cache
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from satarc.flows.cli import main
from satarc.pipeline.stages.identify import checked_index
from satarc.readers.grb import READER, collector
from satarc.readers.grb.framing import frames, packets
from satarc.readers.grb.sample import broadcast, encoder
from satarc.readers.source import InMemory
from satarc.readers.times import MINUTE
from tests.outputs import provenance, stores
from tests.readers.grb.captures import FORMS, TIME, damage_kinds, damaged, forms, indexed, pixels, scene, wrapped
from tests.readers.grb.live import Station

WINDOW = 160 << 10


@pytest.fixture(autouse=True)
def _small_windows(monkeypatch):
    monkeypatch.setattr(frames, "WINDOW", WINDOW)
    monkeypatch.setattr(packets, "WINDOW", WINDOW)


@cache
def recording(form):
    """Several products, each on its own and slowly, so that payloads and pieces are under way at every offset."""
    times = [TIME + number * MINUTE for number in range(12)]
    series = [
        [message for time in times for message in scene(time)],
        [message for time in times for message in pixels(0x0FC, time, block=(5, 80))],
        [message for time in times for message in broadcast.lightning(time, 60)],
        [message for time in times for message in broadcast.reports(0x382, time, 8)],
        [encoder.generic(0x581 + time // MINUTE % 2, time, bytes(3000)) for time in times],
    ]
    sent = [list(encoder.packets(messages, first_count=16_380)) for messages in series]
    placed = [(number / len(own), packet) for own in sent for number, packet in enumerate(own)]
    return wrapped([packet for _, packet in sorted(placed, key=lambda item: item[0])], form)


@settings(max_examples=20)
@given(forms, st.lists(damage_kinds.filter(lambda kind: kind != "truncate"), max_size=6), st.integers(0, 1 << 32))
def test_resumed_index_is_that_of_a_whole_pass(form, kinds, seed):
    data, random, reader = recording(form), Random(seed), READER()
    for kind in kinds:
        data = damaged(data, kind, random.randrange(len(data)), random.choice([1, 700, 2048, 9000]))
    first, second = sorted(random.sample(range(WINDOW + 1, len(data)), 2))
    index = indexed(data[:first], FORMS[form])
    for size in second, len(data):
        assert reader.resume(InMemory(data[:size]), FORMS[form], index) is not None
        index = checked_index(reader, InMemory(data[:size]), FORMS[form], earlier=index)
        assert index == indexed(data[:size], FORMS[form])
    assert 0 < len(index.checkpoint) < 2000


def test_checkpoint_is_not_used_if_what_was_under_way_cannot_be_read_again():
    data = recording("cadu")
    earlier = indexed(data[: WINDOW + 5000])
    assert READER().resume(InMemory(bytes(WINDOW) + data[WINDOW:]), FORMS["cadu"], earlier) is None


def test_index_whose_damage_was_condensed_has_no_checkpoint(monkeypatch):
    data = damaged(damaged(recording("cadu"), "flip", 30_000, 1), "flip", 90_000, 1)
    assert indexed(data).checkpoint
    monkeypatch.setattr("satarc.pipeline.stages.identify.MAX_DAMAGE_ENTRIES", 1)
    assert not indexed(data).checkpoint


@pytest.mark.parametrize("obstacle", [None, "other bytes", "force", "other reader"])
def test_run_resumes_only_the_same_bytes_with_the_same_reader(tmp_path, monkeypatch, obstacle):
    data, station, starts = recording("cadu"), Station(tmp_path, products="abi-meso1-c13"), []
    station.receive({"a": data[: 2 * WINDOW]})
    add = collector.PieceCollector.add
    monkeypatch.setattr(collector.PieceCollector, "add", lambda self, one: starts.append(one.start) or add(self, one))
    if obstacle == "other reader":
        monkeypatch.setattr(READER, "index_version", 0)
    later = damaged(data, "flip", 9000, 1) if obstacle == "other bytes" else data
    station.receive({"a": later}, force=obstacle == "force", allow_shrink=True)
    assert (min(starts) > WINDOW // 2) == (obstacle is None)
    station.assert_is_as_fresh()


def test_checkpoint_is_shown_neither_by_inspect_nor_in_provenance(tmp_path, capsys):
    data, station = recording("cadu"), Station(tmp_path, products="abi-meso1-c13")
    station.receive({"a": data})
    main(["inspect", str(station.archive), "--json"])
    assert indexed(data).checkpoint not in capsys.readouterr().out + json.dumps(provenance(stores(station.out)[0]))
