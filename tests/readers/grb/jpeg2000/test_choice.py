import subprocess
import sys

import numpy as np
import pytest

import satarc
from satarc.pipeline.registry import index_key, make_readers
from satarc.readers.grb.jpeg2000 import batch, cache, choice
from satarc.readers.grb.jpeg2000.choice import ReadAhead
from satarc.readers.grb.jpeg2000.machine_code import Kernels, host_target
from satarc.readers.grb.sample import broadcast
from tests.outputs import published_bytes
from tests.readers.grb.captures import TIME, capture, convert
from tests.readers.grb.jpeg2000.codestreams import encoded, image

pytestmark = [pytest.mark.usefixtures("machine_code", "new_process"), pytest.mark.slow]

FORCED = {"grb": {"only_openjpeg": True}}
IMAGES = [image(np.random.default_rng(seed), (200, 200), 16, "noise") for seed in range(3)]
STREAMS = [encoded(pixels) for pixels in IMAGES]


@pytest.fixture(scope="module")
def scene():
    return list(broadcast.abi("meso1", 13, TIME))


@pytest.fixture
def batches(monkeypatch):
    """How many codestreams the kernels decoded in each batch."""
    sizes, decode = [], batch.decode

    def counting(*arguments):
        images = decode(*arguments)
        sizes.append(sum(pixels is not None for pixels in images))
        return images

    monkeypatch.setattr(batch, "decode", counting)
    return sizes


def both_ways(folder, data, batches):
    """Check that the two decoders give the same stores and messages. Return how many images the kernels decoded."""
    slow, slow_summary = convert(folder / "slow", data, options=FORCED, format="both")
    assert batches == []
    fast, fast_summary = convert(folder / "fast", data, format="both")
    assert published_bytes(fast) == published_bytes(slow) != {}
    assert [one.message for one in fast_summary.damage] == [one.message for one in slow_summary.damage]
    return sum(batches), fast_summary


@pytest.mark.reference
def test_the_real_capture_gives_the_same_bytes_with_either_decoder(tmp_path, real_capture, batches):
    assert both_ways(tmp_path, real_capture, batches)[0] >= 28


def test_damaged_fragments_give_the_same_bytes_and_reports_with_either_decoder(tmp_path, scene, batches):
    cut, changed = scene[1].data[:-400], scene[2].data[:900] + b"\xff\x8f" + scene[2].data[902:]
    damaged = [scene[0], scene[1]._replace(data=scene[1].data.replace(b"\xff\x52", b"\xff\x00", 1)), *scene[3:]]
    damaged += [scene[1]._replace(data=cut), scene[2]._replace(data=changed)]
    decoded, summary = both_ways(tmp_path, capture(damaged), batches)
    assert decoded >= 3
    assert "does not decode" in summary.damage[0].message


def test_forcing_openjpeg_reads_and_builds_nothing_again(tmp_path, scene):
    out, _ = convert(tmp_path, capture(scene))
    again = satarc.convert(tmp_path / "archive", out, workers=1, prefect=False, options=FORCED)
    assert (again.indexed, again.written, again.unchanged) == (0, [], 1)
    assert index_key(make_readers(FORCED)["grb"]) == index_key(make_readers()["grb"])


def test_the_setting_reaches_the_workers_of_a_running_cluster(tmp_path, scene):
    from distributed import Client, LocalCluster

    def used():
        from satarc.readers.grb.jpeg2000 import choice

        return choice._loader._kernels is not None, "numba" in sys.modules

    (tmp_path / "capture").write_bytes(capture(scene))
    local = {"host": "127.0.0.1", "dashboard_address": None, "n_workers": 1, "threads_per_worker": 1}
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**local, scheduler_kwargs=quiet) as cluster, Client(cluster, set_as_default=False) as client:
        for name, options, expected in [("slow", FORCED, False), ("fast", {}, True)]:
            how = {"scheduler": cluster.scheduler_address, "prefect": False, "options": options}
            assert satarc.convert(tmp_path / "capture", tmp_path / name, **how).written
            assert list(client.run(used).values()) == [(expected, False)]


def test_batches_are_bounded_and_decoded_only_when_they_are_reached(monkeypatch, batches):
    monkeypatch.setattr(choice, "BATCH_PIXELS", 2 * IMAGES[0].size)
    ahead = ReadAhead([STREAMS[0], b"", *STREAMS])
    for data, pixels, so_far in zip(STREAMS, IMAGES, ([2], [2], [2, 1]), strict=True):
        np.testing.assert_array_equal(ahead.get(data), pixels)
        assert batches == so_far
    assert ahead.get(b"") is None


def test_too_little_to_fill_the_lanes_is_left_to_openjpeg():
    small = encoded(IMAGES[0][:50])
    assert ReadAhead([small]).get(small) is None


def test_only_a_large_job_starts_the_compiler_and_it_changes_over_without_waiting(tmp_path, monkeypatch, machine_code):
    started = []
    monkeypatch.setenv("SATARC_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(cache, "build_in_background", started.append)
    monkeypatch.setattr(choice, "COMPILE_AFTER_BYTES", 2 * len(STREAMS[0]))
    for times in (0, 1, 1):
        assert ReadAhead(STREAMS[:1]).get(STREAMS[0]) is None
        assert len(started) == times
    cache.write(tmp_path / cache.name_for(host_target()), machine_code)
    np.testing.assert_array_equal(ReadAhead(STREAMS[:1]).get(STREAMS[0]), IMAGES[0])


def test_machine_code_that_does_not_load_leaves_the_work_to_openjpeg(monkeypatch):
    def refuse(*_):
        raise OSError("cannot allocate executable memory")

    monkeypatch.setattr(Kernels, "from_object_file", refuse)
    assert ReadAhead(STREAMS).get(STREAMS[0]) is None


def test_without_the_extra_a_large_job_says_what_it_would_gain_and_no_store_does(tmp_path, scene, monkeypatch, batches):
    data = capture([*scene, *broadcast.abi("meso1", 1, TIME, (30, 40))])
    monkeypatch.setattr(choice, "is_installed", lambda: False)
    quiet, summary = convert(tmp_path / "small", data)
    assert summary.warnings == []
    monkeypatch.setattr(choice, "LARGE_JOB_BYTES", 1)
    out, summary = convert(tmp_path / "large", data)
    [warning] = summary.warnings
    assert 'install satarc with the extra "fast"' in warning.message
    assert published_bytes(out) == published_bytes(quiet)
    assert convert(tmp_path / "forced", data, options=FORCED)[1].warnings == []
    assert convert(tmp_path / "lightning", capture(broadcast.lightning(TIME, 3)))[1].warnings == []
    assert batches == []


def test_with_the_extra_a_large_job_speaks_only_of_what_keeps_it_from_the_kernels(tmp_path, monkeypatch):
    assert choice.advice(1 << 40) is None
    monkeypatch.setenv("SATARC_CACHE_DIR", str(tmp_path))
    assert choice.advice(1 << 40) is None
    (failure := tmp_path / f"{cache.name_for(host_target())}.failed").touch()
    assert f"did not compile; see {failure}" in choice.advice(1 << 40)
    monkeypatch.setenv("SATARC_CACHE_DIR", str(failure / "below a file"))
    assert "set SATARC_CACHE_DIR" in choice.advice(1 << 40)


def test_importing_the_reader_imports_no_compiler():
    code = "import sys, satarc.readers.grb; sys.exit(bool({'numba', 'llvmlite'} & sys.modules.keys()))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
