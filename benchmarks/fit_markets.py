"""Simulated bid logs whose true revenue at any floor is known by quadrature."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import integrate, stats


@dataclass(frozen=True)
class Market:
    """Like bidders with independent `values`. `crowds` gives the chance of each number of them."""

    values: object
    crowds: dict = field(default_factory=lambda: {2: 1.0})
    told: bool = True
    """Whether bidders know how many they are."""

    @cached_property
    def _grid(self):
        points = np.linspace(0, self.values.icdf(1 - 1e-7), 40_001)
        return points, self.values.cdf(points)

    @cached_property
    def _revenues(self):
        """At each floor of the grid. In equilibrium both kinds of pricing earn this."""
        points, under = self._grid
        first = sum(p * under**n for n, p in self.crowds.items())
        second = first + sum(p * n * under ** (n - 1) * (1 - under) for n, p in self.crowds.items())
        paid = integrate.cumulative_trapezoid(1 - second, points, initial=0)
        return points * (1 - first) + paid[-1] - paid

    def revenue(self, floor):
        return np.interp(floor, self._grid[0], self._revenues)

    @property
    def best(self):
        return self._revenues.max()

    def _shaded(self, values, floor, crowd):
        """The equilibrium bids at first price."""
        points, under = self._grid
        bids = np.empty_like(values)
        for size in self.crowds:
            odds = {size: 1.0} if self.told else {n: n * p for n, p in self.crowds.items()}
            wins = sum(p * under ** (n - 1) for n, p in odds.items())
            area = integrate.cumulative_trapezoid(wins, points, initial=0)
            own = crowd == size
            rent = np.interp(values[own], points, area) - np.interp(floor[own], points, area)
            bids[own] = values[own] - rent / np.interp(values[own], points, wins).clip(1e-300)
        return np.maximum(bids, floor)

    def log(self, rng, auctions, floor=None, pricing="second", scale=1.0):
        """A row for each bid that met its floor, and an empty one for an auction with none.

        `floor` and `scale`, which multiplies the values, are numbers or have an entry an auction.
        """
        floors, scale = (
            np.broadcast_to(x, auctions) for x in (0 if floor is None else floor, scale)
        )
        crowd = rng.choice(list(self.crowds), auctions, p=list(self.crowds.values()))
        auction = np.repeat(np.arange(auctions), crowd)
        seat = np.arange(auction.size) - (crowd.cumsum() - crowd)[auction]
        values, least = self.values.icdf(rng.random(auction.size)), (floors / scale)[auction]
        bids = self._shaded(values, least, crowd[auction]) if pricing == "first" else values
        bids = np.maximum(bids * scale[auction], floors[auction])
        rows = pd.DataFrame({"auction": auction, "bidder": np.char.add("b", seat.astype(str))})
        rows = rows.assign(bid=bids)[values >= least]
        rows = pd.DataFrame({"auction": range(auctions)}).merge(rows, how="left")
        return rows if floor is None else rows.assign(floor=floors[rows["auction"]])


def winners(log):
    """The winner's row of each auction of a second-price log, with the price that it paid."""
    ranked = log.sort_values(["auction", "bid"], ascending=[True, False])
    paid = ranked.groupby("auction")["bid"].shift(-1).fillna(ranked.get("floor", 0.0))
    return ranked.assign(price_paid=paid.where(ranked["bid"].notna())).drop_duplicates("auction")


UNIFORM = stats.Uniform(a=0, b=1)
HIGH = stats.Uniform(a=1, b=2)
"""No reserve gains on these: every virtual value is positive."""
LOGNORMAL = stats.exp(stats.Normal(mu=0, sigma=0.5))
WIDE = stats.exp(stats.Normal(mu=0, sigma=1))


class TwoHumps:
    """Values around 1 and, less often, around 2."""

    points = np.linspace(0, 5, 20_001)
    under = 0.6 * stats.norm.cdf(points, 1, 0.22) + 0.4 * stats.norm.cdf(points, 2, 0.35)

    def cdf(self, x):
        return np.interp(x, self.points, self.under)

    def icdf(self, share):
        return np.interp(share, self.under, self.points)
