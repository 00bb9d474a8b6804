"""The SEM-2 reader."""

from collections.abc import Iterable, Sequence

from satarc.readers.contract import Decoded, Footprint, Index, Part, Partition, Reader, SampleFile, SampleSize
from satarc.readers.derivation import DerivationInput, StoreDerivation
from satarc.readers.sem2 import index, plan
from satarc.readers.sem2.decode.assembly import decode_day
from satarc.readers.sem2.derived import stored
from satarc.readers.sem2.derived.apply import with_derived
from satarc.readers.sem2.products import SEM2
from satarc.readers.source import Source


class Sem2Reader(Reader):
    name = "sem2"
    title = "POES and MetOp SEM-2 level-1b files"
    products = (SEM2,)
    index_version = 2
    is_asked_first = True

    def recognise(self, source: Source, head: bytes) -> str | None:
        return index.recognise(source, head)

    def index(self, source: Source, form: str) -> Index:
        return index.index(source, form)

    def plan(self, parts: Sequence[Part]) -> Iterable[Partition]:
        return plan.plan(parts)

    def footprint(self, partition: Partition, derive: frozenset[str], source_bytes: int) -> Footprint:
        """The ratio is that of files built around real measurements. Derived variables are not counted."""
        return Footprint(0.2 * source_bytes, variables=166)

    def decode(self, partition: Partition, derive: frozenset[str]) -> Decoded:
        return with_derived(decode_day(partition), partition.platform, derive)

    def derive(self, store: DerivationInput, name: str) -> StoreDerivation:
        return stored.derive(store, name)

    def sample(self, size: SampleSize) -> Iterable[SampleFile]:
        from satarc.readers.sem2.sample import sample_files

        return sample_files(size)
