import json
import os
import pty
import re
import shlex
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest

import satarc
from satarc.flows.cli import main, parser
from tests.outputs import stores
from tests.processes import BIN, free_port, run


@pytest.fixture
def cli(capsys):
    def call(*words):
        try:
            status = main(list(map(str, words)))
        except SystemExit as end:
            status = end.code
        return status, *capsys.readouterr()

    return call


def test_convert_logs_plain_lines_and_ends_with_a_summary_and_how_to_open_it(cli, archive, out):
    status, printed, logged = cli("convert", archive, "--out", out)
    headline, advice = printed.splitlines()
    assert (status, headline.split(" (")[0]) == (0, "3 files: 3 stores written")
    assert advice == f'Open one with: xarray.open_zarr("{stores(out)[-1]}")'
    assert re.fullmatch(r"index: 128 B of 128 B, .*/s\nbuild: 3 of 3 partitions, .*/s\n", logged)


def test_json_gives_scripts_the_same_summary(cli, archive, out, toy):
    toy.write(archive / "bad.toy", ["2021"], "refused")
    status, printed, _ = cli("convert", archive / "a.toy", "--json", "--out", out, archive / "bad.toy")
    summary = json.loads(printed)
    assert (status, summary["exit_status"], summary["files"], len(summary["written"])) == (1, 1, 2, 1)
    assert summary["failed"] == [{"subject": str(archive / "bad.toy"), "message": "this toy is broken", "detail": ""}]


def test_terminal_gets_a_bar_with_throughput_and_time_left(toy, archive, out, tmp_path, monkeypatch):
    toy.write(archive / "picture.toy", ["2021-04-07T03", "2021-04-07T04"], "image")
    monkeypatch.setenv("TOY_TILE_LOG", str(tmp_path))
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "120")
    screen, terminal = pty.openpty()
    shown = b""
    with subprocess.Popen([BIN / "satarc", "convert", archive, "--out", out], stdout=terminal, stderr=terminal):
        os.close(terminal)
        with suppress(OSError):
            while data := os.read(screen, 1 << 16):
                shown += data
    os.close(screen)
    assert re.search(rb"build.*1 of 5 partitions, [\d.]+/s, 0:\d\d:\d\d left", shown)
    assert b"5 stores written" in shown


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("convret", 'did you mean "convert"?'),
        ("convert {archive} --out {out} --worker 2", 'did you mean "--workers"?'),
        ("convert {archive}", "add --out"),
        ("convert --out {out}", "no source is given"),
        ("convert {archive}/nothing --out {out}", "no such file or folder"),
        ("convert {archive} --out {archive}/a.toy", "cannot write the output here"),
        ("convert {archive} --out {out} --config {archive}", "cannot read the settings"),
        ("convert {archive} --out {out} --since 04/09/2021", "is not a time"),
        ("convert {archive} --out {out} --workers 0", "workers: input should be greater"),
        ("convert {archive} --out {out} --product toy-tabel", 'did you mean "toy-table"?'),
        ("convert nosuch://bucket --out {out}", "nosuch"),
        ("convert ~$draft --out {out}", "no such file or folder"),
        ("inspect {archive}/nothing", "no such file or folder"),
        ("sample {archive}/a.toy --only sem2", "cannot write the sample"),
        ("sample {out} --only sem", 'did you mean "sem2"?'),
        ("status {archive}", "no satarc output is here"),
        ("verify {archive}", "no satarc output is here"),
        ("reproduce {archive}/a.toy", "no readable satarc store"),
        ("serve --config {out} --cron @daily", "cannot read the settings"),
    ],
)
def test_ordinary_mistake_exits_2_with_a_message_and_does_nothing(cli, archive, out, words, message):
    status, printed, logged = cli(*words.format(archive=archive, out=out).split())
    assert (status, printed, message in logged, out.exists()) == (2, "", True, False), logged


def test_run_that_recognises_nothing_exits_1(cli, tmp_path, out):
    (tmp_path / "README").write_text("These are not the files that you are looking for.")
    status, printed, _ = cli("convert", tmp_path / "README", "--out", out)
    assert (status, "No file is of a known format" in printed) == (1, True)


def test_control_characters_reach_the_terminal_escaped(cli, archive, out):
    (archive / "evil\x1b]0;title\x07\n\u202e").write_bytes(b"")
    for words in (["convert", archive, "--out", out], ["inspect", archive]):
        assert r"evil\x1b]0;title\x07\n\u202e: " in cli(*words)[1]


def test_inspect_gives_products_times_and_damage_without_converting(cli, archive):
    (archive / "b.toy").write_bytes((archive / "b.toy").read_bytes() + b"odd")
    assert cli("inspect", archive / "b.toy")[1].splitlines() == [
        f"{archive / 'b.toy'}: toy, plain, 51 B",
        "  toy-table  unknown  2021-04-01 23:00:00 to 2021-04-02 00:00:00",
        "  bytes: 48 decoded, 3 damaged",
        "  damage: 3 bytes at 48: cut short",
    ]
    assert [file["status"] for file in json.loads(cli("inspect", archive, "--json")[1])] == ["recognised"] * 3


def test_formats_lists_built_in_readers_and_plug_ins(cli, toy):
    assert {"sem2", "toy"} <= {reader["format"] for reader in json.loads(cli("formats", "--json")[1])}
    assert re.search(r"toy-table +day +spec only +double", cli("formats")[1])


def test_sample_is_the_same_every_time(cli, tmp_path):
    first, second = (json.loads(cli("sample", tmp_path / name, "--json")[1]) for name in "ab")
    assert len(first) >= 3
    for one, other in zip(first, second, strict=True):
        assert Path(one["file"]).read_bytes() == Path(other["file"]).read_bytes()


def test_status_shows_coverage_gaps_failures_runs_and_the_stores_of_a_file(cli, toy, archive, out):
    toy.write(archive / "bad.toy", ["2021"], "refused")
    cli("convert", archive, "--out", out)
    printed = cli("status", out)[1]
    assert re.search(r"toy-table +unknown +3 +2021-04-01 01:00:00 +2021-04-05 12:00:00 +1 +0", printed)
    assert "gap: toy-table unknown: 2021-04-03 00:00:00 to 2021-04-05 00:00:00" in printed
    assert f"failed in the last run: {archive / 'bad.toy'}: this toy is broken" in printed
    assert [run["written"] for run in json.loads(cli("status", out, "--json")[1])["runs"]] == [3]
    expected = [str(store.relative_to(out)) for store in stores(out)[:2]]
    for source in ("b.toy", (archive / "b.toy").rename(archive / "renamed")):
        assert cli("status", out, "--source", source)[1].split() == expected


def test_verify_and_reproduce_exit_1_on_a_difference(cli, archive, out):
    cli("convert", archive, "--out", out)
    store = stores(out)[0]
    assert (cli("verify", out)[:2], cli("reproduce", store)[:2]) == (
        (0, "3 stores: all intact\n"),
        (0, f"{store}: identical\n"),
    )
    (store / "value/c.0").unlink()
    assert (cli("verify", out, "--json")[0], cli("reproduce", store, "--json")[0]) == (1, 1)


def test_help_loads_nothing_slow_and_a_small_job_neither_prefect_nor_a_cluster(archive, out):
    def imported(*words):
        return set(re.findall(r"\| +(\w+)$", run("python", "-X", "importtime", "-m", "satarc", *words).stderr, re.M))

    assert not {"numpy", "pydantic"} & imported("convert", "--help")
    assert {"xarray", "prefect", "distributed"} & imported("convert", archive, "--out", out) == {"xarray"}


@pytest.mark.parametrize("name", parser()[1])
def test_help_explains_every_argument_and_gives_examples_that_parse(cli, name):
    command = parser()[1][name]
    assert [action.dest for action in command._actions if len((action.help or "").split()) < 3] == []
    examples = re.findall(rf"^  satarc {name} (.*)", cli(name, "--help")[1], re.MULTILINE)
    assert examples
    for example in examples:
        command.parse_args(shlex.split(example))


def test_no_prefect_converts_although_the_configured_server_is_down(cli, archive, out, monkeypatch):
    monkeypatch.setenv("PREFECT_API_URL", f"http://127.0.0.1:{free_port()}/api")
    assert (cli("convert", archive, "--out", out, "--no-prefect")[0], len(stores(out))) == (0, 3)


def test_python_function_raises_only_the_public_errors(out):
    with pytest.raises(satarc.UsageError, match="no source is given"):
        satarc.convert(out=out)
    assert all(getattr(satarc, name) for name in satarc.__all__)
