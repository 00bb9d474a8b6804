"""A format that is as small as can be, and that misbehaves on request, to test the pipeline with.

A file is "TOY!", a word that says how to behave, then records of a time and a value.
"""

import os
import time
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from satarc.readers import contract
from satarc.readers.contract import BadInput, Damage, Decoded, Index, Piece, Product, Tile, TileData
from satarc.readers.times import DAY, HOUR, instant
from satarc.readers.variables import source_variable, tiled, time_variable

RECORD = np.dtype([("time", "<i8"), ("value", "<i8")])
HEADER = 16
SIDE, TILE = 64, 16
ABOUT = {"title": "toy", "summary": "toy", "instrument": "toy", "evidence": "spec only", "evidence_note": "toy"}


def write(path, times, behaviour="", value=1):
    records = np.array([(instant(time), value) for time in times], RECORD)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(f"TOY!{behaviour}".ljust(HEADER).encode() + records.tobytes())
    return path


def _records(source):
    return np.frombuffer(source.read(HEADER, (source.size - HEADER) // RECORD.itemsize * RECORD.itemsize), RECORD)


def _tile(row, value):
    if log := os.environ.get("TOY_TILE_LOG"):
        Path(log, f"{os.getpid()}-{row}-{value}").touch()
        time.sleep(0.3)
    while (gate := os.environ.get("TOY_TILE_GATE")) and not Path(gate).exists():
        time.sleep(0.1)
    return TileData({"image": np.full((TILE, SIDE), row + value, np.int16)})


class ToyOptions(contract.Options):
    gain: int = 1


class ToyReader(contract.Reader):
    name = title = "toy"
    options_type = ToyOptions
    products = (
        Product(name="toy-table", period=DAY, version=1, derivable=("double",), options=("gain",), **ABOUT),
        Product(name="toy-image", period=HOUR, version=1, **ABOUT),
    )

    def recognise(self, source, head):
        return (head[4:HEADER].decode().strip() or "plain") if head.startswith(b"TOY!") else None

    def index(self, source, form):
        if form == "lethal":
            os._exit(1)
        if form == "refused":
            raise BadInput("this toy is broken")
        product = self.products[form == "image"]
        times = _records(source)["time"]
        periods = [times[times // product.period == period] for period in np.unique(times // product.period)]
        decoded = HEADER + len(times) * RECORD.itemsize
        return Index(
            pieces=[Piece(product.name, None, times.min(), times.max()) for times in periods],
            decoded=decoded - (form == "miscounted"),
            damage=[Damage(decoded, source.size - decoded, "cut short")] if source.size > decoded else [],
        )

    def decode(self, partition, derive):
        if any(part.form == "buggy" for part in partition.parts):
            raise ZeroDivisionError("oops")
        tables = [_records(part.source) for part in partition.parts]
        numbers = np.repeat([partition.source_number(part.source) for part in partition.parts], list(map(len, tables)))
        records = np.concatenate(tables)
        times, first = np.unique(records["time"], return_index=True)
        keep = first[(times >= partition.start) & (times < partition.stop)]
        values = records["value"][keep] * self.options.gain
        dataset = xr.Dataset(
            {"value": ("time", values), "source": source_variable("time", numbers[keep])},
            {"time": time_variable("time", records["time"][keep], "time")},
        )
        if "double" in derive:
            dataset["double"] = "time", 2 * values
        if partition.product.name == "toy-table":
            return Decoded(dataset)
        dataset["image"] = tiled({"y": SIDE + TILE, "x": SIDE}, np.int16, (TILE, SIDE // 2), {"_FillValue": -1})
        return Decoded(dataset, [Tile({"y": row}, partial(_tile, row, values[0])) for row in range(0, SIDE, TILE)])
