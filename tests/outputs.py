"""Reading what a conversion wrote, as a user would: with plain xarray."""

import hashlib
import json
from pathlib import Path

import xarray as xr

from satarc.readers.variables import is_source as is_source_variable


def stores(out, product="*", suffix=".zarr"):
    return sorted(Path(out).glob(f"{product}/*/*/*{suffix}"))


def open_only(out, product="*", **options):
    """Open the one Zarr store of a product."""
    [store] = stores(out, product)
    return xr.open_zarr(store, chunks=None, **options)


def provenance(store):
    return json.loads(json.loads((store / "zarr.json").read_text())["attributes"]["provenance"])


def published_bytes(out):
    """Hash every file outside the working state."""
    files = (path for path in sorted(Path(out).rglob("*")) if path.is_file() and ".satarc" not in path.parts)
    return {str(path.relative_to(out)): hashlib.sha256(path.read_bytes()).hexdigest() for path in files}


def array_digests(out):
    """Give the digest of every variable in every store, leaving out which file each record came from."""
    return {
        f"{store.name}/{name}": digest
        for store in stores(out)
        for name, digest in provenance(store)["variable_digests"].items()
        if not is_source_variable(name)
    }


def periods(notices):
    """Give the part of each store's name that follows its platform, as in "20210401"."""
    return [notice.subject.rpartition("/")[2].split("_", 2)[2].removesuffix(".zarr") for notice in notices]
