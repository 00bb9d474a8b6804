"""GLM events, groups and flashes."""

import struct

import numpy as np
import pytest
import xarray as xr

from satarc.readers.grb.decode import glm as hours
from satarc.readers.grb.sample import broadcast, encoder
from satarc.readers.times import SECOND, instant
from satarc.writers import schema
from tests.outputs import open_only, provenance, published_bytes, stores
from tests.readers.grb.captures import TIME, capture, convert, edited, names, said

SECONDS = (TIME - instant("2000-01-01T12:00")) / SECOND


def test_parent_links_hold_across_products_whose_ids_wrap_and_repeat(tmp_path):
    messages = [message for n in range(3) for message in broadcast.lightning(TIME + n * 20 * SECOND, 12, 65_530)]
    glm = open_only(convert(tmp_path, capture(messages))[0])
    assert glm.flash_id.values.tolist() == [*range(65_530, 65_536), *range(6)] * 3
    assert glm.event_parent_group_index.values.tolist() == [n // 2 for n in range(216)]
    assert glm.group_parent_flash_index.values.tolist() == [n // 3 for n in range(108)]


def test_lost_flashes_leave_groups_without_a_parent_and_the_product_incomplete(tmp_path):
    glm = open_only(convert(tmp_path, capture([m for m in broadcast.lightning(TIME) if m.apid != 0x302]))[0])
    assert set(glm.group_parent_flash_index.values.tolist()) == {-1}
    assert glm.completeness.item() == pytest.approx(108 / 120)


@pytest.mark.parametrize("with_groups", [True, False])
def test_hour_too_busy_to_hold_gives_the_same_bytes_from_tiles(tmp_path, monkeypatch, with_groups):
    sent = [broadcast.lightning(TIME + n * 20 * SECOND, flashes) for n, flashes in enumerate((40, 0, 7, 90))]
    data = capture([message for product in sent for message in product if with_groups or message.apid != 0x302])
    monkeypatch.setattr(schema, "CHUNK_BYTES", 256)
    held, _ = convert(tmp_path / "held", data, format="both")
    monkeypatch.setattr(hours, "_TILE_ROWS", 256)
    monkeypatch.setattr(hours, "_MAX_BYTES_IN_MEMORY", 30_000)
    starts, decode_tile = [], hours._decode_tile
    monkeypatch.setattr(hours, "_decode_tile", lambda *given: starts.append(given[2:]) or decode_tile(*given))
    tiled, _ = convert(tmp_path / "tiled", data, format="both")
    assert [rows.start for table, rows in starts if table == "event"] == [0, 256, 512, 768]
    assert published_bytes(tiled) == published_bytes(held)


def test_lightning_without_metadata_keeps_its_counts_and_invents_no_scale(tmp_path):
    event = struct.pack("<QIHHHHI", 1, 9, 100, 200, 300, 400, 5)
    glm = open_only(convert(tmp_path, capture([encoder.generic(0x301, TIME, event)]))[0])
    assert [glm[f"event_{name}_counts"].item() for name in ("time_offset", "lat", "lon", "energy")] == [
        100,
        200,
        300,
        400,
    ]
    assert bool(glm.event_lat.isnull() & glm.event_time_offset.isnull())


def test_west_longitudes_beyond_the_date_line_are_wrapped(tmp_path):
    event = struct.pack("<QIHHHHI", 1, 9, 0, 0, 1000, 0, 5)
    scale = {"event_lon": ("n", "i2", {"scale_factor": 0.002, "add_offset": -203.5, "units": "degrees_east"})}
    out, _ = convert(
        tmp_path, capture([encoder.generic(0x301, TIME, event), broadcast.metadata(0x300, TIME, {}, scale)])
    )
    assert open_only(out).event_lon.item() == 158.5


@pytest.mark.parametrize("header", [b"", bytes(4)], ids=["flown header", "2013 header"])
def test_lightning_columns_of_the_2013_guide_decode_and_are_marked(tmp_path, header):
    events = struct.pack("<I2I2d2f2f2f2I2B", 2, 7, 8, SECONDS, SECONDS + 0.5, 10, 11, -80, -81, 1, 2, 3, 3, 0, 1)
    groups = struct.pack("<IIddffffIIIB", 1, 3, SECONDS, SECONDS + 0.5, 10.5, -80.5, 64, 3, 1, 2, 7, 0)
    out, _ = convert(
        tmp_path,
        capture([encoder.generic(0x301, TIME, header + events), encoder.generic(0x302, TIME, header + groups)]),
    )
    glm, [store] = open_only(out), stores(out)
    assert (glm.event_lat.values.tolist(), glm.group_area.item(), glm.event_parent_group_index[1]) == (
        [10, 11],
        64e6,
        0,
    )
    assert glm.event_time_offset[1] == np.datetime64("2024-06-01T18:00:20.5")
    assert store.stem.endswith("_spec2013")
    assert "2013 guide only" in provenance(store)["assumptions"][0]


def test_parent_links_hold_when_hours_are_opened_together(tmp_path):
    out, _ = convert(tmp_path, capture([*broadcast.lightning(TIME), *broadcast.lightning(TIME + 3600 * SECOND)]))
    glm = xr.open_dataset(out, engine="satarc", product="glm")
    assert glm.group_parent_flash_index.values.tolist() == [n // 3 for n in range(72)]


def lightning_with(tmp_path, events=(), groups=()):
    """Convert the sample's metadata with events of (lat, lon) counts, and groups of (lat, lon, area count)."""
    tables = {
        0x301: [struct.pack("<IHHHHI", n, 0, lat, lon, 0, 0) for n, (lat, lon) in enumerate(events)],
        0x303: [struct.pack("<IHHffHHHH", n, 0, 0, *group, 0, 0, 0) for n, group in enumerate(groups)],
    }
    sent = [encoder.generic(apid, TIME, struct.pack("<Q", len(rows)) + b"".join(rows)) for apid, rows in tables.items()]
    in_m2 = b'<attribute name="units" value="m2" type="string" />'
    valid = in_m2 + b'<attribute name="valid_range" value="0 -6" type="short"/>'
    out, summary = convert(tmp_path, capture([*sent, edited(list(broadcast.lightning(TIME))[-1], in_m2, valid)]))
    return open_only(out).load(), said(summary)


def test_counts_at_the_ends_of_the_scale_are_not_positions_unless_the_group_agrees(tmp_path):
    glm, _ = lightning_with(tmp_path, [(33_280, 65_535), (65_535, 0), (0, 0)], [(0, -141, 0)])
    np.testing.assert_allclose(glm.event_lat, [0, np.nan, np.nan], atol=1e-4)
    np.testing.assert_allclose(glm.event_lon, [np.nan, -141.56, -141.56], atol=1e-4)
    assert glm.event_lon_counts.values.tolist() == [65_535, 0, 0]


def test_event_far_from_its_group_is_reported(tmp_path):
    assert "event_lon lie over 10 degrees" in lightning_with(tmp_path, [(33_280, 30_000)], [(0, -141, 0)])[1]


def test_positions_off_the_earth_and_counts_outside_the_valid_range_give_no_value(tmp_path):
    glm, warnings = lightning_with(tmp_path, groups=[(150, -999, 65_531), (0, 0, 0), (1, 1, 65_530)])
    np.testing.assert_array_equal([glm.group_lat, glm.group_lon], [[np.nan, 0, 1]] * 2)
    np.testing.assert_allclose(glm.group_area, [np.nan, 0, 65_530 * 150_000])
    assert (glm.group_lat_counts[0], "group_lat were sent as markers" in warnings) == (150, True)


def test_rows_of_an_unknown_size_are_not_read_as_columns_of_the_same_length(tmp_path):
    four_rows_of_28_bytes = encoder.generic(0x303, TIME, struct.pack("<Q", 4) + bytes(range(112)))
    assert names(convert(tmp_path, capture([four_rows_of_28_bytes]))[0]) == ["grb-raw_goes16_20240601T18"]


@pytest.mark.parametrize(
    ("flashes", "surplus", "lost", "rows_lost"),
    [(400, 30, None, 0), (12, 3, None, 0), (400, 0, 0, 1000), (400, 0, 1, 1000), (400, 0, 2, 400), (200, 0, 1, 200)],
)
def test_product_is_incomplete_only_if_a_data_unit_is_missing(tmp_path, flashes, surplus, lost, rows_lost):
    *units, metadata = broadcast.lightning(TIME, flashes)
    counted = edited(metadata, b">%d<" % (flashes * 6), b">%d<" % (flashes * 6 + surplus))
    out, _ = convert(tmp_path, capture([*(unit for n, unit in enumerate(units) if n != lost), counted]))
    assert open_only(out).completeness.item() == pytest.approx(1 - rows_lost / (flashes * 10))
