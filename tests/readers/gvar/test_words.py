import numpy as np
import pytest

from satarc.readers.gvar.words import unpack


@pytest.mark.parametrize("size", [5, 8191, *range(8192, 8197), 26045])
def test_ten_bit_words_come_highest_bit_first_in_short_and_long_lines(size):
    octets = np.random.default_rng(size).integers(0, 256, size, np.uint8)
    bits = np.unpackbits(octets)[: size * 8 // 10 * 10].reshape(-1, 10)
    assert unpack(octets.tobytes(), 10).tolist() == (bits @ 2 ** np.arange(10)[::-1]).tolist()
