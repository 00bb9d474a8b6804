"""The index of a recording: its pieces, and what became of each of its bytes."""

import os
import re
from dataclasses import replace

from satarc.readers import hdf5
from satarc.readers.contract import Damage, Index, Skipped
from satarc.readers.grb.checkpoints import Checkpoint, restore
from satarc.readers.grb.collector import PieceCollector
from satarc.readers.grb.framing import cuts, forms
from satarc.readers.grb.framing.capture import NETCDF3, NETCDF4, PACKET_VARIABLE, Capture
from satarc.readers.grb.framing.frames import lead_in
from satarc.readers.grb.framing.link import LinkAccount
from satarc.readers.grb.framing.progress import Pass
from satarc.readers.grb.pieces import FileFacts
from satarc.readers.source import Bridge, Source

_FINISHED_PRODUCT = re.compile(rb"goes_(imager|lat_lon)_projection|OR_(ABI|GLM|SUVI|EXIS|SEIS|MAG)-L[12]")
_UNKNOWN_FRAMING_SHARE, _UNKNOWN_FRAMING_FAILURES = 0.8, 8
_UNKNOWN_FRAMING = (
    "nearly all of the file fails its checks, so its framing may be unknown to satarc; "
    "have the receiver write plain BBFrames or CADUs"
)


def recognise(source: Source, head: bytes) -> str | None:
    if head.startswith((hdf5.SIGNATURE, b"CDF")):
        if PACKET_VARIABLE.encode() in head:
            return NETCDF3 if head.startswith(b"CDF") else NETCDF4
        # A netCDF-4 file may keep its attributes at either end.
        tail = source.read(max(source.size - len(head), 0), len(head)) if source.size > len(head) else b""
        if any(map(_FINISHED_PRODUCT.search, (os.fsencode(source.name), head, tail))):
            raise Skipped(
                "a finished GOES-R product in NetCDF (NOAA's level 1b or 2), not a GRB recording; "
                "open it with satpy or xarray"
            )
        return None
    return None if hdf5.has_signature(head) else forms.stream_form(head, source.size)


def index(source: Source, form: str) -> Index:
    if isinstance(source, Bridge):
        return _index_bridge(source, form)
    with Capture(source, form).stream() as stream:
        progress = Pass(stream, form)
        found = _read_on(progress, PieceCollector())
    link = progress.link
    if form == NETCDF3 and link.sent and (missing := link.sent[0][0] + _declared_bytes(source) - source.size) > 0:
        found = replace(found, facts={**found.facts, **FileFacts(missing_bytes=missing)})
    return _in_container(found, source, form, stream.size) if form in (NETCDF3, NETCDF4) else found


def resume(source: Source, form: str, earlier: Index) -> Index | None:
    progress, collector = Pass(source, form), PieceCollector()
    return _read_on(progress, collector) if restore(earlier, progress, collector) else None


def _read_on(progress: Pass, collector: PieceCollector) -> Index:
    link, checkpoint = progress.link, Checkpoint(progress, collector)
    for payload in progress.payloads(checkpoint.take):
        collector.add(payload)
    facts = FileFacts(
        link_quality=link.quality(), scenes=collector.scenes(), kept_raw=dict(collector.raw.most_common(50))
    )
    found = Index(
        pieces=collector.pieces(),
        decoded=link.decoded,
        filler=link.filler,
        duplicate=link.duplicate,
        damage=[*(item for item, _ in link.damage), *_framing_notice(link)],
        facts={name: fact for name, fact in facts.items() if fact},
        # A stretch of idle frames has no time, but it must still link the files on either side of it.
        ends=(link.sent[0][1], link.sent[1][1]) if link.sent else (0, 0),
    )
    return replace(found, checkpoint=checkpoint.pack(found))


def _index_bridge(bridge: Bridge, form: str) -> Index:
    overlaps = cuts.overlaps(bridge, form)[0]
    capture, collector = Capture(bridge, form, overlaps), PieceCollector()

    def is_own(start: int, stop: int, lead: int) -> bool:
        return bool(bridge.answers_for(capture.origin(max(start - lead, 0)), capture.origin(stop - 1) + 1))

    with capture.stream() as stream:
        progress = Pass(stream, form)
        for payload in progress.payloads():
            if is_own(payload.start, payload.stop, lead_in(form)):
                collector.add(payload)
    lost = progress.link.damage
    return Index(
        pieces=collector.pieces(),
        damage=[
            replace(item, offset=capture.origin(item.offset)) for item, stop in lost if is_own(item.offset, stop, 0)
        ],
        facts=FileFacts(overlaps=overlaps),
        is_self_contained=not any(
            is_own(item.offset, stop, lead) for item, stop in lost if item.end for lead in (0, lead_in(form))
        ),
    )


def _declared_bytes(source: Source) -> int:
    """Read the number of packet bytes from a classic netCDF header, where a dimension's length follows its name."""
    head = source.read(0, 4096)
    return int.from_bytes(head.partition(b"number_of_data_bytes")[2][: 8 if head[3] == 5 else 4])


def _framing_notice(link: LinkAccount) -> list[Damage]:
    """Bad reception comes and goes. A file that fails from end to end has more likely been wrapped in something."""
    lost = sum(item.size for item, _ in link.damage if not item.end)
    failures = sum(counts["frame_crc_failures"] + counts["packet_crc_failures"] for counts in link.channels.values())
    fails_throughout = failures >= _UNKNOWN_FRAMING_FAILURES and lost >= _UNKNOWN_FRAMING_SHARE * (lost + link.decoded)
    return [Damage(0, 0, _UNKNOWN_FRAMING)] if fails_throughout else []


def _in_container(found: Index, source: Source, form: str, stream_size: int) -> Index:
    """Account for a netCDF file. All that is not packets is the container, which counts as understood."""
    damage: list[Damage] = []
    for item in found.damage:
        is_container = "dropped" not in item.reason and (
            item.offset == 0 or item.offset + item.size >= stream_size - found.filler
        )
        if form == NETCDF4:
            share = min(source.size / stream_size, 1)
            reason = f"{item.reason} (byte {item.offset:,} of {PACKET_VARIABLE})"
            damage.append(Damage(int(item.offset * share), int(item.size * share), reason))
        elif not is_container:
            damage.append(replace(item, end=""))
    decoded = source.size - sum(item.size for item in damage)
    return Index(pieces=found.pieces, decoded=decoded, damage=damage, facts=found.facts)
