"""Bringing each product's data and metadata together, from whichever files, and sorting products into stores.

The broadcast sends a product's metadata after its data, on another APID, so the two often lie in different files and
either may be missing. All that links them is the product time in each payload's header (GOES-R PUG volume 4). A plan
is made from the index alone, in four steps:

1. SUVI metadata on the APIDs of the 2013 guide is given to the wavelength of the image that shares its time.
2. Each part gets its platform (see `platforms`), since two satellites start their products at the same instants.
3. The parts of one product, platform and product time become a `SentProduct`. An image or a GLM product goes whole to
   the period in which it starts. A run of reports goes to each period in which one of them was observed.
4. A period is divided into variants, because a store has one shape: images by the grid and packing in their metadata,
   and tables by their record layout.

Mode 4 sends only metadata for the CONUS sector. Such a scene is given the pixels of the full disk that began less than
`MODE_4_PERIOD` before it.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from satarc.readers.contract import Part, Partition
from satarc.readers.grb import apids, layouts, platforms
from satarc.readers.grb.decode import grids
from satarc.readers.grb.layouts import SPEC
from satarc.readers.grb.pieces import detail_of, facts_of, is_metadata, is_witness
from satarc.readers.grb.products import PRODUCTS
from satarc.readers.times import MINUTE

MODE_4_PERIOD = 5 * MINUTE

_LOSSES = "frame_gaps", "packet_crc_failures", "dropped_payloads"


@dataclass(frozen=True)
class SentProduct:
    """The parts of what NOAA would distribute as one file: a scene, 20 seconds of lightning, a run of reports."""

    time: int
    parts: tuple[Part, ...]

    @property
    def data(self) -> list[Part]:
        return [part for part in self.parts if not is_metadata(part)]

    @property
    def metadata(self) -> Part | None:
        """The longest copy, then the first by content."""
        copies = (part for part in self.parts if is_metadata(part))
        return min(copies, key=lambda part: (detail_of(part)["rank"], part.source.digest), default=None)

    @property
    def mode(self) -> int:
        apid = detail_of(self.parts[0])["apids"][0]
        return (apids.IMAGES.get(apid) or apids.METADATA[apid]).mode

    @property
    def lost_nothing(self) -> bool:
        """Whether all of it lies in files in which nothing at all was lost."""
        links = [facts_of(part).get("link_quality") for part in self.parts]
        return all(link and not any(row.get(count) for row in link for count in _LOSSES) for link in links)


def sent_products(parts: Iterable[Part], product: str) -> list[SentProduct]:
    """Return a product's instances in time order, each with its parts in an order that depends on content alone."""
    by_time = defaultdict(list)
    for part in sorted(
        parts, key=lambda part: (len(part.source.cuts), part.source.digest, detail_of(part)["locations"])
    ):
        if part.piece.product == product and not is_witness(part):
            by_time[detail_of(part)["time"]].append(part)
    return [SentProduct(time, tuple(by_time[time])) for time in sorted(by_time)]


def is_cut_from_full_disk(scene: SentProduct) -> bool:
    return "-conus-" in scene.parts[0].piece.product and not scene.data and scene.mode == 4


def full_disks(parts: Iterable[Part], product: str) -> list[SentProduct]:
    """Return the full disks that a product's scenes may be cut from."""
    return sent_products(parts, product.replace("conus", "fd")) if "-conus-" in product else []


def full_disk_of(conus: SentProduct, disks: Sequence[SentProduct]) -> SentProduct | None:
    """Return the full disk that a mode 4 CONUS scene is cut from: the one being scanned at its time."""
    if not is_cut_from_full_disk(conus):
        return None
    return next((disk for disk in disks[::-1] if disk.mode == 4 and 0 <= conus.time - disk.time < MODE_4_PERIOD), None)


def report_layout(partition: Partition) -> str:
    """Name the layout of a store's reports. One that has only metadata gets the newest."""
    given = (detail_of(part)["layout"] for part in partition.parts if not is_metadata(part))
    return next(given, [name for name in layouts.report_layouts()[partition.product.name] if name != SPEC][-1])


def by_series(parts: Sequence[Part], *, are_settled: bool = False) -> dict[tuple[str, str], list[Part]]:
    """Settle each part's product and platform, and group the parts by those.

    Say if the platforms `are_settled`, as those of a partition are: weighed again without the other products, the
    evidence might point elsewhere.
    """
    series: dict[tuple[str, str], list[Part]] = defaultdict(list)
    named = _with_2013_suvi_metadata(parts)
    for part in named if are_settled else platforms.across_files(named):
        series[part.piece.product, part.platform].append(part)
    return dict(series)


def plan(parts: Sequence[Part]) -> Iterator[Partition]:
    series = by_series(parts)
    for (name, platform), members in sorted(series.items()):
        product = PRODUCTS[name]
        periods: dict[int, list[SentProduct]] = defaultdict(list)
        for sent_product in sent_products(members, name):
            pieces = [part.piece for part in sent_product.data or sent_product.parts]
            for number in {time // product.period for piece in pieces for time in (piece.start, piece.stop)}:
                periods[number * product.period].append(sent_product)
        disks = full_disks(series.get((name.replace("conus", "fd"), platform), []), name)
        witnesses = {detail_of(part)["time"]: part for part in members if is_witness(part)}
        for start, within in sorted(periods.items()):
            for variant, chosen in _scene_variants(within, disks) if grids.is_image(name) else _layout_variants(within):
                times = {detail_of(part)["time"] for part in chosen} & witnesses.keys()
                yield Partition(product, platform, start, variant, (*chosen, *(witnesses[t] for t in sorted(times))))


def _scene_variants(scenes: Sequence[SentProduct], disks: Sequence[SentProduct]) -> Iterator[tuple[str, list[Part]]]:
    """The hour's first grid has the plain name. Scenes without metadata have it only if there are no others."""
    by_grid: dict[str, list[Part]] = defaultdict(list)
    for scene in scenes:
        metadata, disk = scene.metadata, full_disk_of(scene, disks)
        signature = detail_of(metadata)["signature"] if metadata else ""
        by_grid[signature] += [*scene.parts, *(disk.data if disk else ())]
    undescribed = by_grid.pop("", [])
    for number, members in enumerate(by_grid.values(), 1):
        yield f"grid{number}" if number > 1 else "", members
    if undescribed:
        yield "counts" if by_grid else "", undescribed


def _layout_variants(within: Sequence[SentProduct]) -> Iterator[tuple[str, list[Part]]]:
    """The period's first flown layout has the plain name. Metadata whose data never came stays with the first."""
    by_layout: dict[str, list[Part]] = {}
    orphans: list[Part] = []
    for sent_product in within:
        described = [part for part in sent_product.parts if is_metadata(part)]
        for layout in sorted({detail_of(part)["layout"] for part in sent_product.data}):
            own = [part for part in sent_product.data if detail_of(part)["layout"] == layout]
            by_layout.setdefault(layout, []).extend([*own, *described])
        orphans += [] if sent_product.data else described
    plain = next((layout for layout in by_layout if layout != SPEC), "")
    by_layout.setdefault(plain or next(iter(by_layout), ""), []).extend(orphans)
    for layout, members in by_layout.items():
        yield "" if layout == plain else layout, members


def _with_2013_suvi_metadata(parts: Sequence[Part]) -> list[Part]:
    """APIDs 0x481 to 0x485 are other wavelengths in the 2013 guide. An image of the same time tells which is meant."""
    shift = apids.SUVI_2013_IMAGES - apids.SUVI_2013_METADATA
    wavelengths = {
        (detail_of(part)["time"], apid - shift): part.piece.product
        for part in parts
        if part.piece.product in apids.SUVI_PRODUCTS and not is_metadata(part)
        for apid in detail_of(part)["apids"]
        if apids.IMAGES[apid].spec_only
    }

    def corrected(part: Part) -> Part:
        product = wavelengths.get((detail_of(part)["time"], detail_of(part)["apids"][0]))
        return replace(part, piece=replace(part.piece, product=product)) if product and is_metadata(part) else part

    return [corrected(part) for part in parts] if wavelengths else list(parts)
