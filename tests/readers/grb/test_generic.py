"""Metadata, lightning, reports, INFO files and payloads of no known layout."""

import base64
import contextlib
import re
import struct
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from satarc.readers.grb import contents
from satarc.readers.grb.compression import SZIP, UnreadablePayload
from satarc.readers.grb.decode import files as kept_files
from satarc.readers.grb.decode import glm as hours
from satarc.readers.grb.framing.payloads import Payload
from satarc.readers.grb.ncml import NcmlDocument
from satarc.readers.grb.sample import broadcast, encoder
from satarc.readers.times import SECOND, instant
from satarc.writers import cf
from tests.outputs import open_only, provenance, published_bytes, stores
from tests.readers.grb.captures import TIME, arrays, capture, convert, scene

SECONDS = (TIME - instant("2000-01-01T12:00")) / SECOND


def test_ncml_is_read_in_all_its_spellings():
    document = NcmlDocument(b"""\0\0\0\0<?xml version="1.0"?><netcdf xmlns="x">
        <dimension name="n" length="3"/><dimension name="len" length="4"/><dimension name="open"/>
        <attribute name="untyped" value="7"/>
        <variable name="ramp" type="short" shape=" n "><values start="2" increment="5"/></variable>
        <variable name="absent" type="float" shape=""><values>n/a</values></variable>
        <variable name="words" type="char" shape="n len"><values>a bb ccc</values></variable>
        <variable name="note" type="String"><values>two words</values></variable>
        <variable name="flag" type="byte" shape="open"><values> -1  3 </values>
          <attribute name="_Unsigned" value="true"/></variable></netcdf>rubbish<""")
    values = {name: None if v.values is None else v.values.tolist() for name, v in document.variables.items()}
    assert values == {
        "ramp": [2, 7, 12],
        "absent": None,
        "words": ["a", "bb", "ccc"],
        "note": "two words",
        "flag": [255, 3],
    }
    assert document.attrs == {"untyped": "7"}


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ('<!DOCTYPE netcdf [<!ENTITY a "aa">]><netcdf><attribute name="n" value="&a;"/></netcdf>', "without entities"),
        ("<netcdf>" + "<a>" * 40 + "</a>" * 40 + "</netcdf>", "nested"),
        ("<netcdf>" + " " * (5 << 20) + "</netcdf>", "limit"),
    ],
    ids=["entity", "depth", "size"],
)
def test_ncml_with_entities_or_beyond_the_limits_is_refused(text, reason):
    with pytest.raises(UnreadablePayload, match=reason):
        NcmlDocument(text.encode())


def test_awkward_names_in_metadata_become_safe_variables(tmp_path):
    odd = {name: ("", np.int32(7), {"coordinates": "nowhere", "a/b": 1}) for name in ("../up", "time", "received")}
    odd["wide"] = "x", np.arange(80, dtype=np.int16), {}
    out, _ = convert(
        tmp_path, capture([*scene()[:-1], broadcast.metadata(0x0CC, TIME, {"y": 60, "x": 80}, odd)]), format="both"
    )
    stored = open_only(out)
    assert [stored[name].item() for name in ("up", "time_in_metadata", "received_in_metadata")] == [7, 7, 7]


@settings(max_examples=300)
@given(st.data())
def test_payload_of_any_content_is_read_or_kept_raw(data):
    messages = [
        *scene(),
        *broadcast.lightning(TIME),
        *broadcast.reports(0x382, TIME, 1),
        broadcast.info(TIME, b"a", b"b"),
    ]
    message = data.draw(st.sampled_from(messages))
    at = data.draw(st.integers(0, 90) | st.integers(0, len(message.data)))
    changed = (
        message.data[:at]
        + data.draw(st.binary(max_size=4))
        + message.data[at + data.draw(st.sampled_from([0, 1, 4, 10**6])) :]
    )
    content = contents.read(Payload(message.apid, message.variant, changed, TIME, 80, 0, 1))
    assert content.product != "grb-raw" or content.data == changed


@settings(max_examples=25)
@given(st.data())
def test_metadata_with_any_value_converts_to_a_store_that_opens(tmp_path_factory, data):
    *rest, last = data.draw(
        st.sampled_from([scene(), list(broadcast.lightning(TIME)), list(broadcast.reports(0x430, TIME, 2))])
    )
    text = last.data
    for _ in range(6):
        value = data.draw(
            st.sampled_from(list(re.finditer(rb'(?<=value=")[^"]*|(?<=type=")[^"]*|(?<=shape=")[^"]*', text)))
        )
        word = data.draw(st.sampled_from([b"", b"0", b"-1", b"nan", b"1e300", b"1 2", b"char", b"x x", b"ulong"]))
        text = text[: value.start()] + word + text[value.end() :]
    out, _ = convert(
        tmp_path_factory.mktemp("odd"),
        capture([*rest, last._replace(data=text)]),
        derive="lonlat,brightness_temperature",
    )
    assert all(xr.open_zarr(store, chunks=None).variables for store in stores(out))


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
    monkeypatch.setattr(cf, "CHUNK_BYTES", 256)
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


@pytest.mark.parametrize(
    ("apid", "bits", "last"),
    [
        (0x381, 3 * 736 + 43 * 32, "Average_SPS_cross_dispersion_angle"),
        (0x391, 2872, "spsAsicCalTstepDown"),
        (0x401, 2 * 680 + 3 * 840 + 21840, "BeCu_DQF"),
        (0x411, 4 * 6720 + 2 * 1680, "p_diff_flux_DQF"),
        (0x421, 3600 + 360 + 3960, "p_diff_flux_DQF"),
        (0x431, 2 * (432 + 144 + 360 + 72), "SGPS_plus_X_T3_int_DQF"),
    ],
)
def test_reports_of_the_2013_guide_decode_by_their_length(tmp_path, apid, bits, last):
    out, _ = convert(tmp_path, capture([encoder.generic(apid, TIME, bytes(4 + bits // 8 - 1) + b"\x40")]))
    assert stores(out)[0].stem.endswith("_spec2013")
    assert open_only(out)[last].values.ravel()[-1] == (2.0 if apid == 0x381 else 0x40)


def test_reports_are_sorted_and_a_product_that_crosses_the_year_end_feeds_two_days(tmp_path):
    out, _ = convert(tmp_path, capture(list(broadcast.reports(0x420, instant("2024-12-31T23:59:57"), 5))[::-1]))
    days = [xr.open_zarr(store, chunks=None) for store in stores(out)]
    assert [day.time.dt.second.values.tolist() for day in days] == [[57, 58, 59], [0, 1]]
    assert [day.has_metadata.item() for day in days] == [1, 1]


def test_metadata_whose_reports_never_came_is_kept(tmp_path):
    stored = open_only(convert(tmp_path, capture(list(broadcast.reports(0x500, TIME, 1))[-1:]), format="both")[0])
    assert (stored.sizes["time"], stored.product_time.values[0, 0]) == (0, np.datetime64(TIME, "us"))


@pytest.mark.parametrize("prefix", [None, bytes(4)], ids=["length", "no length"])
def test_szip_reports_lightning_and_metadata_equal_plain_ones(prefix):
    def compressed(message):
        packed = encoder.compress(message.data[21:], SZIP)
        return message._replace(data=b"\2" + message.data[1:21] + (prefix or packed[:4]) + packed[4:])

    messages = [*broadcast.reports(0x382, TIME, 3), *broadcast.lightning(TIME)]
    assert arrays(capture(map(compressed, messages))) == arrays(capture(messages))


def test_unknown_apid_layout_and_time_are_kept_raw_and_reported(tmp_path):
    far = bytearray(next(broadcast.reports(0x382, TIME, 1)).data)
    far[21 + 209 : 21 + 217] = struct.pack("<d", 2e9)
    messages = [
        encoder.generic(0x383, TIME, bytes(100)),
        encoder.Message(0x383, 0, bytes(far), TIME),
        encoder.generic(0x600, TIME, b"new"),
        encoder.Message(0x601, 0, b"\0" + b"\xff" * 30, TIME),
    ]
    out, _ = convert(tmp_path, capture(messages))
    raw, [store] = open_only(out), stores(out)
    assert store.stem == "grb-raw_goes16_20240601T18"
    assert raw.content.values.tobytes() == b"".join(message.data for message in messages)
    assert any("no layout of exis-xrs has 100 bytes" in line for line in provenance(store)["warnings"])


def test_raw_payloads_too_many_to_join_give_the_same_bytes_from_tiles(tmp_path, monkeypatch):
    messages = [encoder.generic(0x1B0, TIME + 9 - n, bytes([n]) * size) for n, size in enumerate((300, 0, 1500, 491))]
    monkeypatch.setattr(cf, "CHUNK_BYTES", 256)
    held, _ = convert(tmp_path / "held", capture(messages), format="both")
    monkeypatch.setattr(kept_files, "_MAX_JOINED_BYTES", 512)
    tiled, _ = convert(tmp_path / "tiled", capture(messages), format="both")
    assert b"".join(message.data for message in messages[::-1]) == open_only(tiled, "grb-raw").content.values.tobytes()
    assert published_bytes(tiled) == published_bytes(held)


def test_info_files_are_written_out_by_the_documented_recipe_inside_its_folder(tmp_path):
    files = {b"../../up.xml": "<a>\xe9</a>\r\n".encode(), b"\x1b[2J": b"\0\xff"}
    out, _ = convert(tmp_path, capture([broadcast.info(TIME, name, content) for name, content in files.items()]))
    info = open_only(out)
    assert info.name.values.tolist() == ["%1B[2J", "../../up.xml"]
    assert base64.b64decode(info.content.values[0]) == b"\0\xff"
    page = (Path(__file__).parents[3] / "docs" / "formats" / "grb.md").read_text()
    [recipe] = [code for code in re.findall(r"```python\n(.*?)```", page, re.DOTALL) if "content_encoding" in code]
    with contextlib.chdir(tmp_path):
        exec(recipe, {"store": stores(out)[0]})
    assert sorted(path.read_bytes() for path in (tmp_path / "info").iterdir()) == sorted(files.values())


def test_parent_links_hold_when_hours_are_opened_together(tmp_path):
    out, _ = convert(tmp_path, capture([*broadcast.lightning(TIME), *broadcast.lightning(TIME + 3600 * SECOND)]))
    glm = xr.open_dataset(out, engine="satarc", product="glm")
    assert glm.group_parent_flash_index.values.tolist() == [n // 3 for n in range(72)]
