"""Choosing the days that a run plans, so that its cost follows what it touches and not the size of the archive.

A run touches the days that its files have pieces in, and those of the stores that were made from them. A touched day
is settled if an earlier run found nothing to do there, and neither the day nor the settings have changed since.
"""

from collections import defaultdict
from collections.abc import Iterable

from satarc.pipeline.config.settings import Settings
from satarc.pipeline.output.catalog import Catalog
from satarc.pipeline.output.guard import is_obstacle
from satarc.pipeline.output.provenance import software
from satarc.pipeline.output.run_scope import FormatDay
from satarc.pipeline.registry import Readers, index_key
from satarc.pipeline.serialise import digest_of
from satarc.pipeline.stages.forms import Forms
from satarc.readers.times import DAY, HOUR
from satarc.writers.storage import storage_path

_CHOICES = {"format", "shards", "delta", "products", "derive", "options"}
"""The settings, besides the times, that bear on what there is to do."""


class TouchedDays:
    def __init__(self, settings: Settings, readers: Readers, catalog: Catalog) -> None:
        self._settings, self._readers, self._catalog = settings, readers, catalog
        self._forms = Forms(settings, catalog.stores)
        self.obstacles: set[str] = set()
        """The paths of stores at which lies something that is not satarc's to replace."""
        choices = settings.model_dump(mode="json", include=_CHOICES) | {"sources": bool(settings.sources)}
        self._keys = {name: digest_of([index_key(reader), choices, software()]) for name, reader in readers.items()}

    def find(self) -> set[FormatDay]:
        scope, readers = self._catalog.scope, self._readers
        days = {
            FormatDay(name, day + step)
            for name, day in scope.days_of_pieces()
            if name in readers
            for step in ((-1, 0, 1) if readers[name].context else (0,))
        }
        formats = {product.name: name for name, reader in readers.items() for product in reader.products}
        stored = scope.days_of_stores() if self._settings.sources else self._forms.days_to_change()
        days |= {FormatDay(formats[product], day) for product, day in stored if product in formats}
        return {day for day in days if self._settings.overlaps(day.day * DAY, (day.day + 1) * DAY)}

    def products(self, days: Iterable[FormatDay]) -> set[str]:
        return {product.name for name in {day.format for day in days} for product in self._readers[name].products}

    def refresh_stores(self, days: Iterable[FormatDay]) -> None:
        by_format = defaultdict(list)
        for day in days:
            by_format[day.format].append(day)
        for own in by_format.values():
            unreadable = self._catalog.stores.refresh(self.products(own), {day.day for day in own})
            out = storage_path(self._settings.out)
            self.obstacles |= {name.path for name in unreadable if is_obstacle(out, self._catalog, name)}

    def settled_count(self, day: FormatDay) -> int | None:
        """Return how many partitions a settled day has, or None if the day must be planned."""
        if self._settings.force or self._settings.allow_shrink:
            return None
        count: int | None = self._catalog.recall(_subject(day), self._key(day))
        return count

    def settle(self, day: FormatDay, partitions: int) -> None:
        self._catalog.remember(_subject(day), self._key(day), partitions)

    def _key(self, day: FormatDay) -> str:
        hours = [self._settings.overlaps(at, at + HOUR) for at in range(day.day * DAY, (day.day + 1) * DAY, HOUR)]
        return digest_of([self._keys[day.format], hours, self._catalog.scope.state_of(day)])


def _subject(day: FormatDay) -> str:
    return f"settled {day.format} {day.day}"
