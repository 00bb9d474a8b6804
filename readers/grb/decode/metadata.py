"""Turning the NcML of a store's products into variables and attributes, and keeping the documents whole."""

import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from satarc.readers.contract import Part, Partition
from satarc.readers.grb import contents, ncml
from satarc.readers.grb.contents import Metadata, PayloadContent
from satarc.readers.grb.framing.capture import Capture
from satarc.readers.grb.framing.payloads import Payload
from satarc.readers.grb.layouts import SECONDS
from satarc.readers.grb.ncml import NcmlDocument
from satarc.readers.grb.pieces import detail_of, locations_of
from satarc.readers.grb.plan import SentProduct
from satarc.readers.variables import LATITUDE, LONGITUDE, flag_values, safe_name

NOAA_FILL = -999.0
MAX_VARIABLES = 1000

_UNDESCRIBED = "Without any metadata, the variables are described by their record layout alone."

# These describe NOAA's file and would be untrue of a store. Like all else, they stay in `ncml`.
_FILE_ATTRIBUTES = {
    *("Conventions", "Metadata_Conventions", "standard_name_vocabulary", "featureType", "cdm_data_type", "coordinates"),
    *("dataset_name", "date_created", "time_coverage_start", "time_coverage_end", "naming_authority", "provenance"),
    *("standard_name", "axis", "bounds", "grid_mapping", "cell_methods", "cell_measures", "ancillary_variables"),
    *("calendar", "dtype", "missing_value", "scale_factor", "add_offset", "external_variables"),
}
_TYPED_ATTRIBUTES = {
    "_FillValue": 1,
    "valid_min": 1,
    "valid_max": 1,
    "valid_range": 2,
    "flag_masks": 0,
    "flag_values": 0,
}
_UNITS = {"seconds": "s", "cm-2 sr-1 s-1 (MeV nuc-1)-1": "cm-2 sr-1 s-1 MeV-1"}
_BY_UNITS: dict[str, Mapping[str, str]] = {
    "degrees_north": LATITUDE,
    "degrees_east": LONGITUDE,
    "K": {"units_metadata": "temperature: unknown"},
    "degrees_C": {"units_metadata": "temperature: on_scale"},
    SECONDS: {"calendar": "proleptic_gregorian"},
}


def reread(part: Part) -> Iterator[tuple[Payload, PayloadContent]]:
    """Yield what the index found for a piece, in the order of the source."""
    for payload in Capture.of(part).fetch(detail_of(part)["packets"], detail_of(part)["spacecraft"]):
        yield payload, contents.read(payload)


def source_of(partition: Partition, part: Part, offset: int | None = None) -> int:
    start = int(locations_of(part)[0, 0]) if offset is None else offset
    return partition.source_number(part.source, Capture.of(part).origin(start))


def document_of(sent_product: SentProduct) -> NcmlDocument | None:
    found = (content for _, content in reread(sent_product.metadata)) if sent_product.metadata else ()
    copies = [
        content.document for content in found if isinstance(content, Metadata) and content.time == sent_product.time
    ]
    return max(copies, key=lambda document: len(document.text), default=None)


def strictly_increasing(times: NDArray[np.int64]) -> NDArray[np.int64]:
    """Move each sorted time that repeats to a microsecond after the one before, so that they can be an index."""
    steps = np.arange(len(times))
    return np.asarray(np.maximum.accumulate(times - steps) + steps)


def with_units(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """Add what CF asks of some units, and respell those that UDUNITS lacks."""
    if "units" not in attrs:
        return dict(attrs)
    units = _UNITS.get(str(attrs["units"]), str(attrs["units"]))
    if "since" in units and units != SECONDS:
        return {key: value for key, value in attrs.items() if key != "units"} | {"units_as_sent": units}
    return {**attrs, "units": units, **_BY_UNITS.get(units, {})}


def _plain(attrs: Mapping[str, Any]) -> dict[str, Any]:
    named = {safe_name(key): value for key, value in attrs.items() if not key.startswith("_")}
    return {key: value for key, value in named.items() if key not in _FILE_ATTRIBUTES and key not in _TYPED_ATTRIBUTES}


def attrs_of(variable: ncml.NcmlVariable, dtype: np.dtype[Any]) -> dict[str, Any]:
    """Return the attributes that still hold of a variable once it has left its file."""
    # A share of the pixels of one file, such as percent_good_pixel_qf, says nothing of a store.
    attrs = {key: value for key, value in _plain(variable.attrs).items() if not key.startswith("percent_")}
    for key, size in _TYPED_ATTRIBUTES.items() if dtype.kind != "O" else ():
        if (numbers := variable.attribute_as(key, dtype)) is not None and size in (0, numbers.size):
            attrs[key] = numbers[0] if size == 1 else numbers
    if "valid_range" in attrs and attrs["valid_range"][0] <= attrs.get("_FillValue", np.nan) <= attrs["valid_range"][1]:
        del attrs["valid_range"]
    meanings = re.sub(r"[^\w.+@\s-]", "_", str(attrs.pop("flag_meanings", "")), flags=re.ASCII).split()
    masks, values = attrs.pop("flag_masks", None), attrs.pop("flag_values", None)
    if masks is not None:
        # A fill value would turn the bits into floating-point numbers when they are read.
        attrs.pop("_FillValue", None)
    flags = {key: given for key, given in (("flag_masks", masks), ("flag_values", values)) if given is not None}
    if (
        masks is not None
        and values is not None
        and len(set(values.tolist())) < len(values) == len(masks) == len(meanings)
    ):
        # NOAA names each field's zero state, but CF allows a value only once.
        flags = {key: given[values != 0] for key, given in flags.items()}
        meanings = [meaning for meaning, value in zip(meanings, values, strict=True) if value]
    if meanings and flags and all(len(given) == len(meanings) for given in flags.values()):
        attrs |= flags | {"flag_meanings": " ".join(meanings)}
    return with_units(attrs)


def _keep_agreeing(known: dict[str, Any], other: Mapping[str, Any]) -> None:
    for key in [key for key, value in known.items() if key not in other or not _same(value, other[key])]:
        del known[key]


def _same(one: Any, other: Any) -> bool:
    return one is other or (
        one == other if isinstance(one, str) and isinstance(other, str) else repr(one) == repr(other)
    )


def _are_alike(one: ncml.NcmlVariable, other: ncml.NcmlVariable) -> bool:
    """Say whether the values of two variables can be stacked."""
    return (one.dims, one.dtype) == (other.dims, other.dtype) and all(
        _same(one.attrs.get(key), other.attrs.get(key)) for key in ("units", "scale_factor", "add_offset")
    )


class MetadataCollector:
    """Takes in a store's documents one at a time, since a day has thousands."""

    def __init__(self, bulk: Collection[str]) -> None:
        """`bulk` names the variables whose values come from the payloads."""
        self.first: NcmlDocument | None = None
        self._bulk = bulk
        self._texts: list[str] = []
        self._names: list[str] = []
        self._attrs: dict[str, Any] = {}
        self._declared: dict[str, ncml.NcmlVariable] = {}
        self._shared: dict[str, dict[str, Any]] = {}
        self._values: dict[str, dict[int, NDArray[Any]]] = {}

    def add(self, document: NcmlDocument | None) -> None:
        self._texts.append(document.text if document else "")
        self._names.append(str(document.attrs.get("dataset_name", "")) if document else "")
        if document is None:
            return
        if self.first is None:
            self.first, self._attrs = document, _plain(document.attrs)
        _keep_agreeing(self._attrs, document.attrs)
        for name, variable in document.variables.items():
            if name in self._bulk or (name not in self._declared and len(self._declared) == MAX_VARIABLES):
                continue
            declared = self._declared.setdefault(name, variable)
            shared = self._shared.setdefault(name, dict(declared.attrs))
            if variable.declaration != declared.declaration or variable.dims != declared.dims:
                _keep_agreeing(shared, variable.attrs)
                if not _are_alike(variable, declared):
                    continue
            if (values := variable.values_as(declared.dtype)) is not None:
                self._values.setdefault(name, {})[len(self._texts) - 1] = values

    @property
    def assumptions(self) -> list[str]:
        return [] if self.first else [_UNDESCRIBED]

    def dataset(self, dim: str, own: Mapping[str, xr.Variable], coords: Collection[str]) -> xr.Dataset:
        """Return a store's own variables with the metadata's, which get `dim` as a first dimension."""
        variables = dict(own) | self._records(dim)
        sizes = {str(name): size for variable in variables.values() for name, size in variable.sizes.items()}
        dims = {safe_name(name) for declared in self._declared.values() for name in declared.dims}
        for name, declared in self._declared.items():
            safe = safe_name(name)
            safe += "_in_metadata" if safe in variables or safe in sizes or safe in dims else ""
            if name in self._values and "grid_mapping_name" not in declared.attrs:
                variables[safe] = self._stacked(name, dim, sizes)
            elif not declared.dims:
                attrs = {"long_name": name.replace("_", " ")} | _plain(self._shared[name])
                variables[safe] = xr.Variable((), np.int32(0), {k: v for k, v in attrs.items() if k != "units"})
        dataset = xr.Dataset(variables, attrs=self._attrs)
        return dataset.set_coords([name for name in coords if name in variables])

    def _records(self, dim: str) -> dict[str, xr.Variable]:
        meanings = flag_values({0: "not_received", 1: "received"})
        texts = np.array(self._texts, object)
        return {
            "ncml": xr.Variable(dim, texts, {"long_name": "the product's metadata as it was sent"}, {"chunks": (64,)}),
            "dataset_name": xr.Variable(dim, np.array(self._names, object), {"long_name": "NOAA's name for the file"}),
            "has_metadata": xr.Variable(
                dim, (texts != "").astype(np.int8), {"long_name": "whether the product's metadata came", **meanings}
            ),
        }

    def _stacked(self, name: str, dim: str, sizes: dict[str, int]) -> xr.Variable:
        declared, found = self._declared[name], self._values[name]
        dtype, shape = declared.dtype, [max(sides) for sides in zip(*(v.shape for v in found.values()), strict=True)]
        attrs = {"long_name": name.replace("_", " ")} | attrs_of(declared, dtype)
        if (parent := self._declared.get(name.removesuffix("_bounds"))) and "units" in parent.attrs:
            attrs = with_units({"units": parent.attrs["units"]}) | attrs
        varying = set(map(safe_name, declared.attrs.keys() - self._shared[name].keys() - _FILE_ATTRIBUTES))
        varying -= {"units", "long_name"}
        attrs = {key: value for key, value in attrs.items() if key not in varying or key.startswith("flag_")}
        attrs |= {key: number for key in ("scale_factor", "add_offset") if (number := declared.number(key))}
        if dtype.kind == "O":
            attrs = {"long_name": attrs["long_name"]}
        elif dtype.kind == "f":
            attrs.setdefault("_FillValue", NOAA_FILL)
        elif sum(values.size for values in found.values()) < len(self._texts) * np.prod(shape):
            attrs.setdefault("_FillValue", np.iinfo(dtype).max)
        stacked = np.full((len(self._texts), *shape), attrs.get("_FillValue", "" if dtype.kind == "O" else 0), dtype)
        for number, values in found.items():
            stacked[number : number + 1][(np.s_[:], *(slice(side) for side in values.shape))] = values
        dims = [dim]
        for given, size in zip(map(safe_name, declared.dims), shape, strict=True):
            while given in dims or sizes.setdefault(given, size) != size:
                given += f"_{size}"
            dims.append(given)
        return xr.Variable(dims, stacked, attrs)
