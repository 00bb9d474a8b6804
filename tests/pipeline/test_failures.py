"""One bad file never stops a run."""

import errno
import io
import os
from functools import partial

import pytest

from satarc import convert
from tests.outputs import periods, provenance, stores


@pytest.mark.parametrize(
    ("behaviour", "words"),
    [("refused", "this toy is broken"), ("miscounted", "accounts for 31 of 32 bytes"), ("buggy", "ZeroDivisionError")],
)
def test_bad_file_fails_alone_and_on_every_run(toy, archive, out, behaviour, words):
    toy.write(archive / "bad.toy", ["2021-04-09"], behaviour)
    for _ in range(2):
        summary = convert(archive, out)
        [failure] = summary.failed
        assert (words in failure.message, summary.exit_status, len(stores(out))) == (True, 1, 3)
    assert not (out / ".satarc/staging").exists()


def test_damage_is_reported_with_its_offset_and_the_rest_is_kept(archive, out):
    file = archive / "a.toy"
    file.write_bytes(file.read_bytes()[:-5])
    summary = convert(file, out)
    assert (summary.exit_status, str(summary.damage[0])) == (0, f"{file}: at byte 32: cut short (11 bytes lost)")
    record = provenance(stores(out)[0])
    assert record["damage"] == [{"source": 0, "offset": 32, "size": 11, "reason": "cut short"}]
    assert record["sources"][0]["bytes"] == {"decoded": 32, "filler": 0, "duplicate": 0, "damaged": 11}


def _fail_opening(monkeypatch, name, code, times):
    attempts = []

    def flaky(real, path, *args, **kwargs):
        if str(path).endswith(f"/{name}") and len(attempts) < times:
            attempts.append(path)
            raise OSError(code, errno.errorcode[code])
        return real(path, *args, **kwargs)

    for module in (io, os):
        monkeypatch.setattr(module, "open", partial(flaky, module.open))
    return attempts


@pytest.mark.parametrize("name", ["b.toy", "c.0"])
def test_passing_fault_in_reading_or_writing_is_retried(archive, out, monkeypatch, no_retry_delay, name):
    attempts = _fail_opening(monkeypatch, name, errno.EIO, times=2)
    summary = convert(archive, out)
    assert (len(attempts), summary.failed, len(summary.written)) == (2, [], 3)


@pytest.mark.parametrize(("code", "tries"), [(errno.EIO, 4), (errno.EACCES, 1)])
def test_unreadable_file_is_named_and_taken_up_once_it_can_be_read(archive, out, no_retry_delay, code, tries):
    with pytest.MonkeyPatch.context() as patch:
        attempts = _fail_opening(patch, "c.toy", code, times=99)
        summary = convert(archive, out)
    assert [str(notice) for notice in summary.failed] == [
        f"{archive / 'c.toy'}: cannot be read: {errno.errorcode[code]}"
    ]
    assert (len(attempts), len(summary.written)) == (tries, 2)
    assert periods(convert(archive, out).written) == ["20210405"]


def test_source_that_changes_during_decoding_publishes_nothing(toy, archive, out, monkeypatch):
    real = toy.ToyReader.decode

    def overtaken(*arguments):
        toy.write(archive / "c.toy", ["2021-04-05T12"], value=8)
        return real(*arguments)

    monkeypatch.setattr(toy.ToyReader, "decode", overtaken)
    [failure] = convert(archive / "c.toy", out).failed
    assert "changed while it was being read" in failure.message
    assert stores(out) == []
