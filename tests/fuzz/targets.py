"""The targets. Each is a list of cases: some intact bytes, and the check that takes whatever is made of them.

Where a CRC or a container would turn nearly every mutation away, the check wraps the bytes anew.
"""

import bz2
import gzip
import lzma
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import NamedTuple

import ncompress
from fastcrc import crc16

from satarc.pipeline.config.loading import load_settings
from satarc.pipeline.errors import UsageError
from satarc.pipeline.stages import unpack
from satarc.readers.contract import BadInput
from satarc.readers.grb import apids, compression
from satarc.readers.grb.sample import broadcast as grb_sample
from satarc.readers.grb.sample import encoder
from satarc.readers.gvar.products import KINDS, SOUNDER, SOUNDER_DOC, TEXTS
from satarc.readers.gvar.sample import files as gvar_sample
from satarc.readers.gvar.sample.encoder import Transmitter, broadcast
from satarc.readers.rdr.sample import encode as rdr_encode
from satarc.readers.rdr.sample import files as rdr_sample
from tests.bundles import tar_of, zip_of
from tests.fuzz.conversion import READERS, convert
from tests.fuzz.netcdf_edits import contents, rebuilt
from tests.readers.grb import captures as grb
from tests.readers.gvar import captures as gvar
from tests.readers.rdr import archives as rdr

_GVAR_HEADER, _GVAR_CRC = 30, 2


class Case(NamedTuple):
    seed: bytes
    check: Callable[[bytes], object]
    """Returns something true if the bytes got all the way through."""


def _samples(format_name):
    return {file.name: b"".join(file.content) for file in READERS[format_name].sample("small")}


def _files(format_name, files):
    return [Case(data, partial(convert, format_name, name=name)) for name, data in files.items()]


def _each_unit(units, check, chosen=lambda unit: True):
    """Make a case of each chosen unit, which is checked among the others."""

    def among_others(number, data):
        return check([*units[:number], data, *units[number + 1 :]])

    return [Case(unit, partial(among_others, number)) for number, unit in enumerate(units) if chosen(unit)]


def sem2():
    return _files("sem2", {name: data[: 48 * 512] for name, data in _samples("sem2").items()})


def guvi_packed():
    files = _samples("guvi").items()
    return _files("guvi", {name: data for name, data in files if not data.startswith((b"CDF", b"\x89HDF"))})


def guvi_classic():
    return _files("guvi", {name: data for name, data in _samples("guvi").items() if data.startswith(b"CDF")})


def guvi_hdf5():
    return _files("guvi", {name: data for name, data in _samples("guvi").items() if data.startswith(b"\x89HDF")})


def guvi_variables():
    def check(name, original, edits):
        return convert("guvi", rebuilt(original, edits), name)

    files = {name: data for name, data in _samples("guvi").items() if data.startswith((b"CDF", b"\x89HDF"))}
    return [Case(bytes(32), partial(check, name, contents(data))) for name, data in files.items()]


def rdr_files():
    files = {name: data for name, data in _samples("rdr").items() if len(data) < 100_000}
    files["compressed"] = rdr.science_file(rdr.science_granules(2, 1), compression="gzip", chunks=(4096,))
    files["packets"] = rdr.diary(30).tobytes() + rdr.scans(2).tobytes()
    return _files("rdr", files)


def rdr_granules():
    intact = [*rdr.science_granules(1, 2), *rdr_sample.diary_granules(rdr.NOON - rdr.SCAN, rdr.NOON + rdr.SCAN)]
    file = rdr_encode.rdr_file({rdr_sample.SCIENCE.name: intact[:1], rdr_sample.DIARY.name: intact[1:]})

    def in_place(granule, data):
        return convert("rdr", file.replace(granule, data[: len(granule)].ljust(len(granule), b"\0")))

    return [Case(granule, partial(in_place, granule)) for granule in intact]


def grb_captures():
    packets = list(encoder.packets([*grb.scene(), *grb_sample.lightning(grb.TIME, 3)]))
    return _files("grb", {form: grb.wrapped(packets, form) for form in ("cadu", "frames", "packets", "qpsk", "padded")})


def _grb_units(is_metadata):
    def check(messages, payloads):
        sent = [message._replace(data=data) for message, data in zip(messages, payloads, strict=True)]
        return convert("grb", grb.capture(sent, "packets"))

    products = [
        *([*grb.pixels(compression=kind, block=(30, 80)), grb.scene()[-1]] for kind in range(compression.SZIP + 1)),
        list(grb_sample.suvi(2, grb.TIME, 64)),
        list(grb_sample.lightning(grb.TIME, 3)),
        *(
            list(grb_sample.reports(apid, grb.TIME, 1))
            for apid, use in apids.REPORT_METADATA.items()
            if not use.spec_only
        ),
        [grb_sample.info(grb.TIME, b"status.xml", b"<status/>")],
    ]
    return [
        case
        for messages in products
        for case in _each_unit(
            [message.data for message in messages],
            partial(check, messages),
            lambda data: (b"<netcdf" in data) == is_metadata,
        )
    ]


def gvar_captures():
    blocks = gvar.blocks_of(scans=2)
    forms = {"blocks": b"".join(blocks), "bits": b"".join(broadcast(blocks)), "slots": gvar.slots(blocks[:12], 32_786)}
    return _files("gvar", forms)


def _gvar_units(blocks, chosen=lambda unit: True):
    """A unit is one header and the data, without their CRCs."""

    def sealed(unit):
        header, data = unit[: _GVAR_HEADER - _GVAR_CRC], unit[_GVAR_HEADER - _GVAR_CRC :]
        return 3 * (header + crc16.genibus(header).to_bytes(2)) + data + crc16.genibus(data).to_bytes(2)

    units = [block[: _GVAR_HEADER - _GVAR_CRC] + block[3 * _GVAR_HEADER : -_GVAR_CRC] for block in blocks]
    return _each_unit(units, lambda units: convert("gvar", b"".join(map(sealed, units))), chosen)


def gvar_imager():
    """Block 0, and the line documentation of the first infrared and visible blocks."""
    return _gvar_units(gvar.blocks_of(14, scans=2, imc=False), lambda unit: unit[0] in (240, 1, 3))


def gvar_block_11():
    sender = Transmitter(14, gvar.START)
    sequences = [gvar_sample.sounder_scan(sender, gvar.START, 0, range(800, 815))]
    for identity, kind in KINDS.items():
        if identity in TEXTS:
            sequences.append(sender.text(identity, "This message is made up."))
        elif identity not in (SOUNDER, SOUNDER_DOC):
            sequences.append(sender.report(identity, gvar_sample.made_up(kind.table, gvar.START)))
    return [case for blocks in sequences for case in _gvar_units([*blocks, sender.fill()], _is_not_fill)]


def _is_not_fill(unit):
    return any(unit[4:6])


def _unwrap(data):
    with NamedTemporaryFile() as file, suppress(BadInput):
        file.write(data)
        file.flush()
        try:
            contents = unpack.unwrap(unpack.SourceAddress(file.name, "", len(data)), "input")
            return [(content.path.encode(), content.stored.sha256(), content.plain.sha256()) for content in contents]
        finally:
            unpack.forget()
    return None


def wrapped():
    text = b"some bytes, and then some more bytes" * 4
    members = {"a": text, "é" * 60 + "/b.gz": gzip.compress(text, mtime=0)}
    tar = tar_of(members).rstrip(b"\0") + bytes(1024)
    streams = [compress(text) for compress in (gzip.compress, bz2.compress, lzma.compress, ncompress.compress)]
    bundles = [tar, *(zip_of(members, method) for method in (0, 8, 12, 14)), zip_of({"inner": zip_of(members)})]
    return [Case(seed, _unwrap) for seed in (*streams, *bundles)]


def _load(data):
    with NamedTemporaryFile() as file, suppress(UsageError):
        file.write(data)
        file.flush()
        return load_settings(file.name)
    return None


def settings():
    texts = [path.read_text() for path in sorted(Path(__file__).parents[2].glob("conf/*.toml"))]
    texts = ["\n".join(line for line in text.splitlines() if not line.startswith("#")) for text in texts]
    texts.append(
        'sources = ["~/a", "b/*.h5"]\nout = "out"\nsince = "2021-099T01:02+03:00"\nuntil = 2021-04-10\n'
        'platform = "NOAA-19"\nproducts = ["abi-*"]\nderive = "lonlat"\n[options.gvar]\nvisible_correction = 1.5\n'
    )
    return [Case(seed, _load) for seed in (*map(str.encode, texts), texts[-1].encode("utf-16"))]


TARGETS = {
    "wrappers": wrapped,
    "settings": settings,
    "sem2": sem2,
    "rdr": rdr_files,
    "rdr-granule": rdr_granules,
    "guvi": guvi_packed,
    "guvi-classic": guvi_classic,
    "guvi-hdf5": guvi_hdf5,
    "guvi-variables": guvi_variables,
    "grb": grb_captures,
    "grb-payload": partial(_grb_units, is_metadata=False),
    "grb-ncml": partial(_grb_units, is_metadata=True),
    "gvar": gvar_captures,
    "gvar-imager": gvar_imager,
    "gvar-block11": gvar_block_11,
}
