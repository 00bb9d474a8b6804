"""Which spacecraft a dump comes from.

Data records do not say, and no single field can be relied on: headers may be garbled, and the NOAA KLM User's Guide
swaps the ids of NOAA-15 and NOAA-16 on its SEM page. So the header's id and each copy of the data set name have one
vote. A spacecraft that had not been launched at the time of the records loses `_NOT_LAUNCHED` votes. A tie goes to the
id, and every disagreement is reported.
"""

from typing import NamedTuple

from satarc.readers.sem2.framing.headers import Preamble, parse_name
from satarc.readers.sem2.layouts import PLATFORMS
from satarc.readers.times import instant

# The code in a data set name (NOAA KLM User's Guide, section 8.2), the platform, and its launch date.
_SPACECRAFT = (
    ("NK", "noaa15", "1998-05-13"),
    ("NL", "noaa16", "2000-09-21"),
    ("NM", "noaa17", "2002-06-24"),
    ("NN", "noaa18", "2005-05-20"),
    ("NP", "noaa19", "2009-02-06"),
    ("M2", "metopa", "2006-10-19"),
    ("M1", "metopb", "2012-09-17"),
    ("M3", "metopc", "2018-11-07"),
)
_BY_CODE = {code: platform for code, platform, _ in _SPACECRAFT}
_LAUNCHES = {platform: instant(date) for _, platform, date in _SPACECRAFT}
_GUIDE_IDS = {2: "noaa15", 4: "noaa16"}
_NOT_LAUNCHED = 1.5
"""Enough to overrule one field, but not two that agree."""


class PlatformChoice(NamedTuple):
    platform: str | None
    conflict: str = ""


def weigh_platform(preamble: Preamble | None, file_name: str, time: int) -> PlatformChoice:
    names = (
        {"the header's data set name": preamble.name, "the archive header": preamble.archive_name} if preamble else {}
    )
    parsed = {field: parse_name(text or "") for field, text in (names | {"the file's name": file_name}).items()}
    claims = {field: _BY_CODE[n.spacecraft_code] for field, n in parsed.items() if n and n.spacecraft_code in _BY_CODE}
    number = preamble.spacecraft_id if preamble else 0
    votes = list(claims.values())
    if by_id := PLATFORMS.get(number):
        claims = {f"the spacecraft id {number}": by_id} | claims
        by_guide = _GUIDE_IDS.get(number)
        follows_guide = by_id not in votes and (by_guide in votes or time < _LAUNCHES[by_id])
        votes.insert(0, by_guide if by_guide and follows_guide else by_id)
    if preamble and not votes:
        return PlatformChoice(None, "the header names no known spacecraft; name it with --platform")
    scores = {platform: votes.count(platform) - _NOT_LAUNCHED * (time < _LAUNCHES[platform]) for platform in votes}
    chosen = max((platform for platform in scores if scores[platform] > 0), key=scores.__getitem__, default=None)
    if all(platform == chosen and time >= _LAUNCHES[platform] for platform in claims.values()):
        return PlatformChoice(chosen)
    evidence = ", ".join(
        f"{field} says {platform}" + " (not yet launched)" * (time < _LAUNCHES[platform])
        for field, platform in claims.items()
    )
    outcome = f"it is taken as {chosen}" if chosen else "name it with --platform"
    return PlatformChoice(chosen, f"the platform is in doubt: {evidence}; {outcome}")
