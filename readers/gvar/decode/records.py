"""Block 0 and the Block 11s as datasets along time."""

import re
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from satarc.readers.contract import Decoded, Partition
from satarc.readers.duplicates import best_copies
from satarc.readers.gvar.contents import MARKED_INVALID, record_counts, record_times
from satarc.readers.gvar.decode.sequences import best_blocks, fails_crc, load, load_each, source_numbers
from satarc.readers.gvar.framing.blocks import CRC_FAILED
from satarc.readers.gvar.index_tables import Rows
from satarc.readers.gvar.layouts import RecordWords, layout
from satarc.readers.gvar.products import BLOCK_0_KIND, KINDS, SAMPLED, SOUNDER, TEXTS, BlockKind
from satarc.readers.gvar.words import times_of_tags
from satarc.readers.times import NO_TIME, as_datetime
from satarc.readers.variables import flag_masks, source_variable, time_variable

INCOMPLETE, UNDATED, NOT_CALIBRATED = 1, 32, 64
_QUALITY = {
    INCOMPLETE: "blocks_missing",
    CRC_FAILED: "crc_failed",
    MARKED_INVALID: "marked_invalid",
    UNDATED: "undated",
}
_SPEC_ONLY = "This layout follows the format document; no real block has confirmed it."
_MESSAGE = re.compile(r"\r\n(\d{3}:\d\d:\d\d:\d\d)\r\n")
_TEXT_START = 30


class RecordTable(NamedTuple):
    """Records along `time`, not yet in order."""

    dataset: xr.Dataset
    rows: Rows
    """For each record, the row of its first block."""
    time: NDArray[np.int64]
    quality: NDArray[np.int64]
    source: NDArray[np.int32]
    content: NDArray[Any]
    """Whatever tells a record from another of the same time, by record."""
    duplicates: int


def decode(partition: Partition) -> Decoded:
    if partition.product == BLOCK_0_KIND.product:
        return reports(partition, BLOCK_0_KIND)
    identity, kind = next(item for item in KINDS.items() if item[1].product == partition.product)
    if identity in TEXTS:
        return text(partition)
    return finish(partition, samples(partition, kind)[0]) if identity in SAMPLED else reports(partition, kind)


def finish(partition: Partition, table: RecordTable, *assumptions: str) -> Decoded:
    """Keep the records of the period, once each and in time order."""
    inside = np.flatnonzero((table.time >= partition.start) & (table.time < partition.stop))
    time, quality = table.time[inside], table.quality[inside]
    content = np.ascontiguousarray(table.content[inside]).view(np.uint8).reshape(len(inside), -1)
    distinct = np.unique(content.view(f"V{content.shape[1]}").ravel(), return_inverse=True)[1]
    kept = best_copies([time, distinct], [quality, table.rows["sent"][inside]], content)
    kept = kept[np.lexsort([table.rows["sent"][inside][kept], quality[kept], time[kept]])]
    # Tags count milliseconds, and two records may share one. A microsecond keeps them apart.
    steps = np.arange(len(kept))
    time, order = np.maximum.accumulate(time[kept] - steps) + steps, inside[kept]
    meanings = _QUALITY | ({NOT_CALIBRATED: "not_calibrated"} if partition.product == KINDS[SOUNDER].product else {})
    quality_attrs = {"long_name": "quality; the time of an undated record is an estimate", **flag_masks(meanings)}
    is_as_sent = np.array_equal(order, np.arange(len(table.time)))
    dataset = (table.dataset if is_as_sent else table.dataset.isel(time=order)).assign(
        quality=xr.Variable("time", table.quality[order].astype(np.uint8), quality_attrs),
        source=source_variable("time", table.source[order]),
        sent=xr.Variable("time", as_datetime(table.rows["sent"][order]), {"long_name": "when it was broadcast"}),
        gvar_version=xr.Variable("time", table.rows["version"][order].astype(np.uint8), {"long_name": "GVAR version"}),
    )
    dataset = dataset.assign_coords(time=time_variable("time", time, "time of the record"))
    notes = [*assumptions, *([_SPEC_ONLY] if partition.product.evidence == "spec only" else [])]
    return Decoded(dataset, assumptions=notes, duplicates=table.duplicates + len(inside) - len(kept))


def _reports(partition: Partition, word_sizes: list[int]) -> tuple[RecordWords, RecordTable]:
    parts, rows, duplicates = best_blocks(partition, partition.product.name)
    opens = np.ones(len(rows), bool)
    opens[1:] = (np.diff(rows["frame"]) != 0) | (np.diff(rows["number"]) <= 0)
    numbers = np.cumsum(opens) - 1
    records, first = load(parts, rows, numbers, word_sizes), rows[opens]
    quality = np.bitwise_or.reduceat(rows["flags"] & (CRC_FAILED | MARKED_INVALID), np.flatnonzero(opens))
    checks = np.zeros(records.present.shape, np.int64)
    checks[numbers, rows["number"]] = rows["check"] + 1
    sources = source_numbers(partition, parts, first)
    return records, RecordTable(xr.Dataset(), first, first["time"], quality, sources, checks, duplicates)


def reports(partition: Partition, kind: BlockKind) -> Decoded:
    """Decode a kind that has one record a sequence."""
    fields = layout(kind.table)
    records, table = _reports(partition, fields.word_sizes)
    dataset = fields.dataset(records, odd_parity=kind == BLOCK_0_KIND)
    lacking = np.zeros_like(records.present)
    for span in (span for item in fields.fields.values() for span in item.spans):
        lacking[:, span.block] |= (records.version >= span.versions[0]) & ~records.present[:, span.block]
    if len(fields.word_sizes) > 1:
        attrs = {"long_name": "1 for each block of the sequence that arrived"}
        dataset["block_present"] = xr.Variable(("time", "block"), records.present.astype(np.uint8), attrs)
    if kind != BLOCK_0_KIND:
        dataset["yaw_flip"] = yaw_flip(records)
    quality = table.quality | INCOMPLETE * lacking.any(axis=1)
    if kind.tag:
        quality |= UNDATED * (fields.values(kind.tag, records) != table.time)
    return finish(partition, table._replace(dataset=dataset, quality=quality))


def yaw_flip(records: RecordWords) -> xr.Variable:
    """Read word 21 of the identifier, whose six bits are all the same unless one is damaged."""
    word = records.words[np.arange(len(records.words)), records.present.argmax(axis=1), 20] & 63
    attrs = {"long_name": "1 if the spacecraft is yaw-flipped"}
    return xr.Variable("time", (np.bitwise_count(word) > 3).astype(np.uint8), attrs)


def samples(partition: Partition, kind: BlockKind) -> tuple[RecordTable, NDArray[np.intp]]:
    """Spread blocks that hold several dated records along time. Return each record's place in its block too."""
    fields = layout(kind.table)
    parts, rows, duplicates = best_blocks(partition, kind.product.name)
    blocks = load_each(parts, rows)
    by_block = fields.dataset(blocks).assign(yaw_flip=yaw_flip(blocks)).rename_dims(time="block")
    tags = fields.values(kind.tag, blocks)
    counts = record_counts(blocks.words[:, 0], tags.shape[1])
    time = record_times(tags, counts, rows["sent"], ~fails_crc(rows))
    time = np.where(time == NO_TIME, rows["time"][:, None], time)
    block, record = np.nonzero(np.arange(tags.shape[1]) < counts[:, None])
    dataset = by_block.isel(block=xr.Variable("time", block), record=xr.Variable("time", record))
    quality = rows["flags"][block] & (CRC_FAILED | MARKED_INVALID) | UNDATED * (tags != time)[block, record]
    content = np.stack([rows["check"][block], record], axis=1)
    sources = source_numbers(partition, parts, rows)[block]
    return RecordTable(dataset, rows[block], time[block, record], quality, sources, content, duplicates), record


def text(partition: Partition) -> Decoded:
    """Give one record a message. The identifier's words 10 to 20 are those of Table 3-9."""
    records, table = _reports(partition, [8, 8])
    heads = records.words[np.arange(len(records.words)), records.present.argmax(axis=1), :_TEXT_START]
    owners, stamps, messages = [], [], []
    for number, blocks in enumerate(records.words):
        parts = [block[_TEXT_START:][: int(block[10]) << 8 | int(block[11])].tobytes() for block in blocks]
        unstamped, *rest = _MESSAGE.split(b"".join(parts).replace(b"\0", b"").decode("latin-1"))
        found = list(zip(rest[::2], rest[1::2], strict=True))
        for stamp, message in [("", unstamped), *found] if unstamped.strip() or not found else found:
            owners.append(number)
            stamps.append(stamp)
            messages.append(message.rstrip())
    owner = np.array(owners)
    dataset = xr.Dataset(
        {
            "text": ("time", np.array(messages, object), {"long_name": "message"}),
            "stamp": ("time", np.array(stamps, object), {"long_name": "day of year and time that head the message"}),
            "originator": ("time", heads[owner, 9], {"long_name": "number of the message's source"}),
            "queued": ("time", as_datetime(times_of_tags(heads[owner, 12:20])), {"long_name": "when it was queued"}),
        }
    )
    is_closed = (records.words[:, :, 4] & 63 != 0).any(axis=1)
    quality = table.quality | INCOMPLETE * ~(records.present[:, 0] & is_closed)
    # Big-endian, so that the messages of one block sort in their order.
    content = np.column_stack([np.arange(len(owner)), table.content[owner]]).astype(">i8")
    spread = table.rows[owner], table.time[owner], quality[owner], table.source[owner]
    return finish(partition, RecordTable(dataset, *spread, content, table.duplicates))
