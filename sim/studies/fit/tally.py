"""Sums over many amounts of money, at a price with or without noise."""

from functools import cached_property

import numpy as np

from rcpsim.mechanisms.clearing import clearing_price
from rcpsim.mechanisms.noise import Noise
from rcpsim.mechanisms.support.arrays import Bools, Floats
from rcpsim.sim.studies.fit import payoffs

_MOST_GROUPS = 4096
_MOST_SAMPLED = 50_000


class Tally:
    """Sums without noise are exact, and need no sort. Sums with noise are over `_groups`.

    `weights` say how much each amount counts for, in the order of the `chunks`.
    """

    def __init__(self, *chunks: Floats, weights: Floats | None = None) -> None:
        self._chunks, self.weights = chunks, weights
        self.size = sum(chunk.size for chunk in chunks)

    @cached_property
    def amounts(self) -> Floats:
        return self._chunks[0] if len(self._chunks) == 1 else np.concatenate(self._chunks)

    @cached_property
    def top(self) -> float:
        return max(float(chunk.max(initial=0.0)) for chunk in self._chunks)

    @cached_property
    def _sorted(self) -> tuple[Floats, Floats]:
        """The amounts in rising order, and their weights."""
        assert self.weights is not None
        order = self.amounts.argsort()
        return self.amounts[order], self.weights[order]

    @cached_property
    def _groups(self) -> tuple[Floats, Floats]:
        """Each distinct amount and its count; if there are too many, the means of close ones."""
        rising, weights = (np.sort(self.amounts), None) if self.weights is None else self._sorted
        starts = np.flatnonzero(np.diff(rising, prepend=-1.0) > 0)
        if merged := starts.size > _MOST_GROUPS:
            # Cuts by rank keep groups narrow where amounts are dense, and cuts by size in the tail.
            half = _MOST_GROUPS // 2
            cuts = np.r_[rising[:: rising.size // half], np.linspace(rising[0], rising[-1], half)]
            starts = np.unique(rising.searchsorted(cuts))
        if weights is None:
            counts = np.diff(starts, append=rising.size).astype(np.float64)
        else:
            counts = np.add.reduceat(weights, starts)
        if not merged:
            return rising[starts], counts
        weighted = rising if weights is None else rising * weights
        return np.add.reduceat(weighted, starts) / counts, counts

    def total(self, each: Floats | Bools) -> float:
        """The weighted sum of a figure of each amount."""
        if self.weights is not None:
            return float((each * self.weights).sum())
        return float(np.count_nonzero(each) if each.dtype == bool else each.sum())

    def clearing_price(self, auctions: int, lam: float) -> float:
        """The least price that at most `lam` amounts an auction exceed."""
        if self.weights is None:
            return clearing_price(self._chunks, auctions, lam)
        rising, weights = self._sorted
        rank = weights[::-1].cumsum().searchsorted(lam * auctions * (1 + 1e-10), "right")
        return float(rising[-1 - rank]) if rank < self.size else 0.0

    def landmarks(self, shares: Floats) -> Floats:
        """Amounts near these quantiles of those above 0, to lay a grid by. 0 if there are none."""
        positive = self.amounts[self.amounts > 0]
        some = positive[:: positive.size // _MOST_SAMPLED + 1]
        return np.quantile(some, shares, method="lower") if some.size else 0 * shares

    def over(self, price: float, noise: Noise | None = None) -> float:
        """How many exceed `price`. With `noise` added to each, how many are expected to."""
        if noise is None:
            return self.total(self.amounts > price)
        means, counts = self._groups
        return float((counts * noise.sf(price - means)).sum())

    def excess(self, price: float, noise: Noise | None = None) -> float:
        """The sum of `payoffs.excess`."""
        if noise is None:
            return self.total(payoffs.excess(self.amounts, price, None))
        means, counts = self._groups
        return float((counts * payoffs.excess(means, price, noise)).sum())

    def reserve_met(self, price: float, noise: Noise | None) -> float:
        """The sum of `payoffs.reserve_met`."""
        if noise is None:
            return price * self.total(self.amounts >= price)
        means, counts = self._groups
        return float((counts * payoffs.reserve_met(means, price, noise)).sum())

    def reaching(self, prices: Floats) -> tuple[Floats, Floats]:
        """For each of the rising `prices`, the count and the sum of the amounts that reach it."""
        passed = prices.searchsorted(self.amounts, "right")
        weighted = self.amounts if self.weights is None else self.amounts * self.weights
        counts, sums = (
            np.bincount(passed, weights, prices.size + 1)[:0:-1].cumsum(dtype=np.float64)[::-1]
            for weights in (self.weights, weighted)
        )
        return counts, sums
