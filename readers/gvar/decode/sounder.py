"""The sounder's scan blocks as calibrated samples, each with what its scan's documentation says."""

from dataclasses import replace

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from satarc.readers.contract import Decoded, Partition
from satarc.readers.gvar import calibration
from satarc.readers.gvar.contents import MARKED_INVALID
from satarc.readers.gvar.decode.records import NOT_CALIBRATED, finish, samples
from satarc.readers.gvar.decode.sounder_locations import locations
from satarc.readers.gvar.decode.sounder_status import SampleStatus, sample_status
from satarc.readers.gvar.flags import FLAGS
from satarc.readers.gvar.products import KINDS, SOUNDER
from satarc.readers.times import as_datetime
from satarc.readers.variables import LATITUDE, LONGITUDE, flag_masks

_CUBE = ("time", "channel", "detector")
_SATURATED = np.array([*[0xFFFF] * 18, 0xFFF8])[:, None]
_ASSUMPTIONS = (
    "lat and lon are the channel 8 locations, moved to the aim point's pixel where a record shows them staggered.",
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
    for name, values, attrs in zip(("lat", "lon"), locations(table.dataset), (LATITUDE, LONGITUDE), strict=True):
        described = {"long_name": f"{attrs['standard_name']} at which the counts were observed", **attrs}
        dataset.coords[name] = ("time", "detector"), values, described
    is_last = np.append(record[1:] == 0, True)
    breaks = (table.dataset["sloss"].values > 127) & is_last | (
        (table.dataset["srestore"].values > 127) & (record == 0)
    ) << 1
    attrs = {"long_name": "loss of the raw signal", **flag_masks({1: "break_follows", 2: "break_precedes"})}
    dataset["line_break"] = "time", breaks.astype(np.uint8), attrs
    status = sample_status(partition, table)
    is_invalid = (status.suspect > 0) | (table.quality & MARKED_INVALID > 0)[:, None, None]
    is_invalid[status.is_uncalibrated, :18] = True
    dataset = dataset.assign(_calibrated(spacecraft, dataset, is_invalid) | _documented(dataset, status))
    quality = table.quality | NOT_CALIBRATED * status.is_uncalibrated
    decoded = finish(partition, table._replace(dataset=dataset, quality=quality), *_ASSUMPTIONS)
    assumptions, warnings = list(decoded.assumptions), []
    if uncalibrated := np.count_nonzero(decoded.dataset["quality"].values & NOT_CALIBRATED):
        warnings.append(f"infrared calibration was off for {uncalibrated:,} samples, so they have counts only")
    if spacecraft == 15:
        warnings.append("no visible coefficients are published for the GOES-15 sounder, so channel 19 has counts only")
        assumptions.append("GOES-15 temperatures use each channel's mean coefficients for all detectors.")
    return replace(decoded, assumptions=assumptions, warnings=warnings)


def _calibrated(spacecraft: int, dataset: xr.Dataset, is_invalid: NDArray[np.bool_]) -> dict[str, xr.Variable]:
    sent = dataset["counts"].values
    counts = np.where((sent == 0) | (sent >= _SATURATED) | is_invalid, np.nan, sent)
    detectors = np.where(dataset["yaw_flip"].values[:, None], [4, 3, 2, 1], [1, 2, 3, 4])
    radiance, temperature = np.full((2, *counts.shape), np.nan, np.float32)
    radiance[:, :18], temperature[:, :18] = calibration.sounder_infrared(spacecraft, counts[:, :18], detectors)
    np.copyto(temperature, np.nan, where=np.isnan(dataset["lat"].values)[:, None])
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


def _documented(dataset: xr.Dataset, status: SampleStatus) -> dict[str, xr.Variable]:
    place = dataset["line"].values[:, 0].astype(np.int64) << 16 | dataset["pixel"].values
    steps = np.arange(len(place))
    dwell = steps - np.maximum.accumulate(np.where(np.diff(place, prepend=-1) != 0, steps, 0))
    sscan = {"long_name": "scan status; 0 if the scan's documentation is lost", **FLAGS["sounder_scan"]}
    return {
        "sscan": xr.Variable("time", status.sscan.astype(np.uint16), sscan),
        "frame_start": xr.Variable("time", as_datetime(status.frame_start), {"long_name": "start of the frame"}),
        "dwell_mode": xr.Variable(
            "time", status.dwell_mode.astype(np.uint8), {"long_name": "samples at each pixel; 0 if unknown"}
        ),
        "dwell": xr.Variable(
            "time",
            dwell.clip(max=255).astype(np.uint8),
            {"long_name": "earlier samples of the same pixel, from the west"},
        ),
        "suspect": xr.Variable(_CUBE, status.suspect, {"long_name": "1 if the ground system doubts the detector"}),
    }
