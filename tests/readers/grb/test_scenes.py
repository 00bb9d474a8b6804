"""When a scene has arrived whole, and what a run does with one that has not."""

import numpy as np
import pytest

from satarc.readers.contract import Part
from satarc.readers.grb import READER, apids
from satarc.readers.grb.sample import broadcast
from satarc.readers.source import InMemory
from satarc.readers.times import MINUTE, SECOND
from tests.outputs import open_only
from tests.readers.grb.captures import (
    FORMS,
    SHAPE,
    TIME,
    capture,
    edited,
    form_of,
    indexed,
    mixed,
    names,
    pixels,
    said,
    scene,
    wrapped,
)
from tests.readers.grb.live import WAITING, Station, cut_at, noise


def parts_of(*files):
    indexes = [(data, indexed(data)) for data in files]
    return [
        Part(InMemory(data), form_of(data), index.facts, piece) for data, index in indexes for piece in index.pieces
    ]


def finished(*files):
    return [(one.product, one.time - TIME, one.is_finished) for one in READER().scenes(parts_of(*files))]


@pytest.mark.parametrize(
    "messages",
    [scene(), [*broadcast.suvi(2, TIME, 64)], [*broadcast.lightning(TIME, 60)], [*broadcast.reports(0x382, TIME, 30)]],
    ids=["abi", "suvi", "glm", "xrs"],
)
def test_product_is_finished_by_its_metadata_in_whichever_file(messages):
    data, metadata = capture(messages[:-1]), capture(messages[-1:])
    assert [one[1:] for one in finished(data)] == [(0, False)]
    assert [one[1:] for one in finished(data, metadata)] == [(0, True)]


def test_metadata_is_given_up_only_if_the_same_file_goes_on_to_a_later_products():
    later = scene(TIME + MINUTE)
    assert [one[2] for one in finished(capture([*pixels(), *later]))] == [True, True]
    assert [one[2] for one in finished(capture(pixels()), capture(later))] == [False, True]


def test_one_satellites_metadata_does_not_finish_the_others_scene():
    east, west = capture(scene()), capture(pixels(seed=1), spacecraft=228)
    found = READER().scenes(parts_of(east, west))
    assert {(one.parts[0].platform, one.is_finished) for one in found} == {("goes16", True), ("goes18", False)}


def test_mode_4_disk_and_its_conus_scene_wait_for_each_other():
    data = pixels(apids.ABI_FIRST[4, "fd"] + 0x10 + 12)
    disk, conus = (broadcast.abi_metadata(sector, 13, TIME, 4, SHAPE) for sector in ("fd", "conus"))
    for messages, expected in ([disk], [False]), ([conus], [False, False]), ([conus, disk], [True, True]):
        assert [one[2] for one in finished(capture([*data, *messages]))] == expected


def test_every_part_of_a_partition_is_in_one_scene_and_so_is_a_witness():
    relayed = pixels()
    described = [*pixels(time=TIME + MINUTE), edited(scene(TIME + MINUTE)[-1], b"G16", b"G18")]
    reader = READER()
    partitions = list(reader.plan(parts_of(capture(relayed, spacecraft=130), capture(described, spacecraft=130))))
    assert [len(partition.parts) for partition in partitions] == [2, 2]
    for partition in partitions:
        [one] = reader.scenes(partition.parts)
        assert sorted(map(id, one.parts)) == sorted(map(id, partition.parts))


def test_scenes_have_the_times_of_their_stored_records(tmp_path):
    data, station = wrapped(mixed()), Station(tmp_path)
    station.receive({"a": data})
    found = READER().scenes(parts_of(data))
    for product, clock in {"abi-meso1-c13": "time", "glm": "product_start", "seiss-mpsh": "product_start"}.items():
        stored = open_only(station.out, product)[clock].values.astype("M8[us]").astype(np.int64)
        assert [one.time for one in found if one.product == product] == stored.tolist()


@pytest.mark.parametrize("form", FORMS)
def test_runs_at_the_live_edge_are_quiet_wherever_the_files_are_cut(tmp_path, form):
    data, station = wrapped(mixed(), form), Station(tmp_path, **WAITING)
    offsets = np.random.default_rng(len(data)).integers(-3000, 3000, 2) + np.array([1, 2]) * len(data) // 3
    for name, content in cut_at(data, *offsets).items():
        assert noise(station.receive({name: content})) == []
    station.assert_is_as_fresh()
    assert open_only(station.out, "abi-*").completeness.values.tolist() == [1, 1]


def test_scene_whose_metadata_is_in_the_next_file_is_left_for_the_next_run(tmp_path):
    station = Station(tmp_path, **WAITING)
    first, second = cut_at(data := capture(scene()), len(data) - 4096).items()
    summary = station.receive(dict([first]))
    assert (noise(summary), names(station.out)) == ([], [])
    assert [notice.message for notice in summary.waiting] == ["1 scene still arriving; left for the next run"]
    assert noise(station.receive(dict([second]))) == []
    assert open_only(station.out).has_metadata.values.tolist() == [1]


def test_scene_whose_metadata_never_comes_is_published_once_the_wait_is_over(tmp_path):
    station = Station(tmp_path, **WAITING)
    station.receive({"a": capture(pixels())})
    station.receive({"b": capture(broadcast.lightning(TIME + 1799 * SECOND))})
    assert names(station.out) == ["glm_goes16_20240601T18"]
    assert "written as counts" in said(station.receive({"c": capture(broadcast.lightning(TIME + 1800 * SECOND))}))
    assert int(open_only(station.out, "abi-*").received.sum()) == SHAPE[0] * SHAPE[1]
