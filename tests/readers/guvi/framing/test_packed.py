from datetime import datetime

import numpy as np
import pytest

from satarc.readers.contract import BadInput
from satarc.readers.guvi import READER
from satarc.readers.guvi.decode import join
from tests.outputs import array_digests, provenance, stores
from tests.readers.guvi.conversion import convert, days, decode, only_dataset
from tests.readers.guvi.spec_bytes import OVERLAY_ARRAYS, START, TABLES, build, header, overlay_entry

LIMB, HOUSEKEEPING, PIXELS = "guvi-l1b-limb-packed", "guvi-support-housekeeping", "guvi-l2b-day-disk-packed"
NEW_YEAR = datetime.fromisoformat("2004-12-31T23:59:30")
OVERLAY = "GUVI_0602004_REV12345_00090001.dyn_overlay"


def instants(times):
    return np.array(times, "datetime64[us]")


@pytest.mark.parametrize(("order", "size"), [(">", 2026), ("<", 2030)])
@pytest.mark.parametrize("product", TABLES)
def test_every_field_of_the_table_comes_out(product, order, size):
    built = build(product, order, size, count=2)
    index, _ = decode(built.data)
    assert ([piece.product for piece in index.pieces], index.decoded) == ([product], len(built.data))
    assert READER().product(product).evidence == "spec only"
    dataset = only_dataset(built.data)
    np.testing.assert_array_equal(dataset["time"], instants(built.times))
    for name, values in built.values.items():
        np.testing.assert_allclose(dataset[name].values.ravel(), values, rtol=1e-6, err_msg=name)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("size", [2026, 2030])
def test_header_fields_become_per_orbit_variables(order, size):
    dataset = only_dataset(build(HOUSEKEEPING, order, size, orbit=40_000).data)
    expected = {"orbit_number": 40_000, "data_product_version": 9, "grid_size": 25, "f10_7_81_day": 120.5}
    expected |= {"ap_daily": 15, "kp_ap_origin": "Estimated", "origin": "JHU/APL", "file_type": "Binary"}
    assert {name: dataset[name].item() for name in expected} == expected


@pytest.mark.parametrize("product", [LIMB, "guvi-l1c-limb-packed", "guvi-l1a-imaging-packed", HOUSEKEEPING])
def test_size_and_times_decide_where_nothing_names_the_level(product):
    index, _ = decode(build(product, is_named=False).data)
    assert index.pieces[0].product == product


def test_level_1a_has_the_along_track_index_varying_first():
    built = build("guvi-l1a-imaging-packed", count=1)
    counts = only_dataset(built.data)["counts"].isel(time=0, step=0)
    assert counts.isel(color=1, pixel=2) == built.values["counts"][14 + 2]


def test_count_error_is_rayleighs_per_count_where_bit_6_is_set():
    given = {"dqi": lambda _, pixel: 0x40 if pixel == 1 else 0x80, "counterror": lambda *_: 123}
    step = only_dataset(build(LIMB, count=1, given=given).data).isel(time=0, step=0, pixel=[0, 1], color=4)
    np.testing.assert_allclose(step["counterror"], [12.3, np.nan])
    np.testing.assert_allclose(step["radiance_per_count"], [np.nan, 123])


@pytest.mark.parametrize("order", "<>")
def test_housekeeping_bits_have_the_meanings_of_the_table(order):
    words = {"significant_events": 0x0041, "system_status": 0x0095, "sis_status": 0x1004}
    given = {name: lambda *_, word=word: word for name, word in words.items()}
    record = only_dataset(build(HOUSEKEEPING, order, given=given).data).isel(time=0)

    def meanings(name):
        pairs = zip(record[name].flag_masks, record[name].flag_meanings.split(), strict=True)
        return {meaning for mask, meaning in pairs if record[name].item() & mask}

    assert meanings("significant_events") == {"south_atlantic_anomaly", "sun_sensor_tripped"}
    assert meanings("system_status") == {"high_voltage_error", "detector_2_selected"}
    assert meanings("sis_status") == {"scan_motor_heater_on", "mirror_at_nadir"}
    assert record["instrument_mode"].flag_meanings.split()[record["instrument_mode"].item()] == "static_imaging"


@pytest.mark.parametrize("product", [LIMB, HOUSEKEEPING, PIXELS])
def test_day_and_year_roll_over_inside_a_file(product, tmp_path):
    built = build(product, count=4, start=NEW_YEAR)
    convert(tmp_path, {"file": built.data})
    assert [store.stem[-8:] for store in stores(tmp_path / "out")] == ["20041231", "20050101"]
    np.testing.assert_array_equal(np.concatenate([day["time"] for day in days(tmp_path)]), instants(built.times))


def test_file_of_several_days_is_dated_by_counting_midnights():
    built = build(HOUSEKEEPING, count=30, step=3 * 3600)
    times = np.concatenate([day.dataset["time"] for day in decode(built.data)[1]])
    np.testing.assert_array_equal(times, instants(built.times))


def test_leap_second_stays_in_its_day_and_displaces_nothing():
    stored = [86_399_000, 86_400_000, 0, 1000]
    start = datetime.fromisoformat("2005-12-31T23:59:59")
    built = build(HOUSEKEEPING, count=4, start=start, step=1, given={"time_stored": lambda record, _: stored[record]})
    old, new = (day.dataset for day in decode(built.data)[1])
    assert (old["time_stored"].values.tolist(), new["time_stored"].values.tolist()) == (stored[:2], stored[2:])


def test_pixels_that_share_a_time_are_all_kept_and_a_second_copy_is_not(tmp_path):
    given = {"time_stored": lambda record, _: 36_000_000 + record // 3 * 15_000}
    first, second = (build(PIXELS, order, count=6, given=given) for order in "<>")
    convert(tmp_path, {"first": first.data, "second": second.data})
    [day] = days(tmp_path)
    np.testing.assert_array_equal(day["on2"], first.values["on2"])
    assert provenance(stores(tmp_path / "out")[0])["duplicates"] == 6


def test_profiles_that_share_a_time_are_a_microsecond_apart_and_flagged():
    dataset = only_dataset(build("guvi-l2b-night-limb-packed", count=2, step=0).data)
    assert np.diff(dataset["time"]) == np.timedelta64(1, "us")
    assert dataset["time_quality"].values.tolist() == [0, 4]


def test_pointing_files_of_one_orbit_do_not_displace_each_other(tmp_path):
    day = build("guvi-support-pointing").data
    night = day.replace(b"Day\0\0", b"Night")
    convert(tmp_path, {"day": day, "night": night})
    assert [store.stem.split("_")[-1] for store in stores(tmp_path / "out")] == ["l2b-day-disk", "l2b-night-disk"]


@pytest.mark.parametrize(("product", "extra"), [(LIMB, -448), (PIXELS, 2)])
def test_records_of_the_size_that_the_documents_totals_give_are_refused(product, extra):
    built, size = build(product, count=6), TABLES[product].size
    data = built.head + b"".join((record + b"\1\1")[: size + extra] for record in built.records)
    with pytest.raises(BadInput, match=rf"its {len(data):,} bytes fit no layout: .* records of {size:,} "):
        decode(data)


def test_file_that_fits_two_layouts_is_refused_until_its_name_decides():
    # Every word is the same valid time, in either byte order and at any offset.
    table, start = TABLES[HOUSEKEEPING], datetime.fromisoformat("2004-02-29T04:40:00")
    data = header(table, ">", 2030, start, start, is_named=False) + b"\1" * (109 * 60)
    with pytest.raises(BadInput, match=r"more than one layout: support-housekeeping .*109.*support-pointing .*60"):
        decode(data)
    assert decode(data, "GUVI_v009r01_2004060_REV12345.ghskp")[0].facts["records"] == 60


def test_cut_file_keeps_its_whole_records_and_gives_the_sizes():
    built = build(LIMB)
    index, [decoded] = decode(built.data[:-1000])
    assert decoded.dataset.sizes["time"] == 2
    assert [item.reason for item in index.damage] == ["the last record is cut short (28,630 of 29,630 bytes)"]


def test_trailing_zeros_are_filler_even_at_midnight():
    index, _ = decode(build(HOUSEKEEPING, count=4, start=NEW_YEAR).data + bytes(1090))
    assert (index.filler, index.damage, index.facts["records"]) == (1090, [], 4)


def test_tiles_give_the_values_that_one_read_gives(tmp_path, monkeypatch):
    first = build(LIMB, count=5)
    files = {"first": first.data, "second": build(LIMB, "<", start=START.replace(hour=12), orbit=12_346).data}
    convert(tmp_path / "whole", files)
    monkeypatch.setattr(join, "_TILE_BYTES", 70_000)
    assert len(decode(first.data)[1][0].tiles) == 3
    convert(tmp_path / "tiled", files)
    assert days(tmp_path / "tiled")[0].equals(days(tmp_path / "whole")[0])
    assert array_digests(tmp_path / "tiled" / "out") != array_digests(tmp_path / "whole" / "out")


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("entries", [[[36_000 + 60 * i for i in range(12)]], [[36_000, 36_015], [36_030, 36_045]]])
def test_overlay_arrays_take_their_length_from_the_file(order, entries):
    dataset = only_dataset(b"".join(overlay_entry(order, seconds) for seconds in entries), OVERLAY)
    expected = np.datetime64("2004-02-29") + np.array(entries, "timedelta64[s]").ravel()
    np.testing.assert_array_equal(dataset["time"], expected)
    for number, name in enumerate(OVERLAY_ARRAYS):
        assert dataset[name].values[:2].tolist() == [5 * number - 40, 5 * number - 39.75]


def test_overlay_crosses_midnight():
    _, decoded = decode(overlay_entry(">", [86_340, 86_370, 0, 30]), OVERLAY)
    assert [str(day.dataset["time"].values[0])[:19] for day in decoded] == [
        "2004-02-29T23:59:00",
        "2004-03-01T00:00:00",
    ]


def test_overlay_without_its_name_or_of_no_possible_size_is_refused():
    data = overlay_entry(">", [100 + 60 * i for i in range(12)])
    with pytest.raises(BadInput, match="holds no date; name it"):
        decode(data, "renamed")
    with pytest.raises(BadInput, match=r"its 813 bytes fit no layout: .* 4 \+ 68x"):
        decode(data[:-7], OVERLAY)


def test_files_without_a_published_layout_are_skipped_with_that_reason(tmp_path):
    spacecraft = TABLES[HOUSEKEEPING]._replace(suffix="sc_housekeep")
    files = {f"MDC_200406001.{suffix}": b"\1\2" + suffix.encode() for suffix in ("pos", "gst", "ind")}
    files["renamed"] = header(spacecraft, ">", 2026, START, START) + b"\1" * 109
    reasons = sorted(notice.message for notice in convert(tmp_path, files).skipped)
    assert all(reason.endswith("layout the GUVI file definitions do not give") for reason in reasons)
    assert [reason.split()[2] for reason in reasons] == ["position,", "solar", "spacecraft", "telemetry"]


def test_record_that_lost_bytes_is_given_up_although_its_time_is_intact():
    built = build(HOUSEKEEPING, count=12)
    records = [record[:50] + record[53:] if number == 5 else record for number, record in enumerate(built.records)]
    dataset = only_dataset(built.head + b"".join(records))
    np.testing.assert_array_equal(dataset["time"], instants(built.times[:5] + built.times[6:]))


def with_boundaries_of(points, built):
    """Give a night disk file other lengths of its actual boundaries. Every latitude is 70 and every longitude 150."""
    curves = [np.full(length, value, ">f4") for length in (points, 122) * 2 for value in (70, 150) * 2]
    return built.head[: 2030 + 112] + b"".join(curve.tobytes() for curve in curves) + b"".join(built.records)


@pytest.mark.parametrize("points", [463, 480, 499, 501, 537])
def test_boundaries_of_another_length_are_refused(points):
    built = build("guvi-l2b-night-disk-packed", count=120)
    assert (only_dataset(with_boundaries_of(500, built))["mixed_boundary_model_geographic_latitude"] == 70).all()
    if points in (499, 501):  # Too few latitudes are displaced to tell this from damage.
        dataset = only_dataset(with_boundaries_of(points, built))
        assert "mixed_boundary_model_geographic_latitude" not in dataset
        return
    with pytest.raises(BadInput, match="not laid out as the GUVI file definitions give l2b-night-disk"):
        decode(with_boundaries_of(points, built))


def test_shorter_tables_are_refused_even_if_every_value_could_be_a_latitude():
    built = build("guvi-l2b-night-disk-packed", count=120)
    with pytest.raises(BadInput, match="its records begin before byte 22,046"):
        decode(built.head[: -37 * 32] + b"".join(built.records))


def test_records_with_longitudes_for_latitudes_are_refused():
    with pytest.raises(BadInput, match="many of its latitudes lie beyond 90"):
        decode(build(PIXELS, count=20, given={"geographlat": lambda *_: 150}).data)
