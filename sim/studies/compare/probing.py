"""Finding out how a plug-in mechanism behaves, so that the game treats it rightly."""

from collections.abc import Sequence

import numpy as np

from rcpsim.mechanisms import Mechanism, PastBids
from rcpsim.mechanisms.posting import PriceSetter
from rcpsim.mechanisms.support.arrays import Floats
from rcpsim.mechanisms.support.rewinding import Stream

# A mechanism with a memory gets this long to settle, and must then stay put for as long again.
SETTLING_STAGES = 150
_MOST_STAGES = 2 * SETTLING_STAGES
_HISTORY = 20
_SETTLED = 1e-3  # Of the largest price seen.
_TRIALS = 8


class NeverSettles(Exception):
    """Steady bids teach the mechanism no one price, so the game's payoffs aren't defined."""


def adds_behaviour(mechanism: Mechanism) -> bool:
    """Whether it has a method or property of a user's. A bare subclass of a built-in has none."""
    theirs = (cls for cls in type(mechanism).__mro__ if not cls.__module__.startswith("rcpsim."))
    return any(
        hasattr(member, "__get__") and not name.startswith("__")
        for cls in theirs
        for name, member in vars(cls).items()
    )


def stages_to_settle(
    mechanism: Mechanism, names: Sequence[str], bids: Floats, stream: Stream
) -> int:
    """How many fits it needs to reach its lasting price: 1 only if it has no memory of its own.

    `bids` has shape (auctions, bidders).
    """

    def prices(stages: Sequence[Floats]) -> Floats:
        setter, found = PriceSetter(mechanism.with_options(smoothing=0), names), []
        for stage in stages:
            setter.learn(PastBids(stage), stream("fit"))
            found.append(setter.mean_price)
        return np.array(found)

    needed = 1
    for other, own in [(bids, bids / 2), (bids / 2, bids)]:
        # The trial is long, since a mechanism may wait many stages before it first acts.
        fresh = prices([own] * _MOST_STAGES)
        switched = prices([other] * _HISTORY + [own] * _MOST_STAGES)[_HISTORY:]
        tolerance = _SETTLED * max(fresh.max(), switched.max())
        if np.ptp([*fresh[SETTLING_STAGES:], switched[-1]]) > 2 * tolerance:
            raise NeverSettles
        unsettled = (abs(np.array([fresh, switched]) - fresh[-1]) > tolerance).any(axis=0)
        needed = max([needed, 1 + bool(np.ptp([fresh, switched])), *(unsettled.nonzero()[0] + 2)])
    return int(needed)


def is_anonymous(mechanism: Mechanism, names: Sequence[str], bids: Floats, stream: Stream) -> bool:
    """Whether the prices stay the same when the bidders change places, up to its own randomness."""
    rng = stream("fit")

    def prices(order: Floats) -> Floats:
        setters = [PriceSetter(mechanism, names) for _ in range(_TRIALS)]
        for setter in setters:
            setter.learn(PastBids(order), rng)
        return np.array([setter.mean_price for setter in setters])

    found = np.array([prices(order) for order in (bids, np.roll(bids, 1, axis=1), bids[:, ::-1])])
    return bool(np.ptp(found.mean(axis=1)) <= 1e-9 * found.max() + np.ptp(found, axis=1).max())
