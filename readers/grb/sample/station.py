"""A made-up receiving station: products sent side by side over an hour, and recorded in files of five minutes."""

from collections.abc import Callable, Iterable, Iterator
from heapq import merge
from itertools import groupby
from random import Random

from satarc.readers.grb.framing.frames import LEFT_HAND, RIGHT_HAND
from satarc.readers.grb.sample import broadcast, encoder
from satarc.readers.grb.sample.encoder import Message
from satarc.readers.times import HOUR, MINUTE, SECOND

START = broadcast.START // HOUR * HOUR
FILE_PERIOD = 5 * MINUTE
MODE_6 = {"fd": 10 * MINUTE, "conus": 5 * MINUTE, "meso1": MINUTE, "meso2": MINUTE}
"""How often ABI scans each sector."""

_DELAY = 45 * SECOND
"""From a product's time to its first payload. It makes products run on from one file into the next."""
_POLARISATIONS = {RIGHT_HAND: "rhcp", LEFT_HAND: "lhcp"}


def series(product: Callable[[int], Iterable[Message]], period: int, length: int = HOUR) -> Iterator[Message]:
    """Send a product for each time, with its payloads spread evenly over the period."""
    for time in range(START, START + length, period):
        messages = list(product(time))
        for number, message in enumerate(messages):
            yield message._replace(sent=time + _DELAY + (2 * number + 1) * period // (2 * len(messages) + 1))


def recordings(all_series: Iterable[Iterable[Message]], length: int = HOUR) -> list[dict[str, bytes]]:
    """Return the files that each five minutes give, by name: one for each polarisation, cut at an arbitrary byte."""
    messages = list(merge(*all_series, key=lambda message: message.sent))
    random, count = Random(0), length // FILE_PERIOD
    arrivals: list[dict[str, bytes]] = [{} for _ in range(count)]
    for channel, name in _POLARISATIONS.items():
        own = [message for message in messages if message.channel == channel]
        stream, sent, start = b"".join(encoder.cadus(encoder.packets(own))), 0, 0
        total = sum(len(message.data) for message in own)
        for number, within in groupby(own, lambda message: min((message.sent - START) // FILE_PERIOD, count - 1)):
            sent += sum(len(message.data) for message in within)
            stop = len(stream) * sent // total - (random.randrange(2048) if sent < total else 0)
            arrivals[number][f"{name}_{number * FILE_PERIOD // MINUTE:02}.cadu"], start = stream[start:stop], stop
    return arrivals
