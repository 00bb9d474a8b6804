"""The folder of quicklooks: what a rerun draws, removes and leaves alone."""

import json
import shutil

import pytest

from satarc import convert
from satarc.flows.cli import main
from satarc.pipeline.commands.report import drawing
from satarc.pipeline.output.paths import StoreName
from satarc.pipeline.output.published import PublishedStore, PublishedStores
from satarc.readers.times import DAY, instant, iso
from tests.outputs import stores
from tests.pipeline.commands.report.pages import figures, listed, report


@pytest.fixture
def run(archive, out, capsys, monkeypatch):
    """Report on the toy archive's output, and give the numbers of pictures drawn and of stores left waiting."""
    convert(archive, out)
    calls = []
    # These tests are about the files, so a sample's text stands in for its picture.
    monkeypatch.setattr(drawing, "webp", lambda look, sample: calls.append(1) or repr(sample).encode())

    def run(*options):
        capsys.readouterr()
        calls.clear()
        assert main(["report", str(out), "--json", *options]) == 0
        result = json.loads(capsys.readouterr().out)
        assert result["drawn"] == len(calls)
        return result["drawn"], result["waiting"]

    return run


@pytest.fixture
def album(out):
    return out / "report/index.quicklooks/toy-table_unknown"


def pictures(album):
    return {path: path.stat().st_mtime_ns for path in sorted(album.rglob("*.webp"))}


def test_rerun_draws_only_the_stores_that_are_new_or_changed(run, toy, archive, out, album):
    assert run() == (3, 0)
    before = pictures(album)
    assert (run(), pictures(album)) == ((0, 0), before)
    toy.write(archive / "d.toy", ["2021-04-05T13", "2021-04-06T00"])
    convert(archive, out)
    assert run() == (2, 0)
    assert [path.parent.name for path in before.keys() - pictures(album).keys()] == ["2021-04-05"]
    assert listed(album / "days.js") == [path.parent.name for path in pictures(album)]
    assert listed(album / "days.js") == ["2021-04-01", "2021-04-02", "2021-04-05", "2021-04-06"]


def test_store_that_is_rebuilt_with_the_same_values_is_not_drawn_again(run, archive, out):
    run()
    convert(archive, out, force=True)
    assert run() == (0, 0)


def test_pictures_of_stores_that_are_gone_are_removed_and_no_other_file_is(run, out, album):
    run()
    own = [album / "2021-04-02/notes.txt", album / f"2021-04-02/{'0' * 20}.webp", album / "2021-03-01/scenes.js"]
    own += [album.parent / "my_folder/days.js"]
    for path in own:
        path.parent.mkdir(exist_ok=True)
        path.write_text("mine")
    shutil.rmtree(stores(out)[0])
    run()
    assert (listed(album / "days.js"), (album / "2021-04-01").exists()) == (["2021-04-02", "2021-04-05"], False)
    shutil.rmtree(out / "toy-table")
    run()
    assert {path: path.read_text() for path in album.parent.rglob("*") if path.is_file()} == dict.fromkeys(own, "mine")


@pytest.mark.parametrize(
    "name",
    [
        "index.html",
        "index.quicklooks/toy-table_unknown/days.js",
        "index.quicklooks/toy-table_unknown/2021-04-05/scenes.js",
    ],
)
def test_file_of_the_users_in_the_way_is_refused_and_kept(run, out, capsys, name):
    (file := out / "report" / name).parent.mkdir(parents=True)
    file.write_text("mine")
    assert (main(["report", str(out)]), file.read_text()) == (1, "mine")
    assert f"{file} was not written by satarc" in capsys.readouterr().err


def test_lost_picture_and_damaged_list_are_drawn_again(run, album):
    run()
    first, second, _ = before = pictures(album)
    first.unlink()
    (script := second.with_name("scenes.js")).write_bytes(script.read_bytes()[:-20])
    assert (run(), pictures(album).keys()) == ((2, 0), before.keys())


def test_report_of_some_products_keeps_the_pictures_of_the_others(run, toy, archive, out):
    convert(toy.write(archive / "picture.toy", ["2021-04-07T03"], "image"), out)
    assert [run(), run("--product", "toy-image"), run()] == [(4, 0), (0, 0), (0, 0)]


def test_limit_leaves_the_oldest_stores_for_the_next_run(run, album):
    assert (run("--limit", "0"), listed(album / "days.js")) == ((1, 2), ["2021-04-05"])
    assert (run("--limit", "1"), listed(album / "days.js")) == ((1, 1), ["2021-04-02", "2021-04-05"])
    assert run("--limit", "all") == (1, 0)


def test_first_page_of_ten_years_is_hardly_larger_than_that_of_three_days(run, out, monkeypatch):
    def store(day):
        start = instant("2021-04-05") - day * DAY
        date = iso(start)[:10].replace("-", "")
        name = StoreName.parse(f"toy-table/unknown/{date[:4]}/toy-table_unknown_{date}.zarr")
        return PublishedStore(name, "", 1, "", 1, {}, [], [iso(start), iso(start + DAY - 1)], str(day), day % 5 == 0)

    run()
    small = (out / "report/index.html").stat().st_size
    made_up = [store(day) for day in range(3652, -1, -1) if day % 30 != 7]
    monkeypatch.setattr(PublishedStores, "intact", lambda self: iter(made_up))
    assert figures(report(out, "--limit", 0))["stores"] == "3,531"
    assert (out / "report/index.html").stat().st_size < small + 15_000
