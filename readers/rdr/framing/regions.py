"""Where a granule, or a stretch of a bare packet file, lies in its source."""

from collections.abc import Sequence
from typing import NamedTuple

from satarc.readers import hdf5
from satarc.readers.contract import Damage
from satarc.readers.source import Source

LARGEST_GRANULE = 400 << 20


class Buffered(Source):
    """Serves small reads from the last page read, because diary granules are tiny and lie side by side."""

    _PAGE = 256 << 10

    def __init__(self, source: Source) -> None:
        self._source, self.size = source, source.size
        self._start, self._page = 0, b""

    def read(self, offset: int, size: int) -> bytes:
        if size > self._PAGE // 4:
            return self._source.read(offset, size)
        if not self._start <= offset <= self._start + len(self._page) - size:
            self._start = offset - offset % (self._PAGE // 4)
            self._page = self._source.read(self._start, self._PAGE)
        return self._page[offset - self._start : offset - self._start + size]


class ByteWindow(Source):
    """A range of a source, as a file of its own."""

    def __init__(self, source: Source, start: int, stop: int | None = None) -> None:
        self._source, self._start = source, start
        self.size = (source.size if stop is None else stop) - start

    def read(self, offset: int, size: int) -> bytes:
        return self._source.read(self._start + offset, min(size, self.size - offset)) if offset < self.size else b""


class PacketRegion(NamedTuple):
    """The place of a granule or of some bare packets.

    It travels as JSON, so that decoding needs the HDF5 library only for what is compressed.
    """

    size: int
    extents: Sequence[Sequence[int]]
    """The offset and size of each run of its bytes in the source."""
    path: str = ""
    """Its HDF5 dataset, if it is known to have one."""
    is_encoded: bool = False
    """Only the HDF5 library can read it, because it is compressed, compact or has holes."""
    bare: bool = False
    """It was found in an HDF5 file, but holds packets without a granule's tables."""
    file_start: int = 0
    """Where its HDF5 file starts in the source."""

    @classmethod
    def at(cls, offset: int, size: int) -> "PacketRegion":
        return cls(size, [(offset, size)])

    def moved(self, file_start: int) -> "PacketRegion":
        """Turn offsets in an HDF5 file into offsets in the source that holds the file."""
        return self._replace(extents=[(file_start + at, size) for at, size in self.extents], file_start=file_start)

    def cut(self, extent: int, size: int) -> "PacketRegion":
        """End the region `size` bytes into one of its extents."""
        extents = [*self.extents[:extent], *([(self.extents[extent][0], size)] if size else [])]
        return self._replace(size=sum(size for _, size in extents), extents=extents)

    def read(self, source: Source, start: int = 0, stop: int | None = None) -> bytes:
        stop = self.size if stop is None else min(stop, self.size)
        if self.is_encoded:
            import h5py

            with hdf5.opened(ByteWindow(source, self.file_start)) as (root, _):
                return bytes(h5py.Dataset(hdf5.child(root, self.path))[start:stop].tobytes())
        parts, position = [], 0
        for offset, size in self.extents:
            low, high = max(start - position, 0), min(stop - position, size)
            if low < high:
                parts.append(source.read(offset + low, high - low))
            position += size
        return b"".join(parts)

    def stored(self, size: int) -> int:
        """Return the bytes of the source that `size` of the region's own stand for."""
        return size * sum(size for _, size in self.extents) // max(self.size, 1) if self.is_encoded else size

    def damage(self, start: int, size: int, reason: str) -> Damage:
        """Report some of the region at its place in the source."""
        place, left = 0, self.stored(start)
        for offset, length in self.extents:
            place = offset + min(left, length)
            if left < length:
                break
            left -= length
        return Damage(place, self.stored(size), f"{self.label}: {reason}" if self.path else reason)

    @property
    def label(self) -> str:
        return "/".join(self.path.split("/")[-2:])
