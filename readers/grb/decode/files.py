"""Payloads that are stored as they are: GRB INFO files, and whatever has no known layout."""

import base64
from collections import Counter
from functools import partial
from itertools import filterfalse
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from satarc.readers.contract import BadInput, Decoded, Partition, Tile, TileData
from satarc.readers.grb.contents import VerbatimFile
from satarc.readers.grb.decode import metadata
from satarc.readers.grb.pieces import is_witness
from satarc.readers.variables import flag_values, source_variable, tiled, time_variable

MAX_BYTES = 400 << 20
_MAX_JOINED_BYTES = 200 << 20
"""Bytes, in whole chunks. Sorting takes all of a store's payloads at once, and joining all would hold them twice."""


class _StoredPayload(NamedTuple):
    time: int
    apid: int
    variant: int
    label: str
    data: bytes


def _collect(partition: Partition) -> tuple[list[_StoredPayload], list[int], int]:
    """Return each distinct payload in order, its source, and the number of second copies."""
    sources: dict[_StoredPayload, int] = {}
    duplicates, size = 0, 0
    for part in filterfalse(is_witness, partition.parts):
        for payload, file in metadata.reread(part):
            if (
                isinstance(file, VerbatimFile)
                and file.product == partition.product.name
                and partition.start <= file.time < partition.stop
            ):
                kept = _StoredPayload(file.time, payload.apid, payload.variant, file.label, file.data)
                source = metadata.source_of(partition, part, payload.start)
                duplicates += kept in sources
                size += 0 if kept in sources else len(file.data)
                sources[kept] = min(sources.get(kept, source), source)
                if size > MAX_BYTES:
                    raise BadInput(
                        f"more than the limit of {MAX_BYTES:,} bytes in one store; leave it out with --product"
                    )
    ordered = sorted(sources)
    return ordered, [sources[kept] for kept in ordered], duplicates


def _text(dim: str, texts: list[str], long_name: str) -> xr.Variable:
    return xr.Variable(dim, np.array(texts, object), {"long_name": long_name}, {"chunks": (64,)})


def _as_text(data: bytes) -> str | None:
    try:
        return None if b"\0" in data else data.decode()
    except UnicodeDecodeError:
        return None


def decode_info(partition: Partition) -> Decoded:
    files, sources, duplicates = _collect(partition)
    sent = np.array([file.time for file in files], np.int64)
    texts = [_as_text(file.data) for file in files]
    stored = [
        base64.b64encode(file.data).decode() if text is None else text for file, text in zip(files, texts, strict=True)
    ]
    encodings = {"long_name": "how the content is written", **flag_values({0: "utf8", 1: "base64"})}
    long_name = "product time, a microsecond later for each file that shares it"
    variables = {
        "time": time_variable("time", metadata.strictly_increasing(sent), long_name),
        "product_time": time_variable("time", sent, "product time"),
        "source": source_variable("time", sources),
        "name": _text("time", [file.label for file in files], "file name as it was sent; not safe as a path"),
        "content": _text("time", stored, "content of the file"),
        "content_encoding": xr.Variable("time", np.array([text is None for text in texts], np.int8), encodings),
    }
    return Decoded(xr.Dataset(variables), duplicates=duplicates)


def decode_raw(partition: Partition) -> Decoded:
    kept, sources, duplicates = _collect(partition)
    numbers = {
        "apid": ([payload.apid for payload in kept], "application process identifier"),
        "variant": ([payload.variant for payload in kept], "payload variant: 0 generic, 2 image, 3 image with flags"),
        "content_size": ([len(payload.data) for payload in kept], "bytes in the payload"),
    }
    total = sum(len(payload.data) for payload in kept)
    attrs = {"long_name": "the payloads, with their headers, end to end"}
    if total <= _MAX_JOINED_BYTES:
        content, starts = xr.Variable("byte", _joined(kept, 0), attrs), range(0)
    else:
        content, starts = tiled({"byte": total}, np.uint8, (), attrs), range(0, total, _MAX_JOINED_BYTES)
    tiles = [Tile({"byte": start}, partial(_content_tile, partition, start)) for start in starts]
    long_name = "product time, or the time of sending if that cannot be true"
    variables = {
        "time": time_variable("payload", [payload.time for payload in kept], long_name),
        "source": source_variable("payload", sources),
        "reason": _text("payload", [payload.label for payload in kept], "why the payload was not decoded"),
        "content": content,
        **{
            name: xr.Variable("payload", np.array(v, np.int32), {"long_name": text})
            for name, (v, text) in numbers.items()
        },
    }
    variables["content_size"].attrs["sample_dimension"] = "byte"
    causes = Counter((payload.apid, payload.label) for payload in kept).most_common(20)
    warnings = [f"payloads of APID 0x{apid:03X} kept raw: {count}, because {why}" for (apid, why), count in causes]
    dataset = xr.Dataset(variables).set_coords("time")
    return Decoded(dataset, tiles, warnings=warnings, duplicates=duplicates)


def _content_tile(partition: Partition, start: int) -> TileData:
    return TileData({"content": _joined(_collect(partition)[0], start)})


def _joined(kept: list[_StoredPayload], start: int) -> NDArray[np.uint8]:
    """Return up to `_MAX_JOINED_BYTES` bytes of the payloads, from an offset in them all."""
    parts = []
    for payload in kept:
        parts.append(memoryview(payload.data)[max(start, 0) : max(start + _MAX_JOINED_BYTES, 0)])
        start -= len(payload.data)
    return np.frombuffer(b"".join(parts), np.uint8)
