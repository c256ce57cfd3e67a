"""Finding out by trial how a plug-in mechanism behaves, so that the game treats it rightly."""

from collections.abc import Callable, Sequence

import numpy as np

from rcpsim.mechanisms import Mechanism, PastBids
from rcpsim.mechanisms.arrays import Floats
from rcpsim.mechanisms.component import own_copy
from rcpsim.mechanisms.posting import fit_price

_MOST_STAGES = 300
_SETTLED = 2e-3  # Of the largest price seen.

Stream = Callable[[str], np.random.Generator]


class NeverSettles(Exception):
    """Steady bids teach the mechanism no one price, so the game's payoffs aren't defined."""


def stages_to_settle(mechanism: Mechanism, bids: Floats, stream: Stream) -> tuple[int, bool]:
    """How many fits a fresh copy needs to reach its lasting price, and whether it has a memory.

    `bids` has shape (auctions, bidders).
    """

    def after(first: Floats, then: Floats, stages: int) -> Floats:
        return _prices(mechanism, [first] + [then] * stages, stream)

    pairs = [(bids, bids / 2), (bids / 2, bids)]
    if all(len({*after(a, b, 3)[1:], *after(b, b, 1)}) == 1 for a, b in pairs):
        return 1, False
    needed = 1
    for other, own in pairs:
        fresh, switched = after(own, own, _MOST_STAGES), after(other, own, _MOST_STAGES)
        tolerance = _SETTLED * max(fresh.max(), switched.max())
        late = np.append(fresh[_MOST_STAGES // 2 :], switched[-1])
        if np.ptp(late) > tolerance:
            raise NeverSettles
        needed = max([needed, *((abs(fresh - fresh[-1]) > tolerance).nonzero()[0] + 2)])
    return int(needed), True


def is_anonymous(mechanism: Mechanism, bids: Floats, stream: Stream) -> bool:
    """Whether the price stays the same when the bidders change places."""
    orders = (bids, np.roll(bids, 1, axis=1), bids[:, ::-1])
    prices = np.concatenate([_prices(mechanism, [order], stream) for order in orders])
    return bool(np.ptp(prices) <= 1e-9 * prices.max())


def _prices(mechanism: Mechanism, stages: Sequence[Floats], stream: Stream) -> Floats:
    fresh = own_copy(mechanism)
    return np.array([fit_price(fresh, PastBids(bids), stream("fit")) for bids in stages])
