"""Decoding a day: which of its files count, in which order, and how each is opened."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial

from satarc.readers.contract import Damage, Decoded, Part, Partition
from satarc.readers.guvi.decode import ranking
from satarc.readers.guvi.decode.columns import FileColumns
from satarc.readers.guvi.decode.gather import InputFile
from satarc.readers.guvi.decode.join import join, left_out
from satarc.readers.guvi.framing.netcdf import netcdf_file
from satarc.readers.guvi.framing.netcdf.generations import LEVEL_3
from satarc.readers.guvi.framing.packed import overlay, packed_file
from satarc.readers.guvi.framing.segments import segment
from satarc.readers.guvi.index import NETCDF, OVERLAY, PACKED, detail_of, facts_of, orbit_of
from satarc.readers.guvi.plan import supersedes
from satarc.readers.guvi.products import assumptions


def decode(partition: Partition) -> Decoded:
    files = list(zip(partition.parts, ranking.examined([_input_file(part) for part in partition.parts]), strict=True))
    current, notices, duplicates = [], [], 0
    for part, file in files:
        if later := [new for new_part, new in files if supersedes(new_part, part) and not new.damaged]:
            notices.append(left_out(file, max(later, key=lambda new: (new.orbit.version, new.source.digest))))
            duplicates += detail_of(part)["records"]
        else:
            current.append(file)
    is_level_3 = detail_of(partition.parts[0])["form"] == NETCDF + LEVEL_3
    decoded = join(partition, ranking.ranked(current), "file" if is_level_3 else "orbit")
    damage = [(file.source, Damage(0, 0, _unreadable(file))) for _, file in files if file.damaged]
    return replace(
        decoded,
        assumptions=list(assumptions(partition.product, set(map(str, decoded.dataset.dims)))),
        warnings=[*decoded.warnings, *notices],
        damage=[*decoded.damage, *damage],
        duplicates=decoded.duplicates + duplicates,
    )


def _unreadable(file: InputFile) -> str:
    more = f" and {len(file.damaged) - 1} more variables" if len(file.damaged) > 1 else ""
    return f"{file.damaged[0]!r}{more} cannot be read, so any intact file of the same orbit goes before this one"


def _input_file(part: Part) -> InputFile:
    detail = detail_of(part)
    return InputFile(part.source, orbit_of(part), partial(_open, part), detail["file_records"], detail["faults"])


@contextmanager
def _open(part: Part) -> Iterator[FileColumns]:
    detail = detail_of(part)
    source = segment(part.source, *detail["segment"])
    with ExitStack() as stack:
        if detail["form"] == PACKED:
            file = packed_file.columns(source, detail["layout"], detail["header"], detail["byte_order"], detail["runs"])
        elif detail["form"] == OVERLAY:
            file = overlay.Overlay(source, overlay.OverlayShape(*detail["shape"])).columns()
        else:
            file = stack.enter_context(netcdf_file.opened(source, detail["form"].removeprefix(NETCDF))).columns()
        if prefix := facts_of(part).get("prefix"):
            file.warnings.append(f"its first {prefix:,} bytes come before any GUVI header, and are ignored")
        yield file
