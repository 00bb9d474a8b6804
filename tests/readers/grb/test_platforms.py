"""Which satellite a product is filed under."""

import numpy as np
import pytest
import xarray as xr

from satarc.flows.cli import main
from satarc.readers.grb.sample import broadcast
from satarc.readers.times import HOUR, MINUTE, instant
from tests.outputs import stores
from tests.readers.grb.captures import TIME, capture, convert, edited, names, picture, pixels, said, scene

RELAY = instant("2022-08-10T18:00:20")


def scene_of(platform, time, seed=0):
    *blocks, metadata = scene(time, seed)
    return [*blocks, edited(metadata, b"G16", platform)]


def platforms(out):
    return [name.rsplit("_2", 1)[0] for name in names(out)]


def test_relayed_abi_follows_its_neighbour_in_another_file_and_can_be_reproduced(tmp_path):
    files = {
        "first": capture(scene_of(b"G18", RELAY), spacecraft=130),
        "other": capture(pixels(time=RELAY + 5 * MINUTE), spacecraft=130),
    }
    out, summary = convert(tmp_path, files)
    assert platforms(out) == ["abi-meso1-c13_goes18"] * 2
    assert "stored as goes18, although the frames have spacecraft ID 130" in said(summary)
    assert main(["reproduce", str(stores(out)[1]), "--sources", str(tmp_path / "archive")]) == 0


def test_relayed_abi_does_not_rename_the_other_instruments(tmp_path):
    *lightning, _ = broadcast.lightning(RELAY)
    out, _ = convert(tmp_path, capture([*scene_of(b"G18", RELAY), *lightning], spacecraft=130))
    assert platforms(out) == ["abi-meso1-c13_goes18", "glm_goes17"]


def test_scene_takes_the_nearer_neighbour_where_a_relay_begins(tmp_path):
    sent = [*scene_of(b"G17", RELAY), *pixels(time=RELAY + 9 * MINUTE), *scene_of(b"G18", RELAY + 10 * MINUTE)]
    out, _ = convert(tmp_path, capture(sent, spacecraft=130))
    assert [name[14:20] for name in names(out) if name.endswith("_counts")] == ["goes18"]


@pytest.mark.parametrize(("given", "platform"), [(None, "goes17"), ("goes18", "goes18"), ("goes16", "goes17")])
def test_abi_that_may_be_relayed_and_has_no_metadata_is_left_to_the_operator(tmp_path, given, platform):
    out, summary = convert(tmp_path, capture(pixels(time=RELAY), spacecraft=130), platform=given)
    assert platforms(out) == [f"abi-meso1-c13_{platform}"]
    assert ("pass --platform goes18" in said(summary)) == (platform == "goes17")


@pytest.mark.parametrize(("later", "platform"), [(MINUTE, "goes19"), (HOUR + MINUTE, "unknown")])
def test_unlisted_spacecraft_is_named_by_any_instrument_within_an_hour(tmp_path, later, platform):
    time = instant("2025-06-01T18:00")
    *lightning, _ = broadcast.lightning(time + later)
    files = {"abi": capture(scene_of(b"G19", time), spacecraft=77), "glm": capture(lightning, spacecraft=77)}
    out, summary = convert(tmp_path, files)
    assert platforms(out) == ["abi-meso1-c13_goes19", f"glm_{platform}"]
    assert "although" not in said(summary)


def test_metadata_that_names_a_satellite_before_its_launch_gives_way_to_the_spacecraft_id(tmp_path):
    out, summary = convert(tmp_path, capture(scene_of(b"G19", RELAY)))
    assert platforms(out) == ["abi-meso1-c13_goes16"]
    assert "its metadata names goes19" in said(summary)


@pytest.mark.parametrize(("platform_id", "platform"), [(b"", "goes19"), (b"G18", "goes18")])
def test_noaas_file_name_counts_only_without_a_platform_id(tmp_path, platform_id, platform):
    *blocks, metadata = scene_of(platform_id, instant("2025-06-01"))
    named = edited(metadata, b"C13_%s_s" % platform_id, b"C13_G19_s")
    out, summary = convert(tmp_path, capture([*blocks, named], "packets"))
    assert platforms(out) == [f"abi-meso1-c13_{platform}"]
    assert ("its metadata names goes19" in said(summary)) == (platform != "goes19")


def test_two_satellites_packet_files_joined_by_cat_stay_apart(tmp_path):
    east, west = (capture(scene_of(name, TIME, seed), "packets") for seed, name in enumerate([b"G16", b"G18"]))
    out, _ = convert(tmp_path, east + west)
    assert platforms(out) == ["abi-meso1-c13_goes16", "abi-meso1-c13_goes18"]
    for seed, store in enumerate(stores(out)):
        assert np.array_equal(xr.open_zarr(store, mask_and_scale=False).Rad[0], picture(seed)[0])


def test_platform_setting_keeps_packets_from_another_satellites_metadata(tmp_path):
    out, _ = convert(tmp_path, {"east": capture(scene()[-1:]), "west": capture(pixels(), "packets")}, platform="goes18")
    assert platforms(out) == ["abi-meso1-c13_goes16", "abi-meso1-c13_goes18"]
