"""GRB captures of real size, and the bare loop that decodes their JPEG 2000."""

import pickle
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import cycle
from pathlib import Path

from benchmarks.measure import reference
from satarc.readers.grb import apids, contents
from satarc.readers.grb.decode import grids
from satarc.readers.grb.framing.capture import PACKETS, Capture
from satarc.readers.grb.layouts import IMAGE_HEADER
from satarc.readers.grb.sample import broadcast, encoder, scenery
from satarc.readers.grb.sample.encoder import Message
from satarc.readers.source import InMemory


@cache
def texture() -> list[tuple[bytes, bytes]]:
    """Return the codestreams of whole blocks on the Earth: a real broadcast's, if the reference files are there."""
    if real := reference():
        source = InMemory(next(real.glob("grb/data/abi_fd_*.ccsds")).read_bytes())
        fragments = map(contents.read, Capture(source, PACKETS).payloads(source, 0, source.size))
        return [(fragment.counts, fragment.flags) for fragment in fragments if len(fragment.counts) > 30_000]
    return [tuple(map(encoder.plane, scenery.earth(16, (2000, 452 * n, *broadcast.BLOCK)))) for n in range(2, 10)]


@cache
def _cropped(codestream: bytes, rows: int, columns: int) -> bytes:
    from imagecodecs import jpeg2k_decode

    return (
        codestream if (rows, columns) == broadcast.BLOCK else encoder.plane(jpeg2k_decode(codestream)[:rows, :columns])
    )


def scene(sector: str, band: int, time: int) -> Iterator[Message]:
    apid = apids.ABI_FIRST[6, sector] + 0x10 + band - 1
    boxes = broadcast.blocks(grids.nominal(apids.abi_product(sector, band)).shape)
    for box, planes in zip(boxes, cycle(texture())):
        yield encoder.fragment(apid, time, box, *(_cropped(plane, *box[2:]) for plane in planes))
    yield broadcast.abi_metadata(sector, band, time)


def write(folder: Path, streams: Iterable[Iterable[Message]]) -> Path:
    """Write the streams as CADUs, a packet of each in turn, and beside them their codestreams."""
    folder.mkdir(parents=True)
    with folder.with_suffix(".codestreams").open("wb") as codestreams, (folder / "capture.cadu").open("wb") as file:

        def noted(messages: Iterable[Message]) -> Iterator[Message]:
            for message in messages:
                if message.variant:
                    split = IMAGE_HEADER.size + IMAGE_HEADER.unpack_from(message.data)[-1]
                    pickle.dump((message.data[IMAGE_HEADER.size : split], message.data[split:]), codestreams)
                yield message

        def in_turn() -> Iterator[tuple[int, bytes]]:
            live = [encoder.packets(noted(stream)) for stream in streams]
            while live:
                turn = [(stream, packet) for stream in live if (packet := next(stream, None))]
                live = [stream for stream, _ in turn]
                yield from (packet for _, packet in turn)

        file.writelines(encoder.cadus(in_turn()))
    return folder


def bare_loop(codestreams: str) -> None:
    from imagecodecs import jpeg2k_decode

    with Path(codestreams).open("rb") as file:
        while file.peek(1):
            for codestream in pickle.load(file):
                jpeg2k_decode(codestream, numthreads=1)
