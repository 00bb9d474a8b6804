"""Planning a handful of files on their own, away from any output."""

from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from satarc.pipeline.catalog import open_catalog
from satarc.pipeline.execute import Pool
from satarc.pipeline.formats import make_readers
from satarc.pipeline.index import Entry
from satarc.pipeline.plan import Order, Planner
from satarc.pipeline.seams import mend
from satarc.pipeline.settings import Settings
from satarc.pipeline.stores import Ledger
from satarc.readers.contract import BadInput
from satarc.writers.places import place


def plan_alone(entries: Sequence[Entry], **chosen: Any) -> list[Order]:
    """Return the orders that converting only these entries would give, with the `chosen` settings."""
    with TemporaryDirectory(prefix="satarc-") as folder:
        settings, out = Settings(sources=(folder,), out=folder, **chosen), place(Path(folder))
        readers = make_readers(settings.options)
        with open_catalog(out, keep_changes=True) as catalog, Pool(settings) as pool:
            for key, entry in ((str(number), entry) for number, entry in enumerate(entries)):
                catalog.name(key)
                catalog.set_platform(key, settings.platform)
                catalog.record_file(key, "", "", "", [entry])
            items = list(Planner(settings, readers, catalog, Ledger(out, catalog), mend(catalog, readers, pool)))
    for item in items:
        if not isinstance(item, Order):
            raise BadInput(f"{item.subject}: {item.reason}")
    return [item for item in items if isinstance(item, Order)]
