"""Deciding which satellite each part of a recording comes from.

No one sign is enough. Packets without frames have no spacecraft ID, and GOES-19's is not known to satarc. Metadata is
often lost. And for two spells of 2022 GOES-17 relayed GOES-18's ABI beside its own other instruments, under its own ID.
So the evidence is taken in this order, and whatever disagrees with the result is reported:

1. The product's own metadata: `platform_ID`, or else the satellite in `dataset_name`.
   A satellite that had not yet been launched gives way to one that had.
2. The nearest metadata that came with the same spacecraft ID, of the same product or else the same instrument. It may
   lie in the same file, or within `NEIGHBOURHOOD` in another.
3. Such metadata of another instrument. ABI's counts only if the spacecraft ID is not known, since it may be relayed.
4. The spacecraft ID.
5. What other copies of the same product were found to be, and last of all `--platform`.

Packets without frames have only their file for neighbours, and only if all its metadata names one satellite.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from satarc.readers.contract import UNKNOWN_PLATFORM, Part, Partition, Piece
from satarc.readers.grb.pieces import detail_of, is_metadata, is_witness
from satarc.readers.grb.products import PRODUCTS
from satarc.readers.times import HOUR, instant

# From a real frame of 2017 (GOES-16), and from the receiver of the UC Davis library (goes-r-packet-decoder).
BY_SPACECRAFT_ID: dict[int | None, str] = {80: "goes16", 130: "goes17", 228: "goes18"}
# NOAA's launch dates.
LAUNCHES = {
    "goes16": instant("2016-11-19"),
    "goes17": instant("2018-03-01"),
    "goes18": instant("2022-03-01"),
    "goes19": instant("2024-06-25"),
}
NEIGHBOURHOOD = HOUR

_RELAY_PERIOD = range(instant("2022-07-01"), instant("2023-01-01"))
"""Both spells lie within it."""
_ANY_BUT_ABI = "any instrument but ABI"


def _is_launched(platform: str, time: int) -> bool:
    return time >= LAUNCHES.get(platform, time)


def _may_be_relayed(piece: Piece) -> bool:
    is_abi = PRODUCTS[piece.product].instrument == "ABI"
    return is_abi and BY_SPACECRAFT_ID.get(detail_of(piece)["spacecraft"]) == "goes17" and piece.start in _RELAY_PERIOD


def of_metadata(named: Sequence[str], spacecraft: int | None, time: int) -> str | None:
    """Choose among the satellites that one document names, in the order of `NcmlDocument.platforms`."""
    if not named:
        return None
    candidates = [*named, *filter(None, [BY_SPACECRAFT_ID.get(spacecraft)])]
    return next((platform for platform in candidates if _is_launched(platform, time)), candidates[0])


class _Neighbours:
    """The pieces of metadata that name a satellite, in time order."""

    def __init__(self, pieces: Iterable[Piece]) -> None:
        self._groups: dict[tuple[int | None, str], list[Piece]] = defaultdict(list)
        named = (piece for piece in pieces if detail_of(piece).get("named"))
        for piece in sorted(named, key=lambda piece: (piece.start, piece.product, piece.platform)):
            instrument = PRODUCTS[piece.product].instrument
            for group in piece.product, instrument, *([] if instrument == "ABI" else [_ANY_BUT_ABI]):
                self._groups[detail_of(piece)["spacecraft"], group].append(piece)

    def nearest(self, piece: Piece, within: float, *, any_instrument: bool) -> Piece | None:
        spacecraft, time = detail_of(piece)["spacecraft"], detail_of(piece)["time"]
        groups = [piece.product, PRODUCTS[piece.product].instrument]
        if any_instrument:
            groups += [_ANY_BUT_ABI] if spacecraft in BY_SPACECRAFT_ID else [_ANY_BUT_ABI, "ABI"]
        for group in groups:
            pieces = self._groups.get((spacecraft, group), [])
            at = bisect_left(pieces, time, key=lambda other: other.start)
            near = [other for other in pieces[max(at - 1, 0) : at + 1] if abs(other.start - time) <= within]
            if near:
                return min(near, key=lambda other: abs(other.start - time))
        return None


def within_file(pieces: Sequence[Piece]) -> Iterator[Piece]:
    """Give each of a file's pieces that has no platform yet the one that the rest of the file shows."""
    neighbours = _Neighbours(pieces)
    unframed = {piece.platform for piece in pieces if detail_of(piece)["spacecraft"] is None} - {None}
    for piece in pieces:
        if piece.platform:
            yield piece
        elif (spacecraft := detail_of(piece)["spacecraft"]) is None:
            yield replace(piece, platform=next(iter(unframed)) if len(unframed) == 1 else None)
        else:
            nearest = neighbours.nearest(piece, float("inf"), any_instrument=True)
            yield replace(piece, platform=nearest.platform if nearest else BY_SPACECRAFT_ID.get(spacecraft))


def across_files(parts: Sequence[Part]) -> Iterator[Part]:
    """Give each part its platform from all files. Where another product decided it, a witness follows the part.

    The witness makes the file that holds that product a source of the store, so that the store can be reproduced.
    """
    neighbours = _Neighbours(part.piece for part in parts if detail_of(part)["spacecraft"] is not None)
    holders = {id(part.piece): part for part in parts}
    by_file: dict[str, set[str | None]] = defaultdict(set)
    products: dict[tuple[str, int], list[Part]] = defaultdict(list)
    for part in parts:
        products[part.piece.product, detail_of(part)["time"]].append(part)
        if detail_of(part).get("named"):
            by_file[part.source.digest].add(part.piece.platform)
    for members in products.values():
        settled = []
        for part in members:
            piece, platform = part.piece, _of_own_metadata(part, members)
            nearest = None if platform else neighbours.nearest(piece, NEIGHBOURHOOD, any_instrument=not piece.platform)
            if nearest and nearest.platform != piece.platform:
                yield _witness(holders[id(nearest)], replace(piece, platform=nearest.platform))
            platform = platform or (nearest.platform if nearest else _without_neighbours(part, by_file))
            settled.append(_with_platform(part, platform))
        for part in settled:
            yield part if part.piece.platform else _with_platform(part, _of_other_copies(part, settled))


def _only(platforms: set[str | None]) -> str | None:
    return next(iter(platforms)) if len(platforms) == 1 else None


def _with_platform(part: Part, platform: str | None) -> Part:
    return part if platform == part.piece.platform else replace(part, piece=replace(part.piece, platform=platform))


def _witness(holder: Part, piece: Piece) -> Part:
    return replace(
        holder, piece=replace(piece, detail={**holder.piece.detail, "time": detail_of(piece)["time"], "witness": True})
    )


def _of_own_metadata(part: Part, members: Sequence[Part]) -> str | None:
    if detail_of(part).get("named"):
        return part.piece.platform
    spacecraft = detail_of(part)["spacecraft"]
    same = [
        other for other in members if detail_of(other).get("named") and detail_of(other)["spacecraft"] == spacecraft
    ]
    in_file = [other for other in same if other.source.digest == part.source.digest]
    if len({other.piece.platform for other in in_file}) > 1:
        return part.piece.platform  # The index has divided the data between them.
    return _only({other.piece.platform for other in in_file or (same if spacecraft is not None else ())})


def _without_neighbours(part: Part, by_file: Mapping[str, set[str | None]]) -> str | None:
    """`by_file` holds the satellites that each file's metadata names."""
    if not part.piece.platform and part.source.cuts and detail_of(part)["spacecraft"] is None:
        return _only({name for file in part.source.files for name in by_file.get(file.digest, ())})
    if _may_be_relayed(part.piece) and (part.piece.platform, part.fallback_platform) == ("goes17", "goes18"):
        return None  # The spacecraft ID cannot tell these two apart, so `--platform` decides.
    return part.piece.platform


def _of_other_copies(part: Part, members: Sequence[Part]) -> str | None:
    """Both satellites start products at the same instants, so a station's own word outweighs a match in time."""
    spacecraft = detail_of(part)["spacecraft"]
    return _only(
        {
            other.piece.platform
            for other in members
            if other.piece.platform
            and part.fallback_platform in (UNKNOWN_PLATFORM, other.platform)
            and (spacecraft is None or detail_of(other)["spacecraft"] in (None, spacecraft))
        }
    )


def conflicts(partition: Partition) -> list[str]:
    """Say where the evidence does not agree with the platform of a store."""
    platform, found = partition.platform, set()
    own = [part for part in partition.parts if not is_witness(part)]
    for part in own:
        spacecraft = detail_of(part)["spacecraft"]
        if (by_id := BY_SPACECRAFT_ID.get(spacecraft, platform)) != platform:
            found.add(f"the frames have spacecraft ID {spacecraft}, which is that of {by_id}")
        found |= {f"its metadata names {name}" for name in detail_of(part).get("named", ()) if name != platform}
        if not _is_launched(platform, part.piece.start):
            found.add(f"its data is dated before the launch of {platform}")
    if platform == "goes17" and not any(map(is_metadata, own)) and any(_may_be_relayed(part.piece) for part in own):
        found.add("GOES-17 at times relayed GOES-18's ABI in 2022; if it did then, pass --platform goes18")
    return [f"{partition.product.name} is stored as {platform}, although {conflict}" for conflict in sorted(found)]
