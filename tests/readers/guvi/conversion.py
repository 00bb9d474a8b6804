"""Two ways through the reader: the whole pipeline, and a quick one for property tests."""

import xarray as xr

import satarc
from satarc.pipeline.stages.identify import HEAD, checked_index
from satarc.readers.contract import Part
from satarc.readers.guvi import READER
from satarc.readers.source import InMemory
from tests.outputs import stores


def convert(folder, files):
    """Write {name: bytes} and convert it into `folder/out`."""
    (folder / "in").mkdir(parents=True, exist_ok=True)
    for name, data in files.items():
        (folder / "in" / name).write_bytes(data)
    return satarc.convert(folder / "in", folder / "out", workers=1)


def days(folder, product="*", **options):
    return [xr.open_zarr(store, chunks=None, **options) for store in stores(folder / "out", product)]


def decode(data, name="file"):
    """Return the index and each day's result, as stored; or None for a file that is not recognised."""
    reader, source = READER(), InMemory(data, name)
    if not (form := reader.recognise(source, data[:HEAD])):
        return None
    index = checked_index(reader, source, form)
    partitions = reader.plan([Part(source, form, index.facts, piece) for piece in index.pieces])
    return index, [reader.decode(partition, frozenset()) for partition in partitions]


def joined(*files, name="file"):
    """Decode files of one day together. Their hashes are made to sort in the order given."""
    reader, parts = READER(), []
    for number, data in enumerate(files):
        source = InMemory(data, f"{name}{number}")
        source.digest = f"{number:064}"
        form = reader.recognise(source, data[:HEAD])
        index = checked_index(reader, source, form)
        parts += [Part(source, form, index.facts, piece) for piece in index.pieces]
    [partition] = reader.plan(parts)
    return reader.decode(partition, frozenset())


def only_dataset(data, name="file"):
    _, [decoded] = decode(data, name)
    return xr.decode_cf(decoded.dataset)


def clock(dataset, axis="time"):
    return [str(time)[:19] for time in dataset[axis].values]
