"""Made-up GVAR: waves of cloud, a few soundings, and a Block 11 of every kind."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from satarc.readers.contract import SampleFile, SampleSize
from satarc.readers.gvar.contents import INFRARED_RECORDS
from satarc.readers.gvar.framing.blocks import BLOCK_0
from satarc.readers.gvar.layouts import layout
from satarc.readers.gvar.navigation import SOUNDER as SOUNDER_OPTICS
from satarc.readers.gvar.navigation import Nadir, camera
from satarc.readers.gvar.products import FACTORY, KINDS, SAMPLED, SOUNDER, SOUNDER_DOC, TEXTS
from satarc.readers.gvar.sample.encoder import Transmitter, broadcast, fill_in
from satarc.readers.times import HOUR, MILLISECOND, SECOND, instant

Scene = Callable[[int, int, NDArray[np.int64]], NDArray[Any]]
"""Gives the counts of a channel along a line, at some pixels."""

_NADIR = {"iofnc": 4, "iofec": 2, "iofni": 3299, "iofei": 3025}
_SHORTEST = 2144
"""Words in a block's data."""
_LEVELS = {1: (60, 500), 2: (330, -220), 3: (300, -130), 4: (560, -380), 5: (590, -380), 6: (450, -270)}
"""By channel: the count of clear sky, and what thick cloud adds."""


def _wave(phase: Any) -> Any:
    """Go smoothly from 0 to 1 and back, in arithmetic that every processor rounds alike."""
    ramp = np.abs(phase % 2 - 1)
    return ramp * ramp * (3 - 2 * ramp)


def clouds(channel: int, line: int, pixels: NDArray[np.int64]) -> NDArray[Any]:
    cover = _wave(pixels / 310 + _wave(line / 170)) * _wave(line / 90 + _wave(pixels / 470))
    clear, cloud = _LEVELS[channel]
    noise = ((pixels * 7919 + line * 104_729) ** 2 >> 9) % 7
    return np.asarray(clear + cloud * cover + noise, np.uint16)


@dataclass(frozen=True, kw_only=True)
class Frame:
    start: int
    scans: int
    width: int
    north: int = 5005
    west: int = 14_001
    ifram: int = 7
    priority: bool = False
    imc: bool = True
    side: int = 1
    scene: Scene = clouds

    def sweep(self, scan: int) -> int:
        return self.start + scan * (200 + self.width // 22) * MILLISECOND

    def blocks(self, sender: Transmitter, scans: range | None = None, **changes: Any) -> Iterator[bytes]:
        """Send Blocks 0 to 10 of some scans. `changes` replace fields of Block 0."""
        geometry = {"infln": self.north, "isfln": self.north + 8 * self.scans + 3}
        geometry |= {"iwfpx": self.west, "iefpx": self.west + self.width - 1}
        nadir = _NADIR | {f"{name}_copy": value for name, value in _NADIR.items()}
        constants = {"spcid": sender.spacecraft, "ifram": self.ifram, "imode": 1, "cifst": self.start}
        template = fill_in("block0", sender.version, constants | geometry | nadir | _orbit(self.start))
        for scan in range(self.scans) if scans is None else scans:
            sender.time = max(sender.time, self.sweep(scan) + 30 * SECOND)
            bits = {31: scan == 0, 30: scan == self.scans - 1, 27: self.priority, 25: scan % 2, 23: self.imc}
            bits |= {18: self.side == 2, 17: True, 16: True, 15: sender.flipped}
            values = {"iscan": sum(int(on) << bit for bit, on in bits.items()), "tcurr": sender.time}
            values |= {"tched": self.sweep(scan), "tlhed": self.sweep(scan - 1)}
            values |= {"risct": scan + 1, "insln": self.north + 8 * scan}
            yield sender.block(BLOCK_0, 3, fill_in("block0", sender.version, values | changes, template)[0], 8)
            yield from self._lines(sender, scan)

    def _lines(self, sender: Transmitter, scan: int) -> Iterator[bytes]:
        top = self.north + 8 * scan
        for block, channels in enumerate(INFRARED_RECORDS[sender.version]):
            records = []
            for number, channel in enumerate(channels):
                detector = 4 * block + 1 + (number ^ (sender.flipped and channels.count(channel) == 2))
                line = top + 4 * channels[:number].count(channel)
                records.append(self._record(sender, scan, channel, detector, line, _SHORTEST // len(channels)))
            yield sender.block(block + 1, 4, np.concatenate(records), 10)
        for slot in range(8):
            detector = (3 - slot if sender.flipped else slot + 4) % 8 + 1
            record = self._record(sender, scan, 1, detector, top + slot, _SHORTEST, lag=int(slot < 4))
            # The northern half of the first scan would come from a sweep before the frame.
            valid = scan > 0 or slot >= 4
            yield sender.block(slot + 3, 5, record * valid, 10, valid)

    def _record(
        self, sender: Transmitter, scan: int, channel: int, detector: int, line: int, least: int, lag: int = 0
    ) -> NDArray[np.uint16]:
        pixels = np.arange(self.west, self.west + self.width, 1 if channel == 1 else 4)
        words = np.zeros(-(-max(16 + len(pixels), least) // 8) * 8, np.uint16)
        words[:5] = sender.spacecraft, 1, 1023 * (self.side - 1), detector, channel
        words[5:15] = *divmod(scan + 1, 1024), 0, 0, *divmod(len(pixels), 1024), *divmod(len(words), 1024), 0, lag
        words[16 : 16 + len(pixels)] = self.scene(channel, line, pixels)
        return words


def _orbit(start: int) -> dict[str, Any]:
    terms = {"imcid": "S001", "reflo": -2.356194, "epodt": start // HOUR * HOUR - HOUR, "dayso": 0.004363}
    return terms | {"sinla": [0, 0.002, *[0] * 7], "siyaw": [0, -0.002, *[0] * 7], "matan": [1e-4, -2e-4, 0, 0, 0]}


def made_up(table: str, time: int) -> dict[str, Any]:
    """Give every field of a layout values that count up, from a start of its own."""
    values: dict[str, Any] = {}
    for number, (name, item) in enumerate(layout(table).fields.items()):
        steps = np.arange(math.prod(item.dims.values())).reshape(tuple(item.dims.values()))
        plain = 0 if "flag_meanings" in item.attrs else (steps + number) % 100
        values[name] = {"text": "S001", "time": time + steps * 100 * MILLISECOND}.get(item.kind, plain)
    return values


def sounder_scan(sender: Transmitter, start: int, scan: int, pixels: range, dwell: int = 1) -> Iterator[bytes]:
    """Send one scan's documentation and samples."""
    begin, line, numbers = start + scan * 10 * SECOND, 501 + 4 * scan, np.repeat(pixels, dwell)
    blocks = 1 + -(-len(numbers) // 11)
    status = (scan == 0) << 15 | 0x83 | 0x10 * dwell
    doc = {"sscan": status, "srbct": len(numbers), "sgbct": blocks, "tscls": begin, "csfst": start, "snsln": line}
    doc |= {"rssct": scan + 1, "swfpx": pixels[0], "sefpx": pixels[-1], "snfln": 501, "yawfl": 128 * sender.flipped}
    yield from sender.report(SOUNDER_DOC, doc | _orbit(start), of=blocks)
    terms = dict.fromkeys(("refra", "refla", "refor", "rerol", "repit", "reyaw"), 0) | _orbit(start)
    view = camera(terms, None, Nadir(4, 2, 1402, 1402), flipped=sender.flipped, instrument=SOUNDER_OPTICS)
    for first in range(0, len(numbers), 11):
        own, lines = np.resize(numbers[first : first + 11], 11), line + np.arange(4)
        latitude, longitude = np.round(view.to_earth(lines, own[:, None]), 2)
        aim = np.round(view.to_earth(line + 1.5, own), 2)
        counts = 30_000 + 500 * np.arange(19)[:, None] + 40 * np.arange(4) + 16 * (own % 100)[:, None, None]
        values = {"arrival": begin + (first + np.arange(11)) * 100 * MILLISECOND, "line": lines, "pixel": own}
        values |= {
            "counts": counts,
            "dlat": latitude,
            "dlon": longitude,
            "aplat": aim[0],
            "aplon": aim[1],
        }
        yield from sender.report(SOUNDER, values, min(11, len(numbers) - first), 2 + first // 11, blocks)


def _auxiliary(sender: Transmitter, start: int) -> Iterator[bytes]:
    for identity, kind in KINDS.items():
        if identity in TEXTS:
            yield from sender.text(identity, "\r\n200:18:00:00\r\nThis message is made up.".ljust(90))
        elif identity not in (SOUNDER, SOUNDER_DOC):
            values = made_up(kind.table, start)
            values |= {f"f_{name}": value for name, value in _NADIR.items() if identity == FACTORY}
            yield from sender.report(identity, values, 64 if identity in SAMPLED else 1)
    for scan in range(3):
        yield from sounder_scan(sender, start, scan, range(800, 830))
    yield sender.fill()


def _capture(sender: Transmitter, frame: Frame) -> Iterator[bytes]:
    yield from frame.blocks(sender, range(frame.scans // 2))
    yield from _auxiliary(sender, frame.start)
    yield from frame.blocks(sender, range(frame.scans // 2, frame.scans))


FULL_DISK: dict[str, Any] = {"north": 2541, "west": 4881, "scans": 1354, "width": 20_836}
_SIZES: dict[str, dict[str, Any]] = {
    "small": {"scans": 24, "width": 400},
    "medium": {"scans": 200, "width": 8000, "west": 11_001},
    "large": FULL_DISK,
}


def sample_files(size: SampleSize) -> Iterator[SampleFile]:
    start = instant("2016-07-18T18:00:20")
    yield SampleFile("goes14.2016.200.180020", _capture(Transmitter(14, start), Frame(start=start, **_SIZES[size])))
    start = instant("2009-03-01T21:30:15")
    frame = Frame(start=start, scans=6, width=400, imc=False)
    bits = b"".join(broadcast(frame.blocks(Transmitter(11, start, flipped=True))))
    for number, part in enumerate((bits[:150_000], bits[150_000:]), 1):
        yield SampleFile(f"goes11_bits_{number}.bin", [part])
