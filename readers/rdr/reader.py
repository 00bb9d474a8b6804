"""The reader, and the plan that gives each day of scans the diaries that it needs."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from satarc.readers.contract import Decoded, Index, Part, Partition, Reader, SampleFile, SampleSize
from satarc.readers.rdr import container, indexing, streams
from satarc.readers.rdr.assembly import decode_partition
from satarc.readers.rdr.geolocation import LONGEST_STEP, SAMPLE_OFFSETS
from satarc.readers.rdr.layouts import DIARY, SCIENCE
from satarc.readers.rdr.options import RdrOptions
from satarc.readers.rdr.products import PRODUCTS
from satarc.readers.rdr.sample import sample_files
from satarc.readers.source import Source
from satarc.readers.times import MILLISECOND, MINUTE

# A diary packet's attitude is up to 150 ms older than the packet.
_MARGIN = LONGEST_STEP + 250 * MILLISECOND


class RdrReader(Reader):
    name = "rdr"
    title = "JPSS Raw Data Records and packet files"
    products = PRODUCTS
    options_type = RdrOptions
    options: RdrOptions
    context = MINUTE

    def recognise(self, source: Source, head: bytes) -> str | None:
        if container.is_rdr(source, head):
            return indexing.HDF5
        return indexing.PACKETS if streams.is_packet_file(source, head) else None

    def index(self, source: Source, form: str) -> Index:
        return indexing.index_hdf5(source) if form == indexing.HDF5 else indexing.index_packets(source)

    def plan(self, parts: Sequence[Part]) -> Iterable[Partition]:
        diaries = [part for part in parts if part.piece.product == DIARY]
        for partition in super().plan(parts):
            if partition.product.name == SCIENCE:
                partition = replace(partition, parts=(*partition.parts, *self._needed(partition, diaries)))
            yield partition

    def _needed(self, partition: Partition, diaries: Sequence[Part]) -> Iterable[Part]:
        spans = np.array(sorted(span for part in partition.parts for span in part.piece.detail["spans"]))
        starts = spans[:, 0] + self.options.first_sample - _MARGIN
        stops = np.maximum.accumulate(spans[:, 1]) + self.options.first_sample + SAMPLE_OFFSETS[-1] + _MARGIN
        for diary in diaries:
            first, last = np.array(diary.piece.detail["spans"]).T
            begun = np.searchsorted(starts, last, "right")
            if diary.platform == partition.platform and ((begun > 0) & (stops[begun - 1] >= first)).any():
                yield diary

    def decode(self, partition: Partition, derive: frozenset[str]) -> Decoded:
        return decode_partition(partition, self.options)

    def sample(self, size: SampleSize) -> Iterable[SampleFile]:
        return sample_files(size)
