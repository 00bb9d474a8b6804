"""GRB captures of real size, each with a file of its radiances' codestreams for the bare loop."""

import pickle
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from heapq import merge
from itertools import chain, cycle
from operator import itemgetter
from pathlib import Path
from typing import IO

from benchmarks.measure import reference
from satarc.readers.grb import apids, contents
from satarc.readers.grb.decode import grids
from satarc.readers.grb.framing.capture import PACKETS
from satarc.readers.grb.framing.frames import CADUS
from satarc.readers.grb.framing.progress import Pass
from satarc.readers.grb.layouts import IMAGE_HEADER
from satarc.readers.grb.sample import broadcast, encoder, scenery, station
from satarc.readers.grb.sample.encoder import Message
from satarc.readers.source import InMemory
from satarc.readers.times import MINUTE, SECOND

_PART_FILLED_BLOCKS = 28
"""As many as the real capture has."""


@cache
def _real_payloads() -> list:
    if not (real := reference()):
        return []
    source = InMemory(next(real.glob("grb/data/abi_fd_*.ccsds")).read_bytes())
    return list(Pass(source, PACKETS).payloads())


@cache
def texture() -> list[tuple[bytes, bytes]]:
    """Return the codestreams of whole blocks on the Earth: a real broadcast's, if the reference files are there."""
    if fragments := list(map(contents.read, _real_payloads())):
        return [(fragment.counts, fragment.flags) for fragment in fragments if len(fragment.counts) > 30_000]
    return [tuple(map(encoder.plane, scenery.earth(16, (2000, 452 * n, *broadcast.BLOCK)))) for n in range(2, 10)]


@cache
def _cropped(codestream: bytes, rows: int, columns: int) -> bytes:
    from imagecodecs import jpeg2k_decode

    return (
        codestream if (rows, columns) == broadcast.BLOCK else encoder.plane(jpeg2k_decode(codestream)[:rows, :columns])
    )


@cache
def _noaas_variables() -> list[bytes]:
    """Return the declarations in the metadata of one of NOAA's scenes, if the reference files are there."""
    if not (real := reference()):
        return []
    source = InMemory((real / "grb/built/g17_meso_glm.cadu").read_bytes())
    [payload] = (one for one in Pass(source, CADUS).payloads() if one.apid == apids.ABI_FIRST[6, "meso1"] + 12)
    return re.findall(rb"<variable .*?</variable>", contents.read(payload).document.text.encode(), re.DOTALL)


def _metadata(sector: str, band: int, time: int) -> Message:
    """Give the sample's metadata the length of NOAA's."""
    message = broadcast.abi_metadata(sector, band, time)
    own = set(re.findall(rb'<variable name="(\w+)"', message.data))
    more = b"".join(text for text in _noaas_variables() if re.search(rb'name="(\w+)"', text)[1] not in own)
    return message._replace(data=message.data.replace(b"</netcdf>", more + b"</netcdf>"))


def _is_on_the_disk(box: broadcast.Box, side: int) -> bool:
    y, x, rows, columns = box
    return (2 * y + rows - side) ** 2 + (2 * x + columns - side) ** 2 < side**2


def scene(sector: str, band: int, time: int, share: float = 1) -> Iterator[Message]:
    """Send the first `share` of a scene's blocks, and its metadata. A full disk has no blocks in space."""
    apid, shape = apids.ABI_FIRST[6, sector] + 0x10 + band - 1, grids.nominal(apids.abi_product(sector, band)).shape
    boxes = [box for box in broadcast.blocks(shape) if sector != "fd" or _is_on_the_disk(box, shape[0])]
    for box, planes in zip(boxes[: round(share * len(boxes))], cycle(texture())):
        yield encoder.fragment(apid, time, box, *(_cropped(plane, *box[2:]) for plane in planes))
    yield _metadata(sector, band, time)


def mode_6(minutes: float) -> list[list[Message]]:
    """Return what 16 bands of four sectors and GLM send in some minutes, as a stream for each."""
    streams, length = [], round(minutes * MINUTE)
    for sector, period in station.MODE_6.items():
        for band in apids.BANDS:
            scenes = (
                scene(sector, band, broadcast.START + at, min((length - at) / period, 1))
                for at in range(0, length, period)
            )
            streams.append([sent._replace(channel=broadcast.channel_of(band)) for sent in chain(*scenes)])
    lightning = (broadcast.lightning(broadcast.START + at, 400) for at in range(0, length, 20 * SECOND))
    return [*streams, list(chain(*lightning))]


def part_filled(count: int) -> Iterator[Message]:
    """Repeat the payloads of the real capture, which are a strip of a full disk without metadata, as later scenes."""
    for time in range(broadcast.START, broadcast.START + count * 10 * MINUTE, 10 * MINUTE):
        if fragments := list(map(contents.read, _real_payloads())):
            apid = _real_payloads()[0].apid
            yield from (encoder.fragment(apid, time, (f.y, f.x, *f.shape), f.counts, f.flags) for f in fragments)
        else:
            yield from list(scene("fd", 16, time))[100:][:_PART_FILLED_BLOCKS]


def _noted(messages: Iterable[Message], codestreams: IO[bytes]) -> Iterator[Message]:
    for message in messages:
        if message.variant:
            split = IMAGE_HEADER.size + IMAGE_HEADER.unpack_from(message.data)[-1]
            pickle.dump(message.data[IMAGE_HEADER.size : split], codestreams)
        yield message


def _spread(items: Sequence, stream: int, streams: int) -> Iterator[tuple[float, object]]:
    return (((number + stream / streams) / len(items), item) for number, item in enumerate(items))


def _interleaved(streams: Sequence[Sequence]) -> Iterator:
    """Spread each stream evenly over the whole."""
    spread = (_spread(stream, number, len(streams)) for number, stream in enumerate(streams))
    return map(itemgetter(1), merge(*spread, key=itemgetter(0)))


def write(folder: Path, streams: Iterable[Iterable[Message]], *, whole_payloads: bool = False) -> Path:
    """Write the streams as CADUs, with their packets mixed as in a real broadcast, or else only their payloads."""
    folder.mkdir(parents=True)
    with folder.with_suffix(".codestreams").open("wb") as codestreams, (folder / "capture.cadu").open("wb") as file:
        noted = [_noted(stream, codestreams) for stream in streams]
        if len(noted) == 1:
            packets = encoder.packets(noted[0])
        elif whole_payloads:
            packets = encoder.packets(_interleaved(list(map(list, noted))))
        else:
            packets = _interleaved([list(encoder.packets(stream)) for stream in noted])
        file.writelines(encoder.cadus(packets))
    return folder
