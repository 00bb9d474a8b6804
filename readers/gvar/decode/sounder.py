"""The sounder's scan blocks as calibrated samples, each with what its scan's documentation says."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from satarc.readers.contract import Decoded, Partition
from satarc.readers.gvar import calibration
from satarc.readers.gvar.decode.records import RecordTable, finish, samples
from satarc.readers.gvar.decode.sequences import best_blocks, fails_crc, load_each
from satarc.readers.gvar.flags import FLAGS
from satarc.readers.gvar.layouts import first_known, layout
from satarc.readers.gvar.plan import SOUNDER_SCAN_TIME
from satarc.readers.gvar.products import KINDS, SOUNDER, SOUNDER_DOC
from satarc.readers.times import NO_TIME, as_datetime
from satarc.readers.variables import LATITUDE, LONGITUDE, flag_masks

_CUBE = ("time", "channel", "detector")
_PRIORITY, _DWELL_4, _DWELL_2, _DWELL_1 = 0x0C00, 0x40, 0x20, 0x10
_ASSUMPTIONS = (
    "lat and lon are the channel 8 locations of the record that has the same place in the block as the counts.",
    "Visible counts have 13 bits, at the top of their 16.",
)


def decode(partition: Partition) -> Decoded:
    table, record = samples(partition, KINDS[SOUNDER])
    spacecraft = int(partition.platform.removeprefix("goes"))
    dataset = table.dataset.drop_vars(["dlat", "dlon", "sloss", "srestore", "arrival"])
    dataset["counts"].attrs |= {"_FillValue": 0, "long_name": "counts as sent; missing at a scan's ends or if bad"}
    dataset["detector"].attrs["long_name"] = "logical detector, from north to south"
    for name in ("aplat", "aplon"):
        dataset[name].values[~(np.abs(dataset[name].values) <= 360)] = np.nan
        dataset[name].attrs["long_name"] = dataset[name].attrs["long_name"].partition(",")[0]
    latitude, longitude = table.dataset["dlat"].values, table.dataset["dlon"].values
    in_space = ~((np.abs(latitude) <= 90) & (np.abs(longitude) <= 360))
    longitude = np.where(np.abs(longitude) > 180, longitude - np.copysign(360, longitude), longitude)
    for name, values, attrs in (("lat", latitude, LATITUDE), ("lon", longitude, LONGITUDE)):
        described = {"long_name": f"{attrs['standard_name']} of the detector, as sent", **attrs}
        dataset.coords[name] = ("time", "detector"), np.where(in_space, np.nan, values).astype(np.float32), described
    is_last = np.append(record[1:] == 0, True)
    breaks = (table.dataset["sloss"].values > 127) & is_last | (
        (table.dataset["srestore"].values > 127) & (record == 0)
    ) << 1
    attrs = {"long_name": "loss of the raw signal", **flag_masks({1: "break_follows", 2: "break_precedes"})}
    dataset["line_break"] = "time", breaks.astype(np.uint8), attrs
    dataset = dataset.assign(_calibrated(spacecraft, dataset) | _documented(partition, table))
    decoded = finish(partition, table._replace(dataset=dataset), *_ASSUMPTIONS)
    if spacecraft != 15:
        return decoded
    warnings = ["no visible coefficients are published for the GOES-15 sounder, so channel 19 has counts only"]
    assumptions = [*decoded.assumptions, "GOES-15 temperatures use each channel's mean coefficients for all detectors."]
    return Decoded(decoded.dataset, assumptions=assumptions, warnings=warnings, duplicates=decoded.duplicates)


def _calibrated(spacecraft: int, dataset: xr.Dataset) -> dict[str, xr.Variable]:
    sent = dataset["counts"].values
    counts = np.where(sent == 0, np.nan, sent)
    detectors = np.where(dataset["yaw_flip"].values[:, None], [4, 3, 2, 1], [1, 2, 3, 4])
    radiance, temperature = np.full((2, *counts.shape), np.nan, np.float32)
    radiance[:, :18], temperature[:, :18] = calibration.sounder_infrared(spacecraft, counts[:, :18], detectors)
    slope, factor = calibration.visible_terms("sounder", spacecraft, detectors)
    visible = slope * (np.floor(counts[:, 18] / 8) - calibration.SOUNDER_SPACE_COUNT)
    rows = ("time", "detector")
    return {
        "radiance": xr.Variable(_CUBE, radiance, calibration.INFRARED_RADIANCE),
        "brightness_temperature": xr.Variable(_CUBE, temperature, calibration.TEMPERATURE),
        "visible_radiance": xr.Variable(rows, visible.astype(np.float32), calibration.VISIBLE_RADIANCE),
        "reflectance": xr.Variable(rows, (factor * visible).astype(np.float32), calibration.REFLECTANCE),
        "physical_detector": xr.Variable(rows, detectors.astype(np.uint8), {"long_name": "physical detector"}),
    }


def _documented(partition: Partition, table: RecordTable) -> dict[str, xr.Variable]:
    """Give each sample the status of the last scan announced before it, if that is its own."""
    kind = KINDS[SOUNDER_DOC]
    parts, rows, _ = best_blocks(partition, kind.product.name)
    fields, docs = layout(kind.table), load_each(parts, rows)
    found = np.searchsorted(rows["sent"], table.rows["sent"], side="right") - 1

    def spread(values: NDArray[np.integer], absent: int = 0) -> NDArray[np.int64]:
        return np.append(values.astype(np.int64), absent)[found]

    believed = ~fails_crc(rows) | (fields.parity(docs)[:, 0] == 0)
    is_own = np.abs(table.dataset["line"].values.min(axis=1) - spread(fields.values("snsln", docs))) < 4
    is_own &= (table.rows["sent"] - spread(rows["sent"]) < SOUNDER_SCAN_TIME) & (spread(believed) > 0)
    found = np.where(is_own, found, -1)
    status = spread(fields.values("sscan", docs))
    tags = {name: spread(fields.values(name, docs), NO_TIME) for name in ("csfst", "tspfs", "tsnfs")}
    start = first_known(tags["csfst"], np.where(status & _PRIORITY, tags["tspfs"], NO_TIME), tags["tsnfs"])
    dwells = np.select([status & bit != 0 for bit in (_DWELL_4, _DWELL_2, _DWELL_1)], [4, 2, 1], 0)
    suspect = np.unpackbits(np.vstack([fields.values("sdsta", docs), np.zeros(10, np.uint8)]), axis=1)
    place = table.dataset["line"].values[:, 0].astype(np.int64) << 16 | table.dataset["pixel"].values
    steps = np.arange(len(place))
    dwell = steps - np.maximum.accumulate(np.where(np.diff(place, prepend=-1) != 0, steps, 0))
    unknown = "; 0 if the scan's documentation is lost"
    return {
        "sscan": xr.Variable(
            "time", status.astype(np.uint16), {"long_name": "scan status" + unknown, **FLAGS["sounder_scan"]}
        ),
        "frame_start": xr.Variable("time", as_datetime(start), {"long_name": "start of the frame"}),
        "dwell_mode": xr.Variable("time", dwells.astype(np.uint8), {"long_name": "samples at each pixel" + unknown}),
        "dwell": xr.Variable(
            "time",
            dwell.clip(max=255).astype(np.uint8),
            {"long_name": "earlier samples of the same pixel, from the west"},
        ),
        "suspect": xr.Variable(
            _CUBE, suspect[found, :76].reshape(-1, 19, 4), {"long_name": "1 if the ground system doubts the detector"}
        ),
    }
