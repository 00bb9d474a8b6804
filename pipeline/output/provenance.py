"""What a store says of itself. None of it may depend on the clock, the host or a folder's name."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np

from satarc.pipeline.output.published import content_of
from satarc.pipeline.serialise import digest_of
from satarc.pipeline.stages.identify import SourceEntry, condense
from satarc.readers.contract import UNKNOWN_PLATFORM, Damage, Partition, Reader
from satarc.readers.times import DAY, iso
from satarc.writers.schema import Schema
from satarc.writers.zarr_store import plain

_SOFTWARE = ("satarc", "h5py", "imagecodecs", "netCDF4", "numcodecs", "numpy", "pyerfa", "xarray")
OTHER_VALUES = "new sources have other values for"
ASSUMED_PLATFORM = "A source does not name its platform, which was given as a setting."


@cache
def software() -> dict[str, str]:
    """Return the versions of everything that can change a byte of a store."""
    return {name: version(name) for name in _SOFTWARE}


@dataclass(frozen=True)
class Recipe:
    """What is known of a partition's provenance before it is decoded."""

    product_version: int
    settings: Mapping[str, Any]
    sources: Sequence[Mapping[str, Any]]
    damage: Sequence[Sequence[Damage]]
    """For each source."""
    fingerprint: str


def recipe(
    partition: Partition,
    reader: Reader,
    derive: Sequence[str],
    entries: Sequence[SourceEntry],
    damage: Sequence[list[Damage]],
) -> Recipe:
    """`entries` and `damage` follow the order of `partition.files`."""
    product = partition.product
    settings: dict[str, Any] = {}
    if product.derivable:
        settings["derive"] = sorted(set(derive) & set(product.derivable))
    if product.options:
        settings["options"] = {reader.name: reader.options.model_dump(mode="json", include=set(product.options))}
    if partition.platform != UNKNOWN_PLATFORM and any(
        part.piece.platform is None and part.fallback_platform == partition.platform for part in partition.parts
    ):
        settings["platform"] = partition.platform
    sources = [_describe(entry, lost) for entry, lost in zip(entries, damage, strict=True)]
    return Recipe(product.version, settings, sources, damage, fingerprint(partition, settings, sources))


def fingerprint(partition: Partition, settings: Mapping[str, Any], sources: Sequence[Mapping[str, Any]]) -> str:
    # The same sources can give a partition other pieces, when a third file moves a scene to a sibling variant.
    pieces = sorted(
        (partition.source_number(part.source), part.piece.start, part.piece.stop) for part in partition.parts
    )
    # The 1 was once the store format. It stays, so that no store is rebuilt for its layout alone.
    return digest_of([1, partition.product.name, partition.product.version, settings, sources, pieces])


def _describe(entry: SourceEntry, damage: Sequence[Damage]) -> dict[str, Any]:
    described: dict[str, Any] = {"name": entry.name, "size": entry.size, "sha256": entry.sha256}
    if entry.digest != entry.sha256:
        described |= {
            "content_name": entry.plain_name,
            "content_size": entry.plain_size,
            "content_sha256": entry.digest,
        }
    return described | {"form": entry.form or "scrap of a cut stream", "bytes": account(entry, damage)}


def account(entry: SourceEntry, damage: Sequence[Damage]) -> dict[str, int]:
    """Say what became of each byte of a source, once the cuts at its ends have been stitched."""
    spare = entry.index.filler + entry.index.duplicate
    damaged = min(sum(item.size for item in damage), entry.plain_size - spare)
    return {
        "decoded": entry.plain_size - spare - damaged,
        "filler": entry.index.filler,
        "duplicate": entry.index.duplicate,
        "damaged": damaged,
    }


def provenance(recipe: Recipe, found: Sequence[tuple[int, Damage]], notes: Mapping[str, Any]) -> dict[str, Any]:
    """Complete a recipe with what decoding found and what the reader noted. The writer adds the digests."""
    damage = [
        {"source": number, "offset": int(item.offset), "size": int(item.size), "reason": item.reason}
        | ({"end": item.end} if item.end else {})
        for number, indexed in enumerate(recipe.damage)
        for item in sorted({*indexed, *condense(list({item for source, item in found if source == number}))})
    ]
    assumed = [ASSUMED_PLATFORM] if "platform" in recipe.settings else []
    return {
        "product_version": recipe.product_version,
        "settings": recipe.settings,
        "sources": recipe.sources,
        "software": software(),
        "damage": damage,
        **notes,
        "assumptions": [*assumed, *notes["assumptions"]],
        "fingerprint": recipe.fingerprint,
    }


def overruled_sources(document: Mapping[str, Any]) -> list[str]:
    """Return the digests of the sources that hold values which a merged store does not, as it kept its own.

    satarc 0.2.0 only warned of them, so in its stores any source may be one.
    """
    if "overruled" in document or not any(text.startswith(OTHER_VALUES) for text in document["warnings"]):
        return list(document.get("overruled", ()))
    return [content_of(source) for source in document["sources"]]


def metadata_digest(attrs: Mapping[str, Any], document: Mapping[str, Any], schema: Schema) -> str:
    """Digest every attribute of a store, its provenance included, alike for Zarr and NetCDF."""

    def neutral(group: Mapping[str, Any]) -> dict[str, Any]:
        # NetCDF cannot tell a value from a list of one, nor an empty list from empty text.
        return {key: plain(np.ravel(value)) or [""] for key, value in group.items() if key != "provenance"}

    rest = {key: value for key, value in document.items() if key != "metadata_digest"}
    return digest_of([neutral(attrs), rest, {name: neutral(array.attrs) for name, array in schema.items()}])


def global_attrs(partition: Partition, stem: str, store_format: int) -> dict[str, Any]:
    """Return the CF and ACDD attributes that every store has."""
    product = partition.product
    return {
        "Conventions": "CF-1.11, ACDD-1.3",
        "title": product.title,
        "summary": product.summary,
        "keywords": ", ".join((product.instrument, partition.platform, product.name)),
        "id": stem.rpartition("/")[2],
        "product": product.name,
        "product_version": str(product.version),
        "platform": partition.platform,
        "instrument": product.instrument,
        "source": f"{product.instrument} satellite observation",
        "history": f"Converted by satarc {software()['satarc']}; the provenance attribute names the sources.",
        "period": f"{iso(partition.start)}/{'P1D' if product.period == DAY else 'PT1H'}",
        "evidence": product.evidence,
        "evidence_note": product.evidence_note,
        "satarc_format": store_format,
    }
