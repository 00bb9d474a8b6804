"""What went wrong, source by source, gathered from the catalog, the stores' provenance and the last run."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from satarc.pipeline.output.catalog import Catalog
from satarc.pipeline.output.known_sources import Problem
from satarc.pipeline.output.paths import StoreName
from satarc.pipeline.output.published import UNREADABLE, content_of, read_attrs
from satarc.pipeline.stages.identify import SourceEntry
from satarc.pipeline.summary import describe_damage
from satarc.readers.contract import Damage
from satarc.writers.storage import StoragePath

ROWS = 100
PLACES = 8
_STORES_READ = 100


class Row(NamedTuple):
    subject: str
    message: str
    places: Sequence[Damage] = ()


class Listing(NamedTuple):
    rows: list[Row]
    """`ROWS` at most."""
    total: int


@dataclass(frozen=True)
class Problems:
    failed: Listing
    faulty: Listing
    """Stores that are missing, unreadable, or found corrupt by `verify`."""
    damaged: Listing
    cut: Listing
    """Files that only start or end inside a unit, which a neighbour may have completed."""
    warnings: Listing
    skipped: Listing
    stores_unread: int
    """Older stores with damage, whose provenance was not searched for what only decoding finds."""


def gather(
    out: StoragePath, catalog: Catalog, unreadable: Iterable[StoreName], last_run: Mapping[str, Any]
) -> Problems:
    """`last_run` is that run's summary, or empty."""
    told = {
        kind: {notice["subject"]: notice["message"] for notice in last_run.get(kind, ())}
        for kind in ("failed", "damage", "skipped")
    }
    faults = {name.path: UNREADABLE for name in unreadable}
    faults |= {store.name.path: store.fault for store in catalog.stores.faulty()}
    found, stores_unread = _damage_in_stores(out, catalog)
    damaged, cut = _damage(catalog, found, told["damage"])
    return Problems(
        failed=_reasons(catalog, "failed", told["failed"]),
        faulty=_listing([Row(*fault) for fault in sorted(faults.items())]),
        damaged=damaged,
        cut=cut,
        warnings=_listing([Row(notice["subject"], notice["message"]) for notice in last_run.get("warnings", ())]),
        skipped=_reasons(catalog, "skipped", told["skipped"]),
        stores_unread=stores_unread,
    )


def _listing(rows: list[Row]) -> Listing:
    return Listing(rows[:ROWS], len(rows))


def _entries(catalog: Catalog, numbers: Iterable[int]) -> Iterable[SourceEntry]:
    return catalog.sources.entries(list(numbers)[:ROWS])


def _reasons(catalog: Catalog, problem: Problem, told: Mapping[str, str]) -> Listing:
    """The last run also knows of what has no entry: partitions, and files that could not be opened."""
    labels = catalog.sources.labels_with(problem)
    others = [Row(subject, message) for subject, message in told.items() if subject not in labels]
    rows = [*others, *(Row(entry.label, entry.reason) for entry in _entries(catalog, labels.values()))]
    return Listing(rows[:ROWS], len(others) + len(labels))


def _damage_in_stores(out: StoragePath, catalog: Catalog) -> tuple[dict[tuple[str, str], set[Damage]], int]:
    """Return the damage of each source, by its digest and name, and the number of stores that were left unread."""
    paths = list({path.partition(".")[0]: path for path in catalog.stores.damaged_paths()}.values())
    found = defaultdict(set)
    for attrs in filter(None, (read_attrs(out / path) for path in paths[:_STORES_READ])):
        for item in attrs["provenance"]["damage"]:
            if "end" not in item:
                source = attrs["provenance"]["sources"][item["source"]]
                found[content_of(source), source["name"]].add(Damage(item["offset"], item["size"], item["reason"]))
    return found, len(paths[_STORES_READ:])


def _damage(
    catalog: Catalog, in_stores: Mapping[tuple[str, str], set[Damage]], told: Mapping[str, str]
) -> tuple[Listing, Listing]:
    """Only a run joins cut files, so a cut end counts as damage where the last run said so."""
    cut = catalog.sources.labels_with("cut")
    labels = {label: number for label, number in cut.items() if label in told} | catalog.sources.labels_with("damaged")
    by_digest: dict[str, set[Damage]] = defaultdict(set)
    forgotten = []
    for (digest, name), places in in_stores.items():
        by_digest[digest] |= places
        holders = catalog.sources.labels_of(digest)
        labels |= holders
        if not holders:
            forgotten.append(Row(name, describe_damage(sorted(places)), sorted(places)))
    rows = []
    for entry in _entries(catalog, sorted(labels.values(), reverse=True)):
        indexed = {item for item in entry.index.damage if not item.end}
        inner = sorted(indexed | by_digest[entry.digest])
        is_as_told = entry.label in told and len(inner) == len(indexed)
        rows.append(Row(entry.label, told[entry.label] if is_as_told else describe_damage(inner), inner))
    uncertain = [number for label, number in cut.items() if label not in labels]
    ends = [Row(e.label, "; ".join(item.reason for item in e.index.damage)) for e in _entries(catalog, uncertain)]
    return Listing([*rows, *forgotten][:ROWS], len(labels) + len(forgotten)), Listing(ends, len(uncertain))
