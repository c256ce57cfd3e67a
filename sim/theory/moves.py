"""The prices that one bidder's moves would teach, and what it would win under them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from rcpsim.mechanisms import Mechanism
from rcpsim.mechanisms.large_sample import NoExactValue, ReserveLaw
from rcpsim.mechanisms.posting import is_personal, reserve_law
from rcpsim.mechanisms.support.arrays import Bools, Floats, blocks
from rcpsim.sim.theory.groups import Blend, Group, Scaled
from rcpsim.sim.theory.market import Market, market_of
from rcpsim.sim.theory.outcomes import Contest
from rcpsim.sim.theory.prices import UNSETTLED, MarketBids
from rcpsim.sim.theory.quality import Quality

_NOBODY = Market(())


@dataclass(frozen=True)
class Seating:
    """A market, and for each of its groups the mechanism that sets a member's price."""

    market: Market
    mechanism: Mechanism
    parts: Sequence[Mechanism]
    quality: Quality | None

    @cached_property
    def reserves(self) -> list[ReserveLaw]:
        """Each group's, with a price of shape (1, 2)."""
        if not is_personal(self.mechanism):
            return [self.learned(0, self.market)] * len(self.parts)
        return [self.learned(at, self.teachers(at)) for at in range(len(self.parts))]

    def teachers(self, at: int) -> Market:
        """Whose bids teach the price of a member of that group."""
        source = self.mechanism._market_rules.learn_from
        if source == "own":
            return market_of((replace(self.market.groups[at], count=1),))
        return self.market.without(at) if source == "rivals" else self.market

    def learned(self, at: int, market: Market, mover: Blend | None = None) -> ReserveLaw:
        """That group's reserve after the bids of `market` and `mover`."""
        near = float(np.min(self.reserves[at].price)) if mover else 0.0
        law = reserve_law(self.parts[at], MarketBids(market, mover, self.quality, near))
        if not (market.groups or mover):  # With nobody to learn from, the first price stays.
            first = self.parts[at].first_price()
            law = ReserveLaw(first or 0.0, skip_rate=law.skip_rate)
        return replace(law, price=law.price + np.zeros((1, 2)))


class Moves:
    """One bidder's changes of factor. Prices end in two axes: see `current`."""

    def __init__(self, seating: Seating, at: int) -> None:
        self._seating, self._at, self._rules = seating, at, seating.mechanism._market_rules
        self.group, self._rivals = seating.market.groups[at], seating.market.without(at)
        # The groups whose prices matter to it: its own, and its rivals' if they can be dropped.
        self.watched = [at]
        if self._rules.reserve_rule == "eager" and is_personal(seating.mechanism):
            everybody = enumerate(seating.market.groups)
            self.watched += [each for each, group in everybody if group.count > (each == at)]

    @cached_property
    def current(self) -> Floats:
        """The prices that matter to it, its own first, before it moves. Shape (prices, 2).

        The two columns differ on a knife edge, where each is posted half the time.
        """
        prices = np.stack([self._seating.reserves[at].price for at in self.watched], axis=1)
        return np.asarray(self._usable(prices)[0])

    def prices(self, factors: ArrayLike, share: ArrayLike = 1.0) -> Floats:
        """What is taught when that share of the remembered auctions has the new factor."""
        shape = np.broadcast_shapes(np.shape(factors), np.shape(share))
        factors, share = (np.broadcast_to(x, shape).reshape(-1, 1) * 1.0 for x in (factors, share))
        prices = np.empty((len(factors), *self.current.shape))
        atoms = self._seating.market.atoms.size
        for part in blocks(len(factors), 1 + 200_000 // (1000 + atoms)):
            parts: list[tuple[Floats, Group]] = [
                (share[part], Scaled.of(self.group, factors[part]))
            ]
            if (share[part] < 1).any():
                parts.append((1 - share[part], self.group))
            for column in range(len(self.watched)):
                prices[part, column] = self._taught(column, Blend(tuple(parts)))
        return self._usable(prices).reshape(*shape, *self.current.shape)

    def utility(self, factors: ArrayLike, prices: Floats) -> Floats:
        """Its utility with each factor, under the prices that go with it."""
        shape = np.broadcast_shapes(np.shape(factors), prices.shape[:-2])
        mover = Scaled.of(self.group, np.broadcast_to(factors, shape).reshape(-1, 1) * 1.0)
        rows = np.broadcast_to(prices, (*shape, *prices.shape[-2:])).reshape(-1, *prices.shape[-2:])
        value, spend, _ = self.winnings(mover, rows)
        return np.asarray(value - spend).reshape(shape)

    def winnings(self, group: Group, prices: Floats) -> Floats:
        """As `Contest.winnings`, with `group`'s bids and prices of shape (rows, prices, 2)."""
        won = self.contest(group, prices[..., 0]).winnings()
        if (flipping := _flipping(prices).nonzero()[0]).size:
            other = self.contest(group.rows(flipping), prices[flipping, :, 1]).winnings()
            won[:, flipping] = (won[:, flipping] + other) / 2
        return won

    def contest(self, group: Group, prices: Floats) -> Contest:
        law = self._seating.reserves[self._at]
        return Contest(group, self._rivals, prices, law.noise, law.skip_rate, self._seating.quality)

    def sensitivity(self) -> float:
        """The slope of its own price in its factor, where the mechanism has a closed form."""
        seating, source = self._seating, self._rules.learn_from
        if len(self.current) > 1:
            raise NoExactValue("eager reserves have no closed form for their sensitivity")
        bids = MarketBids(seating.teachers(self._at), quality=seating.quality)
        at = self._at if source == "all" else 0
        return 0.0 if source == "rivals" else seating.parts[self._at]._sensitivity(bids, at)

    def _taught(self, column: int, mover: Blend) -> Floats:
        source, others = self._rules.learn_from, self._rivals
        if source == ("own" if column else "rivals"):
            return np.asarray(self.current[column])
        if source != "all":
            others = others.without(column - 1) if column else _NOBODY
        return np.asarray(self._seating.learned(self.watched[column], others, mover).price)

    def _usable(self, prices: Floats) -> Floats:
        """Refuse a flipping price if it is averaged over time, or must be known with others.

        One that flips only at a few stray factors of a scan decides nothing.
        """
        if self._rules.smoothing or prices.shape[1] > 1:
            allowed = min(len(prices) // 8, 1 + len(prices) // 20)
            if _flipping(prices).sum() > allowed:
                raise NoExactValue(UNSETTLED)
        return prices


def _flipping(prices: Floats) -> Bools:
    return np.asarray((prices[..., 0] != prices[..., 1]).any(axis=1))
