"""The joint distribution of an auction's bids."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from rcpsim.agents import Bidder
from rcpsim.agents.bidder import alike, is_steady
from rcpsim.agents.policies.static import BidMap, StaticPolicy
from rcpsim.mechanisms.large_sample import NoExactValue
from rcpsim.mechanisms.support.arrays import Floats
from rcpsim.mechanisms.support.component import is_builtin
from rcpsim.sim.theory.groups import Group, ValueRange
from rcpsim.sim.theory.quadrature import merged

# Beyond this many groups, their quantiles lie so close that only some are needed as edges.
_MOST_GROUPS = 12


@dataclass(frozen=True)
class Market:
    """Independent bidders, in groups. "A bidder" below is one member of the group at that index."""

    groups: tuple[Group, ...]

    @classmethod
    def of(cls, bidders: Sequence[Bidder]) -> tuple["Market", list[int]]:
        """The market of these single bidders, and the group of each."""
        groups, places = [], alike(bidders)
        for place in range(max(places) + 1):
            bidder = bidders[places.index(place)]
            if not is_steady(bidder):
                raise NoExactValue("the market changes over the stages")
            if not (isinstance(bidder.policy, StaticPolicy) and is_builtin(bidder.policy)):
                raise NoExactValue(f"the policy {bidder.policy.kind} has no large-sample form")
            values, bid = ValueRange.of(bidder.values), bidder.policy._bid_map()
            groups.append(Group(values, bidder.participation, bid, places.count(place)))
        return cls(tuple(groups)), places

    def with_factors(self, factors: Sequence[float]) -> "Market":
        """The market in which each group bids its factor times its values."""
        pairs = zip(self.groups, factors, strict=True)
        return Market(tuple(replace(group, bid=BidMap(factor)) for group, factor in pairs))

    def with_deviation(self, bidder: int, factor: float) -> "Market":
        """The market in which one bidder alone bids `factor` times its values. It comes last."""
        groups, own = list(self.groups), self.groups[bidder]
        groups[bidder : bidder + 1] = [replace(own, count=own.count - 1)] * (own.count > 1)
        return Market((*groups, replace(own, bid=BidMap(factor), count=1)))

    @cached_property
    def scale(self) -> float:
        """A typical amount of money."""
        return max(group.values.median for group in self.groups)

    @cached_property
    def edges(self) -> Floats:
        """Panel edges for any function of the bids' distributions."""
        quantiles = merged(*(group.quantiles for group in self.groups))
        thinned = quantiles[:: 1 + len(self.groups) // _MOST_GROUPS]
        return merged([0.0], thinned, *(group.corners for group in self.groups))

    @cached_property
    def atoms(self) -> Floats:
        """The amounts that are bid with a positive chance."""
        return np.concatenate([group.atoms for group in self.groups])

    def all_below(self, x: Floats) -> Floats:
        """The chance that no bid exceeds x."""
        return np.asarray(np.prod([(1 - g.above(x)) ** g.count for g in self.groups], axis=0))

    def rivals_below(self, bidder: int, x: Floats) -> Floats:
        """The chance that no bid of the bidder's rivals exceeds x."""
        chance = np.ones_like(x)
        for group, count in self._rivals(bidder):
            chance *= (1 - group.above(x)) ** count
        return chance

    def outbids(self, bidder: int, x: Floats) -> Floats:
        """The chance that a bid of x beats the bidder's rivals, with ties split at random."""
        if not self.atoms.size:
            return self.rivals_below(bidder, x)
        # Give each tied bid a uniform rank t. The chance is a polynomial in t, integrated exactly.
        rivals = self._rivals(bidder)
        ranks, weights = special.roots_sh_legendre(1 + sum(n for _, n in rivals) // 2)
        chance = np.ones((*x.shape, ranks.size))
        for group, count in rivals:
            over, reach = group.above(x)[..., None], group.above(x, inclusive=True)[..., None]
            chance *= (1 - reach + (reach - over) * ranks) ** count
        return np.asarray((chance * weights).sum(axis=-1))

    def _rivals(self, bidder: int) -> list[tuple[Group, int]]:
        counts = [group.count for group in self.groups]
        counts[bidder] -= 1
        return [pair for pair in zip(self.groups, counts, strict=True) if pair[1]]
