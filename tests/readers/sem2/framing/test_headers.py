import pytest

from satarc.readers.contract import Skipped
from tests.readers.sem2.files import NAME, archive_header, dump, header, index, named, put


@pytest.mark.parametrize(
    ("preamble", "platform"),
    [
        (header(13), "metopc"),
        (archive_header(named("NL")) + header(2, named("NL")), "noaa16"),
        (header(6, encoding="cp500"), "noaa17"),
        (header(7, name="\x01\x02"), "noaa18"),
        (header(99), "noaa19"),
        (header(4, records=2) + b"\x01" * 512, "noaa15"),
        (header(4, records=3), "noaa15"),
        (b"", None),
    ],
    ids=["plain", "archive header", "EBCDIC", "garbled name", "bad id", "two headers", "wrong header count", "none"],
)
def test_platform_and_first_record_are_found_after_any_header(preamble, platform):
    found = index(preamble + dump(range(20))[512:])
    assert (found.pieces[0].platform, found.facts["records"], found.damage) == (platform, 20, [])


def test_avhrr_file_is_named_and_never_decoded():
    avhrr = put(4608, {1: ("3s", b"NSS"), 23: ("42s", NAME.replace("SEMX", "GHRR").encode()), 73: ("H", 8)})
    lines = b"".join(put(4608, {1: ("3H", line, 2021, 99), 9: ("I", 43_200_000 + 500 * line)}) for line in range(20))
    with pytest.raises(Skipped, match="type GHRR"):
        index(avhrr + lines)


def test_text_that_mentions_a_data_set_where_the_header_would_is_not_one():
    assert index(f'{{\n "file": "built/{NAME}"'.encode().ljust(5000)) is None
