"""With `fail_on = "new"`, each failure fails one run."""

import zipfile

import pytest

from satarc import convert
from satarc.flows.cli import main


@pytest.fixture
def bad(toy, archive):
    return toy.write(archive / "bad.toy", ["2021"], "refused")


def alerts(sources, out, **settings):
    return convert(sources, out, fail_on="new", **settings).exit_status == 1


def test_bad_file_fails_one_run_and_is_listed_by_the_next(archive, bad, out, capsys):
    words = ["convert", str(archive), "--out", str(out)]
    assert main([*words, "--fail-on", "new"]) == 1
    capsys.readouterr()
    assert main([*words, "--fail-on", "new"]) == 0
    assert f"known failure: {bad}: this toy is broken" in capsys.readouterr().out
    assert main(words) == 1


def test_second_bad_file_and_a_changed_one_are_new(toy, archive, bad, out):
    alerts(archive, out)
    toy.write(archive / "worse.toy", ["2021"], "refused")
    summary = convert(archive, out, fail_on="new")
    assert (summary.exit_status, len(summary.failed), [n.subject for n in summary.known_failures]) == (1, 2, [str(bad)])
    toy.write(bad, ["2021", "2022"], "refused")
    assert [alerts(archive, out) for _ in range(2)] == [True, False]


def test_member_is_new_again_when_its_bundle_changes(bad, out, tmp_path):
    for name in ("first", "second"):
        with zipfile.ZipFile(bundle := tmp_path / "caf\udce9.zip", "a") as file:
            file.write(bad if name == "first" else bad.with_name("a.toy"), name)
        assert [alerts(bundle, out) for _ in range(2)] == [True, False]


def test_failure_of_a_store_that_went_away_and_came_back_is_new(toy, archive, out, tmp_path):
    buggy = toy.write(archive / "buggy.toy", ["2022-01-01"], "buggy")
    assert [alerts(archive, out) for _ in range(2)] == [True, False]
    buggy.rename(tmp_path / "aside")
    assert not alerts(archive, out)
    (tmp_path / "aside").rename(buggy)
    assert alerts(archive, out)


def test_unchanged_file_that_was_left_out_for_a_while_is_new(archive, bad, out):
    assert [alerts(archive, out, exclude=exclude) for exclude in (None, "bad.toy", None)] == [True, False, True]


def test_other_runs_neither_use_up_an_alert_nor_reset_it(toy, archive, bad, out):
    toy.write(archive / "buggy.toy", ["2022-01-01"], "buggy")
    convert(archive, out)
    assert alerts(archive, out, dry_run=True)
    summary = convert(archive, out, fail_on="new")
    assert (len(summary.failed), summary.known_failures) == (2, [])
    convert(archive, out, exclude=["bad.toy", "buggy.toy"])
    assert not alerts(archive, out, exclude="bad.toy", dry_run=True)
    assert not alerts(archive / "a.toy", out)
    assert not alerts(archive, out, until="2021-05-01")
    assert not alerts(archive, out)


def test_empty_source_alerts_once(out, tmp_path):
    (empty := tmp_path / "empty").mkdir()
    assert [alerts(empty, out) for _ in range(2)] == [True, False]


def test_corrupt_memory_of_failures_makes_them_new(archive, bad, out):
    alerts(archive, out)
    (out / ".satarc/known-failures.json").write_text("[[1")
    assert [alerts(archive, out) for _ in range(2)] == [True, False]
