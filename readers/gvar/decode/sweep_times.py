"""When each sweep of a frame began, even where its Block 0 is lost or damaged.

A Block 0 dates its own sweep (TCHED) and the two before it (TLHED and TOHED). At a bit error rate of 3e-4 no Block 0
passes its CRC, although 98 in 100 of these tags are right. A tag is therefore confirmed if its block is intact, if
another Block 0 gives the same time for that sweep, or if it lies on a straight line with the tags on either side, as
the mirror keeps a steady pace. Other sweeps are estimated from the confirmed ones, except across a pause.
"""

import numpy as np
from numpy.typing import NDArray

from satarc.readers.gvar.contents import INTACT_VOTES
from satarc.readers.gvar.index_tables import Rows
from satarc.readers.times import MILLISECOND, NO_TIME

_FARTHEST = 8
"""How many sweeps before the first confirmed one, or after the last, are still estimated."""


def sweep_times(
    docs: Rows, tags: NDArray[np.int64], wanted: NDArray[np.int64]
) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
    """Return the times of some sweeps, numbered as the scans are, and whether each is confirmed.

    `tags` has the three tags of each Block 0, or `NO_TIME`.
    """
    sweeps, times = _confirmed(docs, tags)
    if not len(sweeps):
        return np.full(len(wanted), NO_TIME), np.zeros(len(wanted), bool)
    is_confirmed = np.isin(wanted, sweeps)
    if len(sweeps) == 1:
        return np.where(is_confirmed, times[0], NO_TIME), is_confirmed
    paces = np.diff(times) / np.diff(sweeps)
    usual = np.median(paces)
    inside = wanted.clip(sweeps[0], sweeps[-1])
    offsets = np.interp(inside, sweeps, times - times[0]) + (wanted - inside) * usual
    own_pace = paces[(np.searchsorted(sweeps, wanted) - 1).clip(0, len(paces) - 1)]
    is_steady = np.where(wanted == inside, abs(own_pace - usual) <= abs(usual) / 2, abs(wanted - inside) <= _FARTHEST)
    estimates = times[0] + np.rint(offsets / MILLISECOND).astype(np.int64) * MILLISECOND
    return np.where(is_confirmed | is_steady, estimates, NO_TIME), is_confirmed


def _confirmed(docs: Rows, tags: NDArray[np.int64]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    doc, lag = np.nonzero(tags != NO_TIME)
    claims = np.column_stack([docs["scan"][doc] - docs["step"][doc] * lag, tags[doc, lag]])
    claims, which = np.unique(claims, axis=0, return_inverse=True)
    support = np.bincount(which.ravel(), docs["votes"][doc], len(claims)).clip(max=INTACT_VOTES)
    order = np.lexsort([-support, claims[:, 0]])
    best = order[np.unique(claims[order, 0], return_index=True)[1]]
    (sweeps, times), is_confirmed = claims[best].T, support[best] > 1
    share = np.diff(sweeps)[:-1] / (sweeps[2:] - sweeps[:-2])
    bend = abs(np.diff(times)[:-1] - share * (times[2:] - times[:-2]))
    # An error in a distant tag bends the line less.
    straight = np.flatnonzero(bend < 2 * np.minimum(share, 1 - share) * MILLISECOND)
    is_confirmed[np.add.outer(straight, np.arange(3))] = True
    return sweeps[is_confirmed], times[is_confirmed]
