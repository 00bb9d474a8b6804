"""Saying what a file is when it is none of the formats."""

import re
from itertools import pairwise

from satarc.readers import hdf5

UNKNOWN, TEXT = "not a known format", "text, not a known format"
FRAMES = "CCSDS frames (CADUs) in which no GRB packet was found, probably another mission's"
VAGUE = UNKNOWN, TEXT, FRAMES
"""What a small piece of a cut stream may be taken for."""

_KINDS = [
    (rb"\Z", "an empty file"),
    (rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype html|html|head)", "a web page, probably the error page of a failed download"),
    (rb"(?s)(<\?xml[^>]*>)?\s*<Error>", "a server's error message, from a failed download"),
    (rb"version https://git-lfs", "a Git LFS pointer; fetch the file itself with `git lfs pull`"),
    (rb"\x00\x00\x00\x01Bud1|\x00\x05\x16\x07", "macOS Finder metadata"),
    (
        re.escape(hdf5.SIGNATURE) + rb"|CDF[\x01\x02\x05]",
        "a NetCDF or HDF5 file, but not of a raw product that satarc reads",
    ),
]


def is_own_output(head: bytes) -> bool:
    return head.startswith(hdf5.SIGNATURE) and b"satarc_format" in head


def describe(head: bytes) -> str:
    if kind := next((kind for pattern, kind in _KINDS if re.match(pattern, head)), None):
        return kind
    markers = [match.start() for match in re.finditer(b"\x1a\xcf\xfc\x1d", head)]
    steps = [after - before for before, after in pairwise(markers)]
    if len(steps) >= 8 and steps.count(steps[len(steps) // 2]) > len(steps) // 2:
        return FRAMES
    is_text = len(head) >= 16 and not re.search(rb"[\x00-\x08\x0e-\x1a\x1c-\x1f\x7f]", head)
    return TEXT if is_text and len(head.decode("ascii", "ignore")) > len(head) * 3 // 4 else UNKNOWN
