"""Reading payloads out of a recording, whichever form it has."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

from satarc.readers import hdf5
from satarc.readers.contract import BadInput, Part
from satarc.readers.grb.framing.packet_map import PacketMap
from satarc.readers.grb.framing.payloads import Payload
from satarc.readers.grb.pieces import facts_of
from satarc.readers.source import ByteRange, Joined, Source

PACKETS, NETCDF4, NETCDF3 = "space packets", "packets in netCDF-4", "packets in classic netCDF"
PACKET_VARIABLE = "grb_space_packet_data"
MAX_EXPANSION = 100
MAX_NETCDF_CHUNK = 256 << 20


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
        return cls(part.source, part.form, facts_of(part).get("overlaps", ()))

    def origin(self, offset: int) -> int:
        for start, stop in self.overlaps:
            offset += stop - start if offset >= start else 0
        return min(offset, self.source.size - 1)

    @contextmanager
    def stream(self) -> Iterator[Source]:
        if self.form != NETCDF4:
            yield without(self.source, self.overlaps)
            return
        with ExitStack() as stack:
            with _hdf5_errors():
                file = stack.enter_context(hdf5.opened(self.source, allow_cut=False))
                variable = _PacketVariable(file.root, self.source.size)
            yield variable

    def fetch(self, packed_map: str, spacecraft: int | None) -> Iterator[Payload]:
        """Read again the payloads that the index has mapped."""
        with self.stream() as stream:
            yield from PacketMap.unpack(packed_map).read(stream, spacecraft)


@contextmanager
def _hdf5_errors() -> Iterator[None]:
    try:
        yield
    except hdf5.Refused as error:
        raise BadInput(f"{PACKET_VARIABLE} is not read, because {error}") from None
    except hdf5.ERRORS as error:
        raise BadInput(f"{PACKET_VARIABLE} cannot be read from the netCDF file ({error}); copy it again") from None


class _PacketVariable(Source):
    """Packets give their own lengths and CRCs, so the file's tables of offsets and sizes are not needed."""

    def __init__(self, root: Any, file_size: int) -> None:
        import h5py

        if PACKET_VARIABLE not in hdf5.names(root):
            raise BadInput(f"the netCDF file names {PACKET_VARIABLE} but does not hold it")
        identifier = hdf5.child(root, PACKET_VARIABLE)
        hdf5.check_storage(identifier)
        variable = h5py.Dataset(identifier)
        if variable.ndim != 1 or variable.dtype.itemsize != 1:
            raise BadInput(f"{PACKET_VARIABLE} is not a list of bytes")
        self.name, self.size, self._variable = PACKET_VARIABLE, len(variable), variable
        if self.size > MAX_EXPANSION * file_size or (variable.chunks or (0,))[0] > MAX_NETCDF_CHUNK:
            raise BadInput(f"{PACKET_VARIABLE} claims {self.size:,} bytes, or chunks, beyond the limit; split the file")

    def read(self, offset: int, size: int) -> bytes:
        with _hdf5_errors():
            return bytes(self._variable[offset : offset + size].tobytes())
