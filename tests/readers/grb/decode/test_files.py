"""INFO files, and payloads of no known layout."""

import base64
import contextlib
import re
import struct
from pathlib import Path

import xarray as xr

import satarc
from satarc.readers.grb.decode import files as kept_files
from satarc.readers.grb.sample import broadcast, encoder
from satarc.readers.times import HOUR
from satarc.writers import schema
from tests.outputs import open_only, provenance, published_bytes, stores
from tests.readers.grb.captures import TIME, capture, convert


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
    monkeypatch.setattr(schema, "CHUNK_BYTES", 256)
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
    page = (Path(__file__).parents[4] / "docs" / "formats" / "grb.md").read_text()
    [recipe] = [code for code in re.findall(r"```python\n(.*?)```", page, re.DOTALL) if "content_encoding" in code]
    with contextlib.chdir(tmp_path):
        exec(recipe, {"store": stores(out)[0]})
    assert sorted(path.read_bytes() for path in (tmp_path / "info").iterdir()) == sorted(files.values())


def test_payloads_of_two_hours_sent_in_turn_each_go_to_their_own_store(tmp_path):
    sent = [encoder.generic(0x1B0, TIME + n % 2 * HOUR, bytes([n])) for n in range(4)]
    out, _ = convert(tmp_path, capture(sent))
    assert [xr.open_zarr(store).content.values[21::22].tolist() for store in stores(out)] == [[0, 2], [1, 3]]


def test_info_file_that_shares_its_time_with_one_whose_source_is_gone_is_kept_too(tmp_path):
    raw, out = tmp_path / "raw", tmp_path / "out"
    raw.mkdir()
    for name in ("first", "second"):
        (raw / name).write_bytes(capture([broadcast.info(TIME, name.encode(), name.encode() * 2000)]))
        assert satarc.convert(raw, out).exit_status == 0
        (raw / name).unlink()
    assert sorted(xr.open_dataset(out, engine="satarc", product="grb-info").name.values) == ["first", "second"]


def test_info_files_too_many_to_hold_as_text_come_from_tiles(tmp_path, monkeypatch):
    contents = [bytes([number]) * (900 if number == 5 else 20 + number) for number in range(40)]
    messages = [
        broadcast.info(TIME + number // 3, b"%02d" % number, content) for number, content in enumerate(contents)
    ]
    monkeypatch.setattr(kept_files, "_MAX_TEXT_BYTES", 500)
    out, _ = convert(tmp_path, {"a": capture(messages[::-1]), "b": capture(messages[:9])}, format="both")
    expected = [base64.b64encode(contents[0]).decode(), *(content.decode() for content in contents[1:])]
    assert open_only(out).content.encoding["chunks"] == (4,)
    assert open_only(out).content.values.tolist() == expected
    with xr.open_dataset(stores(out, suffix=".nc")[0]) as netcdf:
        assert netcdf.content.values.tolist() == expected
