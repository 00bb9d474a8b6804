"""What the index says of a file: its satellite, its APIDs, and whether it ends early."""

import pytest

from satarc.readers.contract import Part
from satarc.readers.rdr.reader import RdrReader
from satarc.readers.rdr.sample import encode
from satarc.readers.rdr.sample import files as sample
from satarc.readers.source import InMemory
from satarc.writers.storage import StorageError
from tests.readers.rdr.archives import (
    NOON,
    SECOND,
    Run,
    diary,
    edited,
    index,
    of_spacecraft,
    scans,
    science_file,
    science_granules,
)

IN_2027 = NOON + 6 * 365 * 86_400 * SECOND


def edos_name(number):
    return f"P{number}0011AAAAAAAAAAAAAT21099051420501.PDS"


def platform_and_warnings(data, name="input"):
    found = index(data, name)
    [platform] = {piece.platform for piece in found.pieces}
    return platform, "\n".join(found.facts.get("warnings", ()))


@pytest.mark.parametrize(("number", "platform"), [(177, "noaa21"), (178, "jpss3"), (179, "jpss4")])
def test_later_satellites_are_known_by_their_diary_and_by_their_name(number, platform):
    assert platform_and_warnings(of_spacecraft(number, diary(5, IN_2027))) == (platform, "")
    assert platform_and_warnings(scans(2, IN_2027), edos_name(number)) == (platform, "")


@pytest.mark.parametrize(
    ("spacecraft", "packets", "named", "platform"),
    [(159, 5, 157, "noaa20"), (159, 1, 157, "snpp"), (177, 5, 159, "noaa20"), (159, 5, 177, "noaa20")],
    ids=["diary beats name", "one packet does not", "diary is not launched", "name is not launched"],
)
def test_diary_name_and_launch_date_are_weighed_and_a_conflict_is_reported(spacecraft, packets, named, platform):
    found, warnings = platform_and_warnings(of_spacecraft(spacecraft, diary(packets)), edos_name(named))
    assert found == platform
    assert f"by the file name; it is taken to be {platform}" in warnings


def test_diary_outweighs_a_writer_that_was_set_to_another_satellite_and_the_run_says_so(tmp_path):
    granules = [
        encode.granule(sample.DIARY, NOON + n * SECOND, diary(20, NOON + n * SECOND).tobytes(), "NPP") for n in (0, 20)
    ]
    name = "RNSCA_j01_d20210409_t1200000_e1200400_b00000.h5"
    run = Run(tmp_path, {name: encode.rdr_file({sample.DIARY.name: granules}, "NPP")})
    assert run.open("jpss-diary").attrs["platform"] == "noaa20"
    assert f"{name}: the satellite is noaa20 by the diary, snpp by the granule headers" in run.warnings


def test_granules_of_two_satellites_in_one_file_each_keep_their_own():
    granules = science_granules(4)
    found = index(science_file([*granules[:2], *(b"NPP" + granule[3:] for granule in granules[2:])]))
    assert {(piece.platform, len(piece.detail["spans"])) for piece in found.pieces} == {("noaa20", 2), ("snpp", 2)}


def test_apid_names_and_counts_are_kept(tmp_path):
    data = science_file(
        [
            science_granules(1)[0],
            encode.granule(
                sample.SCIENCE._replace(apids={149: "SCI"}, slots=7),
                NOON + 660 * SECOND,
                scans(2, NOON + 660 * SECOND).tobytes(),
            ),
        ]
    )
    assert [(item["apid"], item["name"]) for item in index(data).facts["apids"]] == [(149, "SCI")]
    dataset = Run(tmp_path, {"a.h5": data}).open(mask_and_scale=False)
    assert dataset["granule_apid"].values.tolist() == [[147, 149], [149, -1]]
    assert dataset["granule_apid_name"].values.tolist() == [["CAL", "SCI"], ["SCI", ""]]
    assert dataset["granule_packets_reserved"].values.tolist() == [[100, 100], [7, -1]]
    assert dataset["granule_packets_received"].values.tolist() == [[0, 4], [2, -1]]


@pytest.mark.parametrize(
    ("end", "is_early"), [("1211000", False), ("1244000", True), ("0010000", True), ("9999999", False)]
)
def test_file_that_ends_a_granule_before_its_name_says_gets_a_warning(end, is_early):
    _, warnings = platform_and_warnings(science_file(science_granules(1)), f"RCERS_j01_d20210409_t1200000_e{end}_b0.h5")
    assert ("packets end at 2021-04-09T12:00:19.800000Z" in warnings) == is_early


def test_file_that_ends_in_empty_granules_gets_a_warning():
    data = science_file([*science_granules(1), encode.granule(sample.SCIENCE, NOON + 660 * SECOND, b"")])
    assert "its granules say 2021-04-09T12:22:00" in platform_and_warnings(data)[1]


def test_file_that_describes_more_granules_than_it_holds_gets_a_warning():
    def describe_another(file):
        file["Data_Products/CERES-SCIENCE-RDR/CERES-SCIENCE-RDR_Gran_1"] = [0]

    assert (
        "describes 2 granules but holds 1"
        in platform_and_warnings(edited(science_file(science_granules(1)), describe_another))[1]
    )


class FailingOnce(InMemory):
    reads_left = -1

    def read(self, offset, size):
        self.reads_left -= 1
        if self.reads_left == -1:
            raise StorageError("503")
        return super().read(offset, size)


def test_failure_of_the_storage_is_never_taken_for_damage():
    reader, source = RdrReader(), FailingOnce(science_file(science_granules(1, 1), compression="gzip"))

    def convert():
        form = reader.recognise(source, source.read(0, 256 << 10))
        found = reader.index(source, form)
        [partition] = reader.plan([Part(source, form, found.facts, piece) for piece in found.pieces])
        return [tile.decode() for tile in reader.decode(partition, frozenset()).tiles]

    convert()
    for reads in range(-1 - source.reads_left):
        source.reads_left = reads
        with pytest.raises(StorageError):
            convert()
