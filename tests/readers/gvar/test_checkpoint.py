"""Indexing a capture that has grown from where it was left."""

from dataclasses import replace

import numpy as np
import pytest

from satarc.pipeline.stages.identify import checked_index
from satarc.readers.gvar import READER
from satarc.readers.gvar.checkpoint import Progress
from satarc.readers.gvar.sample.encoder import Transmitter, broadcast
from satarc.readers.gvar.sample.files import made_up
from satarc.readers.source import InMemory
from satarc.readers.times import MINUTE
from tests.readers.gvar.captures import START, blocks_of, flip, frame, slots

FORMS = {
    "clear": ("clear blocks", b"".join),
    "SatDump": ("clear blocks", lambda blocks: slots(blocks, 32_786)),
    "receiver's bytes": ("clear blocks", lambda blocks: b"".join(b"\x55" * 12 + block for block in blocks)),
    "bits": ("packed bits", lambda blocks: b"".join(broadcast(blocks))),
}


def damaged_blocks():
    sender = Transmitter(13, START)
    blocks = [*frame().blocks(sender), *sender.report(22, made_up("spacelook-imager", sender.time)), sender.fill()]
    blocks += frame(start=START + MINUTE, ifram=8, scans=6).blocks(sender)
    blocks[3], blocks[7], blocks[60] = flip(blocks[3], 500), blocks[7][:900], b"\x77" * 3000
    return blocks


def comparable(index):
    """A set is written in no fixed order."""
    return replace(index, checkpoint=index.checkpoint and Progress.unpack(index.checkpoint))


@pytest.mark.parametrize("name", FORMS)
def test_resumed_index_is_that_of_one_pass(name):
    form, join = FORMS[name]
    reader, data, index, resumed = READER(), join(damaged_blocks()), None, 0
    for size in [*sorted(np.random.default_rng(1).integers(1, len(data), 8)), len(data)]:
        earlier = index if index and index.checkpoint else None
        index = checked_index(reader, InMemory(data[:size]), form, earlier=earlier)
        assert comparable(index) == comparable(checked_index(reader, InMemory(data[:size]), form))
        resumed += earlier is not None
    assert resumed == 0 if name == "receiver's bytes" else resumed >= 3


def test_resuming_does_not_read_the_earlier_blocks_again():
    reader, blocks = READER(), blocks_of()
    data, known = b"".join(blocks), len(b"".join(blocks[:30]))
    earlier = checked_index(reader, InMemory(data[: known + 1000]), "clear blocks")
    wiped = InMemory(bytes(known - 100) + data[known - 100 :])
    assert reader.resume(wiped, "clear blocks", earlier) == reader.index(InMemory(data), "clear blocks")


def test_capture_that_ends_soon_after_a_damaged_block_is_indexed_whole_again():
    blocks = blocks_of()
    blocks[-3] = blocks[-3][:900]
    assert READER().index(InMemory(b"".join(blocks)), "clear blocks").checkpoint == ""
