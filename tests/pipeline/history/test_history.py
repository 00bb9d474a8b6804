"""Whatever happens to the sources and the storage between runs and during them, nothing that was published is lost.

`.ci/run` tries a few seeded histories. `make faults` tries many, and prints how many faults they had.
"""

import json
import os
import tempfile
from collections import Counter
from functools import cache
from uuid import uuid4

import numcodecs
import numpy as np
import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test

from satarc.readers.gvar import READER as GVAR
from satarc.readers.rdr import READER as RDR
from satarc.writers.storage import RemotePath, storage_path
from tests.pipeline.history import faults
from tests.readers.grb import captures
from tests.readers.sem2 import files as sem2

pytestmark = pytest.mark.slow

HISTORIES = int(os.environ.get("HISTORIES", "0"))
PRODUCTS = ["sem2", "abi-*", "glm", "exis-xrs", "gvar-imager-c4", "jpss-diary"]
CHANGES = ["cut", "delete", "add", "grow", "corrupt", "rename", "hide", "lose the catalog"]
FOREIGN = {
    "notes.txt": b"mine",
    "catalog.json": b'{"id": "mine", "type": "Catalog", "links": []}',
    "stac/mine/collection.json": b'{"id": "mine"}',
    "stac/glm_goes16/notes.json": b"{}",
    "glm/goes16/2024/README": b"mine too",
}


@cache
def whole_files():
    """Two overlapping dumps, a GRB stream cut in three, a GVAR stream cut in two, and an RDR."""
    stream = captures.wrapped(captures.mixed())
    cuts = [0, len(stream) // 3, len(stream) * 2 // 3, len(stream)]
    samples = {file.name: file.content for reader in (GVAR, RDR) for file in reader().sample("small")}
    return {
        "a/0600/pass.l1b": sem2.dump(range(40)),
        "b/1800/pass.l1b": sem2.dump(range(30, 64)),
        **{f"{'aba'[n]}/grb_{n}.cadu": stream[cuts[n] : cuts[n + 1]] for n in range(3)},
        **{f"b/{name}": b"".join(samples[name]) for name in samples if name.startswith(("goes11", "RNSCA"))},
    }


def files_in(place):
    if isinstance(place, RemotePath):
        return sorted(place.files())
    return sorted(str(path.relative_to(place.path)) for path in place.path.rglob("*") if path.is_file())


def _decoded(data, metadata, shape):
    def chunk(packed, sides):
        return np.frombuffer(numcodecs.blosc.decompress(packed), metadata["data_type"]).reshape(sides)

    if metadata["codecs"][0]["name"] != "sharding_indexed":
        return chunk(data, shape)
    inner = metadata["codecs"][0]["configuration"]["chunk_shape"]
    places = list(np.ndindex(*np.floor_divide(shape, inner)))
    # The index, and each inner chunk, ends with a checksum of four bytes.
    index = np.frombuffer(data[-16 * len(places) - 4 : -4], "<i8").reshape(-1, 2)
    values = np.full(shape, metadata["fill_value"], metadata["data_type"])
    for place, (offset, size) in zip(places, index, strict=True):
        if offset != -1:
            region = tuple(slice(number * side, (number + 1) * side) for number, side in zip(place, inner, strict=True))
            values[region] = chunk(data[offset : offset + size - 4], inner)
    return values


def _array(store, metadata, name, keys):
    """Read a variable by Zarr's specification alone, so that the judge shares no code with satarc."""
    shape, chunks = metadata[name]["shape"], metadata[name]["chunk_grid"]["configuration"]["chunk_shape"]
    padded = [-(-size // chunk) * chunk for size, chunk in zip(shape, chunks, strict=True)]
    values = np.full(padded, metadata[name]["fill_value"], metadata[name]["data_type"])
    for key in (key for key in keys if key.startswith(f"{name}/c")):
        at = [int(number) * chunk for number, chunk in zip(key.split(".")[1:], chunks, strict=True)]
        block = _decoded((store / key).read(), metadata[name], chunks)
        values[tuple(slice(start, start + chunk) for start, chunk in zip(at, chunks, strict=True))] = block
    return values[tuple(map(slice, shape))]


def observations(out):
    """Count each record, and each line of an image by its pixels. A store that awaits its recovery counts too."""
    paths, found = files_in(out), {}
    for root in (path.removesuffix("/zarr.json") for path in paths if path.endswith(".zarr/zarr.json")):
        if root.startswith(".satarc/staging"):
            continue
        document = json.loads((out / root / "zarr.json").read())
        keys = [path.removeprefix(f"{root}/") for path in paths if path.startswith(f"{root}/")]
        metadata, product = document["consolidated_metadata"]["metadata"], document["attributes"]["product"]
        own = Counter(_array(out / root, metadata, "event_id" if product == "glm" else "time", keys).tolist())
        if product.startswith("abi"):
            pixels = _array(out / root, metadata, "received", keys).sum(axis=2)
            own = Counter({(time, y): int(n) for time, row in zip(own, pixels, strict=True) for y, n in enumerate(row)})
        elif product.startswith("gvar"):
            lines = _array(out / root, metadata, "counts", keys) != metadata["counts"]["fill_value"]
            own = Counter({"pixels": int(lines.sum())})
        found[product] = found.get(product, Counter()) | own
    return found


def published(out):
    return {path: (out / path).read() for path in files_in(out) if not path.startswith(".satarc")}


class History(RuleBasedStateMachine):
    def __init__(self, home, names, tally):
        super().__init__()
        root = storage_path(f"{home}/{uuid4().hex}")
        self.sources, self.out, self.fresh = root / "in", root / "out", root / "fresh"
        self.names, self.tally = names, tally
        self.present, self.hidden, self.seen = {}, set(), {}
        self.has_corrupted, self.operations = False, 200
        for out in (self.out, self.fresh):
            for path, content in FOREIGN.items():
                (out / path).write(content)
        (self.sources / "notes.txt").write(b"so that the folder is never empty, which S3 cannot tell from absent")

    def put(self, name, content, path=None):
        self.present[name] = path or self.present.get(name, (name,))[0], content
        (self.sources / self.present[name][0]).write(content)

    @initialize(data=st.data())
    def begin(self, data):
        for name in data.draw(st.sets(st.sampled_from(self.names), min_size=2)):
            self.put(name, whole_files()[name])
        self.convert()

    @rule(
        data=st.data(),
        how=st.lists(st.sampled_from(CHANGES), min_size=1, max_size=3),
        kind=st.sampled_from([*faults.KINDS, "kill", None]),
        at=st.integers(0, 99),
        lasting=st.sampled_from([1, 3, 10_000]),
    )
    def change_and_convert(self, data, how, kind, at, lasting):
        for change in how:
            self.change(change, data.draw(st.sampled_from(self.names)), data.draw(st.integers(0, 999)) * 613 % 1000)
        self.convert(kind and faults.Fault(kind, 1 + at * 37 % 100 * self.operations // 100, lasting))

    def change(self, how, name, thousandths):
        whole, (path, content) = whole_files()[name], self.present.get(name, (None, b""))
        at = len(content) * thousandths // 1000
        if how == "hide":
            self.hidden ^= {str(self.sources / name[0])}
        elif how == "lose the catalog":
            for file in (self.out / ".satarc").children():
                if file.startswith("catalog"):
                    (self.out / ".satarc" / file).remove()
        elif how == "add" or path is None:
            how = "add"
            self.put(name, whole)
        elif how == "grow":
            self.put(name, content + whole[len(content) :][: len(whole) * thousandths // 1000])
        elif how == "cut":
            self.put(name, content[:at])
        elif how == "corrupt":
            self.has_corrupted = True
            self.put(name, content[:at] + bytes(byte ^ 0x5A for byte in content[at : at + 40]) + content[at + 40 :])
        else:
            (self.sources / self.present.pop(name)[0]).remove()
            if how == "rename":
                self.put(name, content, f"{'ab'[thousandths % 2]}/{thousandths}/{name.rpartition('/')[2]}.moved")
        self.tally[how] += 1

    def convert(self, fault=None, **given):
        outcome = faults.convert(self.sources.url, self.out.url, self.hidden, fault, products=PRODUCTS, **given)
        if outcome.was_struck:
            self.tally[fault.kind] += 1
        else:
            self.operations = max(outcome.operations, 20)
        now = observations(self.out)
        if not given:
            lost = {product: before - now.get(product, Counter()) for product, before in self.seen.items()}
            assert not any(lost.values()), f"lost: {lost}"
        self.seen = now
        assert {path: (self.out / path).read() for path in FOREIGN} == FOREIGN
        return outcome

    def teardown(self):
        for path, _ in self.present.values():
            (self.sources / path).remove()
        self.hidden.clear()
        for name in self.names:
            self.put(name, whole_files()[name], name)
        # What a corrupt file said was published like any observation, so it goes only on request.
        assert self.convert(**{"allow_shrink": True} if self.has_corrupted else {}).status == 0
        faults.convert(self.sources.url, self.fresh.url, (), products=PRODUCTS)
        ours, fresh = published(self.out), published(self.fresh)
        assert [path for path in {*ours, *fresh} if ours.get(path) != fresh.get(path)] == []


@pytest.fixture(scope="module", autouse=True)
def _imports(tmp_path_factory):
    """Convert once in this process, so that no forked one has anything left to import."""
    captures.convert(
        tmp_path_factory.mktemp("imports"),
        {name.replace("/", "_"): data for name, data in whole_files().items()},
        products=PRODUCTS,
    )


@pytest.mark.parametrize("storage", ["disk", "s3"])
def test_no_history_loses_an_observation_or_differs_from_a_fresh_run_in_the_end(storage, request, capsys):
    names, tally = sorted(whole_files()), Counter()
    with tempfile.TemporaryDirectory() as folder:
        home = request.getfixturevalue("bucket") if storage == "s3" else folder
        # Each variable costs several requests, so the formats with hundreds of them stay on the disk.
        names = [name for name in names if storage == "disk" or "goes11" in name or "RNSCA" in name]
        histories = {"disk": HISTORIES or 3, "s3": HISTORIES // 4 or 1}[storage]
        chosen = settings(max_examples=histories, stateful_step_count=12 if HISTORIES else 6, phases=[Phase.generate])
        run_state_machine_as_test(lambda: History(home, names, tally), settings=chosen)
    if HISTORIES:
        with capsys.disabled():
            print(f"\n{storage}: {tally.total() - tally['add'] - tally['grow']} faults; {dict(sorted(tally.items()))}")
    assert tally.total() > 0
