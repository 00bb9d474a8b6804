"""Dividing a scene among workers."""

import numpy as np
import pytest

from satarc.readers.grb.decode import tiles
from satarc.readers.grb.sample import broadcast


@pytest.mark.parametrize(("side", "block"), [(5424, (253, 452)), (21696, (1012, 1808)), (21696, (4, 21696))])
def test_tiles_cover_a_full_disk_once_in_bounded_pieces_and_repeat_little(side, block):
    boxes = np.array(list(broadcast.blocks((side, side), block)))
    regions = list(tiles.divide(boxes, (side, side)))
    areas = [region.shape[0] * region.shape[1] for region in regions]
    assert (sum(areas), len(regions) >= 6, max(areas) < 21e6) == (side * side, True, True)
    assert sum(boxes[region.touches(boxes), 2:].prod(axis=1).sum() for region in regions) < 1.1 * side * side


def test_one_swath_of_a_full_disk_spreads_over_several_tiles():
    boxes = np.array([(3439 + y, x, rows, columns) for y, x, rows, columns in broadcast.blocks((506, 5424))])
    assert len(list(tiles.divide(boxes, (5424, 5424)))) >= 2
