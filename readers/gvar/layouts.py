"""Reading Block 0 and Block 11 by the tables in `tables/`, which follow the format document word for word.

That is section 3 of NOAA's DRL 504-02 (2007): Table 3-6 for Block 0, and Tables 3-8 to 3-36 for the Block 11s.
A row gives a block of the sequence, its first and last word (from 1), the GVAR versions that have it, and a field.
A dimension is `name=size`, with `@stride` in words where the elements are not adjacent. The type `+` continues an
earlier field along its first dimension, which is how the eighth infrared detector joins the other seven. A `parity`
row spans the words that its last word guards.
"""

import csv
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from satarc.readers.gvar.flags import FLAGS, LABELS
from satarc.readers.gvar.words import gould, times_of_tags
from satarc.readers.times import NO_TIME, as_datetime
from satarc.readers.variables import flag_values

WIDTHS = {"u1": 1, "i1": 1, "u2": 2, "i2": 2, "u4": 4, "i4": 4, "u10": 1, "gould": 4, "time": 8, "text": 1}
_VERSIONS = {"": (0, 3), "0-2": (0, 2), "3": (3, 3)}
_WIDER: dict[str, Any] = {"u1": np.int16, "i1": np.int16, "u10": np.int16, "u2": np.int32, "i2": np.int32}
PARITY_GOOD, PARITY_BAD, PARITY_ABSENT = 0, 1, 2


class WordRange(NamedTuple):
    block: int
    """From 0, as are the words."""
    words: NDArray[np.intp]
    versions: tuple[int, int]


@dataclass(frozen=True)
class WordField:
    kind: str
    dims: Mapping[str, int]
    strides: tuple[int, ...]
    attrs: Mapping[str, Any]
    spans: list[WordRange] = field(default_factory=list)

    def words(self, first: int, last: int) -> NDArray[np.intp]:
        """List the words of the elements that lie between two words."""
        if not any(self.strides):
            return np.arange(first, last + 1)
        offsets = np.arange(WIDTHS[self.kind])
        for size, stride in list(zip(self.dims.values(), self.strides, strict=True))[:0:-1]:
            offsets = np.add.outer(np.arange(size) * (stride or len(offsets)), offsets).ravel()
        return np.add.outer(np.arange(first, last - offsets[-1] + 1, self.strides[0]), offsets).ravel()


class RecordWords(NamedTuple):
    """The blocks of some records, unpacked."""

    words: NDArray[Any]
    """By record, block and word."""
    present: NDArray[np.bool_]
    """By record and block."""
    version: NDArray[np.int64]

    def only(self, record: int) -> "RecordWords":
        return RecordWords(self.words[[record]], self.present[[record]], self.version[[record]])

    def has(self, span: WordRange) -> NDArray[np.bool_]:
        return self.present[:, span.block] & (self.version >= span.versions[0]) & (self.version <= span.versions[1])


@dataclass(frozen=True)
class WordLayout:
    fields: Mapping[str, WordField]
    parities: list[WordRange]
    unused: list[WordRange]
    """The spare words, and the identifier that opens every Block 11."""

    @cached_property
    def word_sizes(self) -> list[int]:
        """Give the bits in a word of each block."""
        spans = [(span.block, item.kind) for item in self.fields.values() for span in item.spans]
        return [10 if (block, "u10") in spans else 8 for block in range(max(spans)[0] + 1)]

    def values(self, name: str, records: RecordWords) -> NDArray[Any]:
        """Return a field by record. Times are instants; what is absent is `NO_TIME`, NaN, empty or zero."""
        item = self.fields[name]
        parts = [_take(records.words[:, span.block], span.words) * records.has(span)[:, None] for span in item.spans]
        words = np.concatenate(parts, axis=1).reshape(len(records.words), *item.dims.values(), WIDTHS[item.kind])
        if item.kind == "u10":
            return words[..., 0].astype(np.uint16)
        octets = np.ascontiguousarray(words, np.uint8)
        if item.kind == "time":
            return times_of_tags(octets)
        if item.kind == "text":
            printable = np.where((octets[..., 0] >= 32) & (octets[..., 0] < 127), octets[..., 0], np.uint8(32))
            return np.strings.strip(printable.view(f"S{printable.shape[-1]}")[..., 0]).astype(str)
        if item.kind == "gould":
            return np.where(self._present(item, records), gould(octets.view(">u4")[..., 0]), np.nan)
        return octets.view(f">{item.kind}")[..., 0].astype(item.kind)

    def _present(self, item: WordField, records: RecordWords) -> NDArray[np.bool_]:
        counts = [len(span.words) // WIDTHS[item.kind] for span in item.spans]
        by_span = np.stack([records.has(span) for span in item.spans], axis=1)
        return np.repeat(by_span, counts, axis=1).reshape(len(by_span), *item.dims.values())

    def variable(self, name: str, records: RecordWords) -> xr.Variable:
        item, values = self.fields[name], self.values(name, records)
        attrs = dict(item.attrs)
        may_be_absent = len(self.word_sizes) > 1 or any(span.versions != _VERSIONS[""] for span in item.spans)
        if item.kind == "time":
            values = as_datetime(values)
        elif item.kind == "gould":
            # The mantissas are the same size, but a damaged word can have an exponent beyond float32's.
            values = np.where(np.abs(values) <= np.finfo(np.float32).max, values, np.nan).astype(np.float32)
        elif may_be_absent and item.kind != "text" and "flag_masks" not in attrs:
            wider = _WIDER.get(item.kind, np.int64)
            attrs["_FillValue"] = fill = np.iinfo(wider).min
            values = np.where(self._present(item, records), values.astype(wider), wider(fill))
        return xr.Variable(("time", *item.dims)[: values.ndim], values, attrs)

    def parity(self, records: RecordWords, *, odd_only: bool = False) -> NDArray[np.uint8]:
        """Check each partition. The document says even and real Block 0s are odd, so a Block 11 may be either."""
        verdicts = []
        for span in self.parities:
            residue = np.bitwise_xor.reduce(_take(records.words[:, span.block], span.words), axis=1)
            good = (residue == (1 << self.word_sizes[span.block]) - 1) | ((residue == 0) & (not odd_only))
            verdicts.append(np.where(records.has(span), np.where(good, PARITY_GOOD, PARITY_BAD), PARITY_ABSENT))
        return np.stack(verdicts, axis=1).astype(np.uint8)

    def dataset(self, records: RecordWords, *, odd_parity: bool = False) -> xr.Dataset:
        variables = {name: self.variable(name, records) for name in self.fields}
        labels = labels_for(variables.values())
        if self.parities:
            meanings = flag_values({PARITY_GOOD: "good", PARITY_BAD: "bad", PARITY_ABSENT: "absent"})
            attrs = {"long_name": "longitudinal parity of each partition", **meanings}
            variables["parity"] = xr.Variable(("time", "partition"), self.parity(records, odd_only=odd_parity), attrs)
            names = [f"block {s.block + 1}, words {s.words[0] + 1}-{s.words[-1] + 1}" for s in self.parities]
            labels["partition_name"] = xr.Variable("partition", np.array(names), {"long_name": "partition"})
        return xr.Dataset(variables, labels)


def _take(words: NDArray[Any], chosen: NDArray[np.intp]) -> NDArray[Any]:
    is_run = chosen[-1] - chosen[0] + 1 == len(chosen) and bool((np.diff(chosen) == 1).all())
    return words[:, chosen[0] : chosen[-1] + 1] if is_run else words[:, chosen]


def labels_for(variables: Iterable[xr.Variable]) -> dict[str, xr.Variable]:
    """Number or name the positions along the dimensions that these variables use."""
    labels = {}
    for dim, size in {str(dim): size for variable in variables for dim, size in variable.sizes.items()}.items():
        attrs = {"long_name": dim.replace("_", " ")}
        if (dim, size) in LABELS:
            labels[f"{dim}_name"] = xr.Variable(dim, np.array(LABELS[dim, size]), attrs)
        elif dim.endswith(("channel", "detector", "step")):
            labels[dim] = xr.Variable(dim, np.arange(1, size + 1, dtype=np.int16), attrs)
    return labels


def _field(row: Mapping[str, str]) -> WordField:
    parts = [(*word.replace("@", "=").split("="), "0") for word in row["dimensions"].split()]
    attrs = {"long_name": row["meaning"], **FLAGS.get(row["flags"], {})}
    if row["units"]:
        attrs["units"] = row["units"]
    if row["units"] == "K":
        attrs["units_metadata"] = "temperature: difference"
    return WordField(
        row["type"], {part[0]: int(part[1]) for part in parts}, tuple(int(part[2]) for part in parts), attrs
    )


@cache
def layout(name: str) -> WordLayout:
    result = WordLayout(fields := {}, [], [])
    lines = (files("satarc.readers.gvar.tables") / f"{name}.tsv").read_text().splitlines()
    for row in csv.DictReader(lines, delimiter="\t", restval=""):
        ends = [int(word) - 1 for word in row["words"].split("-")]
        span = WordRange(int(row["block"]) - 1, np.arange(ends[0], ends[-1] + 1), _VERSIONS[row["versions"]])
        if row["name"]:
            if row["type"] != "+":
                fields[row["name"]] = _field(row)
            item = fields[row["name"]]
            item.spans.append(span._replace(words=item.words(ends[0], ends[-1])))
        else:
            (result.parities if row["type"] == "parity" else result.unused).append(span)
    for key, item in fields.items():
        if sum(len(span.words) for span in item.spans) != WIDTHS[item.kind] * math.prod(item.dims.values()):
            raise ValueError(f"{name}.tsv: the words of {key} do not match its dimensions")
    return result


def first_known(*times: NDArray[np.int64]) -> NDArray[np.int64]:
    """Take each instant from the first array that has it."""
    return np.select([time != NO_TIME for time in times], times, NO_TIME)
