"""The files of `satarc sample`: one made-up recording, cut in two in the middle of a frame."""

from collections.abc import Iterable, Iterator
from itertools import chain

from satarc.readers.contract import SampleFile, SampleSize
from satarc.readers.grb import apids
from satarc.readers.grb.decode import grids
from satarc.readers.grb.framing.frames import COUNT_MODULUS
from satarc.readers.grb.sample import broadcast, encoder
from satarc.readers.grb.sample.broadcast import START
from satarc.readers.grb.sample.encoder import Message
from satarc.readers.times import MINUTE, SECOND


def _minute(time: int, *, is_small: bool) -> Iterator[Message]:
    """A small minute has cropped images and few reports, so that it converts in about a second."""
    yield from broadcast.abi("meso1", 13, time)
    yield from broadcast.abi("meso1", 1, time, (300, 400) if is_small else None)
    for number in range(3):
        yield from broadcast.lightning(time + number * 20 * SECOND, 12 if is_small else 400, 65_520 + number * 12)
    yield from broadcast.suvi(2, time, 320 if is_small else grids.SUVI_SHAPE[0])
    for apid, use in apids.REPORT_METADATA.items():
        if not use.spec_only:
            yield from broadcast.reports(
                apid, time, 1 if use.product in ("exis-euv", "seiss-ehis") else 5 if is_small else 60
            )
    yield broadcast.info(time, b"OR_GRB-INFO-STAT_s2024153180020.xml", b'<status broadcast="made up"/>\n')


def _stream(messages: Iterable[Message]) -> Iterator[bytes]:
    return encoder.cadus(encoder.packets(messages, first_count=16_380), first_count=COUNT_MODULUS - 20)


def sample_files(size: SampleSize) -> Iterator[SampleFile]:
    """Medium adds five minutes with a 2 km full disk, and large a 0.5 km full disk as well."""
    unknown = encoder.generic(0x581, START, b"a payload of a product that is yet to be invented")
    stream = b"".join(
        _stream(chain(_minute(START, is_small=True), [unknown], broadcast.abi("meso1", 13, START + MINUTE)))
    )
    cut = len(stream) * 2 // 3 + 777
    yield SampleFile("goes16_grb_1.cadu", [stream[:cut]])
    yield SampleFile("goes16_grb_2.cadu", [stream[cut:]])
    later = START + 60 * MINUTE
    if size != "small":
        minutes = (message for n in range(5) for message in _minute(later + n * MINUTE, is_small=False))
        yield SampleFile(
            "goes16_grb_3.cadu",
            _stream(chain(minutes, broadcast.abi("conus", 13, later), broadcast.abi("fd", 13, later))),
        )
    if size == "large":
        yield SampleFile("goes16_grb_4.cadu", _stream(broadcast.abi("fd", 2, later)))
