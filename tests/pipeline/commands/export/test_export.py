"""satarc export, on made-up broadcasts."""

import json
import tracemalloc

import fsspec
import netCDF4
import numpy as np
import pytest
import xarray as xr

from satarc.flows.cli import main
from satarc.readers.grb.export import noaa_file
from satarc.readers.grb.sample import broadcast
from satarc.readers.times import MINUTE, SECOND
from tests.outputs import open_only, published_bytes, stores
from tests.readers.grb.captures import SHAPE, TIME, capture, convert, picture, pixels, scene

NAME = "OR_ABI-L1b-RadM1-M6C13_G16_s20241531800200_e20241531800260_c20241531800300.nc"
OWN_NAME = "abi-meso1-c13_goes16_20240601T180020000000.nc"


@pytest.fixture
def export(tmp_path, capsys):
    def run(out, *flags, status=0, to=tmp_path / "noaa"):
        assert main(["export", str(out), "--to", str(to), "--json", *flags]) == status
        printed = capsys.readouterr()
        return json.loads(printed.out) if printed.out else printed.err

    return run


def _metadata(time=TIME, name=NAME, more=""):
    """The sample's NcML, with another name and more elements."""
    message = broadcast.abi_metadata("meso1", 13, time, shape=SHAPE)
    start = message.data.index(b"OR_ABI")
    data = message.data[:start] + name.encode() + message.data[message.data.index(b'"', start) :]
    return message._replace(data=data.replace(b"</netcdf>", f"{more}</netcdf>".encode()))


def _raw(path):
    return xr.load_dataset(path, decode_cf=False)


@pytest.mark.parametrize("format", ["zarr", "netcdf"])
def test_scene_is_written_under_its_own_name_with_the_counts_as_sent(tmp_path, export, format):
    out, _ = convert(tmp_path, capture([*pixels(), _metadata()]), format=format)
    before = published_bytes(out)
    assert export(out) == {"to": str(tmp_path / "noaa"), "written": [NAME], "skipped": [], "warnings": [], "failed": []}
    file = _raw(tmp_path / "noaa" / NAME)
    np.testing.assert_array_equal([file.Rad, file.DQF], picture())
    assert (file.Rad.dims, file.x.values.tolist(), file.band_id.values.tolist()) == (("y", "x"), [*range(80)], [13])
    assert published_bytes(out) == before


def test_each_lightning_product_gets_its_own_rows_even_if_it_has_none(tmp_path, export):
    products = [broadcast.lightning(TIME + n * 20 * SECOND, flashes) for n, flashes in enumerate([2, 0, 5])]
    out, _ = convert(tmp_path, capture([message for product in products for message in product]))
    files = [_raw(tmp_path / "noaa" / name) for name in export(out)["written"]]
    assert [file.event_energy.values.tolist() for file in files] == [
        [20 + number * 11 % 300 for number in range(events)] for events in (12, 0, 30)
    ]


def test_longitudes_past_the_date_line_are_written_as_they_were_sent(tmp_path, export):
    *units, metadata = broadcast.lightning(TIME, 1)
    west = [m._replace(data=m.data.replace(np.float32(-95).tobytes(), np.float32(-190).tobytes())) for m in units]
    declared = b'<variable name="flash_lon" type="float" shape="number_of_flashs"/></netcdf>'
    out, _ = convert(tmp_path, capture([*west, metadata._replace(data=metadata.data.replace(b"</netcdf>", declared))]))
    [name] = export(out)["written"]
    assert (open_only(out).flash_lon.item(), _raw(tmp_path / "noaa" / name).flash_lon.item()) == (170, -190)


def test_names_from_the_air_are_never_paths_and_never_collide(tmp_path, export):
    names = ["../escaped.nc", str(tmp_path / "absolute.nc"), "notes.nc", f"../{NAME}", "", NAME, NAME]
    times = [TIME + n * MINUTE for n in range(len(names))]
    messages = [m for time, name in zip(times, names, strict=True) for m in [*pixels(time=time), _metadata(time, name)]]
    out, _ = convert(tmp_path, capture(messages))
    result = export(out)
    own = [OWN_NAME.replace("T1800", f"T180{minute}") for minute in (0, 1, 2, 3, 4, 6)]
    assert sorted(path.name for path in (tmp_path / "noaa").iterdir()) == [NAME, *own]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["archive", "noaa", "out"]
    assert [notice["subject"] for notice in result["warnings"]] == own


def test_what_lacks_metadata_or_pixels_is_skipped_and_holes_are_fill(tmp_path, export):
    messages = [*pixels()[1:], _metadata(), *pixels(time=TIME + MINUTE), _metadata(TIME + 2 * MINUTE)]
    out, _ = convert(tmp_path, capture(messages))
    result = export(out)
    assert {notice["subject"][-8:]: notice["message"].split(",")[0] for notice in result["skipped"]} == {
        "18:01:20": "its metadata never came",
        "18:02:20": "only its metadata came",
    }
    assert [notice["message"] for notice in result["warnings"]] == ["only 75.0 % of its pixels came"]
    file = xr.load_dataset(tmp_path / "noaa" / NAME)
    assert (int(file.Rad[:30, :40].count()), int(file.Rad.count()), int(file.DQF.count())) == (0, 3600, 3600)
    assert export(out, "--since", "2024-06-01T18:01", status=1)["written"] == []


def test_text_and_untyped_attributes_are_written_as_netcdf_means_them(tmp_path, export):
    more = """<dimension name="two" length="2"/><dimension name="letters" length="4"/>
        <variable name="words" type="char" shape="two letters"><values>ab cdef</values></variable>
        <variable name="note" type="String" shape=""><values>a line</values></variable>
        <variable name="level" type="short" shape=""><values>4</values>
          <attribute name="scale_factor" value="0.5"/><attribute name="_NCProperties" value="x"/></variable>"""
    export(convert(tmp_path, capture([*pixels(), _metadata(more=more)]))[0])
    file = xr.load_dataset(tmp_path / "noaa" / NAME)
    assert (file.words.values.tolist(), file.note.item(), file.level.item()) == ([b"ab", b"cdef"], "a line", 2)


@pytest.mark.parametrize(
    "more",
    [
        '<variable name="a/b" type="int" shape=""/>',
        '<variable name="" type="int" shape=""/>',
        '<attribute name="a/b" value="1"/>',
        '<variable name="DQF" type="byte" shape="y"/>',
    ],
)
def test_metadata_that_is_no_netcdf_fails_alone_and_leaves_no_file(tmp_path, export, more):
    out, _ = convert(tmp_path, capture([*pixels(), _metadata(more=more), *scene(TIME + MINUTE)]))
    result = export(out, status=1)
    assert [notice["subject"] for notice in result["failed"]] == ["abi-meso1-c13 goes16 2024-06-01T18:00:20"]
    assert [path.name for path in (tmp_path / "noaa").iterdir()] == [
        "OR_ABI-L1b-RadM1-M6C13_G16_s20241531801200_e20241531801260_c20241531801260.nc"
    ]


def test_interrupted_or_failed_export_leaves_the_earlier_file(tmp_path, export, monkeypatch):
    out, _ = convert(tmp_path, capture([*pixels(), _metadata()]))
    export(out)
    before = published_bytes(tmp_path / "noaa")
    next((stores(out)[0] / "DQF").glob("c*")).write_bytes(b"no chunk")
    assert len(export(out, status=1)["failed"]) == 1

    def interrupt(path, **rest):
        path.write_bytes(b"half")
        raise KeyboardInterrupt

    monkeypatch.setattr(noaa_file, "write", interrupt)
    export(out, status=130)
    assert published_bytes(tmp_path / "noaa") == before


def test_full_disk_is_never_held_whole(tmp_path, export):
    out, _ = convert(tmp_path, capture([*pixels(apid=0x09C), broadcast.abi_metadata("fd", 13, TIME)]))
    tracemalloc.start()
    [name] = export(out)["written"]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    with netCDF4.Dataset(tmp_path / "noaa" / name) as file:
        assert file["Rad"].shape == (5424, 5424)
    assert peak < 5424 * 5424 * 2 / 3


@pytest.mark.parametrize(
    ("flags", "written"),
    [
        ([], ["c01 180020", "c13 180020", "c13 180120", "glm 180020", "glm 180040", "glm 180100"]),
        (["--product", "*-c13", "--platform", "G16"], ["c13 180020", "c13 180120"]),
        (["--since", "2024-06-01T18:00:40", "--until", "2024-06-01T18:01:20"], ["glm 180040", "glm 180100"]),
    ],
)
def test_flags_choose_single_products(converted_sample, export, flags, written):
    names = export(converted_sample("grb").out, *flags)["written"]
    assert [
        f"{'glm' if 'GLM' in name else name.split('_')[1][-3:].lower()} {name.split('_s')[1][7:13]}" for name in names
    ] == written


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--product", "mag"], "matches nothing that can be exported"),
        (["--platform", "goes18"], 'no platform "goes18"; it has goes16'),
        (["--since", "yesterday"], "is not a time"),
        (["--since", "2024-06-01", "--until", "2024-06-01"], "name the day after"),
    ],
)
def test_wrong_choice_is_refused(converted_sample, export, flags, message):
    assert message in export(converted_sample("grb").out, *flags, status=2)


def test_wrong_folders_are_named(converted_sample, tmp_path, export):
    (tmp_path / "file").touch()
    out = converted_sample("grb").out
    assert "holds no ABI or GLM store" in export(tmp_path, status=2)
    assert "needs a folder" in export(out, to=tmp_path / "file", status=2)
    assert "Not a directory" in export(out, to=tmp_path / "file/below", status=1)


def test_files_go_to_s3_and_the_summary_counts_them(converted_sample, bucket, capsys):
    assert main(["export", str(converted_sample("grb").out), "--to", f"{bucket}/noaa", "--product", "glm"]) == 0
    assert capsys.readouterr().out.endswith(f"3 files written to {bucket}/noaa\n")
    assert len(fsspec.filesystem("s3").ls(f"{bucket}/noaa", refresh=True)) == 3
