"""The RDR reader."""

from collections.abc import Iterable, Sequence

from satarc.readers.contract import Decoded, Index, Part, Partition, Reader, SampleFile, SampleSize
from satarc.readers.rdr import index, plan
from satarc.readers.rdr.decode.assembly import decode_partition
from satarc.readers.rdr.products import PRODUCTS, RdrOptions
from satarc.readers.source import Source
from satarc.readers.times import MINUTE


class RdrReader(Reader):
    name = "rdr"
    title = "JPSS Raw Data Records and packet files"
    products = PRODUCTS
    options_type = RdrOptions
    options: RdrOptions
    index_version = 2
    context = MINUTE

    def recognise(self, source: Source, head: bytes) -> str | None:
        return index.recognise(source, head)

    def index(self, source: Source, form: str) -> Index:
        return index.index(source, form)

    def plan(self, parts: Sequence[Part]) -> Iterable[Partition]:
        return plan.plan(parts, self.options)

    def decode(self, partition: Partition, derive: frozenset[str]) -> Decoded:
        return decode_partition(partition, self.options)

    def sample(self, size: SampleSize) -> Iterable[SampleFile]:
        from satarc.readers.rdr.sample.files import sample_files

        return sample_files(size)
