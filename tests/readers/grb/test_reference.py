"""The real broadcast, and captures built from NOAA's files, against those files and other decoders' results."""

import hashlib
import json
import math
import re
from collections import defaultdict

import netCDF4
import numpy as np
import pytest
import xarray as xr

import satarc
from satarc.readers.contract import Skipped
from satarc.readers.grb import apids, layouts
from satarc.readers.grb.sample import encoder
from satarc.readers.times import instant
from tests.outputs import array_digests, open_only, provenance, stores
from tests.readers.grb.captures import capture, convert, form_of, indexed

pytestmark = pytest.mark.reference


@pytest.fixture(scope="module")
def grb(reference):
    return reference / "grb"


@pytest.fixture(scope="module")
def built(grb, tmp_path_factory):
    out = tmp_path_factory.mktemp("built")
    derive = "brightness_temperature,reflectance,lonlat"
    assert satarc.convert(sorted(grb.glob("built/*.cadu")), out, derive=derive, workers=1).failed == []
    return out


def expected(grb, name):
    return json.loads((grb / "expected" / f"{name}.json").read_text())


def noaa(grb, pattern):
    [path] = grb.glob(f"data/products/*{pattern}*")
    file = netCDF4.Dataset(path)
    file.set_auto_maskandscale(False)
    return file


def as_stored(out, product, period=""):
    [store] = [store for store in stores(out, product) if period in store.name]
    return xr.open_zarr(store, chunks=None, decode_cf=False)


def sha256(values):
    return hashlib.sha256(np.ascontiguousarray(values)).hexdigest()


def assert_holds_every_variable(stored, file, renamed=lambda name: name):
    """Compare the raw values. Containers have no value, and the grid and labels are stored in plainer forms."""
    for name, variable in file.variables.items():
        theirs, ours = variable[...], stored[renamed(name)].values
        if name in ("x", "y"):
            np.testing.assert_array_equal(ours, theirs * float(variable.scale_factor) + float(variable.add_offset))
        elif theirs.dtype.kind == "S":
            assert ours[0].tolist() == [word.strip() for word in netCDF4.chartostring(theirs).tolist()], name
        elif not name.endswith(("_container", "_projection", "_extent")):
            assert ours.itemsize == theirs.itemsize, name
            assert ours.tobytes() == theirs.tobytes(), name


def test_real_broadcast_gives_the_counts_and_flags_bit_for_bit(grb, tmp_path):
    want = expected(grb, "abi_fd_c16_20220222T1930")
    summary = satarc.convert(grb / "data" / want["file"], tmp_path, workers=1)
    [store] = stores(tmp_path)
    scene = xr.open_zarr(store, chunks=None, mask_and_scale=False).isel(time=0)
    assert store.name == "abi-fd-c16_unknown_20220222T19.zarr"
    assert (sha256(scene.Rad), sha256(scene.DQF)) == (want["counts_sha256"], want["dqf_sha256"])
    assert scene.time == np.datetime64(want["product_time"][:-1])
    assert int(scene.received.values.sum()) == want["pixels_received"]
    assert float(scene.completeness) == pytest.approx(want["pixels_received"] / 5424**2)
    assert (scene.Rad.units, "scale_factor" in scene.Rad.attrs, int(scene.has_metadata)) == ("count", False, 0)
    assert "written as counts" in provenance(store)["warnings"][0]
    assert summary.exit_status == 0


def test_real_packets_in_frames_name_the_spacecraft(grb, built):
    want = expected(grb, "abi_fd_c16_20220222T1930")
    stored = as_stored(built, "abi-fd-c16")
    assert (stored.attrs["platform"], sha256(stored.Rad)) == ("goes16", want["counts_sha256"])


@pytest.mark.parametrize("band", ["01", "07", "13"])
def test_abi_scene_holds_every_variable_of_noaas_file(grb, built, band):
    stored, file = as_stored(built, f"abi-meso1-c{band}"), noaa(grb, f"M6C{band}")
    assert_holds_every_variable(stored, file)
    assert (stored.Rad.scale_factor, stored.Rad.add_offset) == (file["Rad"].scale_factor, file["Rad"].add_offset)
    assert stored.dataset_name.values.tolist() == [file.dataset_name]
    assert all(f'name="{name}"' in stored.ncml.item() for v in (file, *file.variables.values()) for name in v.ncattrs())


def test_derived_values_and_positions_match_satpys(grb, built):
    for want in expected(grb, "g17_meso_glm")["products"][:3]:
        scene = open_only(built, f"abi-meso1-c{want['band']:02}").isel(time=0).load()
        for pixel in want["pixels"]:
            ours = scene.isel(y=pixel["row"], x=pixel["col"])
            assert (float(ours.lon), float(ours.lat)) == pytest.approx((pixel["lon"], pixel["lat"]), abs=0.001)
            if want["band"] == 1:
                assert float(ours.reflectance) * 100 == pytest.approx(pixel["reflectance_percent"], abs=0.01)
            else:
                assert float(ours.brightness_temperature) == pytest.approx(pixel["brightness_temperature_K"], abs=0.01)


def test_bbframes_give_the_same_arrays_as_their_cadus(grb, built, tmp_path):
    satarc.convert(grb / "built" / "g17_meso_glm.bbframe", tmp_path, workers=1)
    digests = array_digests(tmp_path)
    assert len(stores(tmp_path)) == 4
    assert digests.items() <= array_digests(built).items()


@pytest.mark.parametrize(("period", "pattern"), [("20220603", "LCFA_G17_s2022"), ("20181010", "LCFA_G17_s2018")])
def test_glm_holds_every_variable_of_noaas_file_in_common_units(grb, built, period, pattern):
    stored, file = as_stored(built, "glm", period), noaa(grb, pattern)
    assert_holds_every_variable(stored, file, lambda name: f"{name}_counts" if f"{name}_counts" in stored else name)
    ours, theirs = xr.decode_cf(stored), xr.open_dataset(file.filepath())
    for name in ("event_lat", "event_energy", "group_energy", "flash_energy"):
        np.testing.assert_allclose(ours[name], theirs[name], rtol=1e-6, atol=2e-5 * name.endswith("lat"))
    np.testing.assert_allclose(ours.event_lon, (theirs.event_lon + 180) % 360 - 180, atol=5e-5)
    np.testing.assert_allclose(
        ours.flash_area, theirs.flash_area * {"km2": 1e6, "m2": 1}[theirs.flash_area.units], 1e-6
    )
    assert abs(ours.event_time_offset.values - theirs.event_time_offset.values).max() < np.timedelta64(5, "us")
    assert (ours.group_id.values[ours.event_parent_group_index] == theirs.event_parent_group_id.values).all()
    assert ours.completeness.values.tolist() == [1]


@pytest.mark.parametrize(("product", "pattern"), [("exis-xrs", "SFXR"), ("seiss-mpsh", "MPSH"), ("seiss-mpsl", "MPSL")])
def test_reports_hold_every_variable_of_noaas_file(grb, built, product, pattern):
    [want] = [item for item in expected(grb, "g16_spacewx")["products"] if pattern in item["source"]]
    assert_holds_every_variable(
        as_stored(built, product), noaa(grb, pattern), lambda n: {"time": "time_seconds"}.get(n, n)
    )
    times = open_only(built, product).time.values
    assert [times[0], times[-1]] == [np.datetime64(want[end][:-1]) for end in ("first_time", "last_time")]


def metadata_of(file, apid, time, bulk):
    """NcML for a NOAA file, without its labels."""
    variables = {
        name: (
            " ".join(v.dimensions),
            v.dtype.str if name in bulk else v[...],
            {k: v.getncattr(k) for k in v.ncattrs()},
        )
        for name, v in file.variables.items()
        if v.dtype.kind != "S"
    }
    lengths = {name: len(dim) for name, dim in file.dimensions.items()}
    return encoder.generic(apid, time, encoder.document(lengths, {"platform_ID": file.platform_ID}, variables))


def lightning_of(file):
    time, messages = instant("2000-01-01T12:00") + int(file["product_time"][...]) * 10**6, []
    for apid, table in layouts.GLM_TABLES.items():
        records = np.zeros(len(file[f"{table}_id"]), layouts.GLM_RECORDS[table][0].dtype)
        for name in records.dtype.names:
            records[name] = file[name][:]
        messages.append(encoder.generic(apid, time, len(records).to_bytes(8, "little") + records.tobytes()))
    bulk = [
        name
        for name, variable in file.variables.items()
        if re.search("events|groups|flashes", str(variable.dimensions))
    ]
    return [*messages, metadata_of(file, 0x300, time, bulk)]


def test_glm_offsets_in_seconds_are_unsigned_though_the_metadata_does_not_say_so(grb, tmp_path):
    want = expected(grb, "glm_2018_unsigned_time")
    out, _ = convert(tmp_path, capture(lightning_of(noaa(grb, "LCFA_G16_s2018"))))
    seconds = (open_only(out).event_time_offset.values - np.datetime64(want["product_time"][:-1])) / np.timedelta64(
        1, "s"
    )
    offsets = want["variables"]["event_time_offset"]
    assert (seconds.min(), seconds.max()) == pytest.approx((offsets["min"], offsets["max"]), abs=1e-6)


def test_glm_product_without_lightning_is_complete_and_empty(grb, tmp_path):
    out, _ = convert(tmp_path, capture(lightning_of(noaa(grb, "LCFA_G17_s2020")), spacecraft=130), format="both")
    for glm in open_only(out), xr.open_dataset(stores(out, suffix=".nc")[0]):
        assert (glm.sizes["event"], glm.sizes["flash"], glm.completeness.values.tolist()) == (0, 0, [1])


@pytest.mark.parametrize(
    ("product", "pattern", "layout", "apid"),
    [
        ("exis-euv", "SFEU", "EUV-920", 0x380),
        ("seiss-ehis", "EHIS", "EHIS-early", 0x400),
        ("seiss-ehis", "EHIS", "EHIS-DO.08.01", 0x400),
        ("seiss-sgps", "SGPS", "SGPS", 0x430),
        ("mag", "GEOF", "MAG-2200", 0x500),
        ("mag", "GEOF", "MAG-4016", 0x500),
    ],
)
def test_reports_packed_by_the_published_table_give_noaas_values(grb, tmp_path, product, pattern, layout, apid):
    file = noaa(grb, pattern)
    table = [line.split("\t") for line in (grb / "tables" / "report_layouts.tsv").read_text().splitlines()]
    rows = [row for row in table if row[1] == layout and row[3] in file.variables]
    records = np.zeros((len(file.dimensions["report_number"]), int(rows[0][2])), np.uint8)
    for _, _, _, name, offset, kind, *_ in rows:
        octets = file[name][:].astype(kind).reshape(len(records), -1).view(np.uint8)
        records[:, int(offset) : int(offset) + octets.shape[1]] = octets
    time = instant("2000-01-01T12:00") + int(file["product_time"][0]) * 10**6
    messages = [encoder.generic(apid + 1, time, record.tobytes()) for record in records]
    out, _ = convert(tmp_path, capture([*messages, metadata_of(file, apid, time, [row[3] for row in rows])]))
    stored = as_stored(out, product)
    # NOAA's SGPS file has two reports out of order.
    order = np.argsort(file["L1a_SciData_TimeStamp"][:, 0]) if product == "seiss-sgps" else slice(None)
    for name in (row[3] for row in rows):
        ours, theirs = stored["time_seconds" if name == "time" else name].values, file[name][:][order]
        assert (ours.squeeze().shape, ours.tobytes()) == (theirs.squeeze().shape, theirs.tobytes()), name
    assert open_only(out, product).load().sizes["time"] == len(records)


def test_lone_real_frame_is_recognised_and_accounted_for(grb):
    want = expected(grb, "small_real_pieces")["g16_frame_20170801.bin"]
    index = indexed((grb / "data" / "g16_frame_20170801.bin").read_bytes())
    [link] = index.facts["link_quality"]
    assert (link["spacecraft_id"], link["virtual_channel"], link["frames"]) == (want["spacecraft_id"], want["vcid"], 1)
    assert [item.size for item in index.damage] == [want["first_header_pointer"], 2034 - want["first_header_pointer"]]


def test_real_middle_packets_pass_their_crcs_and_are_reported_as_incomplete(grb):
    index = indexed((grb / "data" / "continuation_packets_20210513.ccsds").read_bytes())
    [link] = index.facts["link_quality"]
    assert (link["packets"], link["packet_crc_failures"], link["payloads"], index.pieces) == (9, 0, 0, [])
    assert sum(item.size for item in index.damage) == 9 * 1206


def test_link_counts_match_an_independent_walk(grb):
    want = expected(grb, "g17_meso_glm")["transport"]
    links = indexed((grb / "built" / "g17_meso_glm.cadu").read_bytes()).facts["link_quality"]
    assert {str(link["virtual_channel"]): link["frames"] for link in links} == want["frames_per_vcid"]
    assert sum(link.get("payloads", 0) for link in links) == sum(want["payloads_per_apid"].values())


def test_every_flown_layout_has_the_offsets_and_types_of_the_published_table(grb):
    theirs = defaultdict(dict)
    for line in (grb / "tables" / "report_layouts.tsv").read_text().splitlines()[1:]:
        apid, layout, size, name, offset, kind, count, *_ = line.split("\t")
        # The early EHIS layout has the length of the later one, and is told from it by its times.
        if layout != "EHIS-early" and name != "(reserved)":
            theirs[apids.REPORTS[int(apid, 16)].product, int(size)][name] = int(offset), kind[1:], int(count)
    ours = {
        (product, layout.size): {f.name: (f.at, f.kind, math.prod(f.dims.values())) for f in layout.fields}
        for product, known in layouts.report_layouts().items()
        for name, layout in known.items()
        if name != layouts.SPEC
    }
    assert ours == theirs


def test_noaas_finished_files_are_named_as_such_under_any_file_name(grb):
    for path in grb.glob("data/products/*.nc"):
        with pytest.raises(Skipped, match=r"finished GOES-R product .* satpy or xarray"):
            form_of(path.read_bytes())
