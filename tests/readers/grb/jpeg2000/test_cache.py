import fcntl
import os
import tempfile

import pytest

from satarc.readers.grb.jpeg2000 import cache
from satarc.readers.grb.jpeg2000.machine_code import AVX2, AVX512, Kernels

pytestmark = pytest.mark.slow


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("SATARC_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(cache, "_builders", [])
    return cache.writable_folder()


@pytest.mark.parametrize(
    ("environment", "expected"),
    [
        ({"HOME": "."}, ".cache/satarc"),
        ({"HOME": ".", "XDG_CACHE_HOME": "caches"}, "caches/satarc"),
        ({"HOME": "missing"}, f"satarc-cache-{os.getuid()}"),
        ({"HOME": ".", "XDG_CACHE_HOME": "file/caches"}, f"satarc-cache-{os.getuid()}"),
    ],
)
def test_the_cache_is_the_users_own_or_else_a_temporary_folder(tmp_path, monkeypatch, environment, expected):
    (tmp_path / "file").touch()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    for name in ("SATARC_CACHE_DIR", "XDG_CACHE_HOME"):
        monkeypatch.delenv(name, raising=False)
    for name, value in environment.items():
        monkeypatch.setenv(name, str(tmp_path / value))
    assert cache.writable_folder() == tmp_path / expected
    cache.write(tmp_path / expected / "name", b"code")
    assert cache.read("name") == b"code"
    assert not (tmp_path / "missing").exists()


def test_a_file_that_was_cut_short_is_not_run(folder):
    cache.write(folder / "name", b"code")
    os.truncate(folder / "name", (folder / "name").stat().st_size - 1)
    assert cache.read("name") is None


@pytest.mark.parametrize(("mode", "expected"), [(0o555, b"code"), (0o775, None), (0o1777, None)])
def test_code_is_run_from_a_read_only_folder_but_not_from_one_that_others_can_write_to(folder, mode, expected):
    cache.write(folder / "name", b"code")
    folder.chmod(mode)
    assert cache.read("name") == expected


def test_the_name_follows_the_processor_and_every_source_file(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "__file__", str(tmp_path / "cache.py"))
    (tmp_path / "kernels").mkdir()
    names = set()
    for text in ("one", "two"):
        (tmp_path / "kernels/mq.py").write_text(text)
        names |= {cache.name_for.__wrapped__(target) for target in (AVX2, AVX512)}
    assert len(names) == 4


def test_of_many_workers_one_compiles_and_the_lock_ends_with_it(folder):
    try:
        for _ in range(3):
            cache.build_in_background(AVX2)
        assert len(cache._builders) == 1
    finally:
        for builder in cache._builders:
            builder.kill()
            builder.wait()
    with (folder / f"{cache.name_for(AVX2)}.lock").open("ab") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)


def test_a_build_that_fails_in_the_background_says_why_and_is_not_started_again(folder, tmp_path, monkeypatch):
    (tmp_path / "numba.py").write_text("raise ImportError('this numba needs another numpy')")
    monkeypatch.syspath_prepend(tmp_path)
    cache.build_in_background(AVX2)
    cache._builders[0].wait()
    assert "needs another numpy" in (folder / f"{cache.name_for(AVX2)}.failed").read_text()
    cache.build_in_background(AVX2)
    assert len(cache._builders) == 1
    assert cache.read(cache.name_for(AVX2)) is None


def test_kernels_that_decode_wrongly_fail_their_trial(kernels, monkeypatch):
    from satarc.readers.grb.jpeg2000.build import _try_out

    synthesise = Kernels.synthesise
    monkeypatch.setattr(Kernels, "synthesise", lambda *arguments: synthesise(*arguments) | 1)
    with pytest.raises(RuntimeError, match="decode wrongly"):
        _try_out(kernels)
