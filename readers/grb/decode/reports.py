"""A day of the reports of EXIS, SEISS or MAG."""

import hashlib
import math
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from satarc.readers.contract import Decoded, Partition
from satarc.readers.grb import layouts, plan
from satarc.readers.grb.contents import InstrumentReport
from satarc.readers.grb.decode import metadata
from satarc.readers.grb.layouts import SPEC
from satarc.readers.grb.ncml import NcmlDocument
from satarc.readers.grb.pieces import locations_of
from satarc.readers.layout import Field
from satarc.readers.variables import INDEXES, safe_name, source_variable, time_variable

_FLOWN = "The report layout is that of CSPP Geo GRB; no real GRB report has confirmed it."
_SPEC = (
    "The report layout is from the 2013 guide only, and no real file confirms it. A report's time is its product's, "
    "plus a microsecond for each earlier report of that product."
)
_EHIS = (
    "Two EHIS layouts of one length swap PEC_StartStopTime and HCR_StartStop_Time. The shorter interval is taken as "
    "HCR's, as in NOAA's files; equal ones are read in the later layout."
)


def decode(partition: Partition) -> Decoded:
    product = partition.product.name
    sent_products = plan.sent_products(partition.parts, product)
    data = [part for sent_product in sent_products for part in sent_product.data]
    name = plan.report_layout(partition)
    layout = layouts.report_layouts()[product][name]
    described = metadata.MetadataCollector({field.name for field in layout.fields})
    # A day of MAG is 350 MB, so it is held once: second copies never reach this array, and variables are views of it.
    rows = np.empty((sum(len(locations_of(part)) for part in data), layout.size), np.uint8)
    # Every report has passed its CRCs, so only one with the same bytes is a copy. Any other is an observation too.
    places: dict[tuple[int, int, bytes], tuple[int, int, int]] = {}
    duplicates = 0
    for number, sent_product in enumerate(sent_products):
        described.add(metadata.document_of(sent_product))
        copies = [
            (metadata.source_of(partition, part, payload.start), report)
            for part in sent_product.data
            for payload, report in metadata.reread(part)
            if isinstance(report, InstrumentReport) and (report.time, report.layout) == (sent_product.time, name)
        ]
        for source, report in sorted(copies, key=lambda copy: copy[0]):
            identity = report.observed, report.position, hashlib.sha256(report.record).digest()
            if identity in places:
                duplicates += 1
            elif partition.start <= report.observed < partition.stop:
                rows[len(places)] = np.frombuffer(report.record, np.uint8)
                places[identity] = len(places), number, source
    identities = sorted(places)
    observed = np.array([time for time, _, _ in identities], np.int64)
    times = metadata.strictly_increasing(observed)
    order, products, sources = np.array([places[identity] for identity in identities], np.int32).reshape(-1, 3).T
    moved = np.flatnonzero(order != np.arange(len(order)))
    rows[moved] = rows[order[moved]]
    records = layout.read(rows[: len(order)])
    assumptions = [_SPEC if name == SPEC else _FLOWN, *described.assumptions]
    if product == "seiss-ehis" and name != SPEC:
        _sort_out_ehis_times(records)
        assumptions.append(_EHIS)
    variables = {
        "time": time_variable("time", times, "time of the report"),
        "source": source_variable("time", sources),
        "product_index": xr.Variable(
            "time", products, {"long_name": "position of the report's product", INDEXES: "product"}
        ),
        "product_start": time_variable(
            "product", [sent_product.time for sent_product in sent_products], "start of the product"
        ),
        "product_source": source_variable(
            "product", [metadata.source_of(partition, g.parts[0]) for g in sent_products]
        ),
    }
    del variables["product_start"].attrs["standard_name"]
    sizes = {dim: size for field in layout.fields for dim, size in field.dims.items()}
    for field in layout.fields:
        variable = _variable(field, records[field.name], described.first, sizes)
        variables["time_seconds" if field.name == "time" else field.name] = variable
    dataset = described.dataset("product", variables, ["product_start"])
    warnings = []
    if name != SPEC and (times != observed).any():
        warnings.append(
            f"some {product} reports share their time with a different report: "
            "all are kept, each a microsecond after the one before"
        )
    return Decoded(dataset, assumptions=assumptions, warnings=warnings, duplicates=duplicates)


def _sort_out_ehis_times(records: NDArray[np.void]) -> None:
    hcr, pec = records["HCR_StartStop_Time"], records["PEC_StartStopTime"]
    early = (np.diff(hcr) > np.diff(pec)).ravel() & (np.minimum(hcr, pec) > 0).all(axis=1)
    hcr[early], pec[early] = pec[early], hcr[early]


def _variable(field: Field, values: NDArray[Any], document: NcmlDocument | None, sizes: dict[str, int]) -> xr.Variable:
    """The layout gives a shape, units and fill. The metadata, where it came, knows better."""
    attrs = metadata.with_units({"long_name": field.long_name} | ({"units": field.units} if field.units else {}))
    attrs |= field.attrs
    dims = dict(field.dims)
    if document and (sent := document.variables.get(field.name)):
        attrs |= metadata.attrs_of(sent, values.dtype)
        given = {safe_name(dim): document.lengths.get(dim) or 0 for dim in sent.dims[1:]}
        is_free = not given.keys() & {"time", "product"} and all(sizes.get(dim, n) == n for dim, n in given.items())
        if is_free and math.prod(given.values()) == math.prod(dims.values()):
            dims = given
            sizes |= given
    return xr.Variable(("time", *dims), values.reshape(len(values), *dims.values()), attrs)
