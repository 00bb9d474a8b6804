import numpy as np
import pytest

from satarc.pipeline.output import extents


def _box(*tiles):
    extremes = [end for tile in tiles for end in extents.extremes_of("lon", np.array(tile, np.float32))]
    attrs = extents.with_coverage({}, {"lon": extremes})
    return attrs["geospatial_lon_min"], attrs["geospatial_lon_max"]


@pytest.mark.parametrize(
    ("longitudes", "box"),
    [
        ([-120, -75, np.nan, -60], (-120, -60)),
        ([-20, -1, 1, 30], (-20, 30)),
        ([142, 179.5, -179.5, -137, -56], (142, -56)),
        ([170, 179, 181, 200], (170, -160)),
        ([350, 359, 1, 20], (-10, 20)),
        (np.arange(-179.75, 180, 2.5), (-179.75, 177.75)),
    ],
)
def test_box_crosses_the_date_line_only_where_the_data_does(longitudes, box):
    assert _box(longitudes) == _box(longitudes[:2], longitudes[2:]) == box


def test_span_that_a_reader_gives_is_widened_and_never_narrowed():
    given = {"time_coverage_start": "1970-01-01T00:00:02.000000Z", "time_coverage_end": "1970-01-01T00:00:09.000000Z"}
    attrs = extents.with_coverage(given, {"time": [1_000_000, 5_000_000]})
    assert attrs == given | {"time_coverage_start": "1970-01-01T00:00:01.000000Z"}


def test_impossible_position_gets_a_warning():
    assert extents.range_warnings({"lat": [-90, 90], "lon": [-180, 359]}) == []
    [warning] = extents.range_warnings({"lat": [70, 150], "lon": [0, 1]})
    assert "latitudes run from 70 to 150" in warning
