"""The prices that mechanisms learn from infinitely many bids."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from rcpsim.mechanisms.large_sample import BidLaw, NoExactValue, ReserveLaw
from rcpsim.mechanisms.noise import Noise
from rcpsim.mechanisms.support.arrays import Floats
from rcpsim.sim.theory.groups import Group, noise_edges
from rcpsim.sim.theory.market import Market
from rcpsim.sim.theory.outcomes import revenue
from rcpsim.sim.theory.roots import clearing_root, falling_root

_ROUNDING = 1e-12
_ON_BOUNDARY = 1e-9
_UNSETTLED = "the price falls in a gap between bids, where it doesn't settle"


@dataclass(frozen=True)
class Prices(BidLaw):
    """A market as a `BidLaw`: the questions that mechanisms ask of it."""

    market: Market

    def clearing_price(self, lam: float, noise: Noise | None = None) -> float:
        groups = self.market.groups
        if lam == 0:
            return self._top(float(noise.isf(np.zeros(1))[0]) if noise else 0.0)
        if lam >= (bidders := sum(group.count for group in groups)):
            return 0.0

        def bid_over(share: float) -> float:
            return max(float(g.bid(g.values.law.isf(np.array([share])))[0]) for g in groups)

        # The allowance finds the left end of a stretch where demand equals lambda.
        target = lam if noise else lam * (1 + _ROUNDING)
        demand = partial(self._demand, noise=noise)
        price = self._on_atom(clearing_root(demand, target, bidders, bid_over, noise))
        beyond = price + 1e-6 * (max(price, bid_over(lam / 4 / bidders)) or self.market.scale)
        if self._demand(beyond, noise) > lam * (1 - _ROUNDING) and (
            noise or any(0 < group.above(np.array(beyond)) < 1 for group in groups)
        ):
            raise NoExactValue(_UNSETTLED)
        return price

    def clearing_sensitivity(self, bidder: int, lam: float, noise: Noise | None = None) -> float:
        price, groups = self.clearing_price(lam, noise), self.market.groups
        if noise is None:
            return price and self._eta(bidder, price)
        excess = self._demand(0.0, noise) / lam - 1 if lam else math.inf
        if excess < -_ON_BOUNDARY or lam >= sum(group.count for group in groups):
            return 0.0

        def weighted(group: Group, power: int) -> float:
            edges, scale = price - noise_edges(noise), self.market.scale
            return group.mean(
                lambda v: group.bid(v) ** power * noise.pdf(price - group.bid(v)),
                edges,
                scale**power * min(noise.epsilon, 1 / scale),
            )

        total = sum(group.count * weighted(group, 0) for group in groups)
        if not total > 0:
            raise NoExactValue("no noisy bid lies near the price")
        # On the boundary only raising a bid moves the price, so the two slopes average to half.
        return weighted(groups[bidder], 1) / total / (2 if excess <= _ON_BOUNDARY else 1)

    def highest_quantile(self, q: float) -> float:
        groups = [group for group in self.market.groups if group.participation]
        if q == 1 or not groups:
            return self._top()
        if q == 0:
            certain = [group.quantiles[0] for group in groups if group.participation == 1]
            return float(max(certain, default=min(group.quantiles[0] for group in groups)))
        nobody = math.prod((1 - group.participation) ** group.count for group in groups)

        def shortfall(x: float) -> float:
            return q - float(self.market.all_below(np.array(x)) - nobody) / (1 - nobody)

        price = self._root(shortfall, 0.0, self.market.edges[-1])
        step = 1e-6 * max(price, self.market.scale)
        if min(abs(shortfall(price - step)), abs(shortfall(price + step))) < _ROUNDING * q:
            raise NoExactValue(_UNSETTLED)
        return price

    def best_reserve(self) -> float:
        edges = self.market.edges
        grid = np.interp(np.arange(1, 16 * edges.size) / 16, np.arange(edges.size), edges)
        falling = self._revenue_slope(grid) < 0
        peaks = [
            self._root(lambda x: float(self._revenue_slope(np.array(x))), grid[at], grid[at + 1])
            for at in (falling[1:] & ~falling[:-1]).nonzero()[0]
        ]
        candidates = sorted({*peaks, *self.market.atoms.tolist()}, reverse=True) or [0.0]
        if len(candidates) == 1:
            return candidates[0]
        return max(candidates, key=lambda price: revenue(self.market, ReserveLaw(price)))

    def _demand(self, price: float, noise: Noise | None) -> float:
        """The mean number of bids an auction that exceed `price`, each with `noise` added."""

        def chance(group: Group) -> float:
            if noise is None:
                return float(group.above(np.array(price)))
            edges = price - noise_edges(noise)
            return group.mean(lambda v: noise.sf(price - group.bid(v)), edges, 1.0)

        return sum(group.count * chance(group) for group in self.market.groups)

    def _eta(self, bidder: int, price: float) -> float:
        sides = price * np.array([1 - 1e-8, 1 + 1e-8])
        total = sum(group.count * group.density(sides) for group in self.market.groups)
        if np.all(total) and price not in self.market.atoms:
            left, right = self.market.groups[bidder].density(sides) / total
            if abs(left - right) < 1e-5:
                return float(price * (left + right) / 2)
        raise NoExactValue("the bids' density jumps at the price")

    def _revenue_slope(self, x: Floats) -> Floats:
        """A positive multiple of revenue's slope in the reserve, sum of G_i (1 - B_i - x b_i).

        The slope itself would underflow with hundreds of bidders, and lose its sign.
        """
        # Built up a group at a time by the product rule, which holds where a chance is 0 too.
        below, slope = np.ones_like(x), np.zeros_like(x)
        for group in self.market.groups:
            above = group.above(x)
            own = group.count * (above - x * np.minimum(group.density(x), 1e150))
            below, slope = below * (1 - above), slope * (1 - above) + below * own
            size = np.maximum(below + np.abs(slope), 1e-300)
            possible = (above < 1) | (group.count == 1)
            below, slope = possible * below / size, possible * slope / size
        return slope

    def _top(self, noise_top: float = 0.0) -> float:
        tops = [group.top + noise_top for group in self.market.groups if group.participation]
        if math.isinf(top := max([0.0, *tops])):
            raise NoExactValue("the price grows without bound")
        return float(top)

    def _root(self, function: Callable[[float], float], low: float, high: float) -> float:
        return self._on_atom(falling_root(function, low, high))

    def _on_atom(self, root: float) -> float:
        # A reserve a rounding error above an atom would lose all of its sales.
        near = self.market.atoms[np.abs(self.market.atoms - root) <= 1e-11 * root]
        return float(near[0] if near.size else root)
