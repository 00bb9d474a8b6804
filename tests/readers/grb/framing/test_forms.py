"""The forms that a recording takes."""

import zlib

import h5py
import netCDF4
import numpy as np
import pytest

from satarc.readers.contract import BadInput
from satarc.readers.grb import READER
from satarc.readers.grb.framing import frames, packets
from satarc.readers.source import InMemory
from satarc.writers.storage import StorageError
from tests.readers.grb.captures import (
    FORMS,
    arrays,
    capture,
    convert,
    form_of,
    indexed,
    mixed,
    payload_contents,
    said,
    scene,
    whole,
    wrapped,
)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_is_recognised_and_gives_the_same_arrays(form):
    data = wrapped(mixed(), form)
    assert form_of(data) == form_of(data[1234:]) == FORMS[form]
    assert indexed(data).damage == []
    assert arrays(data) == whole()


@pytest.mark.parametrize("form", FORMS)
def test_reading_in_small_windows_changes_nothing(form, monkeypatch):
    data = wrapped(list(mixed()) * 5, form)
    before = indexed(data), payload_contents(data, form)
    monkeypatch.setattr(frames, "WINDOW", 200_003)
    monkeypatch.setattr(packets, "WINDOW", 200_003)
    after = indexed(data), payload_contents(data, form)
    assert (after[0].facts, after[0].damage, after[0].filler, after[1]) == (
        before[0].facts,
        before[0].damage,
        before[0].filler,
        before[1],
    )


@pytest.mark.parametrize(("kind", "zipped"), [("NETCDF4", False), ("NETCDF4", True), ("NETCDF3_CLASSIC", False)])
def test_packets_in_netcdf_give_the_same_arrays(tmp_path, kind, zipped):
    sizes = [len(packet) for _, packet in mixed()]
    with netCDF4.Dataset(tmp_path / "packets.nc", "w", format=kind) as file:
        file.createDimension("number_of_data_bytes", sum(sizes))
        file.createDimension("number_of_packets", len(sizes))
        file.createVariable("offset_to_packet", "i4", "number_of_packets")[:] = np.cumsum(sizes) - sizes
        octets = file.createVariable("grb_space_packet_data", "i1", "number_of_data_bytes", zlib=zipped)
        octets[:] = np.frombuffer(wrapped(mixed(), "packets"), np.int8)
        file.createVariable("size_of_packet", "i4", "number_of_packets")[:] = sizes
    data = (tmp_path / "packets.nc").read_bytes()
    assert indexed(data).damage == []
    assert arrays(data) == whole()


def test_secondary_header_of_the_2013_guide_is_read_too():
    def respelt(packet):
        body = packet[:12] + bytes([packet[13] >> 6, packet[13] & 0x3F]) + packet[14:-4]
        return body + zlib.crc32(body).to_bytes(4)

    assert arrays(wrapped([(channel, respelt(packet)) for channel, packet in mixed()])) == whole()


def test_another_missions_frames_and_packets_are_not_claimed():
    others = [
        (5, (0x0800 | 802).to_bytes(2) + b"\xc0\x00\x03\xe1" + np.random.default_rng(n).bytes(994)) for n in range(40)
    ]
    assert [form_of(wrapped(others, form)) for form in FORMS] == [None] * len(FORMS)
    assert form_of((bytes.fromhex("1acffc1d") + np.random.default_rng(0).bytes(1020)) * 100) is None


def test_packets_that_need_an_hdf5_plug_in_are_refused_before_any_is_looked_for(tmp_path):
    with h5py.File(tmp_path / "packets.nc", "w") as file:
        variable = file.create_dataset(
            "grb_space_packet_data", (100,), "u1", chunks=(100,), compression=32_015, allow_unknown_filter=True
        )
        variable.id.write_direct_chunk((0,), bytes(100))
    with pytest.raises(BadInput, match="needs HDF5 filter 32015; unpack the file with h5repack"):
        indexed((tmp_path / "packets.nc").read_bytes())


def test_classic_netcdf_that_ends_between_packets_gets_a_warning(tmp_path):
    data = capture(scene(), "packets")
    with netCDF4.Dataset(tmp_path / "packets.nc", "w", format="NETCDF3_CLASSIC") as file:
        file.createDimension("number_of_data_bytes", len(data))
        file.createVariable("grb_space_packet_data", "i1", "number_of_data_bytes")[:] = np.frombuffer(data, np.int8)
    stored, kept = (tmp_path / "packets.nc").read_bytes(), len(capture(scene()[:2], "packets"))
    _, summary = convert(tmp_path / "cut", stored[: stored.index(data) + kept])
    assert f"is {len(data) - kept:,} bytes shorter than its header says" in said(summary)
    assert said(convert(tmp_path / "whole", stored)[1]) == ""


def test_storage_error_within_netcdf_4_is_not_taken_for_a_bad_file(tmp_path):
    class Failing(InMemory):
        def read(self, offset, size):
            if offset + size > 100_000:
                raise StorageError("503")
            return super().read(offset, size)

    with h5py.File(tmp_path / "packets.nc", "w") as file:
        file["grb_space_packet_data"] = np.frombuffer(wrapped(mixed(), "packets") * 4, np.int8)
    with pytest.raises(StorageError):
        READER().index(Failing((tmp_path / "packets.nc").read_bytes()), "packets in netCDF-4")
