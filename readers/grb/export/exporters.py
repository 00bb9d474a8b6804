"""Which of NOAA's files a store holds, and where in the store the values of each one's variables lie."""

import re
from abc import ABC, abstractmethod
from functools import cache, partial
from typing import ClassVar

import numpy as np

from satarc.readers.contract import Skipped
from satarc.readers.export import ChunkedValues, ExportFile, StoredValues
from satarc.readers.grb.compression import UnreadablePayload
from satarc.readers.grb.export import noaa_file
from satarc.readers.grb.layouts import GLM_RECORDS, SPEC
from satarc.readers.grb.ncml import NcmlDocument

# Only a name of this form is used, so one from the air can neither leave the folder nor replace an unrelated file.
_NOAA_NAME = re.compile(r"[A-Z]{2}_(ABI|GLM)-[A-Za-z0-9-]{1,60}_G[0-9]{2}_s[0-9]{14}_e[0-9]{14}_c[0-9]{14}\.nc")


class _NoaaExporter(ABC):
    """Each file is declared by the NcML that was sent with its product, and filled from the store."""

    time_name: ClassVar[str]
    unit: ClassVar[str]
    """What `completeness` is a share of."""

    def __init__(self, store: StoredValues) -> None:
        if store.variant == SPEC:
            raise Skipped("NOAA has no files in the layout of the 2013 guide")
        self._store, self._load = store, cache(store.load)
        self.times: list[int] = store.load(self.time_name).tolist()
        self._texts, self._shares = store.load("ncml").tolist(), store.load("completeness").tolist()

    def file(self, number: int) -> ExportFile:
        text, share = self._texts[number], self._shares[number]
        if not text:
            raise Skipped("its metadata never came, and NOAA's file is made from that; the store holds its counts")
        if share == 0:
            raise Skipped(f"only its metadata came, and none of its {self.unit}")
        try:
            document = NcmlDocument(text.encode())
        except UnreadablePayload as error:
            raise ValueError(str(error)) from None
        name = str(document.attrs.get("dataset_name", "")).strip()
        return ExportFile(
            name,
            "" if _NOAA_NAME.fullmatch(name) else "is not of NOAA's form",
            partial(noaa_file.write, document=document, bulk=self._bulk(number, document)),
            [f"only {int(share * 1000) / 10} % of its {self.unit} came"] if share < 1 else [],
        )

    @abstractmethod
    def _bulk(self, number: int, document: NcmlDocument) -> dict[str, ChunkedValues]:
        """Give the values of the variables that the NcML only declares."""


class AbiExporter(_NoaaExporter):
    """An hour of one ABI band. A scene is copied a chunk at a time."""

    time_name, unit = "time", "pixels"

    def _bulk(self, number: int, document: NcmlDocument) -> dict[str, ChunkedValues]:
        if "Rad" not in document.variables:
            raise ValueError("its metadata does not declare Rad")
        images = {name: self._store.image(name, number) for name in ("Rad", "DQF")}
        rows, columns = images["Rad"].shape
        return images | {"y": ChunkedValues.of(np.arange(rows)), "x": ChunkedValues.of(np.arange(columns))}


class GlmExporter(_NoaaExporter):
    """An hour of GLM. Its columns are read once, and each product is a run of their rows."""

    time_name, unit = "product_start", "records"

    def _bulk(self, number: int, document: NcmlDocument) -> dict[str, ChunkedValues]:
        columns = {}
        for table, (layout, *_) in GLM_RECORDS.items():
            owners = self._load(f"{table}_product_index")
            rows = slice(*np.searchsorted(owners, np.array([number, number + 1], owners.dtype)))
            for name in (field.name for field in layout.fields):
                as_sent = f"{name}_counts" if f"{name}_counts" in self._store else name
                columns[name] = ChunkedValues.of(self._load(as_sent)[rows])
        if not columns.keys() & document.variables.keys():
            raise ValueError("its metadata declares no event, group or flash")
        return columns
