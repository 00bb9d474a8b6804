from types import SimpleNamespace

from satarc.pipeline.compute import tuning


def test_allocator_setting_of_the_user_stands(monkeypatch):
    given = {}
    monkeypatch.setattr(tuning, "_is_tuned", False)
    monkeypatch.setattr(tuning, "gc", SimpleNamespace(set_threshold=lambda _: None, freeze=lambda: None))
    monkeypatch.setattr(tuning.platform, "libc_ver", lambda: ("glibc", "2.36"))
    monkeypatch.setattr(tuning.ctypes, "CDLL", lambda _: SimpleNamespace(mallopt=given.__setitem__))
    monkeypatch.setenv("MALLOC_TRIM_THRESHOLD_", "0")
    monkeypatch.delenv("MALLOC_MMAP_THRESHOLD_", raising=False)
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    tuning.tune_process()
    assert given == {-3: 32 << 20}
