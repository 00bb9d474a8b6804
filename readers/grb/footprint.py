"""How large a store will be. The figures come from a real band 16 full disk, and from files built from NOAA's."""

from satarc.readers.contract import Footprint, Partition
from satarc.readers.grb.decode import grids
from satarc.readers.grb.pieces import is_metadata, locations_of

_BYTES_A_PIXEL, _BYTES_A_DERIVED_PIXEL = 0.8, 1.7
_BYTES_A_PRODUCT = 60_000
"""Of the lightning or the reports that are sent under one time."""


def footprint(partition: Partition, derive: frozenset[str]) -> Footprint:
    """A recording holds many products, so its size says nothing about one of them."""
    data = [part for part in partition.parts if not is_metadata(part)]
    if not grids.is_image(partition.product.name):
        return Footprint(len(data) * _BYTES_A_PRODUCT, variables=60)
    pixels = sum(int(locations_of(part)[:, 4:].prod(axis=1).sum()) for part in data)
    derived = len(derive - {"lonlat"})
    return Footprint(pixels * (_BYTES_A_PIXEL + derived * _BYTES_A_DERIVED_PIXEL), variables=54 + derived)
