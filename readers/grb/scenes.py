"""Telling from the index which products have arrived whole, and what their records depend on.

A product's metadata is sent after its data (GOES-R PUG volume 4), so nothing more is expected once that has come. The
products of one APID follow each other, so nothing more is expected either if a file that holds some of the data goes
on to the metadata of a later product: the metadata was then lost. Each satellite is judged by itself. A product is
sent on one polarisation, so the other one's files do not bear on it.

In mode 4 a CONUS scene is cut from a full disk. Each of the two waits for the other, so that no file is let go that
holds the pixels of a CONUS scene whose metadata is still to come.

INFO files and raw payloads have no metadata, and are whole one by one, so they form no scenes.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from satarc.readers.contract import Part, Scene
from satarc.readers.grb import plan
from satarc.readers.grb.framing.capture import Capture
from satarc.readers.grb.pieces import detail_of, fingerprint_of, is_metadata, is_witness, locations_of
from satarc.readers.grb.plan import SentProduct
from satarc.readers.grb.products import PRODUCTS
from satarc.readers.source import Source

_WITHOUT_SCENES = "grb-info", "grb-raw"


def scenes(parts: Sequence[Part]) -> list[Scene]:
    # Settling gives copies of the parts, which still share their details with the parts that the caller knows.
    given = {id(part.piece.detail): part for part in parts}
    series = plan.by_series(parts, are_settled=len({part.platform for part in parts}) == 1)
    sent = {key: plan.sent_products(members, key[0]) for key, members in series.items()}
    found = []
    for (name, platform), members in series.items():
        if name in _WITHOUT_SCENES:
            continue
        witnesses = defaultdict(list)
        for part in filter(is_witness, members):
            witnesses[detail_of(part)["time"]].append(part)
        for product, is_finished in zip(sent[name, platform], _are_finished(name, platform, sent), strict=True):
            keys = (id(part.piece.detail) for part in (*product.data, *product.parts, *witnesses[product.time]))
            own = [given[key] for key in dict.fromkeys(keys) if key in given]
            fingerprint = _fingerprint(product) if PRODUCTS[name].appendable else ""
            found.append(Scene(product.time, own, is_finished, fingerprint))
    return sorted(found, key=lambda scene: scene.time)


def _are_finished(name: str, platform: str, sent: Mapping[tuple[str, str], Sequence[SentProduct]]) -> Iterator[bool]:
    products = sent[name, platform]
    disks = sent.get((name.replace("conus", "fd"), platform), ())
    cuts = sent.get((name.replace("fd", "conus"), platform), ())
    last_metadata = _last_metadata(products)
    for product in products:
        if plan.is_cut_from_full_disk(product):
            disk = plan.full_disk_of(product, disks)
            yield disk is not None and _has_ended(disk, _last_metadata(disks))
        elif "-fd-" in name and product.mode == 4 and product is products[-1]:
            yield product.metadata is not None and any(plan.full_disk_of(cut, [product]) for cut in cuts)
        else:
            yield _has_ended(product, last_metadata)


def _last_metadata(products: Sequence[SentProduct]) -> dict[str, int]:
    """Give the time of the last product that each source has metadata for."""
    return {part.source.digest: product.time for product in products for part in product.parts if is_metadata(part)}


def _has_ended(product: SentProduct, last_metadata: Mapping[str, int]) -> bool:
    return any(last_metadata.get(part.source.digest, 0) >= product.time for part in product.parts)


def _fingerprint(product: SentProduct) -> str:
    """Cover the payloads, and all that decides which file a record is said to come from.

    That is the file of the first part, and among copies the first file by digest. Files go by their names here, since
    a digest changes as its file grows.
    """
    places = [_files_of(part) for part in product.parts]
    files = {file.digest: file.name for place in places for file in place}
    labels = files if len(set(files.values())) == len(files) else {digest: digest for digest in files}
    contents = [
        (detail_of(part)["digests"], [labels[file.digest] for file in place])
        for part, place in zip(product.parts, places, strict=True)
    ]
    order = [labels[digest] for digest in sorted(files)]
    is_lossless = product.parts[0].piece.product == "glm" and product.lost_nothing
    return fingerprint_of(contents[0][1][0], sorted(contents), order, is_lossless)


def _files_of(part: Part) -> list[Source]:
    """Return the file in which each of a bridge's payloads starts, or the part's one file."""
    if not part.source.cuts:
        return [part.source]
    return [part.source.locate(Capture.of(part).origin(start))[0] for start in locations_of(part)[:, 0].tolist()]
