"""A station that converts its files as they come, and deletes them."""

import json
from functools import cache, partial
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from satarc.flows.cli import main
from satarc.readers.grb.framing.frames import LEFT_HAND
from satarc.readers.grb.sample import broadcast, station
from satarc.readers.times import HOUR, MINUTE, SECOND
from tests.outputs import is_source_variable, open_only
from tests.readers.grb.captures import SHAPE, TIME, capture, names, pixels, said, scene
from tests.readers.grb.live import WAITING, Station, Work, noise

pytestmark = pytest.mark.slow

PRODUCTS = "abi-meso1-c13", "abi-meso1-c14", "glm", "seiss-mpsl"


def left_handed_scene(time):
    messages = [*pixels(0x0DD, time, time // MINUTE), broadcast.abi_metadata("meso1", 14, time, shape=SHAPE)]
    return [message._replace(channel=LEFT_HAND) for message in messages]


@cache
def arrivals(length):
    every = partial(station.series, length=length)
    return station.recordings(
        [
            every(lambda time: scene(time, time // MINUTE), 150 * SECOND),
            every(left_handed_scene, 5 * MINUTE),
            every(partial(broadcast.lightning, flashes=40), 100 * SECOND),
            every(lambda time: broadcast.reports(0x410, time, 3), 100 * SECOND),
        ],
        length,
    )


def values(out, product):
    dataset = xr.open_dataset(out, engine="satarc", product=product).load()
    return dataset.drop_vars([name for name in dataset.variables if is_source_variable(name) or "source" in name])


def in_one_run(folder, length):
    whole = Station(folder)
    whole.receive({name: data for files in arrivals(length) for name, data in files.items()})
    return whole.out


def test_hour_with_each_file_deleted_once_it_is_safe_gives_the_values_of_one_run(tmp_path, capsys, monkeypatch):
    live, work, most_kept = Station(tmp_path / "live", **WAITING), Work(monkeypatch), 0
    for files in arrivals(HOUR):
        assert noise(live.receive(files)) == []
        assert main(["status", str(live.out), "--safe-to-delete", "--json"]) == 0
        live.delete(*(Path(path).name for path in json.loads(capsys.readouterr().out)["safe_to_delete"]))
        most_kept = max(most_kept, len(list(live.archive.iterdir())))
    assert (most_kept, len(work.tiles)) == (2, 24 + 12)
    whole = in_one_run(tmp_path / "whole", HOUR)
    assert names(live.out) == names(whole)
    for product in PRODUCTS:
        xr.testing.assert_equal(values(live.out, product), values(whole, product))


@pytest.mark.parametrize("settings", [{}, WAITING], ids=["by hand", "waiting"])
def test_files_deleted_at_once_cost_nothing_that_was_published_and_leave_few_stores(tmp_path, settings):
    def published():
        stores = [xr.open_zarr(path, chunks=None) for path in live.out.glob("*/*/*/*.zarr")]
        clocks = [store.get("time", store.get("product_start")).values for store in stores]
        return {(store.attrs["product"], time) for store, times in zip(stores, clocks, strict=True) for time in times}

    live, seen = Station(tmp_path, **settings), set()
    for files in arrivals(25 * MINUTE):
        live.receive(files)
        live.delete(*files)
        assert seen < (seen := published())
    assert live.receive({}).written == []
    assert len(names(live.out)) <= len(PRODUCTS) + 2, names(live.out)  # Each band may also have scenes as counts.
    assert main(["verify", str(live.out)]) == 0


def built(case):
    """Files that are odd in the same way as those of a reference case."""
    if case == "late-metadata":
        three = [*pixels(), *scene(TIME + MINUTE), *scene(TIME + 2 * MINUTE)]
        data = capture(scene())
        return {"oneframe.cadu": capture(three), "1800.cadu": data[:2048], "1805.cadu": data[2048:]}
    if case == "moved-sector":
        corners = {0: (900, 1900), 5: (1000, 2000), 10: (1000, 2000)}
        return {f"18{n:02}.cadu": capture(scene(TIME + n * MINUTE, corner=corner)) for n, corner in corners.items()}
    if case == "growing-file":
        hours = [capture(scene(TIME + hour * HOUR)) for hour in range(4)]
        return {"first": b"".join(hours[:3]), "second": b"".join(hours)}
    times = {f"{hour:02}00.cadu": TIME + (hour - 18) * HOUR for hour in (0, 6, 12)}
    return {name: capture([*scene(time), *broadcast.reports(0x382, time, 30)]) for name, time in times.items()}


@pytest.fixture(params=["built", pytest.param("reference", marks=pytest.mark.reference)])
def case(request):
    if request.param == "built":
        return built
    folder = request.getfixturevalue("reference").parent / "cases" / "grb"
    return lambda name: {path.name: path.read_bytes() for path in (folder / name).iterdir()}


def about_the_change(notices):
    """The reference cases also earn a warning for naming GOES-18 in `platform_ID` and GOES-17 in `dataset_name`."""
    return [notice for notice in notices if not notice.message.endswith("its metadata names goes17")]


def only(files, *wanted):
    return {name: files[name] for name in wanted}


def test_scene_that_lost_its_metadata_goes_to_a_store_of_its_own_without_a_wait(tmp_path, case):
    live = Station(tmp_path, **WAITING)
    summary = live.receive(only(case("late-metadata"), "oneframe.cadu"))
    described, counts = (xr.open_zarr(path) for path in sorted(live.out.glob("abi-*/*/*/*.zarr")))
    assert (described.has_metadata.values.tolist(), counts.has_metadata.values.tolist()) == ([1, 1], [0])
    assert "1 of 1 abi-meso1-c13 products came without metadata" in said(summary)


def test_path_never_holds_counts_while_the_metadata_is_on_its_way(tmp_path, case):
    live, files = Station(tmp_path, **WAITING), case("late-metadata")
    summary = live.receive(only(files, "1800.cadu"))
    assert (noise(summary), names(live.out)) == ([], [])
    assert about_the_change(noise(live.receive(only(files, "1805.cadu")))) == []
    assert open_only(live.out).Rad.units == "mW m-2 sr-1 (cm-1)-1"


def test_summary_says_where_a_grid_went_when_a_late_file_takes_its_path(tmp_path, case):
    live, files = Station(tmp_path), case("moved-sector")
    live.receive(only(files, "1805.cadu", "1810.cadu"))
    [plain], before = names(live.out), open_only(live.out).load()
    [notice] = about_the_change(live.receive(only(files, "1800.cadu")).warnings)
    assert notice.subject.endswith(plain)
    assert notice.message == f"this path now holds another grid; the grid that it held is now in {plain}_grid2"
    np.testing.assert_array_equal(xr.open_zarr(live.out / f"{notice.subject}_grid2.zarr").x, before.x)


def test_recording_with_an_hour_appended_has_only_that_hour_decoded(tmp_path, case, monkeypatch):
    live, files, work = Station(tmp_path), case("growing-file"), Work(monkeypatch)
    live.receive({"recording": files["first"]})
    earlier = {time // HOUR for time in work.scenes}
    work.clear()
    live.receive({"recording": files["second"]})
    assert (len(earlier), {time // HOUR for time in work.scenes}) == (3, {max(earlier) + 1})
    live.assert_is_as_fresh()


def test_day_is_still_added_to_after_its_first_file_was_deleted(tmp_path, case):
    live, files = Station(tmp_path), case("retired-files")
    live.receive(only(files, "0000.cadu", "0600.cadu"))
    live.delete("0000.cadu")
    summary = live.receive(only(files, "1200.cadu"))
    assert [Path(notice.subject).name for notice in summary.gone] == ["0000.cadu"]
    assert open_only(live.out, "exis-xrs").sizes["time"] == 90
    assert [name[-3:] for name in names(live.out) if name.startswith("abi-")] == ["T00", "T06", "T12"]
    assert live.receive({}).gone == []
