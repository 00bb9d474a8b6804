"""An example format: the log of an imaginary beacon, which is "BCN1" and then records of 8 bytes."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from satarc import plugin

MAGIC = b"BCN1"
RECORD = plugin.Layout(
    size=8,
    byte_order=">",
    fields=[
        plugin.Field("seconds", 0, "u4"),  # since 1970
        plugin.Field("battery", 4, "i2", scale=0.001, units="V", long_name="battery voltage"),
        plugin.Field("signal", 6, "i2", units="count", long_name="received signal strength"),
    ],
)
BEACON = plugin.Product(
    name="beacon",
    title="Beacon housekeeping",
    summary="Battery voltage and signal strength.",
    instrument="beacon",
    period=plugin.DAY,
    version=1,
    evidence="spec only",
    evidence_note="The format is imaginary.",
)


def times(records: NDArray[np.void]) -> NDArray[np.int64]:
    return records["seconds"].astype(np.int64) * plugin.SECOND


class BeaconReader(plugin.Reader):
    name = "beacon"
    title = "Beacon logs"
    products = (BEACON,)

    def recognise(self, source: plugin.Source, head: bytes) -> str | None:
        return "log" if head.startswith(MAGIC) else None

    def index(self, source: plugin.Source, form: str) -> plugin.Index:
        pieces = []
        for offset, data in source.chunks(start=len(MAGIC)):
            time, where = times(RECORD.read(data)), {"offset": offset, "size": len(data)}
            for day in np.unique(time // plugin.DAY):
                own = time[time // plugin.DAY == day]
                pieces.append(plugin.Piece(BEACON.name, None, int(own.min()), int(own.max()), detail=where))
        rest = (source.size - len(MAGIC)) % RECORD.size
        damage = [plugin.Damage(source.size - rest, rest, "the last record is cut short")] if rest else []
        return plugin.Index(pieces=pieces, decoded=source.size - rest, damage=damage)

    def decode(self, partition: plugin.Partition, derive: frozenset[str]) -> plugin.Decoded:
        tables = [RECORD.read(part.source.read(**part.piece.detail)) for part in partition.parts]
        numbers = [partition.source_number(part.source) for part in partition.parts]
        records, source = np.concatenate(tables), np.repeat(numbers, [len(table) for table in tables])
        inside = (times(records) >= partition.start) & (times(records) < partition.stop)
        records, source = records[inside], source[inside]
        # The parts come in an order that depends on content alone, so taking the first copy is reproducible.
        time, first = np.unique(times(records), return_index=True)
        variables = RECORD.variables(records[first], "time") | {"source": plugin.source_variable("time", source[first])}
        dataset = xr.Dataset(variables, {"time": plugin.time_variable("time", time, "time of the record")})
        return plugin.Decoded(dataset, duplicates=len(records) - len(first))
