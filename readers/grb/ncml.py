"""NcML, the XML in which each product's metadata is sent: a netCDF file's header with its small variables."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from satarc.readers.grb.compression import UnreadablePayload

MAX_SIZE = 4 << 20
MAX_DEPTH = 16
MAX_VALUES = 4096

TYPES = {
    "byte": "i1", "ubyte": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4",
    "long": "i8", "ulong": "u8", "int64": "i8", "uint64": "u8", "float": "f4", "double": "f8",
}  # fmt: skip
_LONGEST_REMEMBERED = 256
_MISSPELT = {"number_of_samples_per_report": "number_samples_per_report"}
_ROOT = re.compile(r"<((?:\w+:)?netcdf)[\s>]")


def _tag(element: ElementTree.Element) -> str:
    return element.tag.rpartition("}")[2]


def _numbers(words: list[str], dtype: np.dtype[Any]) -> NDArray[Any] | None:
    """Integers wrap, since unsigned values are written in either sign."""
    try:
        if dtype.kind == "f":
            with np.errstate(over="ignore"):
                return np.array([float(word.rstrip("fF") if word[-2:-1].isdigit() else word) for word in words], dtype)
        whole = [int(word) if word.lstrip("+-").isdigit() else int(float(word)) for word in words]
    except (ValueError, OverflowError):
        return None
    return np.array([number % (1 << 64) for number in whole], np.uint64).astype(dtype)


def _parsed(text: str, kind: str | np.dtype[Any], separator: str | None = None) -> NDArray[Any] | None:
    """Return the numbers in a text, read-only. Nearly all recur in each of a store's documents, so they are kept."""
    return (_remembered if len(text) <= _LONGEST_REMEMBERED else _remembered.__wrapped__)(text, kind, separator)


@lru_cache(maxsize=4096)
def _remembered(text: str, kind: str | np.dtype[Any], separator: str | None) -> NDArray[Any] | None:
    numbers = _numbers(text.split(separator), np.dtype(kind))
    if numbers is not None:
        numbers.flags.writeable = False
    return numbers


def _attributes(element: ElementTree.Element) -> dict[str, Any]:
    attrs: dict[str, Any] = {}
    for child in element:
        if _tag(child) == "attribute" and (name := child.get("name")):
            attrs[name] = text = child.get("value", child.text or "")
            kind = TYPES.get(child.get("type", ""))
            if kind and (numbers := _parsed(text, kind)) is not None and numbers.size:
                attrs[name] = numbers[0] if numbers.size == 1 else numbers
    return attrs


@dataclass(frozen=True)
class NcmlVariable:
    element: ElementTree.Element
    lengths: Mapping[str, int | None]

    @cached_property
    def attrs(self) -> dict[str, Any]:
        return _attributes(self.element)

    @cached_property
    def declaration(self) -> list[Any]:
        """All but the values, as it was written. It is quicker to compare than `attrs`."""
        return [self.element.attrib, *((own.attrib, own.text) for own in self.element if own.tag[-6:] != "values")]

    @cached_property
    def dims(self) -> tuple[str, ...]:
        """Without the length of a character array's words."""
        named = [_MISSPELT.get(dim, dim) if dim not in self.lengths else dim for dim in self._word("shape").split()]
        return tuple(named[:-1] if self._word("type") == "char" else named)

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        kind = TYPES.get(self._word("type"), "O")
        return np.dtype(kind.replace("i", "u") if str(self.attrs.get("_Unsigned")).lower() == "true" else kind)

    def _word(self, name: str) -> str:
        return self.element.get(name, "").strip()

    def attribute_as(self, name: str, dtype: np.dtype[Any]) -> NDArray[Any] | None:
        """Return an attribute in the type of the data, whichever type it was written in, or none at all."""
        value = self.attrs.get(name, "")
        text = value if isinstance(value, str) else " ".join(map(repr, np.ravel(value).tolist()))
        return _parsed(text, dtype) if text.strip() else None

    def number(self, name: str) -> float | None:
        """Return an attribute that is one finite number."""
        numbers = self.attribute_as(name, np.dtype("f8"))
        return float(numbers[0]) if numbers is not None and numbers.size == 1 and np.isfinite(numbers[0]) else None

    @cached_property
    def values(self) -> NDArray[Any] | None:
        """None if they are absent, do not fit the shape, or are too many to be metadata."""
        return self.values_as(self.dtype)

    def values_as(self, dtype: np.dtype[Any]) -> NDArray[Any] | None:
        given = next((child for child in self.element if _tag(child) == "values"), None)
        shape = [self.lengths.get(dim) for dim in self.dims]
        known = math.prod(length for length in shape if length is not None)
        if given is None or not 0 < known <= MAX_VALUES or shape.count(None) > 1 or len(shape) > 8:
            return None
        text, flat = (given.text or "").strip(), None
        if dtype.kind == "O":
            flat = np.array(text.split(given.get("separator") or None) if shape else [text], object)
        elif text:
            flat = _parsed(text, dtype, given.get("separator") or None)
        elif (line := _numbers([given.get("start", ""), given.get("increment", "")], dtype)) is not None:
            flat = line[0] + np.arange(known).astype(dtype) * line[1]
        if (
            flat is None
            or not 0 < flat.size <= MAX_VALUES
            or (flat.size % known if None in shape else flat.size - known)
        ):
            return None
        return flat.reshape([-1 if length is None else length for length in shape])


class NcmlDocument:
    def __init__(self, data: bytes) -> None:
        if len(data) > MAX_SIZE:
            raise UnreadablePayload(f"its metadata is over the limit of {MAX_SIZE:,} bytes")
        text = data.decode(errors="replace")
        opening = _ROOT.search(text)
        closing = opening and re.compile(rf"</{opening[1]}\s*>").search(text, opening.start())
        if not opening or not closing:
            raise UnreadablePayload("its metadata is not an NcML document")
        # Only the root element reaches the parser. Entities can only be declared before it, so none is ever expanded.
        try:
            self._root = ElementTree.fromstring(text[opening.start() : closing.end()])
        except ElementTree.ParseError as error:
            raise UnreadablePayload(f"its metadata is not well-formed XML without entities ({error})") from None
        level = [self._root]
        for _ in range(MAX_DEPTH):
            level = [child for element in level for child in element]
        if level:
            raise UnreadablePayload(f"its metadata is nested more than {MAX_DEPTH} deep")
        self.text = text[text.find("<") : closing.end()].replace("\0", "")
        self.lengths: dict[str, int | None] = {}
        self.variables: dict[str, NcmlVariable] = {}
        for child in self._root:
            name, length = child.get("name", ""), child.get("length", "").strip()
            if _tag(child) == "dimension":
                is_fixed = re.fullmatch("[0-9]{1,12}", length) and child.get("isUnlimited") != "true"
                self.lengths[name] = int(length) if is_fixed else None
            elif _tag(child) == "variable":
                self.variables[name] = NcmlVariable(child, self.lengths)

    @cached_property
    def attrs(self) -> dict[str, Any]:
        return _attributes(self._root)

    @property
    def platforms(self) -> list[str]:
        """The satellite in `platform_ID`, then that in NOAA's name for the file if it is another."""
        by_id = re.fullmatch(r"G(?:OES)?-?([0-9]{2})", str(self.attrs.get("platform_ID", "")).strip())
        by_name = re.search(r"_G([0-9]{2})_s[0-9]{14}", str(self.attrs.get("dataset_name", "")))
        return list(dict.fromkeys(f"goes{found[1]}" for found in (by_id, by_name) if found))

    def scalar(self, name: str) -> float | None:
        """Return a variable that is one number and not fill."""
        variable = self.variables.get(name)
        if variable is None or variable.values is None or variable.values.size != 1 or variable.dtype.kind == "O":
            return None
        value = float(variable.values.item())
        return value if math.isfinite(value) and value not in (variable.number("_FillValue"), -999) else None
