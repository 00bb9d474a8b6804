"""A made-up broadcast with every instrument. Its scales and coefficients are round numbers near the real ones."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import datetime
from itertools import chain, product
from typing import Any

import numpy as np

from satarc.readers.grb import apids, layouts
from satarc.readers.grb.compression import JPEG2000
from satarc.readers.grb.decode import grids
from satarc.readers.grb.framing.frames import LEFT_HAND, RIGHT_HAND
from satarc.readers.grb.framing.packets import EPOCH
from satarc.readers.grb.layouts import SECONDS, SPEC
from satarc.readers.grb.sample import encoder, scenery
from satarc.readers.grb.sample.encoder import Declaration, Message
from satarc.readers.times import MINUTE, SECOND, instant, iso

START = instant("2024-06-01T18:00:20")
BLOCK = 253, 452
CORNERS = {"fd": (0, 0), "conus": (422, 902), "meso1": (900, 1900), "meso2": (1300, 2500)}
"""Each sector's first row and column in the 2 km full disk."""

_LEFT_HAND_BANDS = 2, 7, 8, 10, 14, 15, 16
_PROJECTION = {
    "grid_mapping_name": "geostationary",
    "perspective_point_height": 35786023.0,
    "semi_major_axis": 6378137.0,
    "semi_minor_axis": 6356752.31414,
    "latitude_of_projection_origin": 0.0,
    "longitude_of_projection_origin": -75.0,
    "sweep_angle_axis": "x",
}
_SATELLITE: dict[str, Declaration] = {
    "nominal_satellite_subpoint_lat": (
        "",
        np.float32(0),
        {"long_name": "satellite latitude", "units": "degrees_north"},
    ),
    "nominal_satellite_subpoint_lon": (
        "",
        np.float32(-75.2),
        {"long_name": "satellite longitude", "units": "degrees_east"},
    ),
    "nominal_satellite_height": ("", np.float32(35786.023), {"long_name": "satellite height", "units": "km"}),
    "yaw_flip_flag": ("", np.int8(0), {"long_name": "whether the satellite flies upside down"}),
}
_SECTOR_LETTERS = {"fd": "F", "conus": "C", "meso1": "M1", "meso2": "M2"}

Box = tuple[int, int, int, int]


def _scaled(scale: float, offset: float, units: str, **more: Any) -> dict[str, Any]:
    return {"scale_factor": np.float32(scale), "add_offset": np.float32(offset), "units": units, **more}


def metadata(
    apid: int,
    time: int,
    lengths: Mapping[str, int],
    variables: Mapping[str, Declaration],
    platform: str = "G16",
    attrs: Mapping[str, str] | None = None,
) -> Message:
    stamp = "".join(filter(str.isdigit, iso(time)))[:15]
    own = {"platform_ID": platform, "dataset_name": f"sample_{apids.METADATA[apid].product}_{stamp}.nc"}
    return encoder.generic(apid, time, encoder.document(lengths, {**own, **(attrs or {})}, variables))


def _noaa_attrs(product: str, start: int, end: int) -> dict[str, str]:
    """satpy finds a file's band and time in its name, so the name has NOAA's form."""
    first, last = (f"{datetime.fromisoformat(iso(time)):%Y%j%H%M%S%f}"[:14] for time in (start, end))
    return {
        "dataset_name": f"OR_{product}_G16_s{first}_e{last}_c{last}.nc",
        "production_data_source": "Simulated",
        "time_coverage_start": f"{iso(start)[:21]}Z",
        "time_coverage_end": f"{iso(end)[:21]}Z",
    }


def blocks(shape: tuple[int, int], block: tuple[int, int] = BLOCK) -> Iterator[Box]:
    for y, x in product(range(0, shape[0], block[0]), range(0, shape[1], block[1])):
        yield y, x, min(block[0], shape[0] - y), min(block[1], shape[1] - x)


def image(
    apid: int, time: int, boxes: Iterable[Box], draw: Callable[[Box], scenery.Picture], compression: int = JPEG2000
) -> Iterator[Message]:
    for box in boxes:
        counts, flags = (encoder.plane(pixels, compression) for pixels in draw(box))
        yield encoder.fragment(apid, time, box, counts, flags, compression)


def abi_metadata(
    sector: str,
    band: int,
    time: int,
    mode: int = 6,
    shape: tuple[int, int] | None = None,
    corner: tuple[int, int] | None = None,
) -> Message:
    grid, fine = grids.nominal(apids.abi_product(sector, band)), grids.PER_2KM[band - 1]
    step, (top, left) = grids.STEP_AT_2KM / fine, corner or CORNERS[sector]
    edge = (5424 * fine - 1) / 2
    is_reflective = band <= grids.LAST_REFLECTIVE_BAND
    units = "W m-2 sr-1 um-1" if is_reflective else "mW m-2 sr-1 (cm-1)-1"
    packing = _scaled((800 if is_reflective else 187) / grid.fill, -1.5, units, _FillValue=np.int16(grid.fill))
    numbers = (
        {"kappa0": 0.0015, "esun": np.pi / 0.0015, "earth_sun_distance_anomaly_in_AU": 1}
        if is_reflective
        else {"planck_fk1": 10800, "planck_fk2": 1393, "planck_bc1": 0.075, "planck_bc2": 0.9997}
    )
    variables: dict[str, Declaration] = {
        "Rad": ("y x", "i2", {"long_name": "radiance", "_Unsigned": "true", **packing}),
        "DQF": ("y x", "i1", {"_Unsigned": "true", "_FillValue": np.int8(-1)}),
        "y": ("y", "i2", _scaled(-step, (edge - top * fine) * step, "rad")),
        "x": ("x", "i2", _scaled(step, (left * fine - edge) * step, "rad")),
        "t": ("", np.float64((time - EPOCH) / SECOND + 3), {"long_name": "middle of the scan", "units": SECONDS}),
        "band_id": ("band", np.int8(band), {"long_name": "band number"}),
        grids.PROJECTION: ("", "i4", _PROJECTION),
        **_SATELLITE,
        **{
            name: ("", np.float32(number), {"long_name": "calibration coefficient"}) for name, number in numbers.items()
        },
    }
    rows, columns = shape or grid.shape
    attrs = _noaa_attrs(f"ABI-L1b-Rad{_SECTOR_LETTERS[sector]}-M{mode}C{band:02}", time, time + 6 * SECOND)
    lengths = {"y": rows, "x": columns, "band": 1}
    return metadata(apids.ABI_FIRST[mode, sector] + band - 1, time, lengths, variables, attrs=attrs)


def channel_of(band: int) -> int:
    return LEFT_HAND if band in _LEFT_HAND_BANDS else RIGHT_HAND


def abi(sector: str, band: int, time: int, shape: tuple[int, int] | None = None) -> Iterator[Message]:
    fine = grids.PER_2KM[band - 1]
    top, left = (at * fine for at in CORNERS[sector])

    def draw(box: Box) -> scenery.Picture:
        return scenery.earth(band, (top + box[0], left + box[1], box[2], box[3]), (time - START) // MINUTE * fine)

    boxes = blocks(shape or grids.nominal(apids.abi_product(sector, band)).shape, (BLOCK[0], BLOCK[1] * fine))
    pixels = image(apids.ABI_FIRST[6, sector] + 0x10 + band - 1, time, boxes, draw)
    for message in chain(pixels, [abi_metadata(sector, band, time, shape=shape)]):
        yield message._replace(channel=channel_of(band))


def suvi(number: int, time: int, side: int = grids.SUVI_SHAPE[0]) -> Iterator[Message]:
    counts, flags = scenery.sun(side)

    def draw(box: Box) -> scenery.Picture:
        return counts[box[0] : box[0] + box[2]], flags[box[0] : box[0] + box[2]]

    yield from image(0x486 + number, time, blocks((side, side), (160, side)), draw)
    variables: dict[str, Declaration] = {
        "RAD": ("NAXIS2 NAXIS1", "i2", _scaled(0.01, 0, "W m-2 sr-1", _FillValue=np.int16(grids.SUVI_FILL))),
        "EXPTIME": ("", np.float32(1), {"long_name": "exposure", "units": "s"}),
    }
    yield metadata(0x480 + number, time, {"NAXIS2": side, "NAXIS1": side}, variables)


def lightning(time: int, flashes: int = 12, first_id: int = 0) -> Iterator[Message]:
    """Each flash has three groups, and each group two events."""
    variables: dict[str, Declaration] = {}
    for apid, each in (apids.GLM_EVENTS, 6), (apids.GLM_GROUPS, 3), (apids.GLM_FLASHES, 1):
        table, number = layouts.GLM_TABLES[apid], np.arange(flashes * each)
        flash, records = number // each, np.zeros(len(number), layouts.GLM_RECORDS[table][0].dtype)
        lat, lon = 28 + flash * 7 % 50 / 8, -95 + flash * 13 % 80 / 8
        columns = {
            "id": first_id + number,
            "parent_group_id": first_id + number // 2,
            "parent_flash_id": first_id + flash,
            "lat": (lat + 66.56) / 0.002 if table == "event" else lat,
            "lon": (lon + 141.56) / 0.002 if table == "event" else lon,
            "area": 500 + number * 37 % 900,
            "energy": 20 + number * 11 % 300,
            "quality_flag": number * 0,
        }
        scales = {"area": _scaled(150000, 0, "m2"), "energy": _scaled(1e-16, 3e-16, "J")}
        scales |= {"lat": _scaled(0.002, -66.56, "degrees_north"), "lon": _scaled(0.002, -141.56, "degrees_east")}
        scales["time"] = _scaled(0.0004, -5, f"seconds since {iso(time)[:23].replace('T', ' ')}")
        for name in records.dtype.names or ():
            quantity = "time" if "time" in name else name.partition("_")[2]
            records[name] = columns.get(
                quantity, 12500 + number * 50000 // max(len(number), 1) + 200 * ("last" in name)
            )
            if quantity in scales and records.dtype[name].kind == "u":
                variables[name] = f"number_of_{table}s", "u2", scales[quantity]
        variables[f"{table}_count"] = "", np.int32(len(number)), {"long_name": f"{table}s in the product"}
        for unit, at in enumerate(range(0, max(len(records), 1), 1000)):
            rows = records[at : at + 1000]
            yield encoder.generic(apid, time, len(rows).to_bytes(8, "little") + rows.tobytes(), unit)._replace(
                channel=LEFT_HAND
            )
    attrs = _noaa_attrs("GLM-L2-LCFA", time, time + 20 * SECOND)
    yield metadata(0x300, time, {}, variables, attrs=attrs)._replace(channel=LEFT_HAND)


def reports(apid: int, time: int, count: int) -> Iterator[Message]:
    """Send one product in the newest flown layout. `apid` is that of its metadata."""
    name = apids.REPORT_METADATA[apid].product
    layout = [layout for key, layout in layouts.report_layouts()[name].items() if key != SPEC][-1]
    seconds = (time - EPOCH) // SECOND + np.arange(count)
    records = np.zeros(count, layout.dtype)
    for number, field in enumerate(layout.fields):
        cells = np.arange(records[field.name][0].size)
        wave = np.abs(np.add.outer(seconds, cells * 5 + number) % 120 - 60)
        level = 1e-6 if field.units.startswith("W") else 100
        values = (
            np.add.outer(seconds, cells / 16)
            if field.units == SECONDS
            else level * (1 + wave / 60)
            if field.kind[0] == "f"
            else wave // 60
        )
        records[field.name] = values.reshape(records[field.name].shape)
    for number, record in enumerate(records):
        yield encoder.generic(apid + 1, time, record.tobytes(), number)
    period = np.array([seconds[0], seconds[-1] + 1], float)
    variables = {"product_time": ("number_of_time_bounds", period, {"long_name": "start and end", "units": SECONDS})}
    yield metadata(apid, time, {"number_of_time_bounds": 2}, variables)


def info(time: int, name: bytes, content: bytes) -> Message:
    return encoder.generic(apids.INFO, time, bytes([len(name)]) + name + content)
