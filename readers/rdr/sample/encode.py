"""Writing packets, granules and RDR files, for the sample."""

import io
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from satarc.readers import ccsds
from satarc.readers.layout import Layout
from satarc.readers.rdr import times
from satarc.readers.rdr.framing import search
from satarc.readers.rdr.layouts import APID_ENTRY, STATIC_HEADER, TRACKER, UNUSED_SLOT
from satarc.readers.times import SECOND, iso

GRID_START = 1698019234000000
"""The IET from which granules are counted."""
_USER_BLOCK = 1024


class Collection(NamedTuple):
    sensor: str
    kind: str
    length: int
    apids: Mapping[int, str]
    slots: int

    @property
    def name(self) -> str:
        return f"{self.sensor}-{self.kind}-RDR"


def set_time(records: NDArray[np.void], iet: NDArray[np.int64], prefix: str = "") -> None:
    records[f"{prefix}day"], records[f"{prefix}ms"], records[f"{prefix}us"] = times.to_code(iet)


def packets(layout: Layout, records: NDArray[np.void], apid: Any, count: Any, iet: Any) -> NDArray[np.uint8]:
    """Give records their headers, and return them as rows of bytes."""
    rows = records.view(np.uint8).reshape(-1, layout.size)
    headers = np.zeros((len(rows), 7), ">u2")
    day, ms, us = times.to_code(iet)
    sequence = ccsds.UNSEGMENTED << 14 | count % ccsds.SEQUENCE_MODULUS
    for word, value in enumerate((1 << 11 | apid, sequence, layout.size - 7, day, ms >> 16, ms & 0xFFFF, us)):
        headers[:, word] = value
    rows[:, :14] = headers.view(np.uint8)
    return rows


def granule(collection: Collection, start: int, storage: bytes, satellite: str = "J01") -> bytes:
    octets = np.frombuffer(storage, np.uint8)
    offsets, _ = ccsds.walk(octets)
    headers, iet = ccsds.headers(octets, offsets), times.from_code(search.time_codes(octets, offsets))
    apids = np.zeros(len(collection.apids), APID_ENTRY.dtype)
    tracker = np.zeros((len(apids), collection.slots), TRACKER.dtype)
    tracker["offset"] = UNUSED_SLOT
    for number, (apid, name) in enumerate(collection.apids.items()):
        mine = headers.apid == apid
        apids[number] = name, apid, number * collection.slots, collection.slots, mine.sum()
        used = tracker[number, : mine.sum()]
        used["obsTime"], used["sequenceNumber"] = iet[mine], headers.sequence_count[mine]
        used["size"], used["offset"] = headers.size[mine], offsets[mine]
    places = np.cumsum([STATIC_HEADER.size, apids.nbytes, tracker.nbytes]).tolist()
    fields = satellite, collection.sensor, collection.kind, len(apids), *places, len(storage)
    header = np.array([(*fields, start, start + collection.length)], STATIC_HEADER.dtype)
    return header.tobytes() + apids.tobytes() + tracker.tobytes() + storage


def rdr_file(granules: Mapping[str, Sequence[bytes]], satellite: str = "J01", **storage: Any) -> bytes:
    """Package the granules of some collections. `storage` goes to h5py, for chunks or compression."""
    import h5py

    buffer = io.BytesIO()
    with h5py.File(buffer, "w", userblock_size=_USER_BLOCK) as file:
        _describe(file, {"Mission_Name": "S-NPP/JPSS", "Platform_Short_Name": satellite, "N_Dataset_Source": "made"})
        for name, contents in granules.items():
            data, products = file.create_group(f"All_Data/{name}_All"), file.create_group(f"Data_Products/{name}")
            _describe(products, {"N_Collection_Short_Name": name, "N_Dataset_Type_Tag": "RDR"})
            products.create_dataset(f"{name}_Aggr", data=[data.ref], dtype=h5py.ref_dtype)
            for number, content in enumerate(contents):
                octets = np.frombuffer(content, np.uint8)
                dataset = data.create_dataset(f"RawApplicationPackets_{number}", data=octets, **storage)
                region = [dataset.regionref[:]]
                reference = products.create_dataset(f"{name}_Gran_{number}", data=region, dtype=h5py.regionref_dtype)
                _describe(reference, _granule_attributes(name, content, satellite))
    names = "".join(f"<N_Collection_Short_Name>{name}</N_Collection_Short_Name>" for name in granules)
    user_block = f"<HDF_UserBlock><Platform_Short_Name>{satellite}</Platform_Short_Name>{names}</HDF_UserBlock>"
    return user_block.encode().ljust(_USER_BLOCK, b"\0") + buffer.getvalue()[_USER_BLOCK:]


def stamp(iet: int) -> tuple[str, str]:
    """Return the date and the time as attributes and file names spell them."""
    date, _, time = iso(int(times.to_utc(iet))).replace("-", "").replace(":", "").partition("T")
    return date, time


def _granule_attributes(collection: str, content: bytes, satellite: str) -> dict[str, Any]:
    *_, start, stop = STATIC_HEADER.read(content[: STATIC_HEADER.size]).item()
    identifier = f"{satellite}{(start - GRID_START) // 100_000:012}"
    date, time = stamp(stop)
    return {
        "N_Beginning_Time_IET": np.uint64(start),
        "N_Ending_Time_IET": np.uint64(stop),
        "N_Beginning_Orbit_Number": np.uint64((start - GRID_START) // (6090 * SECOND)),
        "N_Creation_Date": date,
        "N_Creation_Time": time,
        "N_Granule_ID": identifier,
        "N_Granule_Status": "N/A",
        "N_Granule_Version": "A1",
        "N_LEOA_Flag": "Off",
        "N_Percent_Missing_Data": np.float32(0),
        "N_Reference_ID": f"{collection}:{identifier}:A1",
        "N_Software_Version": "satarc sample",
    }


def _describe(owner: Any, attributes: Mapping[str, Any]) -> None:
    for name, value in attributes.items():
        owner.attrs.create(name, np.array([[value.encode() if isinstance(value, str) else value]]))
