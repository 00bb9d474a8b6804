"""Reading a store back and comparing it with the digests in its own provenance."""

import json
from typing import Any, NamedTuple

from satarc.pipeline.output.provenance import metadata_digest
from satarc.writers import zarr_store
from satarc.writers.backends import backend_of
from satarc.writers.schema import Reopened
from satarc.writers.storage import StorageError, StoragePath


class ReadBack(NamedTuple):
    digests: dict[str, str]
    """Of the values as they are now; empty text for a variable that cannot be read."""
    fault: str


def read_back(store: StoragePath) -> ReadBack:
    try:
        with backend_of(store).reopen(store) as opened:
            provenance: dict[str, Any] = json.loads(opened.attrs["provenance"])
            digests = {name: _digest(opened, name) for name in opened.schema}
            recorded = provenance["variable_digests"]
            is_sealed = metadata_digest(opened.attrs, provenance, opened.schema) == provenance["metadata_digest"]
    except Exception as error:  # A damaged store can make the libraries raise anything.
        if is_storage_failure(error):
            raise
        return ReadBack({}, f"its metadata is corrupt ({error})")
    altered = sorted(name for name in {*digests, *recorded} if digests.get(name) != recorded.get(name))
    if altered:
        others = f" and {len(altered) - 5} more" if len(altered) > 5 else ""
        return ReadBack(digests, f"the values of {', '.join(altered[:5])}{others} do not match their digests")
    return ReadBack(digests, "" if is_sealed else "its attributes do not match their digest")


def _digest(opened: Reopened, name: str) -> str:
    array, chunks = opened.schema[name], {}
    try:
        for position in array.grid():
            if (block := opened.read(name, position)) is not None and (digest := zarr_store.chunk_digest(block, array)):
                chunks[position] = digest
    except Exception as error:
        if is_storage_failure(error):
            raise
        return ""
    return zarr_store.variable_digest(array, chunks)


def is_storage_failure(error: BaseException | None) -> bool:
    """Say whether an error comes from the storage, and so says nothing about the store. A missing file does."""
    while error and not isinstance(error, StorageError):
        error = error.__cause__
    return error is not None and not isinstance(
        error.__cause__, FileNotFoundError | IsADirectoryError | NotADirectoryError
    )
