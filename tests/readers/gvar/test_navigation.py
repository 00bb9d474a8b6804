import numpy as np
import pytest

from satarc.gvar import Nadir, camera_of
from satarc.readers.gvar import scans
from satarc.readers.gvar.sample.encoder import Transmitter
from tests.readers.gvar.captures import START, frame


def test_camera_of_can_still_be_imported_from_where_the_docs_once_taught():
    assert scans.camera_of is camera_of


def test_a_block_0_without_a_nadir_locates_points_once_it_is_given_one(convert):
    blocks = frame(scans=1).blocks(Transmitter(15, START), iofnc_copy=0)
    record = convert(blocks, products="gvar-block0")["block0"].isel(time=0).load()
    with pytest.raises(ValueError, match="has no nadir"):
        camera_of(record)
    # The nadir is at (4 * 6136 + 3299) / 3.5 + 4.5 lines and 2 * 6136 + 3025 + 1 pixels, over 135 degrees west.
    place = camera_of(record, Nadir(4, 2, 3299, 3025)).to_earth(27_843 / 3.5 + 4.5, 15_298)
    np.testing.assert_allclose(place, [0, -135], atol=1e-4)
