"""Segmented groups, whose later packets have no time of their own, and the cuts between files."""

import pytest

from satarc.readers.rdr.framing import streams
from satarc.readers.rdr.sample import encode
from tests.readers.rdr.archives import (
    GROUP_STEP,
    NOON,
    SCAN,
    VIIRS_NAME,
    Run,
    diary,
    flagged,
    packets_of,
    patched,
    scans,
    viirs,
)


def convert(folder, *contents):
    files = {VIIRS_NAME.replace("01.PDS", f"{number + 1:02}.PDS"): data for number, data in enumerate(contents)}
    return Run(folder, files, products="jpss-packets")


def groups_of(run):
    """Return the number of the group whose time each stored packet has."""
    dataset = run.open("jpss-packets")
    return dict(zip(packets_of(dataset), ((dataset["iet"].values - NOON) / GROUP_STEP).tolist(), strict=True))


@pytest.mark.parametrize(
    ("groups", "lost", "undated"),
    [
        (4, [5], [6, 7, 8, 9]),
        (4, [4, 5], [6, 7, 8, 9]),
        (4, [8, 9, 10, 11], [12, 13, 14]),
        (2, [4, 5], [6, 7, 8, 9]),
        (1, [2], []),
        (4, [6, 7], []),
    ],
    ids=["first", "last and first", "dropout", "no whole group", "one in the middle", "two in the middle"],
)
def test_packet_has_its_own_groups_time_or_is_reported(tmp_path, groups, lost, undated):
    packets = viirs(groups)
    run = convert(tmp_path, b"".join(item for number, item in enumerate(packets) if number not in lost))
    assert groups_of(run) == {item: number // 5 for number, item in enumerate(packets) if number not in lost + undated}
    assert ("first packet, and so its time, is missing" in run.damage) == bool(undated)


def test_group_whose_first_packet_has_no_date_does_not_take_the_time_of_the_one_before(tmp_path):
    packets = viirs(4)
    run = convert(tmp_path, patched(b"".join(packets), len(b"".join(packets[:10])) + 6, ">H", 23109 + 4096))
    assert groups_of(run) == {item: number // 5 for number, item in enumerate(packets) if number // 5 != 2}


def test_tracker_that_gives_packets_the_time_of_the_wrong_group_is_not_believed(tmp_path):
    collection, packets = encode.Collection("VIIRS", "SCIENCE", 85_000_000, {801: "M05"}, 9), viirs(2)
    granule = encode.granule(collection, NOON, b"".join(packets[:5] + packets[6:]))
    for slot in range(9):
        granule = patched(granule, 104 + 24 * slot, ">q", NOON)
    run = convert(tmp_path, encode.rdr_file({collection.name: [granule]}))
    assert groups_of(run) == dict.fromkeys(packets[:5], 0)


def test_damage_inside_a_group_does_not_cost_the_rest_of_it(tmp_path):
    packets = viirs(3, length=9)
    run = convert(tmp_path, b"".join(packets[:12]) + b"\xff" * 7 + b"".join(packets[12:]))
    assert groups_of(run) == {item: number // 9 for number, item in enumerate(packets)}


def test_dropout_at_the_end_of_a_batch_is_seen_by_the_next(tmp_path, monkeypatch):
    monkeypatch.setattr(streams, "CHUNK", 100_000)
    packets = viirs(8, size=30_000)
    run = convert(tmp_path, b"".join(packets[:4] + packets[6:]))
    assert groups_of(run) == {item: number // 5 for number, item in enumerate(packets) if not 4 <= number < 10}


# A group has 338 bytes: a first packet of 74, and four of 66.
@pytest.mark.parametrize(
    "cuts", [[478], [339], [348], [500], [415], [420, 430, 600], [1300], [20], [400, 900]], ids=str
)
def test_stream_that_is_cut_into_files_anywhere_loses_nothing(tmp_path, cuts):
    packets = viirs(4)
    data = b"".join(packets)
    run = convert(tmp_path, *(data[start:stop] for start, stop in zip([0, *cuts], [*cuts, None], strict=True)))
    assert list(groups_of(run).items()) == [(item, number // 5) for number, item in enumerate(packets)]
    assert (run.damage, run.warnings, run.summary.skipped, run.provenance("jpss-packets")["duplicates"]) == (
        "",
        "",
        [],
        0,
    )


def test_packet_names_the_file_in_which_it_starts(tmp_path):
    data = b"".join(viirs(3))
    run = convert(tmp_path, data[:500], data[500:])
    names = [source["name"][-5] for source in run.provenance("jpss-packets")["sources"]]
    assert [names[number] for number in run.open("jpss-packets")["source"].values] == ["1"] * 8 + ["2"] * 7


def test_scan_that_is_cut_across_files_is_whole_and_has_their_satellite(tmp_path, monkeypatch):
    monkeypatch.setattr(streams, "REACH", 20_000)
    data = diary(30).tobytes() + scans(10).tobytes() + diary(50, NOON + 20_000_000).tobytes()
    whole = Run(tmp_path / "whole", {"a": data}).open()
    run = Run(tmp_path / "cut", {"a": data[:36_000], "b": data[36_000:]})
    assert run.open()["total_counts"].equals(whole["total_counts"])
    assert (run.damage, run.open().attrs["platform"], flagged(run.open(), "followed_by_damage")) == ("", "noaa20", [])


def test_halves_of_different_scans_are_not_spliced(tmp_path):
    data = scans(8).tobytes()
    run = Run(tmp_path, {"a": data[: 2 * 6994 + 3000], "c": data[5 * 6994 + 3000 :]})
    assert ((run.open()["iet"] - NOON) // SCAN).values.tolist() == [0, 1, 6, 7]
    assert "cut short" in run.damage


def test_packets_that_joining_does_not_date_stay_reported(tmp_path):
    packets, other = viirs(3), viirs(2, apid=802)
    run = convert(tmp_path, b"".join(packets[:7]), b"".join(packets[7:10] + other[2:] + packets[10:]))
    assert set(groups_of(run)) == {*packets, *other[5:]}
    assert [item["size"] for item in run.provenance("jpss-packets")["damage"]] == [3 * 66]
