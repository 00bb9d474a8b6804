"""What must hold for any bytes at all: the way from recognition to the values of a store, without writing one."""

from contextlib import suppress

from satarc.pipeline.output import provenance
from satarc.pipeline.output.paths import stem_of
from satarc.pipeline.registry import make_readers
from satarc.pipeline.serialise import to_json
from satarc.pipeline.stages.identify import HEAD, checked_index
from satarc.readers.contract import BadInput, Part, Skipped
from satarc.readers.source import InMemory
from satarc.writers.cf import encode

READERS = make_readers()
_MOST_TILES = 4


def convert(format_name, data, name="input"):
    """Return how many partitions were decoded. Only a fault raises."""
    reader, source = READERS[format_name], InMemory(data, name)
    try:
        form = reader.recognise(source, data[:HEAD]) if data else None
        if form is None:
            return 0
        index = checked_index(reader, source, form)
    except (Skipped, BadInput):
        return 0
    shares = [index.decoded, index.filler, index.duplicate, *(item.size for item in index.damage)]
    assert min(shares) >= 0, f"a negative share in the byte account: {shares}"
    parts = [Part(source, form, index.facts, piece) for piece in sorted(index.pieces, key=lambda piece: piece.start)]
    decoded = 0
    for partition in reader.plan(parts) if parts else ():
        stem_of(partition)
        with suppress(BadInput):
            _store(reader.decode(partition, frozenset(partition.product.derivable)))
            decoded += 1
    return decoded


def _store(decoded):
    encoded = encode(decoded.dataset)
    provenance.metadata_digest(encoded.attrs, {}, encoded.schema)
    to_json([item for _, item in decoded.damage])
    for tile in decoded.tiles[:_MOST_TILES]:
        for name, values in tile.decode().arrays.items():
            array = encoded.schema[name]
            assert values.dtype == array.dtype, f"a tile of {name} has another type"
            for dim, size, whole in zip(array.dims, values.shape, array.shape, strict=True):
                assert 0 <= tile.origin.get(dim, 0) <= whole - size, f"a tile of {name} lies outside it"
