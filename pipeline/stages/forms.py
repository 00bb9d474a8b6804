"""The formats and the layout that each store is to have.

What the run asks for comes first. Otherwise a store keeps what it has, and a new one is made like the latest of its
product, so that a run without `--format` undoes nobody's choice. A folder and a zip are two forms of the same Zarr
store, and one takes the place of the other. A NetCDF file and its Zarr twin are kept in step, and neither is removed.
"""

from collections.abc import Mapping, Sequence
from functools import cache

from satarc.pipeline.config.settings import Settings
from satarc.pipeline.output.published import PublishedStore, PublishedStores
from satarc.pipeline.stages.tasks import PeriodTask, Suffixes
from satarc.readers.contract import Product
from satarc.writers.backends import ZARR, ZIP
from satarc.writers.store_layout import StoreLayout

_OTHER_FORM = {ZARR.suffix: ZIP.suffix, ZIP.suffix: ZARR.suffix}


class Forms:
    def __init__(self, settings: Settings, stores: PublishedStores) -> None:
        self._asked, self.layout_choices = settings.suffixes, settings.layout_choices
        self._unwanted = {_OTHER_FORM[suffix] for suffix in self._asked & _OTHER_FORM.keys()}
        self._stores, self._latest = stores, cache(stores.latest_zarr)

    def suffixes(
        self, product: Product, stores: Sequence[PublishedStore], removed: Sequence[PublishedStore]
    ) -> Suffixes:
        """A Zarr store that somebody removed comes back, unless the run names a format."""
        had = {store.name.suffix for store in stores}
        if not self._asked and had.isdisjoint(_OTHER_FORM):
            had |= {store.name.suffix for store in removed} & _OTHER_FORM.keys()
        if chosen := self._asked | (had - self._unwanted):
            return chosen
        latest = self._latest(product.name)
        return frozenset([latest.name.suffix if latest else ZARR.suffix])

    def layout(self, product: Product, stores: Sequence[PublishedStore]) -> StoreLayout:
        models = stores or filter(None, [self._latest(product.name)])
        kept = {key: value for store in models for key, value in store.layout.items()}
        return StoreLayout(bitshuffle=product.bitshuffle)._replace(**kept | self.layout_choices)

    def superseded(self, stores: Sequence[PublishedStore]) -> dict[str, str]:
        """Give, by the path of each store in a form that is to go, the path of the one that takes its place."""
        names = (store.name for store in stores if store.name.suffix in self._unwanted)
        return {name.path: name.stem + _OTHER_FORM[name.suffix] for name in names}

    def days_to_change(self) -> set[tuple[str, int]]:
        """Return the product and the day of every store in the output that is not as the run asks."""
        return self._stores.days_unlike(self._asked, self._unwanted, self.layout_choices)


def layout_change(store: PublishedStore, choices: Mapping[str, bool]) -> str:
    """Say which choices a store does not meet. None bears on a store of format 1."""
    unmet = [key for key, value in choices.items() if store.layout.get(key, value) != value]
    return f"changed setting {', '.join(unmet)}" if unmet else ""


def lacking_formats(task: PeriodTask, stem: str, stores: Sequence[PublishedStore]) -> Suffixes:
    """Return the formats in which a store must be copied, as it is absent, corrupt, behind or not as asked in them."""
    if (best := best_twin(stem, stores)) is None:
        return frozenset()
    twins = (store for store in stores if store.name.stem == stem and not store.fault)
    current = (s for s in twins if s.fingerprint == best.fingerprint and not layout_change(s, task.layout_choices))
    return task.irreplaceable[stem] - {store.name.suffix for store in current}


def copy_reason(task: PeriodTask, twin: PublishedStore) -> str:
    return layout_change(twin, task.layout_choices) or "copied from the store in the other format"


def best_twin(stem: str, stores: Sequence[PublishedStore]) -> PublishedStore | None:
    """A crash between the two formats of a store leaves one with fewer sources. Otherwise Zarr is quicker to read."""
    twins = (store for store in stores if store.name.stem == stem and not store.fault)
    return max(twins, key=lambda store: (len(store.sources), store.name.suffix), default=None)
