"""GLM's hour and the daily tables take in new products without decoding the old ones again."""

from functools import cache
from random import Random
from tempfile import TemporaryDirectory

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from satarc.pipeline.stages.unpack import StoredSource
from satarc.readers.grb import apids, layouts
from satarc.readers.grb.framing.progress import Pass
from satarc.readers.grb.sample import broadcast, encoder
from satarc.readers.source import InMemory
from satarc.readers.times import SECOND
from tests.outputs import open_only
from tests.readers.grb.captures import FORMS, TIME, capture, forms, names, said
from tests.readers.grb.live import WAITING, Station, Work, cut_at

pytestmark = pytest.mark.slow

STEP = 20 * SECOND
XRS, MPSL = 0x382, 0x410


def lifelike(message, number):
    """Give metadata the kinds of attribute that differ between NOAA's products, in an order that differs too."""
    if message.apid not in apids.METADATA:
        return message
    attrs = [f'<attribute name="id" value="{number}"/>', '<attribute name="project" value="GOES"/>']
    attrs += [f'<attribute name="production_site" value="{"RBU" if number == 2 else "WCDAS"}"/>']
    own = "".join(attrs[:: 1 if number % 2 else -1])
    added = (
        f'{own}<variable name="inputs_container" type="int" shape="">{own}</variable>'
        f'<variable name="manoeuvre_flag" type="byte" shape="">{own}<values>0</values></variable></netcdf>'
    )
    return message._replace(data=message.data.replace(b"</netcdf>", added.encode()))


@cache
def products(number):
    time = TIME + number * STEP
    messages = [*broadcast.lightning(time, number % 5 * 9, number * 100), *broadcast.reports(MPSL, time, 20)]
    return [lifelike(message, number)._replace(channel=5) for message in messages]


def stream(numbers, lost=(), form="cadu"):
    messages = [(number, message) for number in numbers for message in products(number)]
    return capture([m for number, m in messages if not (number in lost and m.apid in apids.METADATA)], form)


def history(data, random, *, grows):
    """Yield what each run finds new: the stream in arbitrary cuts, or one file that grows by as much."""
    offsets = sorted(random.sample(range(1, len(data)), 3))
    if grows:
        return [{"grows": data[:offset]} for offset in (*offsets, len(data))]
    return [{name: content} for name, content in cut_at(data, *offsets).items()]


@settings(max_examples=8)
@given(st.integers(0, 1 << 32), forms)
def test_every_history_ends_in_the_bytes_of_one_fresh_run(seed, form):
    random = Random(seed)
    lost = random.sample(range(8), random.choice([0, 0, 1, 3]))
    runs = history(stream(range(8), lost, form), random, grows=random.random() < 0.3)
    if random.random() < 0.4:
        first = random.randrange(7)
        runs.insert(random.randrange(5), {f"other/{random.choice(['01.grb', 'x'])}": stream([first, first + 1])})
    with TemporaryDirectory() as folder:
        chosen = {"format": random.choice(["zarr", "netcdf", "both"]), "platform": "goes16"}
        station = Station(folder, **chosen, scene_wait_seconds=random.choice([0, 1800, 1800]))
        for files in runs:
            station.receive(files)
        station.receive({}, scene_wait_seconds=0)
        station.assert_is_as_fresh(scene_wait_seconds=0)


@pytest.mark.parametrize(("format", "lost"), [("zarr", ()), ("netcdf", ()), ("zarr", (1,))])
def test_a_run_reads_no_file_but_the_new_one_and_the_one_before(tmp_path, monkeypatch, format, lost):
    station, data, work = Station(tmp_path, format=format, **WAITING), stream(range(16), lost), Work(monkeypatch)
    read, opened = StoredSource.read, set()
    monkeypatch.setattr(StoredSource, "read", lambda self, *place: opened.add(self.name) or read(self, *place))
    files = cut_at(data, *(len(data) * number // 4 + 333 for number in (1, 2, 3)))
    for number, name in enumerate(files):
        opened.clear()
        station.receive({name: files[name]})
        assert opened == set(list(files)[max(number - 1, 0) : number + 1])
    incremental = work.reread
    work.clear()
    station.assert_is_as_fresh()
    assert incremental == work.reread


def test_attributes_that_differ_between_products_are_dropped_and_the_others_kept(tmp_path):
    station = Station(tmp_path)
    for number in range(1, 4):
        station.receive({str(number): stream([number])})
    glm = open_only(station.out, "glm")
    for attrs in glm.attrs, glm.inputs_container.attrs, glm.manoeuvre_flag.attrs:
        assert (attrs["project"], "production_site" in attrs) == ("GOES", False)
    station.assert_is_as_fresh()


def test_chunks_of_the_documents_are_a_fresh_runs_beyond_the_first(tmp_path):
    station = Station(tmp_path, products="seiss-mpsl")
    for name, numbers in {"a": range(60), "b": range(60, 70)}.items():
        station.receive({name: capture(m for n in numbers for m in broadcast.reports(MPSL, TIME + n * SECOND, 1))})
    station.assert_is_as_fresh()


def test_warnings_of_the_earlier_products_stay_and_counts_are_of_the_whole(tmp_path, monkeypatch):
    unscaled = [m._replace(data=m.data.replace(b'"m2"', b'"acres"')) for m in broadcast.lightning(TIME)]
    station, work = Station(tmp_path), Work(monkeypatch)
    station.receive({"a": capture([*unscaled, *list(broadcast.lightning(TIME + STEP))[:-1]])})
    work.clear()
    warnings = said(station.receive({"b": capture(broadcast.lightning(TIME + 2 * STEP))}))
    assert list(work.reread) == [("glm", TIME + 2 * STEP)]
    assert "no scale or known units for flash_area" in warnings
    assert "1 of 3 glm products came without metadata" in warnings
    station.assert_is_as_fresh()


def test_products_are_added_to_one_store_when_the_earlier_files_are_gone(tmp_path):
    station = Station(tmp_path)
    for name, numbers in {"a": [0], "b": [1, 2], "c": [3]}.items():
        station.receive({name: stream(numbers, lost=[2])})
        station.delete(name)
    assert names(station.out) == ["glm_goes16_20240601T18", "seiss-mpsl_goes16_20240601"]
    assert open_only(station.out, "seiss-mpsl").sizes["time"] == 80
    assert open_only(station.out, "glm").manoeuvre_flag.isnull().values.tolist() == [False, False, True, False]


def repeated(path, apid_range, number):
    """Return the payloads of NOAA's product in a built capture, as if sent again every 30 seconds."""
    source = InMemory(path.read_bytes())
    for payload in (one for one in Pass(source, FORMS["cadu"]).payloads() if one.apid in apid_range):
        seconds = (int.from_bytes(payload.data[1:5]) + 30 * number).to_bytes(4)
        data = payload.data[:1] + seconds + payload.data[5:].replace(b"_c*.", b"_c%d." % number)
        if payload.apid == XRS + 1:
            data = shifted_report(data, 30 * number)
        yield encoder.Message(payload.apid, payload.variant, data, payload.sent)


def shifted_report(data, seconds):
    layout = next(
        own for own in layouts.report_layouts()["exis-xrs"].values() if own.size == len(data) - layouts.GENERIC_HEADER
    )
    record = layout.read(data[layouts.GENERIC_HEADER :]).copy()
    record["time"] += seconds
    return data[: layouts.GENERIC_HEADER] + record.tobytes()


@pytest.mark.reference
@pytest.mark.parametrize("format", ["zarr", "netcdf"])
@pytest.mark.parametrize(
    ("name", "apid_range"), [("g17_glm_2018_layout", range(0x300, 0x304)), ("g16_spacewx", [XRS, XRS + 1])]
)
def test_noaas_own_metadata_does_not_stand_in_the_way(reference, tmp_path, monkeypatch, format, name, apid_range):
    path = reference / "grb" / "built" / f"{name}.cadu"
    files = {str(number): capture(repeated(path, apid_range, number), spacecraft=1) for number in range(3)}
    kept, deleting = Station(tmp_path / "kept", format=format), Station(tmp_path / "deleting", format=format)
    work = Work(monkeypatch)
    for file, data in files.items():
        work.clear()
        kept.receive({file: data})
        assert len(work.reread) == 1
        deleting.receive({file: data})
        deleting.delete(file)
    kept.assert_is_as_fresh()
    assert len(list(deleting.out.glob("[a-z]*/goes*/20*/*_goes*[rc]"))) == 1
