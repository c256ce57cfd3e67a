"""Solving for a price, whether the bids are a distribution or a log."""

from collections.abc import Callable

import numpy as np
import scipy  # Its sub-packages load on first use, and a plain fit needs none.

from rcpsim.mechanisms.large_sample import NoExactValue
from rcpsim.mechanisms.noise import Noise


def falling_root(function: Callable[[float], float], low: float, high: float) -> float:
    """Where a falling `function` reaches 0, or `low` if it has already."""
    if function(low) <= 0:
        return float(low)
    try:
        return float(
            scipy.optimize.brentq(function, low, high, xtol=1e-300, rtol=1e-14, maxiter=2000)
        )
    except (ValueError, RuntimeError):
        raise NoExactValue("the price can't be found accurately") from None


def clearing_root(
    demand: Callable[[float], float],
    lam: float,
    bids: float,
    bid_over: Callable[[float], float],
    noise: Noise | None,
) -> float:
    """The price at which `demand`, the bids an auction that exceed it, falls to `lam` > 0.

    An auction has at most `bids` bids, and `bid_over(share)` is exceeded by at most that share.
    """
    if lam >= bids:
        return 0.0
    # A noisy bid exceeds the sum of two quantiles only if the bid or the noise exceeds its own.
    share = lam / 4 / bids
    high = bid_over(share) + (max(float(noise.isf(np.array([share]))[0]), 0.0) if noise else 0.0)
    return falling_root(lambda price: demand(price) - lam, 0.0, high)
