"""Where things lie under an output: the names of the stores, and the folder of working state."""

import re
from collections.abc import Collection, Container, Iterator
from dataclasses import dataclass

from satarc.pipeline.errors import SatarcError, UsageError
from satarc.readers.contract import Partition
from satarc.readers.times import DAY, HOUR, instant, iso
from satarc.writers.storage import RemotePath, StorageError, StoragePath, storage_path

STATE = ".satarc"
CATALOG = f"{STATE}/catalog.sqlite"
LOCK = f"{STATE}/lock"
SHARED = f"{STATE}/shared"
RUNS = f"{STATE}/runs"
STAGING = f"{STATE}/staging"
REPLACED = f"{STATE}/replaced"

_WORD = r"[a-z0-9][a-z0-9-]*"
_PATH = re.compile(
    rf"(?P<stem>(?P<product>{_WORD})/(?P<platform>{_WORD})/\d{{4}}/(?P=product)_(?P=platform)_"
    rf"(?P<period>\d{{8}}(?:T\d\d)?)(?:_(?P<variant>{_WORD}))?)(?P<suffix>\.zarr|\.zarr\.zip|\.nc)"
)


def stem_of(partition: Partition) -> str:
    """Return the path of a partition's stores within the output, without a suffix."""
    product, platform = partition.product, partition.platform
    period = iso(partition.start).replace("-", "")[: 8 if product.period == DAY else 11]
    name = "_".join(filter(None, (product.name, platform, period, partition.variant)))
    stem = f"{product.name}/{platform}/{period[:4]}/{name}"
    if StoreName.parse(f"{stem}.zarr") is None:
        raise ValueError(f"{stem!r} is not a safe name for a store")
    return stem


@dataclass(frozen=True)
class StoreName:
    stem: str
    suffix: str
    product: str
    platform: str
    start: int
    stop: int
    variant: str

    @property
    def path(self) -> str:
        return self.stem + self.suffix

    def is_part_of(self, variant: str) -> bool:
        """Say whether this is a variant's store, or one that was put beside it because the two could not be merged."""
        return re.sub(r"(^|-)part\d+$", "", self.variant) == variant

    @staticmethod
    def parse(path: str) -> "StoreName | None":
        if (match := _PATH.fullmatch(path)) is None:
            return None
        period = match["period"]
        try:
            start = instant(f"{period[:4]}-{period[4:6]}-{period[6:]}")
        except ValueError:
            return None
        stop = start + (HOUR if "T" in period else DAY)
        stem, suffix, product, platform = match.group("stem", "suffix", "product", "platform")
        return StoreName(stem, suffix, product, platform, start, stop, match["variant"] or "")


def reuse_record_of(out: StoragePath, stem: str) -> StoragePath:
    return out / STATE / "reuse" / stem


def list_stores(
    out: StoragePath, products: Container[str] | None = None, days: Collection[int] | None = None
) -> Iterator[StoreName]:
    """List what is named like a store, whole or not. Days are counted from 1970."""
    return (name for name, _ in list_stamped_stores(out, products, days))


def list_stamped_stores(
    out: StoragePath, products: Container[str] | None = None, days: Collection[int] | None = None
) -> Iterator[tuple[StoreName, str | None]]:
    """The same, with the stamp of each store that is one remote file. The listing gives that without a request."""
    dates = {iso(day * DAY)[:10].replace("-", "") for day in days or ()}
    years = {date[:4] for date in dates}
    for product in (name for name in folders(out) if products is None or name in products):
        for platform in folders(out / product):
            at = len(f"{product}_{platform}_")
            for year in (name for name in folders(out / product / platform) if days is None or name in years):
                folder = f"{product}/{platform}/{year}"
                for name, stamp in sorted(_stamps(out / folder).items()):
                    if (days is None or name[at : at + 8] in dates) and (store := StoreName.parse(f"{folder}/{name}")):
                        yield store, None if store.suffix == ".zarr" else stamp


def _stamps(folder: StoragePath) -> dict[str, str | None]:
    if isinstance(folder, RemotePath):
        return {item.name: item.file and item.file.stamp for item in folder.listing()}
    return dict.fromkeys(folder.children())


def folders(parent: StoragePath) -> list[str]:
    """List the names that could be a product, a platform or a year."""
    return [name for name in parent.children() if re.fullmatch(_WORD, name)]


def existing_output(location: str) -> StoragePath:
    """Return the output at a location that a user gave, or refuse it if there is none."""
    out = storage_path(location)
    try:
        is_output = bool((out / STATE).children()) or next(list_stores(out), None) is not None
    except StorageError as error:
        raise SatarcError(str(error)) from error
    if not is_output:
        raise UsageError(f"{location}: no satarc output is here; give the folder that convert had as --out")
    return out
