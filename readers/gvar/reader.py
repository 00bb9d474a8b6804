"""GVAR's side of the reader contract."""

from collections.abc import Iterable, Sequence

from satarc.readers.contract import (
    Decoded,
    Footprint,
    Index,
    Part,
    Partition,
    Product,
    Reader,
    SampleFile,
    SampleSize,
    Scene,
)
from satarc.readers.derivation import DerivationInput, StoreDerivation
from satarc.readers.gvar import index, plan, scenes
from satarc.readers.gvar.decode import imager, records, sounder, stored
from satarc.readers.gvar.framing import cuts
from satarc.readers.gvar.products import CHANNELS, KINDS, PRODUCTS, SOUNDER, GvarOptions
from satarc.readers.source import Source
from satarc.readers.times import HOUR


class GvarReader(Reader):
    name = "gvar"
    title = "GOES-8 to GOES-15 GVAR captures"
    products = PRODUCTS
    options_type = GvarOptions
    options: GvarOptions
    index_version = 5
    context = 3 * HOUR

    def recognise(self, source: Source, head: bytes) -> str | None:
        return index.recognise(source, head)

    def index(self, source: Source, form: str) -> Index:
        return index.index(source, form)

    def resume(self, source: Source, form: str, earlier: Index) -> Index:
        return index.resume(source, form, earlier)

    def plan(self, parts: Sequence[Part]) -> Iterable[Partition]:
        return plan.plan(parts)

    def footprint(self, partition: Partition, derive: frozenset[str], source_bytes: int) -> Footprint:
        """The ratios are those of built full disks with real texture. A capture holds every product."""
        if partition.product == CHANNELS[1]:
            return Footprint((0.6 + 1.1 * (len(derive) + ("lonlat" in derive))) * source_bytes, variables=20)
        if partition.product in CHANNELS.values():
            return Footprint((0.04 if self.options.counts_only else 0.3) * source_bytes, variables=23)
        return Footprint(0.003 * source_bytes, variables=195 if partition.product.name == "gvar-block0" else 50)

    def decode(self, partition: Partition, derive: frozenset[str]) -> Decoded:
        if partition.product in CHANNELS.values():
            return imager.decode(partition, derive, self.options)
        return sounder.decode(partition) if partition.product == KINDS[SOUNDER].product else records.decode(partition)

    def scenes(self, parts: Sequence[Part]) -> Iterable[Scene]:
        return scenes.scenes(parts)

    def derivations(self, product: Product) -> Sequence[str]:
        return sorted(imager.INFRARED) if "counts_only" in product.options else product.derivable

    def derive(self, store: DerivationInput, name: str) -> StoreDerivation:
        return stored.derive(store, name, self.options.visible_correction)

    def reach(self, form: str) -> int:
        return cuts.reach(form)

    def continues(self, source: Source, form: str) -> bool:
        return cuts.continues(source, form)

    def sample(self, size: SampleSize) -> Iterable[SampleFile]:
        from satarc.readers.gvar.sample.files import sample_files

        return sample_files(size)
