"""An extract as one Zarr store, chunked so that a place's whole time series takes few reads."""

import math
from dataclasses import replace
from pathlib import Path

from satarc.pipeline.commands.extract.subset import Subset, item_bytes
from satarc.pipeline.compute.progress import Progress
from satarc.writers.schema import CHUNK_BYTES, ArraySchema, fitted_chunks
from satarc.writers.storage import LocalPath
from satarc.writers.zarr_store import write_chunks, write_metadata

_LEAST_RECORDS = 256
"""In a chunk of imagery. Longer chunks would make each scene slower to extract, and slower to read as a picture."""


def write(subset: Subset, path: Path, progress: Progress) -> None:
    store = LocalPath(str(path))
    schema = {name: replace(array, chunks=_chunks(array)) for name, array in subset.schema.items()}
    progress.begin("extract", subset.nbytes, "bytes")
    for name, array in schema.items():
        for region, values in subset.blocks(name, array.chunks):
            origin = {dim: side.start for dim, side in zip(array.dims, region, strict=True)}
            for _ in write_chunks(store, name, array, values, origin):
                pass
            progress.advance(values.nbytes)
    write_metadata(store, schema, subset.attrs)


def _chunks(array: ArraySchema) -> tuple[int, ...]:
    """Halve the longest side but the first, which is time, until enough records fit in a chunk."""
    if not array.dims:
        return ()
    records, *others = fitted_chunks(array.shape, array.shape)
    most = CHUNK_BYTES // item_bytes(array)
    while math.prod(others) > max(most // min(records, _LEAST_RECORDS), 1):
        longest = others.index(max(others))
        others[longest] = -(-others[longest] // 2)
    return fitted_chunks((most // math.prod(others), *others), array.shape)
