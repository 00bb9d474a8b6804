"""Input past each stated limit, in one run of the command whose memory and processor time are capped."""

import bz2
import gzip
import io
import json
import lzma
import os
import random
import resource
import struct
import subprocess
import sys
import tarfile
import zipfile
import zlib
from pathlib import Path

import h5py
import pytest

from satarc.readers.grb.sample import broadcast as grb_sample
from satarc.readers.grb.sample import encoder
from satarc.readers.gvar.sample.encoder import Transmitter
from tests.bundles import zip_of
from tests.outputs import provenance, stores
from tests.readers.grb import captures as grb
from tests.readers.guvi import netcdf_bytes as guvi
from tests.readers.gvar import captures as gvar
from tests.readers.rdr import archives as rdr

MEMORY, SECONDS = 1 << 30, 60
MIB = 1 << 20


def bzip2_bomb():
    """Four GiB, in streams that follow one another."""
    return bz2.compress(bytes(4 * MIB)) * 1024


def zip_of_bzip2_bomb():
    """Two GiB in one stream: a block that fills whole bytes, over and over."""
    for size in range(4 * MIB, 5 * MIB):
        stream = bz2.compress(bytes(size))
        if stream[-10:-4] == b"\x17rE8P\x90":
            break
    data = zip_of({"a": stream[:4] + stream[4:-10] * 512 + stream[-10:]}, zipfile.ZIP_STORED)
    directory = data.rindex(b"PK\x01\x02")
    return rdr.patched(rdr.patched(data, directory + 10, "<H", zipfile.ZIP_BZIP2), directory + 24, "<I", 2 << 30)


def xz_with_a_vast_dictionary():
    data = lzma.compress(b"a few bytes")
    header = data[12:16] + b"\x28" + data[17:20]
    return data[:12] + header + struct.pack("<I", zlib.crc32(header)) + data[24:]


def onion():
    data = b"the core"
    for _ in range(5):
        data = gzip.compress(data)
    return data


def tar_header(kind, size):
    info = tarfile.TarInfo("member")
    info.type, info.size = kind, size
    return info.tobuf(tarfile.GNU_FORMAT) + bytes(2048)


def codestream_of(columns, rows, tile=None):
    intact = encoder.plane(grb.picture()[0])
    changed = rdr.patched(rdr.patched(intact, 8, ">II", columns, rows), 24, ">II", tile or columns, tile or rows)
    return grb.capture([encoder.fragment(grb.MESO_13, grb.TIME, (0, 0, *grb.SHAPE), changed, b"")])


def ncml(text):
    return grb.capture([encoder.generic(0x0CC, grb.TIME, text.encode())], "packets")


def entities():
    levels = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(12))
    return ncml(f'<!DOCTYPE netcdf [<!ENTITY e0 "ha">{levels}]><netcdf><attribute value="&e12;"/></netcdf>')


def long_payload():
    return grb.capture([encoder.generic(0x0CC, grb.TIME, random.Random(0).randbytes(33 * MIB))], "packets")


def packet_variable():
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        file.create_dataset("grb_space_packet_data", (1 << 40,), "u1", chunks=(MIB,))
    return buffer.getvalue()


def granule():
    def change(file):
        group = file["All_Data/CERES-SCIENCE-RDR_All"]
        group.create_dataset("RawApplicationPackets_9", (1 << 40,), "u1", chunks=(1 << 16,), compression="gzip")[-1] = 1

    return rdr.edited(rdr.science_file(rdr.science_granules(1, 1)), change)


def guvi_with(count, shape, chunks):
    def change(file):
        for number in range(count):
            file.create_dataset(f"MORE{number}", shape, "f8", chunks=chunks, maxshape=(None,) * len(shape))

    return rdr.edited(guvi.spectrograph(), change)


def classic_dimension():
    data = guvi.l1b(attrs={"Filename": "GUVI_im_disk"}, more={"Last": ("NumScans Wide", guvi.ramp(4, 3))})
    size_at = data.index(struct.pack(">II", 5, 12), data.index(b"Last")) + 4
    return rdr.patched(rdr.patched(data, data.index(b"Wide") + 4, ">I", 1 << 28), size_at, ">I", 1 << 30)


def wide_frame():
    return b"".join(gvar.frame().blocks(Transmitter(13, gvar.START), iefpx=65_000))


OVERSIZED = {
    "expansion": (bzip2_bomb, "expands past the limit of 268,435,456 bytes"),
    "expansion-in-zip": (zip_of_bzip2_bomb, "expands past the limit of 268,435,456 bytes"),
    "xz-dictionary": (xz_with_a_vast_dictionary, "needs more memory"),
    "nesting": (onion, "wrapped more than 4 deep"),
    "tar-name": (lambda: tar_header(tarfile.GNUTYPE_LONGNAME, 1 << 40), "limit of 1,048,576 bytes"),
    "tar-backwards": (lambda: tar_header(tarfile.DIRTYPE, 0)[:512] + tar_header(b"V", -512), "bundle is damaged"),
    "tar-sparse": (lambda: tar_header(tarfile.GNUTYPE_SPARSE, 0), "stored sparse"),
    "fragment-pixels": (lambda: codestream_of(60_000, 60_000), "60,000 x 60,000 is over the limit"),
    "fragment-tiles": (lambda: codestream_of(4000, 4000, tile=1), "4,000 x 4,000 is over the limit"),
    "image": (lambda: grb.capture([grb_sample.metadata(0x0CC, grb.TIME, {"y": 10**9}, {})]), "limit of 21,696 a side"),
    "payload": (long_payload, "over the limit of 33,554,432 bytes"),
    "metadata": (lambda: ncml(f"<netcdf>{' ' * 5 * MIB}</netcdf>"), "over the limit of 4,194,304 bytes"),
    "xml-depth": (lambda: ncml(f"<netcdf>{'<a>' * 200_000}{'</a>' * 200_000}</netcdf>"), "nested more than 16 deep"),
    "xml-entities": (entities, "without entities"),
    "packet-variable": (packet_variable, "beyond the limit"),
    "granule": (granule, "larger than the limit"),
    "hdf5-variable": (lambda: guvi_with(1, (10**6, 10**6), (10, 10)), "passes the limit of 268,435,456 bytes"),
    "hdf5-total": (lambda: guvi_with(20, (5000, 5000), (10, 10)), "past the limit of 2,147,483,648"),
    "hdf5-chunk": (lambda: guvi_with(1, (2, 2), (20_000, 20_000)), "chunks past the limit"),
    "classic-variable": (classic_dimension, "passes the limit of 268,435,456 bytes"),
    "gvar-frame": (wide_frame, "beyond the imager's view"),
}


def capped(*arguments):
    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (MEMORY, MEMORY))
        resource.setrlimit(resource.RLIMIT_CPU, (SECONDS, SECONDS))

    # Each thread's stack and buffers count against the cap, so it must not depend on the number of cores.
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-m", "satarc", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, preexec_fn=cap, env=environment, check=False)


@pytest.fixture(scope="module")
def summary(tmp_path_factory):
    archive, out = tmp_path_factory.mktemp("archive"), tmp_path_factory.mktemp("out")
    for name, (make, _) in OVERSIZED.items():
        (archive / name).write_bytes(make())
    (archive / "intact").write_bytes(guvi.spectrograph())
    done = capped("convert", archive, "--out", out, "--workers", 1, "--json")
    assert (done.returncode, "Traceback" in done.stdout + done.stderr) == (1, False), done.stdout + done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize("name", OVERSIZED)
def test_input_past_a_limit_is_refused_with_the_cause(summary, name):
    notices = [*summary["failed"], *summary["damage"]]
    said = [notice["message"] for notice in notices if name in Path(notice["subject"]).parts]
    if not said:
        said = [notice["message"] for notice in summary["warnings"] if "grb-raw" in notice["subject"]]
    assert OVERSIZED[name][1] in "\n".join(said)


def test_sound_file_among_oversized_ones_is_converted(summary):
    [store] = stores(summary["out"], "guvi-*")
    assert [source["name"] for source in provenance(store)["sources"]] == ["intact"]


def test_data_file_given_as_the_settings_is_refused_unread(tmp_path):
    with (tmp_path / "capture").open("wb") as file:
        file.truncate(4 << 30)
    done = capped("convert", "--config", tmp_path / "capture")
    assert (done.returncode, "limit of 1,048,576 bytes" in done.stderr) == (2, True)
