"""Finding the granules of an HDF5 file: by its structure, and by searching where that is damaged."""

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from satarc.readers.contract import Damage, Skipped
from satarc.readers.hdf5 import has_signature
from satarc.readers.rdr import hdf
from satarc.readers.rdr.blocks import LARGEST_GRANULE, Block, Buffered
from satarc.readers.rdr.layouts import HEADER_NAMES, SATELLITES, STATIC_HEADER, STATIC_HEADER_PATTERN
from satarc.readers.rdr.salvage import salvage
from satarc.readers.source import Source

_DATASET = re.compile(r"RawApplicationPackets_\d+")
_KNOWN_FILTERS = {1, 2, 3, 4}  # Deflate, shuffle, Fletcher-32 and szip. Any other would load a plug-in.
_ROOT_ATTRIBUTES = ("Mission_Name", "Platform_Short_Name", "Distributor", "N_Dataset_Source", "N_HDF_Creation_Date")


class Granule(NamedTuple):
    block: Block
    satellite: bytes = b""
    collection: str = ""
    """The sensor and type in its static header. Empty if it has no such header."""
    start: int = 0


@dataclass
class Contents:
    granules: list[Granule] = field(default_factory=list)
    empty: int = 0
    filler: int = 0
    attributes: dict[str, Any] = field(default_factory=dict)
    damage: list[Damage] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    """Signs that the HDF5 structure cannot be trusted to list every granule."""

    @property
    def blocks(self) -> list[Block]:
        return [granule.block for granule in self.granules]

    @property
    def platform(self) -> str | None:
        """A file is of one satellite, so one damaged header is outvoted."""
        named = str(self.attributes.get("Platform_Short_Name", "")).encode()
        votes = Counter(name for name in (named, *(item.satellite for item in self.granules)) if name in SATELLITES)
        return SATELLITES[votes.most_common(1)[0][0]] if votes else None


def is_rdr(source: Source, head: bytes) -> bool:
    has_granule = STATIC_HEADER_PATTERN.search(head) if b"RawApplicationPackets" in head else None
    if not (has_granule or head.startswith(b"<HDF_UserBlock") or (b"All_Data" in head and has_signature(head))):
        return False
    try:
        with hdf.opened(source) as (root, _):
            groups = hdf.names(hdf.child(root, "All_Data"))
            for group in groups:
                if group.endswith("RDR_All"):
                    return True
                if any(map(_DATASET.fullmatch, hdf.names(hdf.child(root, f"All_Data/{group}")))):
                    return True
    except hdf.FAULTS:
        return b"RawApplicationPackets" in head or b"-RDR</N_Collection" in head or b"RDR_All" in head
    if has_granule:
        return True
    held = ", ".join(ascii(group.removesuffix("_All"))[1:-1] for group in groups[:3]) or "nothing"
    raise Skipped(f"a JPSS product that holds {held}, not a Raw Data Record")


def survey(source: Source, *, may_be_padded: bool = True) -> Contents:
    """List the granules, each collection's in time order."""
    source, contents, is_complete = Buffered(source), Contents(), False
    try:
        with hdf.opened(source) as (root, is_cut):
            contents.faults += ["the file is cut short"] if is_cut else []
            values = {name: hdf.attribute(root, name) for name in _ROOT_ATTRIBUTES}
            contents.attributes = {name: value for name, value in values.items() if isinstance(value, str)}
            for group in hdf.names(hdf.child(root, "All_Data")):
                _list_group(source, root, f"All_Data/{group}", contents)
            is_complete = not contents.empty and len(contents.granules) == _promised(root) > 0
    except hdf.FAULTS as error:
        _note(contents, "All_Data", error)
    # Damage can pass for an empty dataset or group. What was refused is not looked for.
    if not (is_complete or contents.faults or contents.damage) and salvage(source, contents.blocks)[1]:
        contents.faults.append("the HDF5 structure does not list all the granules in the file")
    if not contents.faults:
        _account_for_the_end(source, contents, may_be_padded)
    if contents.faults:
        contents.filler = 0
        _salvage(source, contents)
    contents.granules.sort(key=lambda granule: (granule.collection, granule.start))
    return contents


def _promised(root: Any) -> int:
    """Count the granules that Data_Products describes."""
    try:
        products = hdf.child(root, "Data_Products")
        return sum("_Gran_" in name for group in hdf.names(products) for name in hdf.names(hdf.child(products, group)))
    except hdf.FAULTS:
        return 0


def _note(contents: Contents, path: str, error: Exception) -> None:
    if isinstance(error, hdf.Refused):
        contents.damage.append(Damage(0, 0, f"{ascii(path)[1:-1]} is not read: {error}"))
    else:
        contents.faults.append(f"the HDF5 structure is damaged ({hdf.explain(error)})")


def _list_group(source: Source, root: Any, path: str, contents: Contents) -> None:
    try:
        group = hdf.child(root, path)
        if not hdf.is_group(group):
            return
        names = hdf.names(group)
    except hdf.FAULTS as error:
        _note(contents, path, error)
        return
    starts = set()
    for name in names:
        if not _DATASET.fullmatch(name):
            contents.faults += [f"{name!a} is not the name of a granule"] if path.endswith("RDR_All") else []
            continue
        try:
            block = _locate(hdf.child(group, name), f"{path}/{name}", source.size)
            if not block.size:
                contents.empty += 1
            elif (start := block.extents[0][0] if block.extents else name) not in starts:
                starts.add(start)
                contents.granules.append(granule := _identify(source, block))
                contents.faults += [] if granule.collection else [f"{block.label!a} has no static header"]
        except hdf.FAULTS as error:
            _note(contents, f"{path}/{name}", error)


def _locate(dataset: Any, path: str, file_size: int) -> Block:
    import h5py

    if not isinstance(dataset, h5py.h5d.DatasetID):
        raise TypeError("a group stands where a granule belongs")
    creation, shape = dataset.get_create_plist(), dataset.shape
    layout = creation.get_layout()
    if creation.get_external_count() or layout == h5py.h5d.VIRTUAL:
        raise hdf.Refused("its bytes are stored in another file, which is never opened")
    if shape is None or 0 in shape:
        return Block(0, [], path)
    if len(shape) != 1 or dataset.get_type().get_size() != 1:
        raise TypeError("a granule is not a row of bytes")
    size = shape[0]
    if max(size, creation.get_chunk()[0] if layout == h5py.h5d.CHUNKED else 0) > LARGEST_GRANULE:
        raise hdf.Refused(f"it or its chunks are larger than the limit of {LARGEST_GRANULE:,} bytes")
    if layout == h5py.h5d.COMPACT:
        return Block(size, [], path, packed=True)
    if layout == h5py.h5d.CHUNKED:
        return _locate_chunks(dataset, creation, path, size, file_size)
    offset = dataset.get_offset()
    return _within(Block(size, [(offset, size)], path), file_size) if dataset.get_storage_size() else Block(0, [], path)


def _locate_chunks(dataset: Any, creation: Any, path: str, size: int, file_size: int) -> Block:
    filters = {creation.get_filter(number)[0] for number in range(creation.get_nfilters())}
    if filters - _KNOWN_FILTERS:
        raise hdf.Refused(f"it needs HDF5 filter {min(filters - _KNOWN_FILTERS)}; unpack the file with h5repack")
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
    return _within(Block(size, extents, path, packed=bool(filters) or has_holes), file_size)


def _within(block: Block, file_size: int) -> Block:
    """Keep what comes before the end of the file."""
    for number, (offset, size) in enumerate(block.extents):
        if offset + size > file_size:
            if block.packed or (number == 0 and offset >= file_size):
                raise ValueError("a granule lies beyond the end of the file")
            return block.cut(number, max(file_size - offset, 0))
    return block


def _identify(source: Source, block: Block) -> Granule:
    data = block.read(source, 0, STATIC_HEADER.size)
    if len(data) < STATIC_HEADER.size or not HEADER_NAMES.match(data):
        return Granule(block)
    satellite, sensor, kind, *_, start, _ = STATIC_HEADER.read(data)[0].item()
    collection = " ".join(text.partition(b"\0")[0].decode().strip() for text in (sensor, kind))
    return Granule(block, satellite.strip(), collection, start)


def _salvage(source: Source, contents: Contents) -> None:
    """Add what a search finds, and count all else in the file as lost."""
    listed = [granule for granule in contents.granules if granule.collection or granule.block.packed]
    kept, found = salvage(source, [granule.block for granule in listed])
    contents.granules = [granule._replace(block=block) for granule, block in zip(listed, kept, strict=True)]
    contents.granules += [_identify(source, block) for block in found]
    rest = source.size - sum(size for block in (*kept, *found) for _, size in block.extents)
    reason = (
        f"{contents.faults[0]}; kept {len(kept):,} granules, and found {len(found):,} more stretches of packets by "
        "searching. All other bytes count as lost; fetch the file again"
    )
    contents.damage.append(Damage(0, max(rest, 0), reason))


def _account_for_the_end(source: Source, contents: Contents, may_be_padded: bool) -> None:
    for _, data in source.chunks(hdf.stated_size(source)):
        if data.count(0) < len(data) or not may_be_padded:
            contents.faults.append("the file is longer than its HDF5 structure says")
            return
        contents.filler += len(data)
