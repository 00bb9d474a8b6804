"""Reading NcML."""

import pytest

from satarc.readers.grb.compression import UnreadablePayload
from satarc.readers.grb.ncml import NcmlDocument


def test_ncml_is_read_in_all_its_spellings():
    document = NcmlDocument(b"""\0\0\0\0<?xml version="1.0"?><netcdf xmlns="x">
        <dimension name="n" length="3"/><dimension name="len" length="4"/><dimension name="open"/>
        <attribute name="untyped" value="7"/>
        <variable name="ramp" type="short" shape=" n "><values start="2" increment="5"/></variable>
        <variable name="absent" type="float" shape=""><values>n/a</values></variable>
        <variable name="words" type="char" shape="n len"><values>a bb ccc</values></variable>
        <variable name="note" type="String"><values>two words</values></variable>
        <variable name="flag" type="byte" shape="open"><values> -1  3 </values>
          <attribute name="_Unsigned" value="true"/></variable></netcdf>rubbish<""")
    values = {name: None if v.values is None else v.values.tolist() for name, v in document.variables.items()}
    assert values == {
        "ramp": [2, 7, 12],
        "absent": None,
        "words": ["a", "bb", "ccc"],
        "note": "two words",
        "flag": [255, 3],
    }
    assert document.attrs == {"untyped": "7"}


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ('<!DOCTYPE netcdf [<!ENTITY a "aa">]><netcdf><attribute name="n" value="&a;"/></netcdf>', "without entities"),
        ("<netcdf>" + "<a>" * 40 + "</a>" * 40 + "</netcdf>", "nested"),
        ("<netcdf>" + " " * (5 << 20) + "</netcdf>", "limit"),
    ],
    ids=["entity", "depth", "size"],
)
def test_ncml_with_entities_or_beyond_the_limits_is_refused(text, reason):
    with pytest.raises(UnreadablePayload, match=reason):
        NcmlDocument(text.encode())
