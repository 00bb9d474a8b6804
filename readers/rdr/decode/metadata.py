"""The table of the granules from which a store's packets came."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import groupby
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from satarc.readers import hdf5
from satarc.readers.contract import Partition
from satarc.readers.rdr import times
from satarc.readers.rdr.decode.series import PacketOrigin, PacketSeries
from satarc.readers.rdr.framing.packets import ListedApid
from satarc.readers.rdr.framing.regions import ByteWindow
from satarc.readers.times import as_datetime
from satarc.readers.variables import INDEXES, source_variable

_TEXTS = {
    "N_Granule_ID": "id",
    "N_Granule_Version": "version",
    "N_Granule_Status": "status",
    "N_Reference_ID": "reference_id",
    "N_LEOA_Flag": "leoa_flag",
    "N_Creation_Date": "creation_date",
    "N_Creation_Time": "creation_time",
    "N_Software_Version": "software_version",
}
_ORBIT, _MISSING, _START = "N_Beginning_Orbit_Number", "N_Percent_Missing_Data", "N_Beginning_Time_IET"
_APID_DIMS = ("granule", "apid_entry")
_PATH = re.compile(r"All_Data/(.+)_All/RawApplicationPackets_(\d+)")


def granule_table(partition: Partition, series: PacketSeries, dim: str) -> dict[str, xr.Variable]:
    """Return nothing if all the packets came from bare files."""
    numbers = np.array([number for number in np.unique(series.rows["region"]) if series.origins[number].bounds[0]])
    if not len(numbers):
        return {}
    origins = [series.origins[number] for number in numbers]
    order = np.argsort([origin.bounds[0] for origin in origins], kind="stable")
    unsorted = list(zip(origins, _attributes(origins), strict=True))
    table, places = [unsorted[number] for number in order], np.full(len(series.origins), -1, np.int32)
    places[numbers[order]] = np.arange(len(order))
    link = {"long_name": "the packet's place along the granule dimension, or -1", INDEXES: "granule"}
    bounds = as_datetime(times.to_utc([origin.bounds for origin, _ in table]))

    def column(name: str, kind: type | tuple[type, ...], absent: object) -> list[Any]:
        return [value if isinstance(value := found.get(name), kind) else absent for _, found in table]

    orbit = np.array([number if 0 <= number < 1 << 31 else -1 for number in column(_ORBIT, int, -1)], np.int32)
    missing = np.array([share if 0 <= share <= 100 else np.nan for share in column(_MISSING, (int, float), -1)], "f4")
    variables = {
        "start": (bounds[:, 0], {"long_name": "start of the granule"}),
        "end": (bounds[:, 1], {"long_name": "first instant after the granule"}),
        "orbit": (orbit, {"long_name": f"the granule's {_ORBIT}", "_FillValue": -1}),
        "percent_missing": (missing, {"long_name": f"the granule's {_MISSING}", "units": "percent"}),
        **{
            short: (np.array(column(name, str, ""), object), {"long_name": f"the granule's {name}"})
            for name, short in _TEXTS.items()
        },
    }
    return {
        **{f"granule_{name}": xr.Variable("granule", *described) for name, described in variables.items()},
        **_apid_lists([origin for origin, _ in table]),
        "granule_index": xr.Variable(dim, places[series.rows["region"]], link),
        "granule_source": source_variable("granule", [partition.source_number(origin.source) for origin, _ in table]),
    }


def _apid_lists(origins: Sequence[PacketOrigin]) -> dict[str, xr.Variable]:
    """Return each granule's APID list as a row, filled up to the length of the longest."""
    width, absent = max(1, *(len(origin.apids) for origin in origins)), ListedApid(-1, "", -1, -1)
    table = np.array([[*origin.apids, *[absent] * (width - len(origin.apids))] for origin in origins], object)
    apid, name, reserved, received = np.moveaxis(table, 2, 0)

    def numbers(values: NDArray[Any], attrs: dict[str, str]) -> xr.Variable:
        return xr.Variable(
            _APID_DIMS, np.where(values < 1 << 31, values, -1).astype(np.int32), attrs | {"_FillValue": -1}
        )

    return {
        "granule_apid": numbers(apid, {"long_name": "APID that the granule lists"}),
        "granule_apid_name": xr.Variable(_APID_DIMS, name, {"long_name": "the granule's name for the APID"}),
        "granule_packets_reserved": numbers(
            reserved, {"long_name": "packets of the APID that the granule has room for", "units": "1"}
        ),
        "granule_packets_received": numbers(
            received, {"long_name": "packets of the APID that the granule says it holds", "units": "1"}
        ),
    }


def _attributes(origins: Sequence[PacketOrigin]) -> Iterator[dict[str, Any]]:
    for (source, start), members in groupby(origins, lambda origin: (origin.source, origin.region.file_start)):
        granules, found = list(members), list[dict[str, Any]]()
        with suppress(*hdf5.ERRORS), hdf5.opened(ByteWindow(source, start)) as (root, _):
            groups: dict[str, _Collection] = {}
            for granule in granules:
                found.append({})
                if match := _PATH.fullmatch(granule.region.path):
                    with suppress(*hdf5.ERRORS):
                        if match[1] not in groups:
                            groups[match[1]] = _Collection(root, match[1])
                        owner = groups[match[1]].granule(match[2], granule.bounds[0])
                        found[-1] = {name: hdf5.scalar_attribute(owner, name) for name in (*_TEXTS, _ORBIT, _MISSING)}
        yield from found + [{}] * (len(granules) - len(found))


class _Collection:
    """The objects that carry one collection's granule attributes."""

    def __init__(self, root: Any, name: str) -> None:
        self._group, self._prefix = hdf5.child(root, f"Data_Products/{name}"), f"{name}_Gran_"
        self._by_start: dict[object, str] | None = None

    def granule(self, number: str, start: int) -> Any:
        """The numbers usually agree with those of the datasets; the start time has the last word."""
        with suppress(*hdf5.ERRORS):
            owner = hdf5.child(self._group, self._prefix + number)
            if hdf5.scalar_attribute(owner, _START) in (start, None):
                return owner
        if self._by_start is None:
            self._by_start = {}
            for name in hdf5.names(self._group):
                self._by_start[hdf5.scalar_attribute(hdf5.child(self._group, name), _START)] = name
        return hdf5.child(self._group, self._by_start[start])
