"""The reserve that earns most on given auctions, found exactly without sorting them all."""

import math

import numpy as np

from rcpsim.mechanisms.support.arrays import Floats, blocks

_FEW, _BINS = 1000, 512


def best_reserve(highest: Floats, second: Floats) -> float:
    """The lowest of the `highest` bids that earns most as a reserve, or 0 if none earns."""
    low, high = _bracket(highest, second) if highest.size > _FEW else (0.0, math.inf)
    # What lies over the bracket counts alike for every price in it.
    over = second >= high
    unpaid = np.count_nonzero(highest >= high) - np.count_nonzero(over)
    highest, inside = (
        np.sort(bids.take(((bids >= low) & (bids < high)).nonzero()[0]))
        for bids in (highest, second)
    )
    paid_from = np.zeros(inside.size + 1)  # At i, the sum of the second bids from inside[i] up.
    np.cumsum(inside[::-1], out=paid_from[-2::-1])
    paid_from += second.take(over.nonzero()[0]).sum()
    best, most = 0.0, 0.0
    for block in blocks(highest.size):
        prices = highest[block]
        under = np.searchsorted(inside, prices)
        # Of equal prices, only the first counts all its sales. That is enough for a maximum.
        at_reserve = (
            unpaid + (highest.size - np.arange(block.start, block.stop)) - (inside.size - under)
        )
        revenue = prices * at_reserve + paid_from[under]
        if revenue.max() > most:
            best, most = float(prices[revenue.argmax()]), float(revenue.max())
    return best


def _bracket(highest: Floats, second: Floats) -> tuple[float, float]:
    """A range [low, high) that holds the best reserve, from histograms of the bids.

    No reserve in a bin earns more than its upper edge would, if it kept all of the bin's sales.
    """
    if not (top := float(highest.max())) > 1e-200:
        return 0.0, math.inf
    width = 2.0 ** math.ceil(math.log2(top / (_BINS - 1)))  # A power of 2, so edges are exact.
    counts = np.zeros((3, _BINS + 1))
    for block in blocks(highest.size):
        first, other = ((bids[block] * (1 / width)).astype(np.intp) for bids in (highest, second))
        counts[0] += np.bincount(first, minlength=_BINS + 1)
        counts[1] += np.bincount(other, minlength=_BINS + 1)
        counts[2] += np.bincount(other, second[block], _BINS + 1)
    sold, contested, paid = counts[:, ::-1].cumsum(axis=1)[:, ::-1]
    edges = width * np.arange(_BINS + 1)
    reached = (edges * (sold - contested) + paid).max()
    at_most = edges[1:] * (sold[:-1] - contested[1:]) + paid[1:]
    possible = (at_most >= reached * (1 - 1e-9)).nonzero()[0]
    return float(edges[possible[0]]), float(edges[possible[-1] + 1])
