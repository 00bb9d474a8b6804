"""Decoding reads a product's own packets, wherever they lie among the others."""

import gzip
import random
import tarfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from satarc.readers.contract import BadInput
from satarc.readers.grb import collector
from satarc.readers.grb.framing.capture import Capture
from satarc.readers.grb.framing.packet_map import PacketMap
from satarc.readers.grb.sample import broadcast, encoder
from satarc.readers.source import InMemory
from satarc.writers.storage import LocalPath
from tests.outputs import open_only
from tests.readers.grb.captures import (
    FORMS,
    SHAPE,
    TIME,
    arrays,
    convert,
    indexed,
    mixed,
    picture,
    pixels,
    whole,
    wrapped,
)


def shuffled(streams, seed):
    """Mix the packets of the streams at random, keeping the order within each."""
    packets = [list(encoder.packets(stream))[::-1] for stream in streams]
    turns = [own for own in packets for _ in own]
    random.Random(seed).shuffle(turns)
    return [own.pop() for own in turns]


def fetched(data, form):
    capture = Capture(InMemory(data), form)
    details = (piece.detail for piece in indexed(data, form).pieces)
    return [payload for detail in details for payload in capture.fetch(detail["packets"], detail["spacecraft"])]


@given(
    sizes=st.lists(st.lists(st.integers(0, 6000), min_size=1, max_size=4), min_size=1, max_size=4),
    form=st.sampled_from([*sorted(FORMS), "short BBFrames"]),
    seed=st.integers(0, 99),
)
def test_map_gives_back_each_payload_that_was_sent(sizes, form, seed):
    noise = random.Random(seed).randbytes
    streams = [
        [
            encoder.generic(0x600 + apid, TIME, noise(size), n)._replace(channel=5 + apid % 2)
            for n, size in enumerate(own)
        ]
        for apid, own in enumerate(sizes)
    ]
    if form in FORMS:
        data = wrapped(shuffled(streams, seed), form)
    else:  # Every frame then has several holes.
        data = b"".join(encoder.baseband(wrapped(shuffled(streams, seed)), used=700))
    found = fetched(data, FORMS.get(form, FORMS["qpsk"]))
    assert sorted((one.apid, one.data) for one in found) == sorted((m.apid, m.data) for own in streams for m in own)


def test_map_is_the_same_however_often_it_was_packed_on_the_way(monkeypatch):
    data = wrapped(mixed())
    once = indexed(data)
    monkeypatch.setattr(collector, "_PACKETS_HELD_UNPACKED", 3)
    assert indexed(data) == once


@pytest.mark.parametrize("form", ["cadu", "packets", "qpsk"])
def test_capture_is_read_about_twice_whatever_the_order_of_its_packets(tmp_path, monkeypatch, form):
    def band(number):
        for minute in range(8):
            time = TIME + minute * 60_000_000
            yield from pixels(0x0D0 + number - 1, time, seed=minute, block=SHAPE)
            yield broadcast.abi_metadata("meso1", number, time, shape=SHAPE)

    def counting(read):
        def counted(path, *arguments):
            sizes.append(len(data := read(path, *arguments)) * (path.name == "capture"))
            return data

        return counted

    sizes, data = [], wrapped(shuffled(map(band, range(1, 17)), seed=0), form)
    for name in ("read", "read_ranges"):
        monkeypatch.setattr(LocalPath, name, counting(getattr(LocalPath, name)))
    out, _ = convert(tmp_path, data)
    assert 1.9 < sum(sizes) / len(data) < 2.5
    np.testing.assert_array_equal(open_only(out, "abi-meso1-c13", mask_and_scale=False).Rad[7], picture(7)[0])


@pytest.mark.parametrize(("size", "step", "reads"), [(1200, 5000, 1), (1200, 200_000, 3), (50_000, 200_000, 40)])
def test_source_that_may_be_remote_is_not_asked_for_each_packet_nor_for_long_gaps(size, step, reads):
    data, asked = random.Random(0).randbytes(40 * step), []
    source = InMemory(data)
    source.read = lambda offset, size: asked.append(offset) or data[offset : offset + size]
    starts = range(39 * step, -1, -step)
    assert source.read_ranges(starts, [at + size for at in starts]) == b"".join(data[at : at + size] for at in starts)
    assert len(asked) == reads


def test_capture_in_a_tar_bundle_or_compressed_gives_the_same_values(tmp_path):
    (tmp_path / "capture").write_bytes(data := wrapped(mixed()))
    with tarfile.open(tmp_path / "bundle", "w") as bundle:
        bundle.add(tmp_path / "capture", "capture")
    assert arrays((tmp_path / "bundle").read_bytes()) == arrays(gzip.compress(data)) == whole()


def test_packet_that_reads_differently_after_indexing_fails_rather_than_leave_a_hole():
    data = wrapped(encoder.packets(pixels()))
    [piece] = indexed(data).pieces
    changed = bytearray(data)
    changed[PacketMap.unpack(piece.detail["packets"]).runs[3, 0] + 1] ^= 1
    with pytest.raises(BadInput, match="changed while it was being read, or its storage gave wrong bytes"):
        list(Capture(InMemory(bytes(changed)), FORMS["cadu"]).fetch(piece.detail["packets"], 80))
