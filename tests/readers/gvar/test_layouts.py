"""The tables, against the word ranges of the format document."""

import re

import numpy as np
import pytest

from satarc.readers.gvar.layouts import WIDTHS, layout
from satarc.readers.gvar.products import KINDS, TEXTS
from satarc.readers.gvar.words import gould, time_of_tag, times_of_tags, unpack
from satarc.readers.times import NO_TIME, instant

TABLES = ["block0", *(kind.table for identity, kind in KINDS.items() if identity not in TEXTS)]


def spans_of(table, version):
    fields = layout(table)
    spans = [span for item in fields.fields.values() for span in item.spans]
    spans += [span._replace(words=span.words[-1:]) for span in fields.parities]
    return [span for span in spans if span.versions[0] <= version <= span.versions[1]]


@pytest.mark.parametrize("table", TABLES)
def test_fields_and_spares_cover_every_word_once(table):
    fields = layout(table)
    for version in (2, 3) if table == "block0" else (3,):
        unused = [span for span in fields.unused if span.versions[0] <= version <= span.versions[1]]
        for block, word_size in enumerate(fields.word_sizes):
            words = np.concatenate([span.words for span in spans_of(table, version) + unused if span.block == block])
            assert np.sort(words).tolist() == list(range(64_320 // word_size))


DOCUMENT = {
    "block0": ("Table 3-6a. Imager Doc", "Table 3-6c. Imager Doc"),
    "doc-sounder": ("Table 3-10. Sounder Scan", "3.3.7.3 Sounder Scan Data"),
    "telemetry-imager": ("Table 3-15. Instrument", "Table 3-16. Instrument"),
    "telemetry-sounder": ("Table 3-15. Instrument", "Table 3-16. Instrument"),
    "ecal-imager": ("Table 3-20. Imager", "Table 3-21. Sounder"),
    "ecal-sounder": ("Table 3-21. Sounder", "3.3.7.7 Spacelook Calibration Statistics and Data\n"),
    "spacelook-imager": ("Table 3-22. Imager", "Table 3-23. Imager"),
    "spacelook-sounder": ("Table 3-24. Sounder", "Table 3-25. Sounder"),
    "blackbody-imager": ("Table 3-26. Imager", "Table 3-27. Sounder"),
    "blackbody-sounder": ("Table 3-27. Sounder", "3.3.7.9 IR Calibration"),
    "calibration-imager": ("Table 3-28. Imager", "Table 3-29. Sounder"),
    "calibration-sounder": ("Table 3-29. Sounder", "Table 3-30. Imager"),
    "nlut-imager": ("Table 3-32. Imager", "Table 3-33. Sounder"),
    "nlut-sounder": ("Table 3-33. Sounder", "Block 11 Sequence No."),
    "star-imager": ("Table 3-34. Imager", "Table 3-35. Sounder"),
    "star-sounder": ("Table 3-35. Sounder", "3.3.7.12 GIMTACS"),
    "factory-imager": ("Table 3-36. Imager", "3.4 Coordinate Systems"),
}
ROW = re.compile(
    r"(\d+)(?: ?[-\u2013](\d+))? (\*\*|[A-Z][A-Z0-9_#]{2,}\b|F_IOf|Spare|Unused|Unassigned|Not (?:used|assigned))(.*)"
)


def document_rows(reference, table):
    """Yield (block, first word, last word, name, text) from the document's own table."""
    lines = (reference.parent / "specs" / "gvar-section3.txt").read_text().splitlines()
    text = "\n".join(" ".join(line.split()) for line in lines[400:] if line.strip())
    start, stop = DOCUMENT[table]
    text = text[re.search(f"^{re.escape(start)}", text, re.MULTILINE).start() :]
    block = 0
    for line in text[: text.index(stop, 100)].splitlines():
        if heading := re.match(r"Blocks? (\d)\S*(?: \[4\])? Words", line):
            block = int(heading[1]) - 1
        elif row := ROW.match(line):
            yield block, int(row[1]), int(row[2] or row[1]), row[3], row[4]


@pytest.mark.reference
@pytest.mark.parametrize("table", DOCUMENT)
def test_every_row_of_the_document_is_where_the_layout_has_it(reference, table):
    fields, version = layout(table), 2 if table == "block0" else 3
    used = {(span.block, word + 1) for span in spans_of(table, version) for word in span.words.tolist()}
    starts = {
        (span.block, word + 1): (name, item)
        for name, item in fields.fields.items()
        for span in item.spans
        if span.versions[0] <= version <= span.versions[1]
        for word in span.words[:: WIDTHS[item.kind]].tolist()
    }
    parities = {(span.block, span.words[-1] + 1): span.words[0] + 1 for span in fields.parities}
    # Two spare ranges are misprinted so that they overlap the field before.
    misprints = {("doc-sounder", 290): 291, ("spacelook-sounder", 3039): 3839}
    rows = [row for row in document_rows(reference, table) if row[1] > 24 or row[3] in ("SPCID", "ISCAN", "TCURR")]
    assert len(rows) > 10
    for block, first, last, name, text in rows:
        first = misprints.get((table, first), first)
        words = {(block, word) for word in range(first, last + 1)}
        if (not name.isupper() and name not in ("**", "F_IOf")) or name == "SPARE":
            assert not words & used, (block, first)
        elif guarded := re.search(r"parity.* words (\d+)", text) if "XOR" in name else None:
            assert parities[block, first] == int(guarded[1])
        else:
            ours, item = starts[block, first]
            assert len(words - used) == (
                20 * (len(words) // 192) if "records at 192" in text or "record at 192" in text else 0
            ), name
            assert name.lower() not in fields.fields or ours in (name.lower(), name.lower() + "8", "mxslr")
            if size := re.match(r"\*? \(([248]) x \d+\)", text):
                assert (
                    WIDTHS[item.kind] == int(size[1])
                    or name in ("FTTBHBS",)
                    or "CAF" in name
                    or "CASF" in name
                    or name == "MRATLAF"
                ), name


def test_gould_floats_are_negated_as_a_whole():
    words = np.array([0xBEF00000, 0xBFD60000, 0, 0x402A0000, 0x41100000, 0x42642A00, 0x45F423F0], np.uint32)
    assert gould(words).tolist() == [-1, -0.1640625, 0, 0.1640625, 1, 100.1640625, 999_999]


@pytest.mark.parametrize(
    ("tag", "time"),
    [
        ("2004112063046360", "2004-04-21T06:30:46.360"),
        ("2004912063046360", "2004-04-21T06:30:46.360"),
        ("2016060000000000", "2016-02-29"),
        ("2016366235960500", "2017-01-01T00:00:00.500"),
        ("2012182235960000", "2012-07-01"),
        ("2012153125960000", None),
        ("2015366000000000", None),
        ("2004112243046360", None),
        ("20041120630463a0", None),
        ("0000000000000000", None),
        ("ffffffffffffffff", None),
    ],
)
def test_time_tags_allow_the_flywheel_bit_and_leap_seconds_but_nothing_impossible(tag, time):
    wanted, octets = instant(time) if time else NO_TIME, bytes.fromhex(tag)
    assert time_of_tag(octets) == times_of_tags(np.frombuffer(octets, np.uint8)) == wanted


def test_words_are_packed_highest_bit_first():
    assert unpack(bytes([0b000001_00, 0b0010_0000, 0b11_111111]), 6).tolist() == [1, 2, 3, 63]
    assert unpack(bytes([0, 0b01_000000, 0b0010_1111, 0b111111_10, 0]), 10).tolist() == [1, 2, 1023, 512]
