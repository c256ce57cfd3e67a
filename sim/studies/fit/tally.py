"""Sums over many amounts of money, at a price with or without noise."""

from functools import cached_property

import numpy as np

from rcpsim.mechanisms.noise import Noise
from rcpsim.mechanisms.support.arrays import Floats
from rcpsim.sim.studies.fit import payoffs

_MOST_GROUPS = 4096
_MOST_SAMPLED = 50_000


class Tally:
    """Sums without noise are exact, and need no sort. Sums with noise are over `_groups`."""

    def __init__(self, *chunks: Floats) -> None:
        self._chunks = chunks

    @cached_property
    def amounts(self) -> Floats:
        return self._chunks[0] if len(self._chunks) == 1 else np.concatenate(self._chunks)

    @cached_property
    def _groups(self) -> tuple[Floats, Floats]:
        """Each distinct amount and its count; if there are too many, the means of close ones."""
        rising = np.sort(self.amounts)
        firsts = np.diff(rising, prepend=-1.0) > 0
        if np.count_nonzero(firsts) <= _MOST_GROUPS:
            starts = firsts.nonzero()[0]
            return rising[starts], np.diff(starts, append=rising.size).astype(np.float64)
        # Cuts by rank keep the groups narrow where amounts are dense, and cuts by size in the tail.
        half = _MOST_GROUPS // 2
        cuts = np.r_[rising[:: rising.size // half], np.linspace(rising[0], rising[-1], half)]
        starts = np.unique(rising.searchsorted(cuts))
        counts = np.diff(starts, append=rising.size).astype(np.float64)
        return np.add.reduceat(rising, starts) / counts, counts

    def landmarks(self, shares: Floats) -> Floats:
        """Amounts near these quantiles of those above 0, to lay a grid by. 0 if there are none."""
        positive = self.amounts[self.amounts > 0]
        some = positive[:: positive.size // _MOST_SAMPLED + 1]
        return np.quantile(some, shares, method="lower") if some.size else 0 * shares

    def over(self, price: float, noise: Noise | None = None) -> float:
        """How many exceed `price`. With `noise` added to each, how many are expected to."""
        if noise is None:
            return int(np.count_nonzero(self.amounts > price))
        means, counts = self._groups
        return float((counts * noise.sf(price - means)).sum())

    def excess(self, price: float, noise: Noise | None = None) -> float:
        """The sum of `payoffs.excess`."""
        if noise is None:
            gaps = self.amounts - price
            return float(np.maximum(gaps, 0, out=gaps).sum())
        means, counts = self._groups
        return float((counts * payoffs.excess(means, price, noise)).sum())

    def reserve_met(self, price: float, noise: Noise | None) -> float:
        """The sum of `payoffs.reserve_met`."""
        if noise is None:
            return price * int(np.count_nonzero(self.amounts >= price))
        means, counts = self._groups
        return float((counts * payoffs.reserve_met(means, price, noise)).sum())

    def reaching(self, prices: Floats) -> tuple[Floats, Floats]:
        """For each of the rising `prices`, the count and the sum of the amounts that reach it."""
        passed = prices.searchsorted(self.amounts, "right")
        counts, sums = (
            np.bincount(passed, weights, prices.size + 1)[:0:-1].cumsum(dtype=np.float64)[::-1]
            for weights in (None, self.amounts)
        )
        return counts, sums
