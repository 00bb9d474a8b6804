"""Finding the granules of an HDF5 file: by its structure, and by searching where that is damaged."""

import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from satarc.readers import hdf5
from satarc.readers.contract import Damage, Skipped
from satarc.readers.rdr.framing.regions import LARGEST_GRANULE, Buffered, ByteWindow, PacketRegion
from satarc.readers.rdr.framing.salvage import salvage
from satarc.readers.rdr.layouts import HEADER_NAMES, STATIC_HEADER, STATIC_HEADER_PATTERN
from satarc.readers.source import Source

_DATASET = re.compile(r"RawApplicationPackets_\d+")
_ROOT_ATTRIBUTES = ("Mission_Name", "Platform_Short_Name", "Distributor", "N_Dataset_Source", "N_HDF_Creation_Date")


class Granule(NamedTuple):
    region: PacketRegion
    satellite: str = ""
    collection: str = ""
    """The sensor and type in its static header. Empty if it has no such header."""
    start: int = 0


@dataclass
class ContainerContents:
    granules: list[Granule] = field(default_factory=list)
    empty: int = 0
    described: int = 0
    """The granules that Data_Products describes."""
    filler: int = 0
    attributes: dict[str, Any] = field(default_factory=dict)
    damage: list[Damage] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    """Signs that the HDF5 structure cannot be trusted to list every granule."""

    @property
    def regions(self) -> list[PacketRegion]:
        return [granule.region for granule in self.granules]


def is_rdr(source: Source, head: bytes) -> bool:
    has_granule = STATIC_HEADER_PATTERN.search(head) if b"RawApplicationPackets" in head else None
    if not (has_granule or head.startswith(b"<HDF_UserBlock") or (b"All_Data" in head and hdf5.SIGNATURE in head)):
        return False
    try:
        with hdf5.opened(ByteWindow(source, max(head.find(hdf5.SIGNATURE), 0))) as (root, _):
            groups = hdf5.names(hdf5.child(root, "All_Data"))
            for group in groups:
                if group.endswith("RDR_All"):
                    return True
                if any(map(_DATASET.fullmatch, hdf5.names(hdf5.child(root, f"All_Data/{group}")))):
                    return True
    except hdf5.ERRORS:
        return b"RawApplicationPackets" in head or b"-RDR</N_Collection" in head or b"RDR_All" in head
    if has_granule:
        return True
    held = ", ".join(ascii(group.removesuffix("_All"))[1:-1] for group in groups[:3]) or "nothing"
    raise Skipped(f"a JPSS product that holds {held}, not a Raw Data Record")


def list_contents(source: Source, *, may_be_padded: bool = True) -> ContainerContents:
    """List the granules, each collection's in time order."""
    source, contents, is_complete = Buffered(source), ContainerContents(), False
    try:
        with hdf5.opened(source) as (root, is_cut):
            contents.faults += ["the file is cut short"] if is_cut else []
            values = {name: hdf5.scalar_attribute(root, name) for name in _ROOT_ATTRIBUTES}
            contents.attributes = {name: value for name, value in values.items() if isinstance(value, str)}
            for group in hdf5.names(hdf5.child(root, "All_Data")):
                _list_group(source, root, f"All_Data/{group}", contents)
            contents.described = _count_described(root)
            is_complete = not contents.empty and len(contents.granules) == contents.described > 0
    except hdf5.ERRORS as error:
        _note(contents, "All_Data", error)
    # Damage can pass for an empty dataset or group. What was refused is not looked for.
    if not (is_complete or contents.faults or contents.damage) and salvage(source, contents.regions)[1]:
        contents.faults.append("the HDF5 structure does not list all the granules in the file")
    if not contents.faults:
        _account_for_the_end(source, contents, may_be_padded)
    if contents.faults:
        contents.filler = 0
        _salvage(source, contents)
    contents.granules.sort(key=lambda granule: (granule.collection, granule.start))
    return contents


def search_contents(source: Source) -> ContainerContents:
    """Look for granules and packets in bytes that belong to no HDF5 file. Without any, they are a harmless header."""
    if not salvage(source, [])[1]:
        return ContainerContents(filler=source.size)
    contents = ContainerContents(faults=["some packets lie outside any HDF5 file"])
    _salvage(source, contents)
    return contents


def _count_described(root: Any) -> int:
    try:
        products = hdf5.child(root, "Data_Products")
        return sum(
            "_Gran_" in name for group in hdf5.names(products) for name in hdf5.names(hdf5.child(products, group))
        )
    except hdf5.ERRORS:
        return 0


def _note(contents: ContainerContents, path: str, error: Exception) -> None:
    if isinstance(error, hdf5.Refused):
        contents.damage.append(Damage(0, 0, f"{ascii(path)[1:-1]} is not read: {error}"))
    else:
        contents.faults.append(f"the HDF5 structure is damaged ({hdf5.explain(error)})")


def _list_group(source: Source, root: Any, path: str, contents: ContainerContents) -> None:
    try:
        group = hdf5.child(root, path)
        if not hdf5.is_group(group):
            return
        names = hdf5.names(group)
    except hdf5.ERRORS as error:
        _note(contents, path, error)
        return
    starts = set()
    for name in names:
        if not _DATASET.fullmatch(name):
            contents.faults += [f"{name!a} is not the name of a granule"] if path.endswith("RDR_All") else []
            continue
        try:
            region = _locate(hdf5.child(group, name), f"{path}/{name}", source.size)
            if not region.size:
                contents.empty += 1
            elif (start := region.extents[0][0] if region.extents else name) not in starts:
                starts.add(start)
                contents.granules.append(granule := _identify(source, region))
                contents.faults += [] if granule.collection else [f"{region.label!a} has no static header"]
        except hdf5.ERRORS as error:
            _note(contents, f"{path}/{name}", error)


def _locate(dataset: Any, path: str, file_size: int) -> PacketRegion:
    import h5py

    creation = hdf5.check_storage(dataset)
    layout, shape = creation.get_layout(), dataset.shape
    if shape is None or 0 in shape:
        return PacketRegion(0, [], path)
    if len(shape) != 1 or dataset.get_type().get_size() != 1:
        raise TypeError("a granule is not a row of bytes")
    size = shape[0]
    if max(size, creation.get_chunk()[0] if layout == h5py.h5d.CHUNKED else 0) > LARGEST_GRANULE:
        raise hdf5.Refused(f"it or its chunks are larger than the limit of {LARGEST_GRANULE:,} bytes")
    if layout == h5py.h5d.COMPACT:
        return PacketRegion(size, [], path, is_encoded=True)
    if layout == h5py.h5d.CHUNKED:
        return _locate_chunks(dataset, creation, path, size, file_size)
    offset = dataset.get_offset()
    return (
        _within(PacketRegion(size, [(offset, size)], path), file_size)
        if dataset.get_storage_size()
        else PacketRegion(0, [], path)
    )


def _locate_chunks(dataset: Any, creation: Any, path: str, size: int, file_size: int) -> PacketRegion:
    filters = hdf5.filters(creation)
    chunks: list[Any] = []
    dataset.chunk_iter(chunks.append)
    chunks.sort()
    length = creation.get_chunk()[0]
    size = min(size, chunks[-1].chunk_offset[0] + length) if chunks else 0
    has_holes = [chunk.chunk_offset[0] for chunk in chunks] != list(range(0, size, length))
    extents: list[list[int]] = []
    for chunk in chunks:
        stored = chunk.size if filters else max(min(length, size - chunk.chunk_offset[0]), 0)
        if extents and sum(extents[-1]) == chunk.byte_offset:
            extents[-1][1] += stored
        else:
            extents.append([chunk.byte_offset, stored])
    return _within(PacketRegion(size, extents, path, is_encoded=bool(filters) or has_holes), file_size)


def _within(region: PacketRegion, file_size: int) -> PacketRegion:
    """Keep what comes before the end of the file."""
    for number, (offset, size) in enumerate(region.extents):
        if offset + size > file_size:
            if region.is_encoded or (number == 0 and offset >= file_size):
                raise ValueError("a granule lies beyond the end of the file")
            return region.cut(number, max(file_size - offset, 0))
    return region


def _identify(source: Source, region: PacketRegion) -> Granule:
    data = region.read(source, 0, STATIC_HEADER.size)
    if len(data) < STATIC_HEADER.size or not HEADER_NAMES.match(data):
        return Granule(region)
    satellite, sensor, kind, *_, start, _ = STATIC_HEADER.read(data)[0].item()
    collection = " ".join(text.partition(b"\0")[0].decode().strip() for text in (sensor, kind))
    return Granule(region, satellite.decode().strip(), collection, start)


def _salvage(source: Source, contents: ContainerContents) -> None:
    """Add what a search finds, and count all else in the file as lost."""
    listed = [granule for granule in contents.granules if granule.collection or granule.region.is_encoded]
    kept, found = salvage(source, [granule.region for granule in listed])
    contents.granules = [granule._replace(region=region) for granule, region in zip(listed, kept, strict=True)]
    contents.granules += [_identify(source, region) for region in found]
    rest = source.size - sum(size for region in (*kept, *found) for _, size in region.extents)
    reason = (
        f"{contents.faults[0]}; kept {len(kept):,} granules, and found {len(found):,} more runs of packets by "
        "searching. All other bytes count as lost; fetch the file again"
    )
    contents.damage.append(Damage(0, max(rest, 0), reason))


def _account_for_the_end(source: Source, contents: ContainerContents, may_be_padded: bool) -> None:
    for _, data in source.chunks(hdf5.stated_size(source)):
        if data.count(0) < len(data) or not may_be_padded:
            contents.faults.append("the file is longer than its HDF5 structure says")
            return
        contents.filler += len(data)
