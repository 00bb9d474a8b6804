"""The GRB reader. `framing` turns bytes into payloads, `contents` says what each holds, and `decode` makes Datasets."""

from collections.abc import Iterable, Sequence

from satarc.readers.contract import (
    Decoded,
    Footprint,
    Index,
    Part,
    Partition,
    Reader,
    Remarks,
    SampleFile,
    SampleSize,
    Scene,
)
from satarc.readers.derivation import DerivationInput, StoreDerivation
from satarc.readers.grb import footprint, index, plan, remarks, scenes
from satarc.readers.grb.contents import MAX_REPORT_OFFSET
from satarc.readers.grb.decode import dispatch, grids, stored
from satarc.readers.grb.framing import cuts
from satarc.readers.grb.jpeg2000 import choice
from satarc.readers.grb.products import PRODUCTS, GrbOptions
from satarc.readers.source import Source

REACH = 16 << 20
"""Eight seconds of one polarisation. A payload takes a fraction of a second to send."""


class GrbReader(Reader):
    name = "grb"
    title = "GOES-R Rebroadcast (GRB) recordings"
    products = tuple(PRODUCTS.values())
    options_type = GrbOptions
    options: GrbOptions
    index_version = 7
    context = 2 * MAX_REPORT_OFFSET

    def recognise(self, source: Source, head: bytes) -> str | None:
        return index.recognise(source, head)

    def index(self, source: Source, form: str) -> Index:
        return index.index(source, form)

    def resume(self, source: Source, form: str, earlier: Index) -> Index | None:
        return index.resume(source, form, earlier)

    def plan(self, parts: Sequence[Part]) -> Iterable[Partition]:
        return plan.plan(parts)

    def footprint(self, partition: Partition, derive: frozenset[str], source_bytes: int) -> Footprint:
        return footprint.footprint(partition, derive)

    def decode(self, partition: Partition, derive: frozenset[str]) -> Decoded:
        return dispatch.decode(partition, derive, self.options.only_openjpeg)

    def advice(self, product: str, size: int) -> str | None:
        return choice.advice(size) if grids.is_image(product) and not self.options.only_openjpeg else None

    def derive(self, store: DerivationInput, name: str) -> StoreDerivation | None:
        return stored.derive(store, name)

    def remarks(self, partition: Partition) -> Remarks:
        return remarks.remarks(partition)

    def scenes(self, parts: Sequence[Part]) -> Iterable[Scene]:
        return scenes.scenes(parts)

    def reach(self, form: str) -> int:
        return REACH

    def continues(self, source: Source, form: str) -> bool:
        return cuts.overlaps(source, form)[1]

    def sample(self, size: SampleSize) -> Iterable[SampleFile]:
        from satarc.readers.grb.sample.files import sample_files

        return sample_files(size)
