"""Every byte of a wrapper comes out, or is reported."""

import bz2
import gzip
import io
import lzma
import random
import struct
import zipfile

import pytest
from hypothesis import given
from hypothesis import strategies as st

from satarc import convert
from satarc.pipeline.stages import unpack
from satarc.pipeline.stages.scan import contents
from tests.bundles import tar_of, zip_of

A, B, C = (bytes(random.Random(seed).choices(b"satellite", k=20_000)) for seed in range(3))
MEMBERS = {"a": A, "b": B, "c": C}
SECOND_HEADER = 512 + 20_480
COMPRESSORS = {"gzip": gzip.compress, "bzip2": bz2.compress, "xz": lambda data: lzma.compress(data, preset=0)}
each_compressor = pytest.mark.parametrize("compress", COMPRESSORS.values(), ids=COMPRESSORS)


@pytest.fixture
def unwrapped(tmp_path):
    """Give the bytes of what a file holds, by name, and all that is reported of it."""

    def unwrap(data):
        (tmp_path / "file").write_bytes(data)
        unpack.forget()
        found = list(contents([str(tmp_path / "file")]))
        held = {item.plain.name: item.plain.read(0, item.plain.size) for item in found if item.plain.size}
        return held, " | ".join(item.fault for item in found if item.fault)

    return unwrap


def replaced(data, offset, new):
    return data[:offset] + new + data[offset + len(new) :]


def flipped(data, offset):
    return replaced(data, offset, bytes([data[offset] ^ 0x10]))


@each_compressor
@pytest.mark.parametrize("padding", [0, 4, 100_000])
def test_streams_with_padding_lose_nothing(unwrapped, compress, padding):
    data = b"".join(compress(part) + bytes(padding) for part in (A, b"", B, C))
    assert unwrapped(data) == ({"file": A + B + C}, "")


@each_compressor
@given(place=st.floats(0, 1, exclude_max=True), is_cut=st.booleans())
def test_damaged_stream_is_reported_and_the_next_is_read(unwrapped, compress, place, is_cut):
    middle = compress(B)
    offset = 1 + int(place * (len(middle) - 1))
    held, fault = unwrapped(compress(A) + (middle[:offset] if is_cut else flipped(middle, offset)) + compress(C))
    assert held["file"].startswith(A) and held["file"].endswith(C)
    assert f"byte {len(compress(A)):,}" in fault or (held["file"], is_cut) == (A + B + C, False)


@each_compressor
def test_bytes_between_and_after_streams_are_reported(unwrapped, compress):
    held, fault = unwrapped(compress(A) + b"junk" + compress(B) + b"<html>")
    assert held == {"file": A + B}
    assert fault.startswith(f"4 bytes at byte {len(compress(A)):,} are neither padding nor") and "; 6 bytes" in fault


def test_gzip_with_a_wrong_checksum_keeps_its_bytes_and_says_so(unwrapped):
    data = gzip.compress(A)
    held, fault = unwrapped(flipped(data, len(data) - 6))
    assert (held, "is damaged" in fault) == ({"file": A}, True)


def test_gzip_file_held_verbatim_in_a_cut_stream_is_not_taken_for_the_next_stream(unwrapped):
    plain = b"before" + gzip.compress(A) + B
    held, fault = unwrapped(gzip.compress(plain, compresslevel=0)[:-108])
    assert (held, "is cut short" in fault) == ({"file": plain[:-100]}, True)


def test_tar_member_is_not_filled_up_with_what_follows_a_lost_stream(unwrapped):
    bundle = tar_of(MEMBERS)
    first, lost, last = (bz2.compress(part) for part in (bundle[:25_000], bundle[25_000:30_001], bundle[30_001:]))
    held, fault = unwrapped(first + flipped(lost, 0) + last)
    assert held == {"a": A, "b": B[: 25_000 - SECOND_HEADER - 512], "c": C}
    assert "holds only 3,496 of its 20,000 bytes" in fault


@pytest.mark.parametrize("bundle", [tar_of, zip_of])
@pytest.mark.parametrize("padding", [0, 100_001])
def test_joined_bundles_give_all_members(unwrapped, bundle, padding):
    data = b"".join(bundle({name: data}) + bytes(padding) for name, data in MEMBERS.items())
    assert unwrapped(data) == (MEMBERS, "")


@pytest.mark.parametrize("header", [bytes(512), b"\xff" * 100], ids=["zeroed", "overwritten"])
@pytest.mark.parametrize(("offset", "lost"), [(0, "a"), (SECOND_HEADER, "b")])
def test_tar_is_read_on_after_a_lost_header(unwrapped, header, offset, lost):
    held, fault = unwrapped(replaced(tar_of(MEMBERS), offset, header))
    assert held == {name: data for name, data in MEMBERS.items() if name != lost}
    assert f"no valid header at byte {offset:,}, so 20,992 bytes were passed over" in fault


def test_tar_cut_between_two_members_is_reported(unwrapped):
    held, fault = unwrapped(tar_of(MEMBERS)[:SECOND_HEADER])
    assert (held, "without an end marker" in fault) == ({"a": A}, True)


def test_version_7_tar_is_read_also_after_damage(unwrapped):
    def member(name, data):
        header = name.encode().ljust(100, b"\0") + b"   644 \0     0 \0     0 \0%11o %11o " % (len(data), 10**9)
        header += b"%6o\0 " % (sum(header) + 8 * ord(" "))
        return header.ljust(512, b"\0") + data + bytes(-len(data) % 512)

    bundle = b"".join(member(*item) for item in MEMBERS.items()) + bytes(1024)
    assert unwrapped(bundle) == (MEMBERS, "")
    assert unwrapped(flipped(bundle, SECOND_HEADER))[0] == {"a": A, "c": C}


@pytest.mark.parametrize("bundle", [tar_of, zip_of])
def test_bytes_after_a_bundle_are_reported(unwrapped, bundle):
    held, fault = unwrapped(bundle(MEMBERS) + A * 5)
    assert (held, "bundle is damaged" in fault) == (MEMBERS, True)


def test_zip_member_that_the_directory_does_not_list_is_reported(unwrapped):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as bundle:
        for name, data in MEMBERS.items():
            bundle.writestr(name, data)
        del bundle.filelist[1]
    held, fault = unwrapped(buffer.getvalue())
    assert (held, "20,031 bytes at byte 20,031 belong to no member" in fault) == ({"a": A, "c": C}, True)


def test_streamed_zip64_with_a_comment_and_a_folder_is_intact(unwrapped):
    class Pipe(io.BytesIO):
        def seek(self, *_):
            raise OSError("not seekable")

    with zipfile.ZipFile(pipe := Pipe(), "w", zipfile.ZIP_DEFLATED) as bundle:
        bundle.comment = b"made by a station"
        bundle.mkdir("folder")
        for name, data in MEMBERS.items():
            with bundle.open(f"folder/{name}", "w", force_zip64=name == "b") as member:
                member.write(data)
    assert unwrapped(pipe.getvalue()) == (MEMBERS, "")


@pytest.mark.parametrize(("field", "value", "words"), [(8, 1, "is encrypted"), (10, 9, "compressed with Deflate64")])
def test_zip_member_that_cannot_be_expanded_is_named_as_such(archive, out, tmp_path, field, value, words):
    data = zip_of({name: (archive / name).read_bytes() for name in ("c.toy", "a.toy")})
    (tmp_path / "a.zip").write_bytes(replaced(data, data.rindex(b"PK\x01\x02") + field, struct.pack("<H", value)))
    summary = convert(tmp_path / "a.zip", out)
    [failure] = summary.failed
    assert (summary.recognised, failure.subject.endswith("/a.toy"), words in failure.message) == (1, True, True)


@pytest.mark.parametrize("lost", [5, 1000])
def test_zip_that_is_cut_short_is_damage_and_not_an_error_of_the_storage(unwrapped, lost):
    assert "no readable directory" in unwrapped(zip_of(MEMBERS)[:-lost])[1]
