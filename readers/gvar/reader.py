"""GVAR's side of the reader contract."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Annotated, Literal

from pydantic import Field

from satarc.readers.contract import Decoded, Index, Options, Part, Partition, Reader, SampleFile, SampleSize
from satarc.readers.gvar import blocks, frames, records, sequences, sounder
from satarc.readers.gvar.imager import Images
from satarc.readers.gvar.index import index
from satarc.readers.gvar.products import BLOCK_0_KIND, CHANNELS, KINDS, PRODUCTS, SAMPLED, SOUNDER, SOUNDER_DOC, TEXTS
from satarc.readers.gvar.sample import sample_files
from satarc.readers.gvar.streams import CODINGS, LONGEST_BLOCK, SYNC_SIZE
from satarc.readers.source import Source
from satarc.readers.times import HOUR

_KINDS = {0: BLOCK_0_KIND, **KINDS}
_IDENTITIES = {kind.product.name: identity for identity, kind in _KINDS.items()}
_INFRARED = frozenset({"radiance", "brightness_temperature", "lonlat"})


class GvarOptions(Options):
    visible_correction: Literal["none", "published"] | Annotated[float, Field(gt=0, lt=10)] = Field(
        "none",
        description='The post-launch factor for the imager\'s visible radiance and reflectance: "none", "published" '
        "for NOAA's value on the day, or a number.",
    )
    counts_only: bool = Field(
        False, description="Leave radiance, temperature, latitude and longitude out of the imager's infrared channels."
    )


class GvarReader(Reader):
    name = "gvar"
    title = "GOES-8 to GOES-15 GVAR captures"
    products = PRODUCTS
    options_type = GvarOptions
    options: GvarOptions
    context = 3 * HOUR

    def recognise(self, source: Source, head: bytes) -> str | None:
        return blocks.recognise(source, head)

    def index(self, source: Source, form: str) -> Index:
        return index(source, form)

    def plan(self, parts: Sequence[Part]) -> Iterator[Partition]:
        by_platform: dict[str, dict[str, list[Part]]] = defaultdict(lambda: defaultdict(list))
        for part in parts:
            by_platform[part.platform][part.piece.product].append(part)
        for platform, own in by_platform.items():
            yield from frames.plan(platform, own)
            for identity, kind in _KINDS.items():
                if own[kind.product.name]:
                    documentation = own[KINDS[SOUNDER_DOC].product.name] if identity == SOUNDER else []
                    yield from sequences.plan(platform, kind, own[kind.product.name], documentation)

    def decode(self, partition: Partition, derive: frozenset[str]) -> Decoded:
        if partition.product == CHANNELS[1]:
            return Images(partition, derive, self.options.visible_correction).decode()
        if partition.product in CHANNELS.values():
            return Images(partition, frozenset() if self.options.counts_only else _INFRARED).decode()
        identity = _IDENTITIES[partition.product.name]
        if identity == SOUNDER:
            return sounder.decode(partition)
        if identity in TEXTS:
            return records.text(partition)
        return (records.compensation if identity in SAMPLED else records.reports)(partition, _KINDS[identity])

    def reach(self, form: str) -> int:
        # The block across the cut, and a whole neighbour by which to confirm it; in whole 32-bit words.
        size = 3 * (SYNC_SIZE + LONGEST_BLOCK) // 4 * 4
        return 8 * size if form in CODINGS and CODINGS[form].soft else size

    def continues(self, source: Source, form: str) -> bool:
        return blocks.continues(source, form)

    def sample(self, size: SampleSize) -> Iterable[SampleFile]:
        return sample_files(size)
