"""SEM-2 files put together from the guide's octet numbers, without the reader's layouts."""

import struct
from datetime import datetime, timedelta

from satarc.readers.contract import Part
from satarc.readers.sem2 import READER
from satarc.readers.source import InMemory

NAME = "NSS.SEMX.NP.D21099.S1200.E1201.B0000000.WI"


def put(size, fields):
    """Put big-endian values by their first octet, counted from 1."""
    data = bytearray(size)
    for octet, (code, *values) in fields.items():
        struct.pack_into(f">{code}", data, octet - 1, *values)
    return bytes(data)


def named(code, span="D21099.S1200.E1201"):
    return f"NSS.SEMX.{code}.{span}.B0000000.WI"


def archive_header(name):
    return put(512, {31: ("42s", name.encode()), 162: ("13s", b"NOAA Level 1b")})


def header(spacecraft=8, name=NAME, encoding="ascii", records=1):
    return put(512, {1: ("3s", b"NSS"), 15: ("H", records), 19: ("42s", name.encode(encoding)), 69: ("H", spacecraft)})


def record(number, start="2021-04-09T12:00", words=None, mask=0xFF, fields=None):
    """Make the record `number` after `start`, all of whose channels count `number % 30` unless `words` says else."""
    time = datetime.fromisoformat(start) + timedelta(seconds=2 * number)
    codes = dict.fromkeys(range(40), number % 30) | ({22: 0xF3, 24: 0x50} if number % 16 == 15 else {}) | (words or {})
    msec = ((time.hour * 60 + time.minute) * 60 + time.second) * 1000 + time.microsecond // 1000
    usual = {
        1: ("4H", number // 16 % 8, number % 16 * 20, time.year, time.timetuple().tm_yday),
        13: ("I", msec),
        63: ("Hii", 8500, 1000 * (number % 800), -1_200_000),
        89: ("40B", *(code ^ mask for code in codes.values())),
        133: ("H", 0xFFFF),
        141: ("I", 0xFFFFFFFF),
    }
    return put(512, usual | (fields or {}))


def body(numbers, **options):
    return b"".join(record(number, **options) for number in numbers)


def dump(numbers, **options):
    return header() + body(numbers, **options)


def index(data, name="memory"):
    source = InMemory(data, name)
    form = READER().recognise(source, data)
    return form and READER().index(source, form)


def decode(*files, derive=frozenset()):
    """Return what each day decodes to."""
    parts = [
        Part(InMemory(data), "", found.facts, piece)
        for data in files
        for found in [index(data)]
        for piece in found.pieces
    ]
    return [READER().decode(day, derive) for day in sorted(READER().plan(parts), key=lambda day: day.start)]


def day(*files):
    [decoded] = decode(*files)
    return decoded.dataset
