"""Made-up GUVI files of every product: one polar orbit over a glowing day side and two auroral ovals."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from satarc.readers.contract import SampleFile, SampleSize
from satarc.readers.guvi.framing.packed.packed_file import PACKED_LAYOUTS
from satarc.readers.guvi.layouts.fields import ByteOrder, PackedLayout, end_to_end
from satarc.readers.guvi.layouts.level1 import HEADERS
from satarc.readers.guvi.layouts.support import OVERLAY_ARRAYS
from satarc.readers.guvi.sample import netcdf
from satarc.readers.guvi.sample.scene import FIRST_IMAGING_ORBIT, MadeUpSky, orbit_start, stamp, value_of
from satarc.readers.layout import Field
from satarc.readers.times import DAY, MILLISECOND, SECOND, to_day_of_year

_SCAN = 15 * SECOND
_SCANS_PER_ORBIT = 387
# By size: the orbits of version 13 spectrograph files, and of full-size level 1B disk files of each kind.
_ORBITS = {"small": (2, 0), "medium": (45, 1), "large": (450, 10)}
_MODES = {"": "im", "imaging": "im", "static imaging": "si", "spectrograph": "sp"}
_REGIONS = {"": "", "day": "day", "night": "nit", "aurora": "aur"}


def sample_files(size: SampleSize) -> Iterator[SampleFile]:
    """Yield a short file of every product. The larger sizes add whole orbits of the commonest and the largest."""
    spectrograph_orbits, disk_orbits = _ORBITS[size]
    yield from netcdf.spectrograph_files(spectrograph_orbits, both_resolutions=size != "small")
    yield from netcdf.short_files()
    for number, layout in enumerate(PACKED_LAYOUTS.values()):
        records = {"scans": 3 if layout.per_cell else 40, "profiles": 12, "pixels": 260}[layout.records]
        yield packed_file(layout, FIRST_IMAGING_ORBIT, records, "<" if number % 2 else ">", 2026 + number // 2 % 2 * 4)
    yield _overlay_file(FIRST_IMAGING_ORBIT)
    for orbit in range(FIRST_IMAGING_ORBIT + 1, FIRST_IMAGING_ORBIT + 1 + disk_orbits):
        yield packed_file(PACKED_LAYOUTS["l1b-disk"], orbit, _SCANS_PER_ORBIT, ">", 2030)
        yield netcdf.legacy_file(PACKED_LAYOUTS["l1b-disk"], orbit, _SCANS_PER_ORBIT)


def packed_file(layout: PackedLayout, orbit: int, count: int, byte_order: ByteOrder, header_size: int) -> SampleFile:
    start = orbit_start(orbit)
    time = start + np.arange(count) // (26 if layout.records == "pixels" else 1) * _SCAN
    tail = f"v009r00_{stamp(start)[:7]}_REV{orbit:05}"
    kind = "_".join(filter(None, (_MODES[layout.mode], layout.scan, _REGIONS[layout.region])))
    name = {
        "support-housekeeping": f"GUVI_{tail}.ghskp",
        "support-pointing": f"GUVI_im_disk_day_{tail}.pL2B_supportdata",
    }.get(layout.name, f"GUVI_{kind}_{tail}.{layout.name[:3].upper()}")
    stated = {
        "mission": "TIMED",
        "data_product_version": 9,
        "filename": name,
        "starting_time": stamp(start),
        "stopping_time": stamp(int(time[-1]) + _SCAN),
        "starting_orbit_number": orbit,
        "instrument_mode_name": (layout.mode or "imaging").title(),
        "scan_type": layout.scan.title(),
        "region_type": layout.region.title(),
    } | {"f10_7_81_day": 95, "f10_7_daily": 101, "kp_3_hour": 2, "kp_daily": 3, "ap_daily": 9}

    def content() -> Iterator[bytes]:
        header = np.zeros(1, end_to_end(HEADERS[header_size], byte_order).dtype)
        for key, value in stated.items():
            header[key] = value
        yield header.tobytes()
        if layout.per_file:
            once = np.zeros(1, end_to_end(layout.per_file, byte_order).dtype)
            _fill(once, layout.per_file, time[:1])
            yield once.tobytes()
        for first in range(0, count, 64):
            yield _records(layout, time[first : first + 64], byte_order).tobytes()

    return SampleFile(name, content())


def _records(layout: PackedLayout, time: NDArray[np.int64], byte_order: ByteOrder) -> NDArray[np.void]:
    made = np.zeros(len(time), layout.dtype(byte_order))
    _fill(made["record"], layout.per_record, time)
    if layout.per_cell:
        _fill(made["cell"], layout.per_cell, time)
    return made


def _fill(table: NDArray[np.void], fields: Sequence[Field], time: NDArray[np.int64]) -> None:
    for field in fields:
        table[field.name] = _values(field, time, table[field.name].shape)


def _values(field: Field, time: NDArray[np.int64], shape: tuple[int, ...]) -> Any:
    column = partial(np.reshape, shape=(-1, *[1] * (len(shape) - 1)))
    if field.name == "doy":
        return column(to_day_of_year(time)[1])
    if field.name == "time_stored":
        return column(time % DAY // MILLISECOND)
    if field.name == "dqi":
        return 0
    return value_of(field.name, MadeUpSky(time, shape, has_colors="color" in list(field.dims)[-1:]))


def _overlay_file(orbit: int) -> SampleFile:
    time = orbit_start(orbit) + np.arange(96) * 60 * SECOND
    date, seconds = stamp(int(time[0])), time % DAY / SECOND
    arrays = [np.broadcast_to(value_of(f.name, MadeUpSky(time, time.shape)), time.shape) for f in OVERLAY_ARRAYS[:-1]]
    content = [np.array(seconds[0], ">i4").tobytes(), np.array([*arrays, seconds], ">f4").tobytes()]
    return SampleFile(f"GUVI_{date[4:7]}{date[:4]}_REV{orbit:05}_00090000.dyn_overlay", content)
