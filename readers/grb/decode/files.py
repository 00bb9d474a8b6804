"""Payloads that are stored as they are: GRB INFO files, and whatever has no known layout."""

import base64
from collections import Counter
from functools import partial
from itertools import filterfalse, pairwise
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from satarc.readers.contract import BadInput, Decoded, Part, Partition, Tile, TileData
from satarc.readers.grb.contents import VerbatimFile
from satarc.readers.grb.decode import metadata
from satarc.readers.grb.pieces import is_witness
from satarc.readers.variables import flag_values, source_variable, tiled, time_variable

MAX_BYTES = 400 << 20
_MAX_JOINED_BYTES = 200 << 20
"""Bytes, in whole chunks. Sorting takes all of a store's payloads at once, and joining all would hold them twice."""
_TEXT_CHUNK, _MAX_TEXT_BYTES = 64, 32 << 20
"""Files in a chunk, and about the most bytes that are held as text at once. Python may take four bytes for each."""


class _StoredPayload(NamedTuple):
    time: int
    apid: int
    variant: int
    label: str
    data: bytes


class _Origin(NamedTuple):
    source: int
    part: Part
    number: int
    """Among the part's payloads."""


def _collect(partition: Partition) -> tuple[list[_StoredPayload], list[_Origin], int]:
    """Return each distinct payload in order, where it came from, and the number of second copies."""
    origins: dict[_StoredPayload, _Origin] = {}
    duplicates, size = 0, 0
    for part in filterfalse(is_witness, partition.parts):
        for number, (payload, file) in enumerate(metadata.reread(part)):
            if (
                isinstance(file, VerbatimFile)
                and file.product == partition.product.name
                and partition.start <= file.time < partition.stop
            ):
                kept = _StoredPayload(file.time, payload.apid, payload.variant, file.label, file.data)
                source = metadata.source_of(partition, part, payload.start)
                duplicates += kept in origins
                size += 0 if kept in origins else len(file.data)
                if kept not in origins or source < origins[kept].source:
                    origins[kept] = _Origin(source, part, number)
                if size > MAX_BYTES:
                    raise BadInput(
                        f"more than the limit of {MAX_BYTES:,} bytes in one store; leave it out with --product"
                    )
    ordered = sorted(origins)
    return ordered, [origins[kept] for kept in ordered], duplicates


def _text(dim: str, texts: list[str], long_name: str) -> xr.Variable:
    return xr.Variable(dim, np.array(texts, object), {"long_name": long_name}, {"chunks": (_TEXT_CHUNK,)})


def _as_text(data: bytes) -> str | None:
    try:
        return None if b"\0" in data else data.decode()
    except UnicodeDecodeError:
        return None


def _as_stored(data: bytes) -> str:
    return base64.b64encode(data).decode() if (text := _as_text(data)) is None else text


def _info_content(files: list[_StoredPayload], origins: list[_Origin]) -> tuple[xr.Variable, list[Tile]]:
    """A day of much text is left to tiles, and has fewer files in a chunk if they are large."""
    long_name, sizes = "content of the file", np.array([len(file.data) for file in files])
    if sizes.sum() <= _MAX_TEXT_BYTES:
        return _text("time", [_as_stored(file.data) for file in files], long_name), []
    chunk = _TEXT_CHUNK
    while chunk > 1 and np.add.reduceat(sizes, range(0, len(sizes), chunk)).max() > 2 * _MAX_TEXT_BYTES:
        chunk //= 2
    shares = (np.cumsum(sizes) - sizes)[::chunk] // _MAX_TEXT_BYTES
    edges = [*(chunk * np.unique(shares, return_index=True)[1]).tolist(), len(files)]
    tiles = [Tile({"time": start}, partial(_info_tile, origins[start:stop])) for start, stop in pairwise(edges)]
    return tiled({"time": len(files)}, object, (chunk,), {"long_name": long_name}), tiles


def _info_tile(origins: list[_Origin]) -> TileData:
    rows = {(id(origin.part), origin.number): row for row, origin in enumerate(origins)}
    content = np.full(len(origins), "", object)
    for key, part in {id(origin.part): origin.part for origin in origins}.items():
        for number, (_, file) in enumerate(metadata.reread(part)):
            if (key, number) in rows and isinstance(file, VerbatimFile):
                content[rows[key, number]] = _as_stored(file.data)
    return TileData({"content": content})


def decode_info(partition: Partition) -> Decoded:
    files, origins, duplicates = _collect(partition)
    sent = np.array([file.time for file in files], np.int64)
    is_binary = np.array([_as_text(file.data) is None for file in files], np.int8)
    content, tiles = _info_content(files, origins)
    encodings = {"long_name": "how the content is written", **flag_values({0: "utf8", 1: "base64"})}
    long_name = "product time, a microsecond later for each file that shares it"
    variables = {
        "time": time_variable("time", metadata.strictly_increasing(sent), long_name),
        "product_time": time_variable("time", sent, "product time"),
        "source": source_variable("time", [origin.source for origin in origins]),
        "name": _text("time", [file.label for file in files], "file name as it was sent; not safe as a path"),
        "content": content,
        "content_encoding": xr.Variable("time", is_binary, encodings),
    }
    return Decoded(xr.Dataset(variables), tiles, duplicates=duplicates)


def decode_raw(partition: Partition) -> Decoded:
    kept, origins, duplicates = _collect(partition)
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
        "source": source_variable("payload", [origin.source for origin in origins]),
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
