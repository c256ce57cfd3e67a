"""Many amounts of money, arranged so that a sum over them needs no pass through them all."""

from functools import cached_property

import numpy as np

from rcpsim.mechanisms.arrays import Floats
from rcpsim.mechanisms.noise import Noise
from rcpsim.sim.studies.fit import payoffs

_MOST_GROUPS = 4096


class Tally:
    """Sums without noise are exact. Sums with noise are over `groups`."""

    def __init__(self, amounts: Floats) -> None:
        self.amounts = amounts

    @cached_property
    def rising(self) -> Floats:
        return np.sort(self.amounts)

    @cached_property
    def groups(self) -> tuple[Floats, Floats]:
        """Each distinct amount and its count; if there are too many, the means of close ones."""
        rising = self.rising
        if not rising.size:
            return rising, rising
        changes = rising[1:] != rising[:-1]
        if np.count_nonzero(changes) < _MOST_GROUPS:
            starts = np.r_[0, changes.nonzero()[0] + 1]
            return rising[starts], np.diff(starts, append=rising.size).astype(np.float64)
        # Cuts by rank keep the groups narrow where amounts are dense, and cuts by size in the tail.
        half = _MOST_GROUPS // 2
        cuts = np.r_[self.spaced(half), np.linspace(rising[0], rising[-1], half)]
        starts = np.unique(rising.searchsorted(cuts))
        counts = np.diff(starts, append=rising.size).astype(np.float64)
        return np.add.reduceat(rising, starts) / counts, counts

    @cached_property
    def _sum_from(self) -> Floats:
        sums = np.zeros(self.amounts.size + 1)
        np.cumsum(self.rising[::-1], out=sums[-2::-1])
        return sums

    def scaled(self, factor: float) -> "Tally":
        """Every amount times a positive `factor`."""
        scaled = Tally(self.rising * factor)
        scaled.rising = scaled.amounts
        return scaled

    def spaced(self, count: int) -> Floats:
        """At most `count` of the amounts at even steps of rank, the least and greatest included."""
        size = self.amounts.size
        return self.rising[np.linspace(0, size - 1, min(count, size)).round().astype(np.intp)]

    def over(self, price: float, noise: Noise | None = None) -> float:
        """How many exceed `price`. With `noise` added to each, how many are expected to."""
        if noise is None:
            return self.amounts.size - int(self.rising.searchsorted(price, "right"))
        means, counts = self.groups
        return float(counts @ noise.sf(price - means))

    def excess(self, price: float, noise: Noise | None) -> float:
        """The sum of `payoffs.excess`."""
        if noise is None:
            under = self._under(price)
            return float(self._sum_from[under] - price * (self.amounts.size - under))
        means, counts = self.groups
        return float(counts @ payoffs.excess(means, price, noise))

    def reserve_met(self, price: float, noise: Noise | None) -> float:
        """The sum of `payoffs.reserve_met`."""
        if noise is None:
            return price * (self.amounts.size - self._under(price))
        means, counts = self.groups
        return float(counts @ payoffs.reserve_met(means, price, noise))

    def _under(self, price: float) -> int:
        return int(self.rising.searchsorted(price))
