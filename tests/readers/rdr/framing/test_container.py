"""HDF5 files and their granules, intact and damaged. A science granule's offsets are those of the data dictionary."""

import io
import struct
import tracemalloc

import h5py
import numpy as np
import pytest

from satarc.readers.contract import BadInput, Skipped
from satarc.readers.rdr.reader import RdrReader
from satarc.readers.rdr.sample import encode
from satarc.readers.rdr.sample import files as sample
from satarc.readers.source import InMemory
from tests.readers.rdr.archives import (
    NOON,
    SECOND,
    Run,
    edited,
    flagged,
    index,
    patched,
    science_file,
    science_granules,
)

GROUP = "All_Data/CERES-SCIENCE-RDR_All"
SECOND_GRANULE = f"{GROUP}/RawApplicationPackets_1"
SCI_ENTRY, SCI_TRACKER, STORAGE, SIZE = 104, 136 + 2400, 4936, 6994


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return Run(tmp_path_factory.mktemp("clean"), {"a.h5": science_file(science_granules())}).open().load()


def with_second_granule(change):
    first, second, third = science_granules()
    return science_file([first, change(second), third])


def same_scans(dataset, clean, rows=slice(None)):
    np.testing.assert_array_equal(dataset["time"], clean["time"][rows])
    np.testing.assert_array_equal(dataset["total_counts"], clean["total_counts"][rows])


@pytest.mark.parametrize(
    "storage", [{"chunks": (1000,)}, {"compression": "gzip", "shuffle": True, "fletcher32": True}], ids=str
)
def test_chunked_and_compressed_granules_in_any_order_give_the_same_scans(tmp_path, clean, storage):
    run = Run(tmp_path, {"a.h5": science_file(science_granules()[::-1], **storage)})
    same_scans(run.open(), clean)
    assert run.open()["granule_id"].values.tolist() == clean["granule_id"].values.tolist()
    assert run.open()["granule_index"].values.tolist() == [0] * 4 + [1] * 4 + [2] * 4
    assert run.damage == ""


def test_padded_storage_and_trailing_zeros_are_filler_not_packets_of_apid_0():
    found = index(with_second_granule(lambda granule: granule + bytes(7000)) + bytes(50_000))
    assert [(item["apid"], item["packets"]) for item in found.facts["apids"]] == [(149, 12)]
    assert found.filler >= 57_000
    assert not found.damage


def test_tracker_without_unused_slots_is_read_by_the_headers_offsets(tmp_path, clean):
    tight = sample.SCIENCE._replace(apids={149: "SCI"}, slots=4)
    run = Run(
        tmp_path, {"a.h5": with_second_granule(lambda old: encode.granule(tight, NOON + 660 * SECOND, old[STORAGE:]))}
    )
    same_scans(run.open(), clean)
    assert run.damage == ""


def test_empty_granules_and_datasets_are_no_damage():
    data = science_file([*science_granules(1), encode.granule(sample.SCIENCE, NOON + 660 * SECOND, b"")])
    found = index(edited(data, lambda file: file.create_dataset(f"{GROUP}/RawApplicationPackets_2", (0,), "u1")))
    assert (found.facts["collections"][0]["granules"], found.facts["empty_datasets"]) == (2, 1)
    assert not found.damage


@pytest.mark.parametrize(
    ("offset", "named"),
    [
        (36, "numAPIDs 4,000,000,000"),
        (40, "apidListOffset 4,000,000,000"),
        (44, "pktTrackerOffset 4,000,000,000"),
        (48, "apStorageOffset 4,000,000,000"),
        (52, "nextPktPos 4,000,000,000"),
        (SCI_ENTRY + 20, "packet tracker"),
        (SCI_ENTRY + 24, "packet tracker"),
        (SCI_ENTRY + 28, "the APID list counts 4,000,000,000 packets"),
        (SCI_TRACKER + 12, "3 match the storage"),
        (SCI_TRACKER + 16, "3 match the storage"),
    ],
)
def test_wild_offset_or_count_is_named_and_costs_neither_memory_nor_packets(tmp_path, clean, offset, named):
    data = with_second_granule(lambda granule: patched(granule, offset, ">I", 4_000_000_000))
    tracemalloc.start()
    found = index(data)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 5 << 20
    assert any(named in item.reason and "RawApplicationPackets_1" in item.reason for item in found.damage)
    same_scans(Run(tmp_path, {"a.h5": data}).open(), clean)


@pytest.mark.parametrize("field", [0, 4], ids=["apid", "length"])
def test_tracker_rescues_a_packet_whose_header_is_damaged(tmp_path, clean, field):
    run = Run(tmp_path, {"a.h5": with_second_granule(lambda old: patched(old, STORAGE + SIZE + field, ">H", 0x0855))})
    same_scans(run.open(), clean)
    assert flagged(run.open(), "header_from_tracker") == [5]


def test_tracker_rescues_packets_beyond_a_short_nextpktpos(tmp_path, clean):
    run = Run(tmp_path, {"a.h5": with_second_granule(lambda granule: patched(granule, 52, ">I", SIZE))})
    same_scans(run.open(), clean)
    assert "beyond nextPktPos" in run.damage


def test_storage_cut_short_keeps_its_whole_packets_and_names_the_place(tmp_path, clean):
    data = with_second_granule(lambda granule: granule[:-1000])
    same_scans(Run(tmp_path, {"a.h5": data}).open(), clean, np.arange(12) != 7)
    [lost] = [item for item in index(data).damage if item.size]
    assert data[lost.offset : lost.offset + lost.size] == science_granules()[1][-SIZE:-1000]


def test_tracker_time_that_is_seconds_off_is_a_warning_and_the_packets_own_time_stands(tmp_path, clean):
    late = NOON + 662 * SECOND
    run = Run(tmp_path, {"a.h5": with_second_granule(lambda granule: patched(granule, SCI_TRACKER, ">q", late))})
    same_scans(run.open(), clean)
    assert "tracker gives another time for 1 packet;" in run.warnings


def test_padded_packet_is_flagged_and_loses_to_a_whole_copy(tmp_path, clean):
    padded = with_second_granule(
        lambda old: patched(patched(old, SCI_TRACKER + 20, ">i", 40), STORAGE + 999, "9s", b"\xff" * 9)
    )
    first = Run(tmp_path, {"a.h5": padded}).open()
    assert (flagged(first, "padded"), first["fill_percent"].values[4]) == ([4], 40)
    second = Run(tmp_path, {"b.h5": science_file(science_granules())})
    same_scans(second.open(), clean)
    assert second.provenance()["duplicates"] == 12
    assert "dropped 1 repeat with other bytes" in second.warnings


def link(file, other):
    file[SECOND_GRANULE] = h5py.ExternalLink(str(other), SECOND_GRANULE)


def soft_link(file, other):
    file["elsewhere"] = h5py.ExternalLink(str(other), "/")
    file[SECOND_GRANULE] = h5py.SoftLink(f"/elsewhere/{SECOND_GRANULE}")


def external_storage(file, other):
    with h5py.File(other) as opened:
        place = (str(other), opened[SECOND_GRANULE].id.get_offset(), opened[SECOND_GRANULE].size)
    file.create_dataset(SECOND_GRANULE, (place[2],), "u1", external=[place])


def virtual(file, other):
    layout = h5py.VirtualLayout((STORAGE + 4 * SIZE,), "u1")
    layout[:] = h5py.VirtualSource(str(other), SECOND_GRANULE, layout.shape)
    file.create_virtual_dataset(SECOND_GRANULE, layout)


def enormous(file, _):
    file.create_dataset(SECOND_GRANULE, (1 << 40,), "u1", chunks=(1 << 16,), compression="gzip")[-1] = 1


@pytest.mark.parametrize(
    ("replace", "reason"),
    [
        (link, "never followed"),
        (soft_link, "never followed"),
        (external_storage, "another file"),
        (virtual, "another file"),
        (enormous, "larger than the limit"),
    ],
)
def test_granule_that_leads_out_of_the_file_or_past_the_limit_is_refused(tmp_path, clean, replace, reason):
    other = tmp_path / "other.h5"
    other.write_bytes(science_file(science_granules()))

    def change(file):
        file.move(SECOND_GRANULE, "aside")
        replace(file, other)

    run = Run(tmp_path, {"a.h5": edited(other.read_bytes(), change)})
    same_scans(run.open(), clean, np.arange(12) // 4 != 1)
    assert reason in run.damage


def test_attributes_behind_an_external_link_are_not_read(tmp_path):
    other = tmp_path / "other.h5"
    other.write_bytes(science_file(science_granules()))

    def change(file):
        del file["Data_Products"]
        file["Data_Products"] = h5py.ExternalLink(str(other), "Data_Products")

    assert Run(tmp_path, {"a.h5": edited(other.read_bytes(), change)}).open()["granule_id"].values.tolist() == [""] * 3


def test_attributes_follow_the_start_time_where_the_numbers_disagree(tmp_path, clean):
    name = "Data_Products/CERES-SCIENCE-RDR/CERES-SCIENCE-RDR_Gran_"
    data = edited(
        science_file(science_granules()), lambda file: [file.move(f"{name}{n}", f"{name}{n + 1}") for n in (2, 1, 0)]
    )
    assert Run(tmp_path, {"a.h5": data}).open()["granule_id"].values.tolist() == clean["granule_id"].values.tolist()
    assert clean["granule_id"].values[0] == "J01002986416030"


def test_file_that_is_cut_short_keeps_the_packets_before_the_cut(tmp_path, clean):
    data = science_file(science_granules())
    run = Run(tmp_path, {"a.h5": data[: data.index(science_granules()[2]) + STORAGE + SIZE + 10]})
    same_scans(run.open(), clean, slice(9))
    assert "the file is cut short" in run.damage


def test_granules_are_found_by_searching_when_the_hdf5_structure_is_gone(tmp_path, clean):
    data = science_file(science_granules())
    run = Run(tmp_path, {"a.h5": data[:1024] + bytes(1000) + data[2024:]})
    same_scans(run.open(), clean)
    assert run.open().attrs["platform"] == "noaa20"
    assert "found 3 more runs of packets by searching" in run.damage


def test_granule_that_the_structure_no_longer_lists_is_not_lost_silently(tmp_path, clean):
    data = science_file(science_granules())
    address = struct.pack("<Q", data.index(science_granules()[1]) - 1024)
    assert data.count(address) == 1
    run = Run(tmp_path, {"a.h5": data.replace(address, b"\xff" * 8)})  # HDF5's mark for storage never allocated.
    same_scans(run.open(), clean)
    assert "does not list all the granules" in run.damage


def test_packets_outlive_their_granules_header_and_tables(tmp_path, clean):
    data = science_file(science_granules()).replace(science_granules()[1][:STORAGE], bytes(STORAGE))
    run = Run(tmp_path, {"a.h5": data})
    same_scans(run.open(), clean)
    assert "has no static header" in run.damage


def test_bytes_inserted_in_the_last_granule_do_not_cost_its_last_packet(tmp_path, clean):
    data = science_file(science_granules())
    place = data.index(science_granules()[2]) + STORAGE + SIZE
    same_scans(Run(tmp_path, {"a.h5": data[:place] + b"xy" + data[place:]}).open(), clean)


def test_compressed_granule_that_does_not_inflate_costs_only_itself(tmp_path, clean):
    data = science_file(science_granules(), compression="gzip", chunks=(9000,))
    with h5py.File(io.BytesIO(data)) as file:
        chunk = file[SECOND_GRANULE].id.get_chunk_info(1)
    run = Run(tmp_path, {"a.h5": patched(data, chunk.byte_offset + 20, "50s", b"")})
    same_scans(run.open(), clean, np.arange(12) // 4 != 1)
    assert "does not decompress" in run.damage


def test_file_with_nothing_left_fails_with_its_cause():
    with pytest.raises(BadInput, match="no packet can be read"):
        index(science_file(science_granules())[:1500])


@pytest.mark.parametrize(("satellite", "platform"), [("NPP", "snpp"), ("J02", "noaa21")])
def test_platform_comes_from_the_file_and_one_damaged_header_is_outvoted(satellite, platform):
    first, *others = science_granules()
    data = science_file([first, *(satellite.encode() + granule[3:] for granule in others)], satellite=satellite)
    assert {piece.platform for piece in index(data).pieces} == {platform}


def test_sensor_data_record_is_skipped_by_name():
    def change(file):
        del file[GROUP]
        file["All_Data/VIIRS-M1-SDR_All/Radiance"] = np.zeros(4)

    data = edited(encode.rdr_file({sample.SCIENCE.name: []}), change)
    with pytest.raises(Skipped, match="VIIRS-M1-SDR, not a Raw Data Record"):
        RdrReader().recognise(InMemory(data), data)
