"""The RDR reader."""

from collections.abc import Iterable, Sequence

from satarc.readers.contract import Decoded, Footprint, Index, Part, Partition, Reader, SampleFile, SampleSize
from satarc.readers.derivation import DerivationInput, StoreDerivation
from satarc.readers.rdr import index, plan
from satarc.readers.rdr.decode import stored
from satarc.readers.rdr.decode.assembly import decode_partition
from satarc.readers.rdr.framing import cuts, streams
from satarc.readers.rdr.products import PRODUCTS, RdrOptions
from satarc.readers.source import Source
from satarc.readers.times import MINUTE


class RdrReader(Reader):
    name = "rdr"
    title = "JPSS Raw Data Records and packet files"
    products = PRODUCTS
    options_type = RdrOptions
    options: RdrOptions
    index_version = 3
    context = MINUTE
    derivation_options = ("gains", "slow_mode")

    def recognise(self, source: Source, head: bytes) -> str | None:
        return index.recognise(source, head)

    def index(self, source: Source, form: str) -> Index:
        return index.index(source, form, self.options)

    def plan(self, parts: Sequence[Part]) -> Iterable[Partition]:
        return plan.plan(parts, self.options)

    def footprint(self, partition: Partition, derive: frozenset[str], source_bytes: int) -> Footprint:
        """The ratios are those of built files. A file of science also holds the diary."""
        ratio = {"ceres-science": 0.6, "jpss-packets": 1.0}.get(partition.product.name, 0.1)
        return Footprint(ratio * source_bytes, variables=32)

    def decode(self, partition: Partition, derive: frozenset[str]) -> Decoded:
        return decode_partition(partition, derive, self.options)

    def derive(self, store: DerivationInput, name: str) -> StoreDerivation:
        return stored.derive(store, self.options)

    def reach(self, form: str) -> int:
        return streams.REACH if form == index.PACKETS else 0

    def continues(self, source: Source, form: str) -> bool:
        return cuts.continues(source)

    def sample(self, size: SampleSize) -> Iterable[SampleFile]:
        from satarc.readers.rdr.sample.files import sample_files

        return sample_files(size)
