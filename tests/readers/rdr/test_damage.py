"""Damage costs only what it touches."""

import re
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from satarc.pipeline.stages.identify import HEAD, checked_index
from satarc.readers.contract import BadInput, Part, Skipped
from satarc.readers.rdr.reader import RdrReader
from satarc.readers.rdr.sample import encode
from satarc.readers.rdr.sample import files as sample
from satarc.readers.source import InMemory
from tests.readers.rdr.archives import GROUP_STEP, NOON, SCAN, SECOND, diary, scans, viirs

pytestmark = pytest.mark.slow

KINDS = ["truncate", "flip", "drop", "repeat", "insert", "zero"]
TRIALS, TIME_INHERITED = 80, 4
COMPARED = {"ceres-science": "total_counts", "jpss-diary": "position"}


@cache
def original(form):
    """Return a file, and where each of its packets lies, by product and IET."""
    science, seconds = scans(8), diary(60, NOON)
    if form == "packets":
        data = b"".join(science[n].tobytes() + seconds[8 * n : 8 * n + 8].tobytes() for n in range(8))
    else:
        data = encode.rdr_file(
            {
                sample.SCIENCE.name: [
                    encode.granule(sample.SCIENCE, NOON + n * SCAN, science[n : n + 4].tobytes()) for n in (0, 4)
                ],
                sample.DIARY.name: [
                    encode.granule(sample.DIARY, NOON + n * SECOND, seconds[n : n + 20].tobytes()) for n in (0, 20, 40)
                ],
            }
        )
    series = {"ceres-science": (science, SCAN), "jpss-diary": (seconds, SECOND)}
    places = {
        (product, NOON + number * step): (data.index(row.tobytes()), len(row))
        for product, (rows, step) in series.items()
        for number, row in enumerate(rows)
    }
    return data, places, decode(data)


def decode(data):
    """Do what the pipeline does, which holds the reader to its byte account, without writing."""
    reader, source, records = RdrReader(), InMemory(data), {}
    try:
        form = reader.recognise(source, data[:HEAD])
        found = checked_index(reader, source, form) if form else None
    except (BadInput, Skipped):
        found = None
    if found is None:
        return records
    assert min(found.decoded, found.filler) >= 0
    for partition in reader.plan([Part(source, form, found.facts, piece, "noaa20") for piece in found.pieces]):
        assert abs(partition.start - 1617969600 * SECOND) <= 13 * 3600 * SECOND
        decoded = reader.decode(partition, frozenset())
        tiles = [tile.decode().arrays for tile in decoded.tiles]
        if name := COMPARED.get(partition.product.name):
            assert (np.diff(decoded.dataset["time"].values) > np.timedelta64(0, "s")).all()
            values = tiles[0][name] if tiles else decoded.dataset[name].values
            keys = [(partition.product.name, iet) for iet in decoded.dataset["iet"].values.tolist()]
            records |= dict(zip(keys, map(bytes, values), strict=True))
    return records


def damaged(data, kind, start, size):
    """Return the changed file, and the range of the original that the change touches."""
    stop, noise = start + size, np.random.default_rng(start).bytes(size)
    match kind:
        case "truncate":
            return data[:start], (start, len(data))
        case "flip":
            return data[:start] + bytes([data[start] ^ 1 << size % 8]) + data[start + 1 :], (start, start + 1)
        case "drop":
            return data[:start] + data[stop:], (start, stop)
        case "repeat":
            return data[:stop] + data[start:], (stop, stop)
        case "insert":
            return data[:start] + noise + data[start:], (start, start)
    return data[:start] + bytes(len(data[start:stop])) + data[stop:], (start, stop)


def lost_though_untouched(form, kind, start, size):
    data, places, clean = original(form)
    changed, (low, high) = damaged(data, kind, start, size)
    found = decode(changed)
    untouched = [key for key, (offset, length) in places.items() if offset + length <= low or offset >= high]
    return [key for key in untouched if found.get(key) != clean[key]]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("form", ["packets", "hdf5"])
@settings(max_examples=20)
@given(seed=st.integers(0, 1 << 32), size=st.integers(1, 40) | st.integers(1, 9000))
def test_untouched_packets_come_out_unchanged(form, kind, seed, size):
    start = int(np.random.default_rng(seed).integers(len(original(form)[0])))
    assert lost_though_untouched(form, kind, start, size) == []


@cache
def mixed(form):
    """Return a small file with packets of each kind, the places of their headers, and its records."""
    science, seconds, groups = [*map(bytes, scans(4))], [*map(bytes, diary(20, NOON))], viirs(5, length=4)
    if form == "packets":
        data = b"".join(
            b"".join([science[n], *seconds[5 * n : 5 * n + 5], *groups[5 * n : 5 * n + 5]]) for n in range(4)
        )
    else:
        imager = encode.Collection("VIIRS", "SCIENCE", 85 * SECOND, {801: "M05"}, 20)
        contents = [(sample.SCIENCE, science), (sample.DIARY, seconds), (imager, groups)]
        data = encode.rdr_file({kind.name: [encode.granule(kind, NOON, b"".join(some))] for kind, some in contents})
    places = [data.index(item) for item in science + seconds + groups] + [
        found.start() for found in re.finditer(b"J01", data)
    ]
    return data, places, unflagged_records(data)


def unflagged_records(data):
    """Return (store, platform, APID, sequence count, IET) of the packets that no flag casts doubt on."""
    reader, source, records = RdrReader(), InMemory(data), []
    form = reader.recognise(source, data[:HEAD])
    found = checked_index(reader, source, form)
    for partition in reader.plan([Part(source, form, found.facts, piece) for piece in found.pieces]):
        dataset = reader.decode(partition, frozenset()).dataset
        is_trusted = dataset["quality_flags"].values & ~np.uint8(TIME_INHERITED) == 0
        columns = [dataset[name].values[is_trusted].tolist() for name in ("apid", "sequence_count", "iet")]
        records += [(partition.start, partition.platform, *row) for row in zip(*columns, strict=True)]
    return records


@pytest.mark.parametrize("form", ["packets", "hdf5"])
def test_small_damage_never_gives_a_wrong_time_platform_or_store_without_a_flag(form):
    """A time may be wrong by less than the packets' own unevenness, which nothing in the format can reveal."""
    data, places, clean = mixed(form)
    random, stores = np.random.default_rng(16), {record[:2] for record in clean}
    times = {(apid, count): iet for _, _, apid, count, iet in clean}
    assert len(times) == 44
    for _ in range(TRIALS):
        kind = random.choice(["flip"] * 5 + KINDS[2:])
        change = kind, int(random.choice(places) + random.integers(15)), int(random.integers(1, 90))
        for start, platform, apid, count, iet in unflagged_records(damaged(data, *change)[0]):
            assert (start, platform) in stores, change
            # A packet whose APID or count is damaged must still have the time of some packet.
            is_renumbered = (apid, count) not in times or any(0 <= change[1] - place < 4 for place in places)
            expected = times.values() if is_renumbered else [times[apid, count]]
            assert min(abs(iet - time) for time in expected) <= (3 * GROUP_STEP if apid == 801 else 210_000), change
