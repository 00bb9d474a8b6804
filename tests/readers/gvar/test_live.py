"""A station that converts its captures as they come."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from satarc.pipeline.commands.safe_to_delete import safe_to_delete
from satarc.readers.contract import Part
from satarc.readers.gvar import READER
from satarc.readers.gvar.decode import imager
from satarc.readers.gvar.decode.pixels import ImageStrip
from satarc.readers.gvar.sample.encoder import Transmitter
from satarc.readers.gvar.sample.files import made_up, sounder_scan
from satarc.readers.source import InMemory
from satarc.readers.times import MINUTE, SECOND
from tests.outputs import stores
from tests.readers.grb.live import WAITING, Station, noise
from tests.readers.gvar.captures import START, blocks_of, flip, frame, ramp, resealed

INFRARED = {"products": ["gvar-imager-c4"]}


@pytest.fixture
def decoded(monkeypatch):
    """The first row of each tile that is decoded, with the minute in which its first line was sent."""
    tiles, decode = [], ImageStrip.__call__

    def counted(strip):
        tiles.append(((strip.lines["sent"].min() - START) // MINUTE, int(strip.y[0])))
        return decode(strip)

    monkeypatch.setattr(ImageStrip, "__call__", counted)
    return tiles


def numbered(number, **changes):
    """One of a series of frames that start a minute apart, and that all differ in their pixels."""
    own = {"start": START + number * MINUTE, "ifram": number, "scene": lambda *place: ramp(*place) + number}
    return frame(**own | changes)


def frames():
    sender = Transmitter(13, START)
    return [b"".join(numbered(number).blocks(sender)) for number in range(3)]


def cut_at(data, *offsets):
    return {f"{n:02}.gvar": data[low:high] for n, (low, high) in enumerate(pairwise([0, *offsets, len(data)]))}


def minutes(tiles):
    return [minute for minute, _ in tiles]


def test_late_file_has_only_its_own_frame_decoded(tmp_path, decoded):
    live, (first, second, third) = Station(tmp_path, **INFRARED), frames()
    live.receive({"1.gvar": second, "2.gvar": third})
    live.receive({"0.gvar": first})
    assert minutes(decoded) == [1, 2, 0]
    live.assert_is_as_fresh()


def test_growing_file_has_only_its_new_and_its_cut_tiles_decoded(tmp_path, decoded, monkeypatch):
    monkeypatch.setattr(imager, "_CHUNK_ROWS", 4)
    monkeypatch.setattr(imager, "_TILE_PIXELS", 1)
    live, data = Station(tmp_path, **INFRARED), b"".join(frames())
    live.receive({"capture": data[: len(data) * 7 // 12 + 1000]})  # It ends in the last Block 0 of the second frame.
    decoded.clear()
    live.receive({"capture": data})
    assert decoded == [(1, 5022), (2, 5006), (2, 5022)]
    live.assert_is_as_fresh()


def with_block_0(**changes):
    return list(frame().blocks(Transmitter(13, START), **changes))


def with_other_pixels_and_the_same_crc():
    """Adding the CRC's own polynomial to the data leaves the CRC as it was."""
    blocks = blocks_of()
    blocks[2] = flip(flip(flip(blocks[2], 115, 0x01), 116, 0x10), 117, 0x21)
    assert resealed(blocks[2]) == blocks[2]
    return blocks


@pytest.mark.parametrize(
    ("changed", "name"),
    [
        (with_other_pixels_and_the_same_crc, "counts"),
        (lambda: blocks_of(side=2), "brightness_temperature"),
        (lambda: with_block_0(iscan=1 << 23), "radiance"),
        (lambda: with_block_0(reflo=-1.3), "lon"),
        (lambda: with_block_0(iofni=3000), "lat"),
    ],
    ids=["pixels", "side", "calibration off", "orbit", "nadir"],
)
def test_changed_block_is_not_answered_from_an_old_tile(tmp_path, changed, name):
    def values():
        return xr.open_zarr(stores(live.out, "gvar-imager-c4")[0], chunks=None)[name].values

    live = Station(tmp_path, **INFRARED, allow_shrink=True)
    live.receive({"capture": b"".join(blocks_of())})
    before = values()
    live.receive({"capture": b"".join(changed())})
    assert not np.array_equal(values(), before, equal_nan=True)
    live.assert_is_as_fresh()


def test_stream_cut_anywhere_has_each_tile_decoded_once_and_quietly(tmp_path, decoded):
    live, data = Station(tmp_path, **INFRARED, **WAITING), b"".join(frames())
    published = []
    for name, content in cut_at(data, *(len(data) * share // 100 for share in (21, 47, 88))).items():
        assert noise(live.receive({name: content})) == []
        published.append(minutes(decoded))
    assert published == [[], [0], [0, 1], [0, 1, 2]]
    live.assert_is_as_fresh()


def scenes_of(*files):
    """Each file is given as its blocks, and named by its position."""
    reader, form = READER(), "clear blocks"
    sources = [InMemory(b"".join(blocks), str(number)) for number, blocks in enumerate(files)]
    return reader.scenes([Part(own, form, {}, piece) for own in sources for piece in reader.index(own, form).pieces])


def finished(*files):
    """Say of each frame, by the minute of its start, whether it is finished."""
    scenes = [scene for scene in scenes_of(*files) if scene.product == "gvar-imager-c4"]
    return {(scene.time - START) // MINUTE: scene.is_finished for scene in scenes}


def test_frame_is_finished_by_its_last_line():
    assert (finished(blocks_of()[:-1]), finished(blocks_of())) == ({0: False}, {0: True})


@pytest.mark.parametrize(
    ("minute", "priority", "is_finished"), [(1, False, True), (1, True, False), (31, True, True)], ids=str
)
def test_frame_without_its_end_is_waited_for_only_while_it_may_resume(minute, priority, is_finished):
    sender = Transmitter(13, START)
    blocks = numbered(0).blocks(sender, range(2)), numbered(minute, priority=priority).blocks(sender)
    assert finished(*blocks) == {0: is_finished, minute: True}


@pytest.mark.parametrize(
    ("first", "second", "needed"),
    [({}, {}, {"1"}), ({"cifst": 0}, {}, {"0", "1"}), ({}, {"cifst": START}, {"0", "1"})],
    ids=["own start tags", "no start tag", "stale start tag"],
)
def test_finished_frame_keeps_its_first_file_only_if_a_frame_would_be_misdated_without_it(first, second, needed):
    sender = Transmitter(13, START)
    blocks = [*numbered(0).blocks(sender, **first), *numbered(1).blocks(sender, range(2), **second)]
    scenes = [scene for scene in scenes_of(blocks[:22], blocks[22:]) if not scene.is_finished]
    assert {part.source.name for scene in scenes for part in scene.parts} == needed


def delete_as_it_goes(folder, files, products):
    """Check the values against those of one run, and return the files that were left after each run."""

    def values(station, product):
        dataset = xr.open_dataset(station.out, engine="satarc", product=product).load()
        return dataset.drop_vars([name for name in dataset.variables if "source" in name])

    live, whole, left = Station(folder / "live", **WAITING), Station(folder / "whole"), []
    for name, content in files.items():
        assert noise(live.receive({name: content})) == []
        live.delete(*(Path(path).name for path in safe_to_delete(str(live.out))))
        left.append(sorted(int(path.stem) for path in live.archive.iterdir()))
    whole.receive(files, products=products)
    for product in products:
        assert len(stores(live.out, product)) == len(stores(whole.out, product))
        xr.testing.assert_equal(values(live, product), values(whole, product))
    return left


def test_files_deleted_once_they_are_safe_give_the_values_of_one_run(tmp_path):
    """The second cut parts a frame's last lines from their Block 0, and the second frame runs into the next hour."""
    sender, start = Transmitter(13, START), START + 44 * MINUTE + 59_700_000
    sent = [numbered(n, start=start + (n - 1) * 10 * SECOND) for n in range(4)]
    data = b"".join(block for own in sent for block in own.blocks(sender))
    files = cut_at(data, *(len(data) * share // 100 for share in (10, 23, 58, 85)))
    left = delete_as_it_goes(tmp_path, files, ["gvar-imager-c1", "gvar-imager-c4", "gvar-block0"])
    assert left == [[0], [0, 1], [0, 1, 2], [3], []]


def test_file_with_the_nadir_is_kept_for_later_frames(tmp_path):
    sender, nadir = Transmitter(14, START), {"iofnc": 4, "iofec": 2, "iofni": 3299, "iofei": 3025}
    factory = made_up("factory-imager", START) | {f"f_{name}": value for name, value in nadir.items()}
    blank = {f"{name}_copy": 0 for name in nadir}
    files = {"0.gvar": b"".join([*sender.report(49, factory), *numbered(0).blocks(sender, **blank)])}
    files["1.gvar"] = b"".join(numbered(40).blocks(sender, **blank))
    assert delete_as_it_goes(tmp_path, files, ["gvar-imager-c4"]) == [[0], [0, 1]]


def test_cut_sequence_and_cut_sounder_scan_outlast_the_deletion_of_files(tmp_path):
    def spacelook(minute):
        sender.time = START + minute * MINUTE
        return list(sender.report(22, made_up("spacelook-imager", sender.time)))

    sender = Transmitter(13, START)
    first, second = spacelook(0), spacelook(1)
    scan = list(sounder_scan(sender, sender.time, 0, range(800, 830), dwell=2))
    groups = first[:2], [*first[2:], *second, *scan[:2]], scan[2:], spacelook(10)
    files = {f"{number}.gvar": b"".join(blocks) for number, blocks in enumerate(groups)}
    left = delete_as_it_goes(tmp_path, files, ["gvar-spacelook-imager", "gvar-sounder"])
    assert left[:3] == [[0], [0, 1], [0, 1, 2]]
    assert set(left[3]) <= {3}


@pytest.mark.parametrize(("change", "safe"), [(0, ["again.gvar"]), (1, [])])
def test_frame_with_the_start_of_a_published_one_but_other_pixels_keeps_its_file(tmp_path, change, safe):
    def capture(added):
        sent = numbered(0, scene=lambda *place: ramp(*place) + added), numbered(1)
        sender = Transmitter(13, START)
        return b"".join(block for own in sent for block in own.blocks(sender))

    live = Station(tmp_path)
    live.receive({"first.gvar": capture(0)})
    live.delete("first.gvar")
    summary = live.receive({"again.gvar": capture(change) + bytes(8)})
    assert any("lacks those in again.gvar" in notice.message for notice in summary.warnings) == bool(change)
    assert [Path(path).name for path in safe_to_delete(str(live.out))] == safe
