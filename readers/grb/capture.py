"""The forms that a recording takes: telling them apart, and reading payloads out of any of them."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from satarc.readers import hdf5
from satarc.readers.contract import BadInput, Part, Skipped
from satarc.readers.grb import apids, bbframes, frames, packets
from satarc.readers.grb.frames import BARE_FRAMES, BBFRAMES, CADUS, FRAME_SIZE, FRAMED, ZONE_SIZE
from satarc.readers.grb.link import Link
from satarc.readers.grb.payloads import Payload, assemble
from satarc.readers.source import ByteRange, InMemory, Joined, Source

PACKETS, NETCDF4, NETCDF3 = "space packets", "packets in netCDF-4", "packets in classic netCDF"
PACKET_VARIABLE = "grb_space_packet_data"
MAX_EXPANSION = 100
MAX_NETCDF_CHUNK = 256 << 20

_FINISHED_PRODUCT = re.compile(rb"goes_(imager|lat_lon)_projection|OR_(ABI|GLM|SUVI|EXIS|SEIS|MAG)-L[12]")
_PROBE = 64 << 10
_WORTH_READING_THROUGH = 64 << 10


def recognise(source: Source, head: bytes) -> str | None:
    if head.startswith((hdf5.SIGNATURE, b"CDF")):
        if PACKET_VARIABLE.encode() in head:
            return NETCDF3 if head.startswith(b"CDF") else NETCDF4
        if _FINISHED_PRODUCT.search(head):
            raise Skipped("a finished GOES-R product in NetCDF, not a GRB recording")
        return None
    if hdf5.has_signature(head):
        return None
    for probe in (head[:_PROBE], head[_PROBE:]) if len(head) > _PROBE else (head,):
        if form := _stream_form(InMemory(probe), probe, is_all=len(probe) == source.size):
            return form
    return None


def _stream_form(probe: Source, data: bytes, *, is_all: bool) -> str | None:
    """A few bytes of one form can pass for another, so a small file must be whole units or is left as a scrap."""
    if bbframes.MARKER in data:
        form = BBFRAMES if bbframes.has_header(data) else CADUS
        is_enough = form == BBFRAMES or len(data) > 2 * bbframes.QPSK_SIZE
        found = _grb_frames(probe, form)
        if found and (is_enough or (is_all and len(found) * frames.unit_size(form) == len(data))):
            return form
    found = _grb_frames(probe, BARE_FRAMES)
    if found and (FRAME_SIZE in np.diff(found.starts) or (is_all and len(data) == FRAME_SIZE)):
        return BARE_FRAMES
    run, previous = 0, -1
    for batch in packets.from_file(probe, 0, len(data)):
        for packet, start, stop in batch.packets:
            run, previous = (run if start == previous else 0) + len(packet), stop
            if (run > ZONE_SIZE or (is_all and run == len(data))) and _is_grb(packet):
                return PACKETS
    return None


def _grb_frames(probe: Source, form: str) -> frames.Frames | None:
    """Return the sound frames, if they lead to a GRB packet or are all idle."""
    found = next(frames.find_frames(probe, form, 0, probe.size), None)
    if found is None or (found.is_idle.all() and len(found) > 3):
        return found
    carrying = found[np.isin(found.address % 64, (frames.RIGHT_HAND, frames.LEFT_HAND))]
    heads = (row[frames.ZONE][at:].tobytes() for row, at in zip(carrying.rows, carrying.first_header, strict=True))
    return found if any(map(_is_grb, heads)) else None


def _is_grb(packet: bytes) -> bool:
    return bool(packets.PACKET_START.match(packet)) and packets.apid_of(packet) in apids.ASSIGNED


def without(source: Source, overlaps: Sequence[Sequence[int]]) -> Source:
    """Leave out the (start, stop) ranges in which one file repeats the end of the one before."""
    if not overlaps:
        return source
    edges = [0, *(edge for overlap in overlaps for edge in overlap), source.size]
    return Joined([ByteRange(source, start, stop - start) for start, stop in zip(edges[::2], edges[1::2], strict=True)])


@dataclass(frozen=True)
class Capture:
    """A source as a stream of payloads. Offsets are the stream's; `origin` turns one into the source's."""

    source: Source
    form: str
    overlaps: Sequence[Sequence[int]] = ()

    @classmethod
    def of(cls, part: Part) -> "Capture":
        return cls(part.source, part.form, part.facts.get("overlaps", ()))

    def origin(self, offset: int) -> int:
        for start, stop in self.overlaps:
            offset += stop - start if offset >= start else 0
        return min(offset, self.source.size - 1)

    @contextmanager
    def stream(self) -> Iterator[Source]:
        if self.form != NETCDF4:
            yield without(self.source, self.overlaps)
            return
        import h5py

        with _hdf5_faults():
            file = h5py.File(self.source.open(), "r")
        with file:
            with _hdf5_faults():
                variable = _PacketVariable(file, self.source.size)
            yield variable

    def payloads(
        self, stream: Source, start: int, stop: int, wanted: Collection[int] | None = None, link: Link | None = None
    ) -> Iterator[Payload]:
        if self.form in FRAMED:
            batches = packets.from_frames(frames.find_frames(stream, self.form, start, stop, link), wanted, link)
        else:
            batches = packets.from_file(stream, start, stop, link)
        found = assemble(batches, link or Link(), stop)
        return found if wanted is None else (payload for payload in found if payload.apid in wanted)

    def fetch(self, spans: Iterable[Sequence[int]], wanted: Collection[int]) -> Iterator[Payload]:
        """Read again the payloads of some APIDs that the index found in these (start, stop) ranges."""
        own = sorted((int(start), int(stop)) for start, stop in spans)
        ranges: list[list[int]] = []
        for start, stop in own:
            if ranges and start <= ranges[-1][1] + _WORTH_READING_THROUGH:
                ranges[-1][1] = max(ranges[-1][1], stop)
            else:
                ranges.append([start, stop])
        starts, reached = np.array([start for start, _ in own]), np.maximum.accumulate([stop for _, stop in own])
        with self.stream() as stream:
            for start, stop in ranges:
                # BBFrames at the start of a file are measured against the next marker, so that must be in sight.
                beyond = min(stop + frames.lead_in(self.form), stream.size)
                for payload in self.payloads(stream, start, beyond, wanted):
                    if payload.stop <= reached[np.searchsorted(starts, payload.start, "right") - 1]:
                        yield payload


@contextmanager
def _hdf5_faults() -> Iterator[None]:
    try:
        yield
    except (OSError, KeyError, RuntimeError, ValueError, TypeError, OverflowError) as error:
        raise BadInput(f"{PACKET_VARIABLE} cannot be read from the netCDF file ({error}); copy it again") from None


class _PacketVariable(Source):
    """Packets give their own lengths and CRCs, so the file's tables of offsets and sizes are not needed."""

    def __init__(self, file: Any, file_size: int) -> None:
        import h5py

        is_own = isinstance(file.get(PACKET_VARIABLE, getlink=True), h5py.HardLink)
        variable = file[PACKET_VARIABLE] if is_own else None
        if not isinstance(variable, h5py.Dataset) or variable.external or variable.is_virtual:
            raise BadInput(f"the netCDF file names {PACKET_VARIABLE} but does not hold it")
        if variable.ndim != 1 or variable.dtype.itemsize != 1:
            raise BadInput(f"{PACKET_VARIABLE} is not a list of bytes")
        self.name, self.size, self._variable = PACKET_VARIABLE, len(variable), variable
        if self.size > MAX_EXPANSION * file_size or (variable.chunks or (0,))[0] > MAX_NETCDF_CHUNK:
            raise BadInput(f"{PACKET_VARIABLE} claims {self.size:,} bytes, or chunks, beyond the limit; split the file")

    def read(self, offset: int, size: int) -> bytes:
        with _hdf5_faults():
            return bytes(self._variable[offset : offset + size].tobytes())
