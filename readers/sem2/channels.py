"""Where each of the 62 science channels lies among a record's 40 words, under NCEI's names.

Sources: the NOAA KLM User's Guide, section 4.3.4.2, and Evans and Greer's SEM-2 archive documentation.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

ChannelKind = Literal["telescope", "omni", "band", "peak_band", "peak", "energy_flux", "background"]

CHECKSUM_WORD = 0
SYNC_PHASE, SYNC_WORDS, SYNC_CODES = 15, [22, 24], [0xF3, 0x50]
SPECIES = {"ele": "electron", "pro": "proton"}
REPORTED_BANDS = {4: 189, 8: 844, 11: 2595, 14: 7980}
"""Band number, and its centre in eV."""

_EVERY_RECORD = range(16)
_TELESCOPE_ENERGIES = {
    "p1": "30-80",
    "p2": "80-240",
    "p3": "240-800",
    "p4": "800-2500",
    "p5": "2500-6900",
    "p6": ">6900",
    "e1": "30-2500",
    "e2": "100-2500",
    "e3": "300-2500",
}
TED_RANGES = {"low": "50-1000 eV", "hi": "1-20 keV"}


@dataclass(frozen=True)
class ScienceChannel:
    name: str
    kind: ChannelKind
    word: int
    phases: range
    """The records of a major frame, 0 to 15, in which the word holds this channel."""
    what: str
    species: str
    look: int
    """Degrees from the zenith."""
    key: str = ""
    """Tells the channel from others of its kind, species and look."""
    seconds: int = 1
    """The counting time, where NCEI gives a rate."""
    shift: int = 0


def _meped() -> Iterator[ScienceChannel]:
    for first, look in ((1, 0), (10, 90)):
        for word, (key, energy) in enumerate(_TELESCOPE_ENERGIES.items(), first):
            species = "pro" if key[0] == "p" else "ele"
            what = f"MEPED {look} degree telescope {SPECIES[species]} {key.upper()} ({energy} keV)"
            yield ScienceChannel(
                f"mep_{species}_tel{look}_cps_{key}", "telescope", word, _EVERY_RECORD, what, species, look, key
            )
    for key, word, phases, seconds, threshold in (
        ("p6", 19, _EVERY_RECORD, 2, 16),
        ("p7", 20, _EVERY_RECORD, 2, 35),
        ("p8", 21, range(0, 16, 2), 4, 70),
        ("p9", 21, range(1, 16, 2), 4, 140),
    ):
        what = f"MEPED omnidirectional proton {key.upper()} (>{threshold} MeV)"
        yield ScienceChannel(f"mep_omni_cps_{key}", "omni", word, phases, what, "pro", 0, key, seconds)


def _ted() -> Iterator[ScienceChannel]:
    # For each detector: (word, record) of its low and its high background.
    detectors = {
        ("ele", 0): ((22, 14), (0, 14)),
        ("ele", 30): ((23, 14), (0, 15)),
        ("pro", 0): ((24, 14), (25, 14)),
        ("pro", 30): ((23, 15), (25, 15)),
    }
    for turn, ((species, look), backgrounds) in enumerate(detectors.items()):
        ted, tel, what = f"ted_{species}", f"tel{look}", f"TED {look} degree {SPECIES[species]}"
        rows: list[tuple[str, ChannelKind, int, range, str, str]] = []
        for word, (band, energy) in enumerate(REPORTED_BANDS.items(), 22):
            rows.append(
                (f"{tel}_cps_{band}", "band", word, range(turn, 14, 4), f"band {band} ({energy} eV)", str(band))
            )
        for word, (key, energies), (background, phase) in zip((26, 30), TED_RANGES.items(), backgrounds, strict=True):
            rows.append((f"{tel}_{key}_eflux_cps", "energy_flux", word + turn, _EVERY_RECORD, energies, key))
            rows.append((f"eflux_bg_{tel}_{key}_cps", "background", background, range(phase, phase + 1), energies, key))
        peak_word, is_proton = 37 if look else 34, species == "pro"
        rows.append((f"max_cps_{tel}", "peak", peak_word + 1 + is_proton, _EVERY_RECORD, "peak band", ""))
        for name, kind, word, phases, detail, key in rows:
            yield ScienceChannel(f"{ted}_{name}", kind, word, phases, f"{what} {detail}", species, look, key)
        shift = 0 if is_proton else 4
        yield ScienceChannel(
            f"{ted}_energy_{tel}", "peak_band", peak_word, _EVERY_RECORD, what, species, look, shift=shift
        )


CHANNELS = (*_meped(), *_ted())
