"""What bidders win and pay under a given reserve. docs/mathematics.md derives the formulas."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from rcpsim.agents.policies.static import BidMap
from rcpsim.mechanisms.large_sample import ReserveLaw
from rcpsim.mechanisms.support.arrays import Floats
from rcpsim.sim.theory.groups import noise_edges
from rcpsim.sim.theory.market import Market
from rcpsim.sim.theory.quadrature import integral, merged


@dataclass(frozen=True)
class Outcome:
    """Large-sample means per auction, sold or not. `utility` is keyed by bidder."""

    price: float
    revenue: float
    welfare: float
    match_rate: float
    utility: Mapping[str, float]


def utility(market: Market, bidder: int, reserve: ReserveLaw) -> float:
    """The bidder's value minus its payment, where it wins."""
    bid = market.groups[bidder].bid
    held_back = 0.0
    if bid != BidMap(1.0):
        held_back = _where_it_wins(market, bidder, reserve, lambda v: v - bid(v), market.scale)
    return held_back + _discount(market, bidder, reserve)


def value_won(market: Market, bidder: int, reserve: ReserveLaw) -> float:
    """The bidder's value, where it wins."""
    return _where_it_wins(market, bidder, reserve, lambda v: v, market.scale)


def revenue(market: Market, reserve: ReserveLaw) -> float:
    def spend(market: Market, bidder: int, reserve: ReserveLaw) -> float:
        bids = _where_it_wins(market, bidder, reserve, market.groups[bidder].bid, market.scale)
        return bids - _discount(market, bidder, reserve)

    total, worth = _total(market, reserve, spend), welfare(market, reserve)
    # Where nothing is paid, the two terms cancel only to within the error of integration.
    return total if total > 1e-9 * worth else 0.0


def welfare(market: Market, reserve: ReserveLaw) -> float:
    return _total(market, reserve, value_won)


def match_rate(market: Market, reserve: ReserveLaw) -> float:
    def wins(market: Market, bidder: int, reserve: ReserveLaw) -> float:
        return _where_it_wins(market, bidder, reserve, np.ones_like, 1.0)

    return min(_total(market, reserve, wins), 1.0)


def exposure(market: Market, bidder: int, reserve: ReserveLaw) -> float:
    """How fast a truthful bidder's utility falls as the price rises."""
    noise, group = reserve.noise, market.groups[bidder]

    def pays_reserve(x: Floats) -> Floats:
        return (1 - reserve.skip_rate) * market.rivals_below(bidder, x) * group.above(x)

    if noise is None:
        return float(pays_reserve(np.array(reserve.price)))
    edges = _edges(market, bidder, reserve)
    return integral(lambda x: pays_reserve(x) * noise.pdf(x - reserve.price), edges, 1.0)


def _total(
    market: Market, reserve: ReserveLaw, figure: Callable[[Market, int, ReserveLaw], float]
) -> float:
    return sum(g.count * figure(market, at, reserve) for at, g in enumerate(market.groups))


def _where_it_wins(
    market: Market,
    bidder: int,
    reserve: ReserveLaw,
    amount: Callable[[Floats], Floats],
    scale: float,
) -> float:
    """The mean of `amount(value)`, counting 0 where the bidder doesn't win."""
    group = market.groups[bidder]

    def won(values: Floats) -> Floats:
        bids = group.bid(values)
        return amount(values) * market.outbids(bidder, bids) * _met(reserve, bids)

    return group.mean(won, _edges(market, bidder, reserve), scale)


def _discount(market: Market, bidder: int, reserve: ReserveLaw) -> float:
    """Its bid minus its payment, where it wins: the chance that x lies between, summed over x."""
    group = market.groups[bidder]

    def between(x: Floats) -> Floats:
        return market.rivals_below(bidder, x) * _met(reserve, x) * group.above(x)

    return integral(between, _edges(market, bidder, reserve), market.scale)


def _met(reserve: ReserveLaw, bids: Floats) -> Floats:
    """The chance that the reserve is at most the bid."""
    unmet = reserve.noise.sf(bids - reserve.price) if reserve.noise else bids < reserve.price
    return 1 - (1 - reserve.skip_rate) * unmet


def _edges(market: Market, bidder: int, reserve: ReserveLaw) -> Floats:
    """Panel edges from 0 to the bidder's highest bid."""
    own = market.groups[bidder].quantiles
    offsets = noise_edges(reserve.noise) if reserve.noise else np.zeros(1)
    edges = merged(market.edges, own, reserve.price + offsets)
    return np.compress((edges >= 0) & (edges <= own[-1]), edges)
