"""Decide which satellite some packets are from.

The diary packets, the granules' headers, the HDF5 attributes and the file's name may each name a satellite, and any of
them can be damaged or wrongly configured. Each has a weight. The diary counts most, because it alone comes from the
spacecraft, but a single packet or header counts least. A satellite that was not yet launched is passed over if more
than a single packet or header names another. Otherwise it stands, since there are packets from tests on the ground.
Every disagreement is reported.

The spacecraft identifiers are those of the spacecraftsdb project (github.com/bmflynn/spacecraftsdb).
"""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from satarc.readers.times import instant

SPACECRAFT_IDS = {157: "snpp", 159: "noaa20", 177: "noaa21", 178: "jpss3", 179: "jpss4"}
SHORT_NAMES = {"NPP": "snpp", "J01": "noaa20", "J02": "noaa21", "J03": "jpss3", "J04": "jpss4"}
FILE_NAME = "file name"

# For JPSS-3 and JPSS-4, this is a date at which they were still on the ground.
_NOT_BEFORE = {"snpp": "2011-10-28", "noaa20": "2017-11-18", "noaa21": "2022-11-10", "jpss3": "2026", "jpss4": "2026"}
_EDOS_NAME = re.compile(r"[PE](\d{3})\d{4}[0-9A-Z]{14}\d{14}")
_RDR_NAME = re.compile(r"_(NPP|J0\d)_D\d{8}_T\d{7}_E\d{7}_")


class Clue(NamedTuple):
    origin: str
    platform: str
    weight: int


class PlatformChoice(NamedTuple):
    platform: str | None
    origin: str
    warnings: list[str]


def edos_platform(name: str) -> str | None:
    """Return the platform whose spacecraft identifier starts an EDOS file name."""
    match = _EDOS_NAME.match(name.upper())
    return SPACECRAFT_IDS.get(int(match[1])) if match else None


def from_diary(ids: Counter[int]) -> list[Clue]:
    """Only an identifier that most packets have counts. Decoding flags the packets that have another satellite's."""
    return [
        Clue("diary", SPACECRAFT_IDS[number], 5 if count > 1 else 1)
        for number, count in ids.items()
        if number in SPACECRAFT_IDS and 2 * count > ids.total()
    ]


def from_headers(names: Sequence[str]) -> list[Clue]:
    return [
        Clue("granule headers", SHORT_NAMES[name], 3)
        if count > 1
        else Clue("header of a granule", SHORT_NAMES[name], 1)
        for name, count in Counter(names).most_common()
        if name in SHORT_NAMES
    ]


def from_attribute(name: str) -> list[Clue]:
    return [Clue("attribute Platform_Short_Name", SHORT_NAMES[name], 2)] if name in SHORT_NAMES else []


def from_file_name(name: str) -> list[Clue]:
    match = _RDR_NAME.search(name.upper())
    platform = SHORT_NAMES.get(match[1]) if match else edos_platform(name)
    return [Clue(FILE_NAME, platform, 2)] if platform else []


def choose(clues: Sequence[Clue], time: int) -> PlatformChoice:
    """Weigh the clues for packets that end at `time`. In a tie, the earlier clue wins."""
    launched = [clue for clue in clues if instant(_NOT_BEFORE[clue.platform]) <= time]
    weights: Counter[str] = Counter()
    for clue in launched if any(clue.weight > 1 for clue in launched) else clues:
        weights[clue.platform] += clue.weight
    if not weights:
        return PlatformChoice(None, "", [])
    [(platform, _)], warnings = weights.most_common(1), []
    if any(clue.platform != platform for clue in clues):
        listed = ", ".join(f"{clue.platform} by the {clue.origin}" for clue in clues)
        warnings.append(f"the satellite is {listed}; it is taken to be {platform}")
    if all(clue.platform != platform for clue in launched):
        warnings.append(f"the packets are dated before the launch of {platform}, so they may be test data")
    return PlatformChoice(platform, next(clue.origin for clue in clues if clue.platform == platform), warnings)
