"""Asking a mechanism for its price and reserves, with its options applied and answers checked."""

from dataclasses import replace

import numpy as np

from rcpsim.mechanisms.base import Mechanism
from rcpsim.mechanisms.bids import PastBids
from rcpsim.mechanisms.large_sample import BidLaw, NoExactValue, ReserveLaw
from rcpsim.mechanisms.support import guards
from rcpsim.mechanisms.support.arrays import Floats
from rcpsim.mechanisms.support.component import is_builtin


def first_price(mechanism: Mechanism) -> float | None:
    """The price of stage 1, if the mechanism has one."""
    price = guards.call(mechanism.first_price)
    return None if price is None else float(guards.amounts(price, (), mechanism.first_price))


def fit_price(mechanism: Mechanism, bids: PastBids, rng: np.random.Generator) -> float:
    """The price that `bids` teach."""
    return float(guards.amounts(guards.call(mechanism.fit, bids, rng), (), mechanism.fit))


def post_reserves(
    mechanism: Mechanism,
    price: float | None,
    size: int,
    rng: np.random.Generator,
    skip_rng: np.random.Generator,
) -> Floats:
    """The reserves of `size` auctions. Skips have their own stream, to leave the noise alone."""
    if price is None:
        reserves = np.zeros(size)
    else:
        reserves = guards.call(mechanism.reserves, price, size, rng)
        if not is_builtin(mechanism):
            reserves = guards.amounts(reserves, (size,), mechanism.reserves)
    if mechanism.skip_rate:
        reserves = reserves * (skip_rng.random(size) >= mechanism.skip_rate)
    return reserves


def reserve_law(mechanism: Mechanism, bids: BidLaw) -> ReserveLaw:
    """The reserve that infinitely many `bids` teach. Raises NoExactValue if it isn't known."""
    # A user's subclass may behave unlike its parent, so an inherited form doesn't count.
    if not is_builtin(mechanism):
        raise NoExactValue("a plug-in mechanism has no large-sample form")
    return replace(mechanism._large_sample(bids), skip_rate=mechanism.skip_rate)
