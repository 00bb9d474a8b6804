"""The GUVI reader."""

from collections.abc import Iterable, Sequence

from satarc.readers.contract import Decoded, Footprint, Index, Part, Partition, Reader, SampleFile, SampleSize
from satarc.readers.guvi import index, plan
from satarc.readers.guvi.decode import day
from satarc.readers.guvi.orbits import ORBIT_PERIOD
from satarc.readers.guvi.products import PRODUCTS
from satarc.readers.source import Source


class GuviReader(Reader):
    name = "guvi"
    title = "TIMED GUVI NetCDF and packed files"
    products = PRODUCTS
    index_version = 2
    context = ORBIT_PERIOD

    def recognise(self, source: Source, head: bytes) -> str | None:
        return index.recognise(source, head)

    def index(self, source: Source, form: str) -> Index:
        return index.index(source, form)

    def plan(self, parts: Sequence[Part]) -> Iterable[Partition]:
        return plan.plan(parts)

    def footprint(self, partition: Partition, derive: frozenset[str], source_bytes: int) -> Footprint:
        """The ratio is that of real spectrograph files, which also have by far the most variables."""
        variables = {"guvi-l1c-spect": 110, "guvi-l1c2-spect": 166}.get(partition.product.name, 45)
        return Footprint(0.5 * source_bytes, variables)

    def decode(self, partition: Partition, derive: frozenset[str]) -> Decoded:
        return day.decode(partition)

    def sample(self, size: SampleSize) -> Iterable[SampleFile]:
        from satarc.readers.guvi.sample.files import sample_files

        return sample_files(size)
