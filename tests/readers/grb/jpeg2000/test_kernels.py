import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from satarc.readers.grb.jpeg2000 import cache, codestream
from satarc.readers.grb.jpeg2000.machine_code import AVX2, AVX512, Kernels, host_target
from tests.readers.grb.jpeg2000 import codestreams
from tests.readers.grb.jpeg2000.codestreams import by_kernels, compare, encoded, made_up

pytestmark = pytest.mark.slow

PICTURE = codestreams.image(np.random.default_rng(0), (70, 130), 12, "smooth")
PLAIN = encoded(PICTURE)


@pytest.mark.reference
def test_every_real_fragment_is_within_the_profile_and_equals_openjpeg(kernels, real_codestreams):
    assert compare(kernels, real_codestreams) == 56


@pytest.mark.parametrize("texture", codestreams.TEXTURES)
@pytest.mark.parametrize("signed", [False, True])
def test_an_encoded_image_of_any_size_and_depth_comes_back(kernels, texture, signed):
    chance = np.random.default_rng(1)
    images = {
        depth: codestreams.image(chance, codestreams.any_shape(chance), depth, texture, signed)
        for depth in range(2, 17)
    }
    decoded = by_kernels(kernels, [encoded(pixels, depth) for depth, pixels in images.items()])
    for ours, pixels in zip(decoded, images.values(), strict=True):
        np.testing.assert_array_equal(ours, pixels, strict=True)


@pytest.mark.parametrize("make", [codestreams.any_encoded, made_up])
def test_any_codestream_of_the_profile_gives_what_openjpeg_gives(kernels, make):
    chance = np.random.default_rng(2)
    assert compare(kernels, [make(chance) for _ in range(300)]) == 300


def test_a_damaged_codestream_is_left_to_openjpeg_or_gives_what_it_gives(kernels):
    chance = np.random.default_rng(3)
    streams = [codestreams.damaged(chance, codestreams.any_encoded(chance)) for _ in range(600)]
    assert 100 < compare(kernels, streams) < 500


def test_no_changed_bit_of_the_headers_makes_the_two_decoders_differ(kernels):
    data = encoded(PICTURE[:20, :40])
    places = [(at, 1 << bit) for at in range(data.index(b"\xff\x93") + 12) for bit in range(8)]
    streams = [data[:at] + bytes([data[at] ^ bit]) + data[at + 1 :] for at, bit in places]
    assert 0 < compare(kernels, streams) < len(streams)


def test_a_codestream_that_is_cut_anywhere_is_left_to_openjpeg(kernels):
    data = encoded(PICTURE[:20, :20])
    assert by_kernels(kernels, [data[:size] for size in range(len(data))]) == [None] * len(data)


@pytest.mark.parametrize("change", [-300, -1, 1])
def test_packets_that_do_not_fill_their_tile_exactly_are_doubtful(kernels, change):
    header, packets = codestream.parse(PLAIN)
    assert kernels.read_packets(header, packets) is not None
    assert kernels.read_packets(header, memoryview(bytes(packets) + b"\0")[: len(packets) + change]) is None


@pytest.mark.parametrize(
    "data",
    [
        pytest.param(encoded(PICTURE, reversible=False, level=60), id="9/7 wavelet"),
        pytest.param(encoded(PICTURE, codecformat="jp2"), id="JP2 boxes"),
        pytest.param(encoded(np.dstack([PICTURE] * 3)), id="three components"),
        pytest.param(encoded(PICTURE.astype(np.uint32), 17), id="17 bits"),
        pytest.param(PLAIN + b"\0", id="a byte after the end"),
        pytest.param(made_up(np.random.default_rng(0), (9, 9), 1, planes=5, missing_passes=1), id="a missing pass"),
        pytest.param(made_up(np.random.default_rng(0), (9, 9), 1, planes=21), id="21 bit-planes"),
        pytest.param(made_up(np.random.default_rng(0), (1, 32_769), 0, planes=1), id="two precincts"),
    ],
)
def test_what_is_outside_the_profile_is_left_to_openjpeg_and_costs_its_neighbours_nothing(kernels, data):
    before, outside, after = by_kernels(kernels, [PLAIN, data, PLAIN])
    assert outside is None
    np.testing.assert_array_equal([before, after], [PICTURE] * 2)


@pytest.mark.parametrize(("shape", "levels"), [((200, 200), 32), ((1, 32_768), 0), ((32_768, 1), 15)])
def test_the_largest_coefficients_levels_and_tag_trees_give_what_openjpeg_gives(kernels, shape, levels):
    assert compare(kernels, [made_up(np.random.default_rng(4), shape, levels, planes=20)]) == 1


@pytest.mark.parametrize(
    ("field", "value"), [("rows", 65), ("planes", 21), ("start", -1), ("stop", 1 << 20), ("corner", PICTURE.size)]
)
def test_a_code_block_out_of_bounds_never_reaches_the_kernel(kernels, field, value):
    header, packets = codestream.parse(PLAIN)
    blocks = kernels.read_packets(header, packets)
    blocks[field][0] = value
    with pytest.raises(ValueError, match="outside"):
        kernels.decode_blocks(bytes(packets), blocks, PICTURE.size)


def test_threads_can_share_the_kernels(kernels):
    images = [codestreams.image(np.random.default_rng(seed), (200, 300), 10, "noise") for seed in range(4)]
    with ThreadPoolExecutor(4) as threads:
        decoded = list(threads.map(lambda data: by_kernels(kernels, [data] * 4)[-1], [*map(encoded, images)] * 4))
    np.testing.assert_array_equal(decoded, images * 4)


def test_the_kernels_for_avx2_give_what_openjpeg_gives(tmp_path, monkeypatch):
    if host_target() != AVX512:
        pytest.skip("the other tests use the only kernels that this processor can run")
    monkeypatch.setenv("SATARC_CACHE_DIR", str(tmp_path))
    code = f"from satarc.readers.grb.jpeg2000.build import *; build({AVX2!r}, Path({str(tmp_path / 'avx2')!r}))"
    subprocess.run([sys.executable, "-c", code], check=True)
    chance = np.random.default_rng(5)
    streams = [make(chance) for make in (codestreams.any_encoded, made_up) for _ in range(150)]
    assert compare(Kernels.from_object_file(cache.read("avx2"), AVX2), streams) == 300
