"""Choosing the decoder for a partition."""

from satarc.readers.contract import Decoded, Partition
from satarc.readers.grb.decode import files, glm, grids, images, reports

_DECODERS = {"glm": glm.decode, "grb-info": files.decode_info, "grb-raw": files.decode_raw}


def decode(partition: Partition, derive: frozenset[str], only_openjpeg: bool) -> Decoded:
    name = partition.product.name
    if grids.is_image(name):
        return images.decode(partition, derive, only_openjpeg)
    return _DECODERS.get(name, reports.decode)(partition)
