"""Decoding a day: which of its files count, in which order, and how each is opened."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from satarc.readers.contract import Decoded, Part, Partition
from satarc.readers.guvi.decode.columns import FileColumns
from satarc.readers.guvi.decode.gather import InputFile
from satarc.readers.guvi.decode.join import join
from satarc.readers.guvi.framing.netcdf import netcdf_file
from satarc.readers.guvi.framing.netcdf.generations import LEVEL_3
from satarc.readers.guvi.framing.packed import overlay, packed_file
from satarc.readers.guvi.index import NETCDF, OVERLAY, PACKED, detail_of, facts_of, orbit_of
from satarc.readers.guvi.plan import successor
from satarc.readers.guvi.products import assumptions


def decode(partition: Partition) -> Decoded:
    superseded = [(part, newer) for part in partition.parts if (newer := successor(part, partition.parts))]
    current = [part for part in partition.parts if all(part is not old for old, _ in superseded)]
    current.sort(key=lambda part: (orbit_of(part).version, -detail_of(part)["faults"], part.source.digest))
    inputs = [InputFile(part.source, orbit_of(part), partial(_open, part)) for part in reversed(current)]
    is_level_3 = current[0].form == NETCDF + LEVEL_3
    layout = packed_file.PACKED_LAYOUTS.get(facts_of(current[0]).get("layout", ""))
    shift_ties = is_level_3 or (layout is not None and layout.records == "profiles")
    decoded = join(partition, inputs, "file" if is_level_3 else "orbit", shift_ties=shift_ties)
    notices = [f"{old.source.name} is left out: {new.source.name} is a later version" for old, new in superseded]
    return replace(
        decoded,
        assumptions=list(assumptions(partition.product, set(map(str, decoded.dataset.dims)))),
        warnings=[*decoded.warnings, *notices],
        duplicates=decoded.duplicates + sum(detail_of(old)["records"] for old, _ in superseded),
    )


@contextmanager
def _open(part: Part) -> Iterator[FileColumns]:
    source, detail = part.source, detail_of(part)
    if part.form == PACKED:
        yield packed_file.columns(
            source, facts_of(part)["layout"], facts_of(part)["header"], detail["byte_order"], detail["runs"]
        )
    elif part.form == OVERLAY:
        yield overlay.Overlay(source, overlay.OverlayShape(*detail["shape"])).columns()
    else:
        with netcdf_file.opened(source, part.form.removeprefix(NETCDF)) as file:
            yield file.columns()
