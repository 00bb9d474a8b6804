"""What zips cost on S3, through moto's server on loopback."""

from collections import Counter

import fsspec
import pytest
import xarray as xr

from satarc import convert
from satarc.flows.cli import main
from satarc.pipeline.commands.reproduce import reproduce_store
from satarc.readers.times import HOUR, MINUTE
from tests.outputs import published_bytes
from tests.readers.grb.captures import TIME, capture, scene


@pytest.fixture
def requests(monkeypatch, bucket):
    """Give a function that makes a call, and counts its requests by kind."""
    from aiobotocore.client import AioBaseClient

    made, real = Counter(), AioBaseClient._make_api_call
    monkeypatch.setattr(AioBaseClient, "_make_api_call", lambda *what: made.update([what[1]]) or real(*what))

    def count(*arguments, **settings):
        made.clear()
        assert convert(*arguments, workers=1, **settings).exit_status == 0
        return made.copy()

    return count


def assert_is_as_local(url, archive, folder):
    fsspec.filesystem("s3", use_listings_cache=False).get(f"{url}/", f"{folder}/copy/", recursive=True)
    convert(archive, folder / "local", format="zip")
    assert published_bytes(folder / "copy") == published_bytes(folder / "local") != {}


def test_store_takes_at_most_ten_requests_and_a_rerun_none(toy, bucket, requests, tmp_path):
    """What a run costs whatever it writes is taken out by comparing a run of one store with a run of five."""
    costs = []
    for days in 1, 5:
        times, out = [f"2021-04-0{day + 1}T01" for day in range(days)], f"{bucket}/{days}"
        archive = toy.write(tmp_path / f"{days}/a.toy", times).parent
        first, _, rerun = (requests(archive, out, format="zip") for _ in range(3))
        toy.write(archive / "late.toy", [f"{time}:30" for time in times])
        costs.append([first.total(), requests(archive, out, format="zip").total(), rerun.total()])
    new, late, rerun = ((five - one) / 4 for one, five in zip(*costs, strict=True))
    assert (new <= 10, late <= 10, rerun) == (True, True, 0), costs
    assert_is_as_local(out, archive, tmp_path)


def test_images_take_at_most_ten_requests_a_store_and_grow_to_the_bytes_of_a_local_run(bucket, requests, tmp_path):
    costs = []
    for hours in 1, 3:
        (archive := tmp_path / str(hours)).mkdir()
        (archive / "a").write_bytes(capture([sent for hour in range(hours) for sent in scene(TIME + hour * HOUR)]))
        costs.append(requests(archive, out := f"{bucket}/{hours}", format="zip").total())
    assert (costs[1] - costs[0]) / 2 <= 10
    (archive / "b").write_bytes(capture(scene(TIME + MINUTE, seed=1)))
    requests(archive, out)
    assert_is_as_local(out, archive, tmp_path)


def test_folders_on_s3_become_zips_that_take_new_records_without_their_sources(toy, archive, bucket):
    convert(archive / "a.toy", bucket)
    (archive / "a.toy").unlink()
    assert convert(out=bucket, format="zip").exit_status == 0
    assert convert(toy.write(archive / "late.toy", ["2021-04-01T05", "2021-04-02T06"]), bucket).exit_status == 0
    names = sorted(fsspec.filesystem("s3", use_listings_cache=False).find(f"{bucket}/toy-table"))
    assert [name[-17:] for name in names] == ["20210401.zarr.zip", "20210402.zarr.zip"]
    assert xr.open_dataset(bucket, engine="satarc").time.dt.hour.values.tolist() == [1, 2, 5, 6]
    assert main(["verify", bucket]) == 0
    assert reproduce_store(f"s3://{names[1]}").identical
