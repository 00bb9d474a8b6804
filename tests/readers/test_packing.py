import numpy as np
import pytest

from satarc.readers.packing import pack_table, unpack_table

EXTREMES = np.iinfo(np.int64)


@pytest.mark.parametrize(
    "rows", [[], [[7, -7, 0]], [[1, 2, 3], [0, 5, -9]], [[EXTREMES.min, EXTREMES.max, 0], [EXTREMES.max, -2, 1]]]
)
def test_table_comes_back_unchanged(rows):
    assert unpack_table(pack_table(np.array(rows, np.int64).reshape(-1, 3)), 3).tolist() == rows


def test_steadily_rising_columns_take_less_than_a_character_a_row():
    table = np.arange(10_000)[:, None] * [16_672, 1_000_000, 0] + [606_500, 1_082_529_000 * 10**9, 4]
    assert len(pack_table(table)) < len(table)
