"""Telling what a payload holds."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from satarc.readers.grb import contents
from satarc.readers.grb.compression import SZIP
from satarc.readers.grb.framing.payloads import Payload
from satarc.readers.grb.sample import broadcast, encoder
from tests.readers.grb.captures import TIME, arrays, capture, scene


@settings(max_examples=300)
@given(st.data())
def test_payload_of_any_content_is_read_or_kept_raw(data):
    messages = [
        *scene(),
        *broadcast.lightning(TIME),
        *broadcast.reports(0x382, TIME, 1),
        broadcast.info(TIME, b"a", b"b"),
    ]
    message = data.draw(st.sampled_from(messages))
    at = data.draw(st.integers(0, 90) | st.integers(0, len(message.data)))
    changed = (
        message.data[:at]
        + data.draw(st.binary(max_size=4))
        + message.data[at + data.draw(st.sampled_from([0, 1, 4, 10**6])) :]
    )
    content = contents.read(Payload(message.apid, message.variant, changed, TIME, 80, 0, 1))
    assert content.product != "grb-raw" or content.data == changed


@pytest.mark.parametrize("prefix", [None, bytes(4)], ids=["length", "no length"])
def test_szip_reports_lightning_and_metadata_equal_plain_ones(prefix):
    def compressed(message):
        packed = encoder.compress(message.data[21:], SZIP)
        return message._replace(data=b"\2" + message.data[1:21] + (prefix or packed[:4]) + packed[4:])

    messages = [*broadcast.reports(0x382, TIME, 3), *broadcast.lightning(TIME)]
    assert arrays(capture(map(compressed, messages))) == arrays(capture(messages))
