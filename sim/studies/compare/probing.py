"""Finding out by trial how a plug-in mechanism behaves, so that the game treats it rightly."""

from collections.abc import Sequence

import numpy as np

from rcpsim.mechanisms import Mechanism, PastBids
from rcpsim.mechanisms.posting import fit_price
from rcpsim.mechanisms.support.arrays import Floats
from rcpsim.mechanisms.support.component import own_copy
from rcpsim.mechanisms.support.rewinding import Stream

# A mechanism with a memory gets this long to settle, and must then stay put for as long again.
SETTLING_STAGES = 150
_MOST_STAGES = 2 * SETTLING_STAGES
_HISTORY = 20
_SETTLED = 2e-3  # Of the largest price seen.


class NeverSettles(Exception):
    """Steady bids teach the mechanism no one price, so the game's payoffs aren't defined."""


def stages_to_settle(mechanism: Mechanism, bids: Floats, stream: Stream) -> tuple[int, bool]:
    """How many fits a fresh copy needs to reach its lasting price, and whether it has a memory.

    `bids` has shape (auctions, bidders).
    """

    needed, remembers = 1, False
    for other, own in [(bids, bids / 2), (bids / 2, bids)]:
        # The trial is long, since a mechanism may wait many stages before it first acts.
        fresh = _prices(mechanism, [own] * _MOST_STAGES, stream)
        switched = _prices(mechanism, [other] * _HISTORY + [own] * _MOST_STAGES, stream)[_HISTORY:]
        remembers = remembers or bool(np.ptp([fresh, switched]))
        tolerance = _SETTLED * max(fresh.max(), switched.max())
        if np.ptp([*fresh[SETTLING_STAGES:], switched[-1]]) > tolerance:
            raise NeverSettles
        needed = max([needed, *((abs(fresh - fresh[-1]) > tolerance).nonzero()[0] + 2)])
    return int(needed), remembers


def is_anonymous(mechanism: Mechanism, bids: Floats, stream: Stream) -> bool:
    """Whether the price stays the same when the bidders change places."""
    orders = (bids, np.roll(bids, 1, axis=1), bids[:, ::-1])
    prices = np.concatenate([_prices(mechanism, [order], stream) for order in orders])
    return bool(np.ptp(prices) <= 1e-9 * prices.max())


def _prices(mechanism: Mechanism, stages: Sequence[Floats], stream: Stream) -> Floats:
    fresh = own_copy(mechanism)
    return np.array([fit_price(fresh, PastBids(bids), stream("fit")) for bids in stages])
