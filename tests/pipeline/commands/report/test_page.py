import json
import re
import shutil
import sys
from dataclasses import replace

import fsspec
import pytest

from satarc import convert
from satarc.flows.cli import main
from satarc.pipeline.commands.report import coverage, problems, quicklooks
from satarc.pipeline.output.paths import StoreName
from satarc.pipeline.output.published import PublishedStore
from satarc.readers.contract import Damage
from satarc.readers.times import HOUR, instant, iso
from satarc.writers.storage import storage_path
from tests.outputs import published_bytes, stores
from tests.pipeline.commands.report.pages import captions, figures, report, rows, text


def cut_short(path):
    path.write_bytes(path.read_bytes() + b"12345")


def painted(page, kind, series="toy-table_unknown"):
    """Give the stretches of a timeline, as fractions of its width."""
    [path] = page.xpath(f"//*[@id='coverage-{series}']/svg/path[@class='{kind}']")
    width = int(path.getparent().get("viewbox").split()[2])
    return [(int(x) / width, (int(x) + int(w)) / width) for x, w in re.findall(r"M(\d+) 0h(\d+)", path.get("d"))]


def test_report_goes_in_a_folder_of_its_own_in_the_output_and_the_last_line_names_it(archive, out, capsys):
    convert(archive, out)
    before = published_bytes(out)
    page = report(out)
    assert capsys.readouterr().out == f"Report with 1 quicklook: {out}/report/index.html\n"
    added = {path for path, _ in published_bytes(out).items() ^ before.items()}
    assert {"/".join(path.split("/")[:2]) for path in added} == {"report/index.html", "report/index.quicklooks"}
    assert figures(page) == {"products": "1", "stores": "3", "sources": "3", "gaps": "1", "damaged": "0", "failed": "0"}
    assert convert(archive, out).unchanged == 3


def test_timeline_puts_the_gap_and_the_damage_where_they_are(toy, archive, out):
    cut_short(archive / "c.toy")
    convert(archive, out)
    page = report(out)
    assert "2021-04-03 00:00 to 2021-04-05 00:00 (2 days)" in text(page.get_element_by_id("coverage"))
    # The timeline runs for 107 hours, from 01:00 on 1 April.
    assert painted(page, "missing") == [pytest.approx((47 / 107, 95 / 107), abs=0.002)]
    assert painted(page, "damaged") == [pytest.approx((1, 1), abs=0.002)]


def test_products_of_an_instrument_are_grouped_on_one_time_axis(toy, archive, out):
    toy.write(archive / "picture.toy", ["2021-04-09T23"], "image")
    convert(archive, out)
    page = report(out)
    [group] = page.find_class("instrument")
    assert [text(name) for name in group.find_class("name")] == ["toy unknown, 2 products", "toy-image", "toy-table"]
    # The axis runs for 214 hours, from 01:00 on 1 April.
    assert painted(page, "missing") == [pytest.approx((47 / 214, 95 / 214), abs=0.002)]
    assert painted(page, "observed", "toy-image_unknown") == [pytest.approx((1, 1), abs=0.002)]
    ticks = {text(tick): float(tick.get("style")[6:-1]) for tick in page.find_class("axis")[0]}
    assert ticks["05"] == pytest.approx(100 * 95 / 214, abs=0.01)


def test_missing_orbit_within_a_day_is_left_blank(toy, out, tmp_path):
    minutes = [f"2021-04-01T{hour:02}:{minute:02}" for hour in (0, 3) for minute in range(60)]
    convert(toy.write(tmp_path / "a.toy", minutes), out)
    first, second = painted(report(out), "observed")
    assert (*first, *second) == pytest.approx((0, 59 / 239, 180 / 239, 1), abs=0.002)


def test_years_of_hourly_stores_make_a_small_timeline_that_still_shows_one_lost_hour(out):
    def store(hour):
        start = instant("2020-01-01") + hour * HOUR
        name = StoreName(f"{hour:06}", ".zarr", "glm", "goes16", start, start + HOUR, "")
        return PublishedStore(name, "", 1, "", 1, {}, [], [iso(start), iso(start + HOUR - 1)], "", False)

    [lone] = coverage.coverages(storage_path(out), (store(hour) for hour in range(24_000) if hour != 12_010))
    assert (len(lone.gaps), coverage.timeline([lone], lone.span).missing) == (1, [(coverage.COLUMNS // 2, 1)])
    [ragged] = coverage.coverages(storage_path(out), map(store, [*range(0, 24_000, 2), 24_100]))
    missing = coverage.timeline([ragged], ragged.span).missing
    assert (len(ragged.gaps), len(missing), len(ragged.longest_gaps)) == (12_000, 1, coverage.GAPS_LISTED)
    assert ragged.longest_gaps[-1][1] - ragged.longest_gaps[-1][0] == 101 * HOUR


def test_sources_of_earlier_runs_are_listed_with_what_happened_to_each(toy, archive, out, tmp_path):
    cut_short(archive / "a.toy")
    toy.write(archive / "bad.toy", ["2021"], "refused")
    (archive / "notes.html").write_text("<html>404</html>")
    convert(archive, out)
    convert(toy.write(tmp_path / "later/bug.toy", ["2021-05-01"], "buggy"), out)
    page = report(out)
    assert rows(page, "damaged") == {"a.toy": "at byte 48: cut short (5 bytes lost)"}
    assert list(rows(page, "skipped")) == ["notes.html"]
    failed = rows(page, "failed")
    assert failed.pop("bad.toy") == "this toy is broken"
    assert [(name, "oops" in reason) for name, reason in failed.items()] == [("toy-table_unknown_20210501", True)]


def test_mended_source_is_no_longer_listed(toy, archive, out):
    toy.write(archive / "d.toy", ["2021-04-06"], "refused")
    convert(archive, out)
    toy.write(archive / "d.toy", ["2021-04-06"])
    convert(archive, out)
    assert "No failure and no damage is on record" in text(report(out))


def test_damage_that_only_decoding_finds_is_laid_to_its_source(toy, archive, out, monkeypatch):
    decode = toy.ToyReader.decode

    def finding_damage(reader, partition, derive):
        return replace(decode(reader, partition, derive), damage=[(partition.files[0], Damage(20, 0, "bad checksum"))])

    monkeypatch.setattr(toy.ToyReader, "decode", finding_damage)
    cut_short(archive / "c.toy")
    convert(archive / "c.toy", out)
    [said] = rows(report(out), "damaged").values()
    assert "byte 20: bad checksum byte 32: cut short (5 bytes)" in said


def test_damage_is_still_listed_once_the_working_state_is_gone(archive, out):
    cut_short(archive / "a.toy")
    convert(archive, out)
    shutil.rmtree(out / ".satarc")
    assert rows(report(out), "damaged") == {"a.toy": "at byte 48: cut short (5 bytes lost)"}


def test_long_listing_is_cut_and_says_by_how_much(toy, archive, out):
    for number in range(problems.ROWS + 7):
        toy.write(archive / f"bad{number}.toy", ["2021"], "refused", number)
    convert(archive, out, workers=1)
    page = report(out)
    assert (len(rows(page, "failed")), figures(page)["failed"]) == (problems.ROWS, str(problems.ROWS + 7))
    assert "7 more are not listed" in text(page.get_element_by_id("failed"))


def test_broken_stores_are_named_and_the_rest_is_reported(toy, archive, out, capsys):
    toy.write(archive / "picture.toy", ["2021-04-07T03"], "image")
    convert(archive, out)
    first, _, last = stores(out, "toy-table")
    (first / "zarr.json").write_text("{")
    [chunk] = (path for path in (last / "value").rglob("c*") if path.is_file())
    chunk.write_bytes(b"not a chunk")
    page = report(out, status=1)
    assert rows(page, "faulty") == {first.name: "its metadata cannot be read"}
    assert list(captions(page)) == ["toy-image_unknown", "toy-table_unknown"]
    assert text(page.get_element_by_id("toy-table_unknown").find(".//time")) == "2021-04-02"
    assert re.match(rf"no quicklook: toy-table unknown: .*{last.name} cannot be read", capsys.readouterr().out)


def test_output_in_which_everything_failed_has_a_report(toy, out, tmp_path):
    convert(toy.write(tmp_path / "bad.toy", ["2021"], "refused"), out)
    page = report(out)
    assert (figures(page)["stores"], list(rows(page, "failed"))) == ("0", ["bad.toy"])


def test_instruments_share_a_limited_number_of_quicklooks(converted_sample, toy, archive, out, monkeypatch):
    monkeypatch.setattr(quicklooks, "MOST", 2)
    toy.write(archive / "picture.toy", ["2021-04-07T03"], "image")
    convert(archive, out)
    shutil.copytree(converted_sample("sem2").out / "sem2", out / "sem2")
    page = report(out)
    assert [name.partition("_")[0] for name in captions(page)] == ["sem2", "toy-image"]
    assert "toy-table" in text(page.get_element_by_id("undrawn"))
    assert list(captions(report(out, "--product", "toy-t*"))) == ["toy-table_unknown"]


def test_report_elsewhere_leaves_the_output_untouched_and_is_the_same_each_time(archive, out, tmp_path, capsys):
    convert(archive, out, format="netcdf")
    before = {path: path.stat().st_mtime_ns for path in out.rglob("*")}
    report(out, "--to", tmp_path / "index.html")
    capsys.readouterr()
    assert main(["report", str(out), "--to", str(tmp_path / "new/folder"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == {
        "report": str(tmp_path / "new/folder/index.html"),
        "quicklooks": ["toy-table/unknown/2021/toy-table_unknown_20210405.nc"],
        "no_quicklook": [],
        "failed": [],
        "drawn": 3,
        "waiting": 0,
    }
    assert (tmp_path / "index.html").read_bytes() == (tmp_path / "new/folder/index.html").read_bytes()
    assert {path: path.stat().st_mtime_ns for path in out.rglob("*")} == before


def test_report_of_an_output_on_s3_goes_there_too(archive, bucket):
    convert(archive, f"{bucket}/out")
    assert main(["report", f"{bucket}/out"]) == 0
    page = fsspec.filesystem("s3").cat_file(f"{bucket}/out/report/index.html")
    assert page.count(b"data:image/webp") == 1
    s3 = fsspec.filesystem("s3")
    s3.rm(f"{bucket}/out/toy-table/unknown/2021/toy-table_unknown_20210405.zarr", recursive=True)
    assert main(["report", f"{bucket}/out"]) == 0
    assert [path.split("/")[-2] for path in s3.glob(f"{bucket}/out/report/**/*.webp")] == ["2021-04-01", "2021-04-02"]


@pytest.mark.parametrize(
    ("words", "status", "advice"),
    [
        (["archive"], 2, "no satarc output is here"),
        (["out", "--product", "toy-tabel"], 2, 'did you mean "toy-table"?'),
        (["out", "--to", "archive/a.toy/report"], 1, "choose another place with --to"),
    ],
)
def test_mistakes_are_answered_with_the_way_out(archive, out, monkeypatch, capsys, words, status, advice):
    convert(archive, out)
    monkeypatch.chdir(out.parent)
    assert main(["report", *words]) == status
    assert advice in capsys.readouterr().err


def test_without_matplotlib_it_says_how_to_install_it(archive, out, monkeypatch, capsys):
    convert(archive, out)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert main(["report", str(out)]) == 2
    assert 'pip install ".[report]"' in capsys.readouterr().err


def test_cut_end_is_damage_only_while_a_run_vouches_that_nothing_completes_it(toy, archive, out, monkeypatch):
    index = toy.ToyReader.index

    def as_a_stream(reader, source, form):
        found = index(reader, source, form)
        return replace(found, damage=[replace(item, end="tail") for item in found.damage])

    monkeypatch.setattr(toy.ToyReader, "index", as_a_stream)
    cut_short(archive / "c.toy")
    convert(archive, out)
    page = report(out)
    assert (list(rows(page, "damaged")), rows(page, "cut")) == (["c.toy"], {})
    convert(archive / "a.toy", out)
    page = report(out)
    assert (rows(page, "damaged"), rows(page, "cut")) == ({}, {"c.toy": "cut short"})
