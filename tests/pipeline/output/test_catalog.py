"""The catalog is a cache that is upgraded when it is old, dropped when it is corrupt, and otherwise kept."""

import os
import sqlite3
import stat
from contextlib import closing
from pathlib import Path

import pytest

from satarc import SatarcError, convert
from tests.outputs import periods, published_bytes


def test_catalog_of_the_earlier_release_still_says_where_the_other_files_of_a_day_are(toy, archive, out, tmp_path):
    convert(archive, out)
    (catalog := out / ".satarc/catalog.sqlite").unlink()
    script = Path(__file__).with_name("catalog-layout-2.sql").read_text().replace("/archive/", f"{archive}/")
    with closing(sqlite3.connect(catalog)) as database:
        database.executescript(script)
    summary = convert(toy.write(archive / "late.toy", ["2021-04-01T09"]), out)
    convert(archive, tmp_path / "fresh")
    assert (periods(summary.written), published_bytes(out)) == (["20210401"], published_bytes(tmp_path / "fresh"))


def test_catalog_that_is_locked_is_not_taken_for_corrupt(archive, out, monkeypatch):
    convert(archive, out)
    catalog, connect = out / ".satarc/catalog.sqlite", sqlite3.connect
    before, holder = catalog.read_bytes(), connect(catalog)
    holder.execute("BEGIN EXCLUSIVE")
    with monkeypatch.context() as patch, pytest.raises(SatarcError, match="database is locked"):
        patch.setattr(sqlite3, "connect", lambda *words, **more: connect(*words, **more, timeout=0))
        convert(archive, out)
    holder.close()
    assert catalog.read_bytes() == before


def test_catalog_whose_inner_pages_are_corrupt_is_rebuilt_within_the_run(archive, out):
    convert(archive, out)
    before, catalog = published_bytes(out), out / ".satarc/catalog.sqlite"
    with sqlite3.connect(catalog) as database:
        [page] = database.execute("SELECT rootpage FROM sqlite_master WHERE name = 'files'").fetchone()
    database.close()
    with catalog.open("r+b") as file:
        file.seek((page - 1) * 4096)
        file.write(b"\xff" * 4096)
    summary = convert(archive, out)
    assert (summary.exit_status, summary.indexed, summary.written, published_bytes(out)) == (0, 3, [], before)


def test_working_state_follows_the_umask_so_that_a_group_can_share_it(archive, out):
    before = os.umask(0o002)
    try:
        convert(archive, out)
    finally:
        os.umask(before)
    assert [path for path in out.rglob("*") if not path.stat().st_mode & stat.S_IWGRP] == []
