"""Years of stores at little cost: copies of one store at later times, which link to its other variables."""

import json
from collections.abc import Iterable
from pathlib import Path

from satarc.pipeline.access.store import OpenStore
from satarc.pipeline.output import extents
from satarc.pipeline.output.paths import StoreName
from satarc.pipeline.output.provenance import metadata_digest
from satarc.pipeline.serialise import digest_of
from satarc.readers.times import DAY, NO_TIME, iso
from satarc.writers import zarr_store
from satarc.writers.cf import TIME_ATTRS
from satarc.writers.storage import storage_path


def write_shifted(original: Path, out: Path, periods: Iterable[int]) -> list[Path]:
    """Write a store for each number of periods after the original's. Their digests hold, as `verify` checks them."""
    store, name = OpenStore(storage_path(str(original))), StoreName.parse("/".join(original.parts[-4:]))
    root, period = json.loads((original / zarr_store.METADATA).read_bytes()), name.stop - name.start
    clocks = {n: store.load(n) for n, array in store.schema.items() if array.attrs.get("units") == TIME_ATTRS["units"]}
    written = []
    # A short link fits into its inode, whereas a long one takes a block of the disk.
    out.mkdir()
    (out / ".copy").symlink_to(original)
    for shift in (number * period for number in periods):
        start = iso(name.start + shift)
        stem = f"{name.product}_{name.platform}_{start.replace('-', '')[: 8 if period == DAY else 11]}"
        (path := out / name.product / name.platform / start[:4] / f"{stem}.zarr").mkdir(parents=True)
        for variable in store.schema.keys() - clocks.keys():
            (path / variable).symlink_to(f"../../../../.copy/{variable}")
        digests = dict(store.provenance["variable_digests"])
        for variable, times in clocks.items():
            array, later = store.schema[variable], times + shift * (times != NO_TIME)
            chunks = zarr_store.write_chunks(storage_path(str(path)), variable, array, later, {})
            digests[variable] = zarr_store.variable_digest(array, {at: digest for at, digest, _ in chunks})
            (path / variable).mkdir(exist_ok=True)
            (path / variable / zarr_store.METADATA).hardlink_to(original / variable / zarr_store.METADATA)
        attrs = store.attrs | {"id": stem, "period": f"{start}/{store.attrs['period'].partition('/')[2]}"}
        attrs |= extents.attrs_from({"time": [time + shift for time in extents.time_coverage(attrs)]})
        sources = [source | {"name": f"{source['name']}.{start[:13]}"} for source in store.provenance["sources"]]
        document = store.provenance | {"sources": sources, "digest": digest_of(digests), "variable_digests": digests}
        document["metadata_digest"] = metadata_digest(attrs, document, store.schema)
        root["attributes"] = attrs | {"provenance": json.dumps(document, sort_keys=True)}
        (path / zarr_store.METADATA).write_text(json.dumps(root, separators=(",", ":")))
        written.append(path)
    return written
