"""Finding the readers: the packages under `satarc.readers`, and the entry points of other distributions."""

import importlib
import pkgutil
from collections.abc import Mapping
from functools import cache
from importlib.metadata import entry_points
from typing import Any

from satarc import readers
from satarc.pipeline.errors import SatarcError
from satarc.pipeline.serialise import digest_of
from satarc.readers.contract import Product, Reader

Readers = Mapping[str, Reader]


def built_in_readers() -> list[type[Reader]]:
    packages = [module.name for module in pkgutil.iter_modules(readers.__path__) if module.ispkg]
    return [importlib.import_module(f"{readers.__name__}.{name}").READER for name in packages]


@cache
def reader_types() -> dict[str, type[Reader]]:
    found = built_in_readers()
    for entry in entry_points(group="satarc.readers"):
        try:
            found.append(entry.load())
        except Exception as error:
            raise SatarcError(f"the format plug-in {entry.value} does not load ({error}); fix or remove it") from error
    return {reader.name: reader for reader in sorted(found, key=lambda reader: reader.name)}


def products() -> dict[str, Product]:
    return {product.name: product for reader in reader_types().values() for product in reader.products}


def format_of(product: str) -> str:
    """Name the format that a product belongs to. A product that no reader here knows stands for its own."""
    return next(
        (name for name, kind in reader_types().items() if any(p.name == product for p in kind.products)), product
    )


def make_readers(options: Mapping[str, Mapping[str, Any]] | None = None) -> Readers:
    chosen = options or {}
    return {name: kind(kind.options_type(**chosen.get(name, {}))) for name, kind in reader_types().items()}


def index_key(reader: Reader) -> str:
    """Identify everything but the source that an index depends on."""
    versions = {product.name: product.version for product in reader.products}
    return digest_of([reader.name, reader.index_version, versions, reader.options.model_dump(mode="json")])
