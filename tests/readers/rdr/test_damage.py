"""Damage costs only what it touches."""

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
from tests.readers.rdr.archives import NOON, SCAN, SECOND, diary, scans

KINDS = ["truncate", "flip", "drop", "repeat", "insert", "zero"]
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
