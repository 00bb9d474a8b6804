"""Each format's reference files, wrapped, bundled, renamed and littered, and the files that only look like them."""

import bz2
import gzip
import io
import lzma
import os
import struct
from functools import cache

import h5py
import ncompress
import numpy as np
import pytest

from satarc import convert
from satarc.readers.grb.sample import encoder
from tests.bundles import tar_of, zip_of
from tests.outputs import array_digests, published_bytes, stores
from tests.readers.rdr.archives import packet, time_code

pytestmark = pytest.mark.reference

FILES = {
    "grb": "grb/built/g17_glm_2018_layout.cadu",
    "gvar": "gvar/data/goes10_2004112_0630.igvar",
    "guvi": "guvi/data/TIMED_GUVI_L1C-2-disk-SPECT_2021184014355-*.nc",
    "rdr-hdf5": "rdr/built/RCERS-RNSCA_j01_d20210409_t1156570_*.h5",
    "rdr-packets": "rdr/data/*01.PDS",
    "sem2": "sem2/built/NSS.SEMX.NN.*",
}
SIDECARS = {
    "README": b"Copied from tape 17 in March. Ask the operator before deleting.\r\n",
    "MD5SUMS": b"d41d8cd98f00b204e9800998ecf8427e  NSS.SEMX.NN.D16102.S0105.E0116.B0000000.WI\n",
    "index.html": b"<!DOCTYPE html><title>Index of /TIMED_GUVI_L1C</title>",
    ".DS_Store": b"\0\0\0\1Bud1" + bytes(6000),
    "empty": b"",
}
APPLE_DOUBLE = b"\0\5\x16\7\0\2\0\0Mac OS X        " + bytes(4072)


def run(folder, files):
    archive = folder / "tape [7] données"
    archive.mkdir()
    for name, data in files.items():
        (archive / name).write_bytes(data)
        (archive / name).chmod(0o444)
    archive.chmod(0o555)
    before = published_bytes(archive)
    summary = convert(archive, folder / "out", workers=1)
    assert (summary.failed, published_bytes(archive)) == ([], before)
    return summary


@pytest.fixture(scope="module")
def original(reference):
    def read(pattern):
        [path] = reference.glob(pattern)
        return path.name, path.read_bytes()

    return read


@pytest.fixture(scope="module")
def clean(original, tmp_path_factory):
    @cache
    def digests(kind):
        found = array_digests(run(tmp_path_factory.mktemp(kind), dict([original(FILES[kind])])).out)
        assert found
        return found

    return digests


def wrapped_and_littered(name, data):
    return {f"{name}.Z": ncompress.compress(data), f"._{name}.Z": APPLE_DOUBLE, **SIDECARS}


def bundled_twice(name, data):
    tar = tar_of({f"/mnt/../{name}": data, "README": SIDECARS["README"]})
    return {"tape.tgz": gzip.compress(tar, 1), "disk.ZIP": zip_of({f"old\\{name}.xz": lzma.compress(data, preset=0)})}


def renamed(name, data):
    return {os.fsdecode(b"caf\xe9 \x1b[2J(1) ") + "ÅÄ.TxT": data}


def copied_in_another_case(name, data):
    return {name.swapcase(): data, f"copy of {name.swapcase()}.BZ2": bz2.compress(data, 1)}


def padded(name, data):
    return {name: data + bytes(-len(data) % 32_768 + 32_768)}


@pytest.mark.parametrize("soil", [wrapped_and_littered, bundled_twice, renamed, copied_in_another_case, padded])
@pytest.mark.parametrize("kind", FILES)
def test_dirty_read_only_archive_gives_the_arrays_of_the_clean_one(original, clean, tmp_path, kind, soil):
    summary = run(tmp_path, soil(*original(FILES[kind])))
    assert array_digests(summary.out) == clean(kind)


def avhrr(original):
    """A level-1b header with AVHRR's name and record length, then scan lines with their times and 10-bit counts."""
    header = original(FILES["sem2"])[1][:512].replace(b"SEMX", b"GHRR").ljust(4608, b"\0")
    counts = np.random.default_rng(1).integers(0, 1 << 30, (60, 836)).astype(">u4")
    starts = (struct.pack(">HHHhI", line + 1, 2016, 102, 0, 3_900_000 + 500 * line) for line in range(60))
    return header + b"".join(
        start.ljust(1264, b"\0") + row.tobytes() for start, row in zip(starts, counts, strict=True)
    )


def sensor_data_record(_):
    buffer = io.BytesIO()
    with h5py.File(buffer, "w", userblock_size=1024) as file:
        file["All_Data/VIIRS-M5-SDR_All/Radiance"] = np.arange(768 * 32, dtype=">u2").reshape(768, 32)
    block = b"<HDF_UserBlock><N_Collection_Short_Name>VIIRS-M5-SDR</N_Collection_Short_Name></HDF_UserBlock>"
    return block.ljust(1024, b"\0") + buffer.getvalue()[1024:]


def other_packets():
    noise = np.random.default_rng(2)
    return [packet(64, n, noise.bytes(628), time_code("2021-04-09", 100 * n)) for n in range(200)]


def aqua_cadus(_):
    """Frames of 1,024 bytes, with 128 of them for the Reed-Solomon code."""
    stream, noise = b"".join(other_packets()), np.random.default_rng(3)
    return b"".join(
        struct.pack(">IHIH", 0x1ACFFC1D, 1 << 14 | 154 << 6 | 30, n << 8, -884 * n % 642)
        + stream[884 * n : 884 * (n + 1)]
        + noise.bytes(128)
        for n in range(140)
    )


def cadus_of_the_same_size(_):
    return b"".join(encoder.cadus(((5, each) for each in other_packets()), spacecraft=33))


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (avhrr, "level-1b file of type GHRR"),
        (sensor_data_record, "VIIRS-M5-SDR, not a Raw Data Record"),
        (aqua_cadus, "CADUs"),
        (cadus_of_the_same_size, "CADUs"),
        (lambda _: b"".join(other_packets()), "CCSDS packets, but"),
        ("grb/data/products/OR_ABI-L1b-RadM1-M6C13_*", "finished GOES-R product"),
        ("grb/data/products/OR_MAG-*", "finished GOES-R product"),
        ("gvar/data/goes13.*.nc", "CLASS NetCDF image"),
        ("sem2/data/poes_m02_20181231_raw.nc", "not of a raw product"),
        ("rdr/data/*00.PDS", "construction record"),
    ],
)
def test_look_alike_is_skipped_and_said_to_be_what_it_is(original, tmp_path, make, reason):
    summary = run(tmp_path, {"input": make(original) if callable(make) else original(make)[1]})
    [notice] = summary.skipped
    assert reason in notice.message
    assert (summary.recognised, stores(summary.out)) == (0, [])


@pytest.mark.parametrize("kind", ["guvi", "rdr-hdf5", "grb"])
def test_own_netcdf_under_the_name_of_its_source_is_not_read_back(original, tmp_path, kind):
    name, data = original(FILES[kind])
    (tmp_path / name).write_bytes(data)
    convert(tmp_path / name, tmp_path / "first", format="netcdf", workers=1)
    summary = run(tmp_path, {name: stores(tmp_path / "first", suffix=".nc")[0].read_bytes()})
    assert [notice.message for notice in summary.skipped] == ["satarc's own output"]
