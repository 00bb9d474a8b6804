import numpy as np
import pytest

from satarc.readers.gvar.words import unpack_tens


@pytest.mark.parametrize("skip", range(4))
@pytest.mark.parametrize(("rows", "size"), [(1, 5), (3, 6), (2, 7), (1, 8), (8, 9), (8, 26045), (1, 32686)])
def test_ten_bit_words_come_highest_bit_first_up_to_the_last_whole_one(rows, size, skip):
    octets = np.random.default_rng(size).integers(0, 256, (rows, size), np.uint8)
    bits = np.unpackbits(octets, axis=1)[:, : size * 8 // 10 * 10].reshape(rows, -1, 10)
    out = np.full((rows, bits.shape[1] - skip + 1), 0xFFFF, np.uint16)
    unpack_tens(octets.tobytes(), skip, out[:, :-1])
    np.testing.assert_array_equal(out[:, :-1], (bits @ 2 ** np.arange(10)[::-1])[:, skip:])
    assert (out[:, -1] == 0xFFFF).all()
