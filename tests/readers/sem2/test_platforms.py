"""The platform is weighed from the id, every name and the launch date."""

import pytest

from tests.readers.sem2.files import archive_header, body, decode, header, index, named

GARBLED = "\x01" * 42


@pytest.mark.parametrize(
    ("preamble", "year", "platform", "is_reported"),
    [
        (header(4, named("NK")), 1998, "noaa15", False),
        (header(2, named("NK")), 1998, "noaa15", True),
        (header(2, named("NK")), 2003, "noaa15", True),
        (header(4, named("NL")), 2003, "noaa16", True),
        (header(2, GARBLED), 1999, "noaa15", True),
        (header(2, GARBLED), 2003, "noaa16", False),
        (header(13, named("M2")), 2010, "metopa", True),
        (header(12, named("M3")), 2010, "metopa", True),
        (header(7, named("NP")), 2019, "noaa18", True),
        (archive_header(named("NP")) + header(7, named("NP")), 2019, "noaa19", True),
        (archive_header(named("NK")) + header(0, GARBLED), 1998, "noaa15", False),
        (archive_header(named("NK")), 1998, "noaa15", False),
        (header(0, named("NM"), encoding="cp500"), 2003, "noaa17", False),
        (header(8, GARBLED), 2003, None, True),
        (header(8, named("NP")), 2003, "noaa19", True),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else None,
)
def test_all_evidence_is_weighed_and_a_conflict_is_reported(preamble, year, platform, is_reported):
    data = preamble + body(range(20), start=f"{year}-07-01")
    [decoded] = decode(data)
    assert [piece.platform for piece in index(data).pieces] == [platform]
    assert any("platform is in doubt" in warning for warning in decoded.warnings) == is_reported


def test_file_without_a_header_is_named_by_its_file_name():
    assert index(body(range(20)), named("M1").lower()).pieces[0].platform == "metopb"


def test_file_name_does_not_overrule_a_header_that_agrees_with_itself():
    [piece] = index(header() + body(range(20)), named("NN")).pieces
    assert piece.platform == "noaa19"
    assert "the file's name says noaa18" in piece.detail["warnings"][0]
