"""The Mesa agent of one bidder."""

from dataclasses import replace

import mesa
import numpy as np

from rcpsim.agents.bidder import Bidder
from rcpsim.agents.policies.base import Feedback, MarketView
from rcpsim.agents.values.source import ValueSource
from rcpsim.mechanisms.auction import Sales
from rcpsim.mechanisms.support import guards
from rcpsim.mechanisms.support.arrays import Floats, Ints, read_only
from rcpsim.mechanisms.support.component import own_copy
from rcpsim.mechanisms.support.errors import located
from rcpsim.mechanisms.support.rewinding import Stream

_ABSENT: tuple[slice | Ints, Floats] = slice(0), np.empty(0)


class BidderAgent(mesa.Agent):  # type: ignore[misc]
    """Draws values and bids by its policy, a block of auctions at a time.

    `stream` gives the bidder's own generator for a purpose.
    """

    def __init__(self, model: mesa.Model, bidder: Bidder, stream: Stream) -> None:
        super().__init__(model)
        self.name = bidder.name
        self._place = f"bidder {bidder.name!r}"
        with located(self._place):
            self.policy = own_copy(bidder.policy)
            self._source = ValueSource(bidder, stream)
        self.feedback: Feedback | None = None
        """The outcome of the last stage."""
        self._bidder = bidder
        self._policy_rng = stream("policy")
        self._scale = 1.0

    def open_stage(self, stage: int, auctions: int) -> None:
        """Enter, leave or change scale as the scenario says, and let the policy prepare."""
        bidder = self._bidder
        self._stage, self._auctions = stage, auctions
        self._active = bidder.enters <= stage and (bidder.leaves is None or stage < bidder.leaves)
        self._scale = bidder.scale.get(stage, self._scale)
        self._wins, self._spend, self._worth, self._value, self._bid = 0, 0.0, 0.0, 0.0, 0.0
        if self._active:
            with located(self._place):
                guards.call(self.policy.prepare, stage, self._policy_rng)

    def bid(self, reserves: Floats, bids: Floats) -> None:
        """Fill `bids` for a block of auctions, with NaN where it is absent."""
        with located(self._place):
            present, values = self._source.draw(reserves.size) if self._active else _ABSENT
            # Read-only, and never written again, since the policy may keep it.
            values = offered = read_only(values if self._scale == 1 else values * self._scale)
            if values.size:
                offered = guards.call(self.policy.bid, values, read_only(reserves[present]))
            if offered is not values:
                offered = guards.amounts(offered, values.shape, self.policy.bid)
        if values.size < reserves.size:
            bids[:] = np.nan
        bids[present] = offered
        total = float(values.sum())
        self._value += total
        self._bid += total if offered is values else float(offered.sum())
        self._block = present, values

    def settle(self, sales: Sales, row: int) -> None:
        """Count what it won in the block that it last bid on, where its bids were `row`."""
        (present, values), self._block = self._block, _ABSENT
        won = (sales.winner[present] == row).nonzero()[0]
        self._wins += won.size
        self._spend += float(sales.price[present].take(won).sum())
        self._worth += float(values.take(won).sum())

    def close_stage(self, reserve: float, market: MarketView | None) -> Feedback:
        """Sum up the stage, in which the mean posted reserve was `reserve`, and tell the policy."""
        totals = self._worth - self._spend, self._spend, self._wins, self._value, self._bid
        utility, spend, win_rate, value, bid = (total / self._auctions for total in totals)
        self.feedback = Feedback(self._stage, utility, spend, win_rate, value, bid, reserve)
        if self._active:
            told = replace(self.feedback, market=market) if market else self.feedback
            with located(self._place):
                guards.call(self.policy.learn, told)
        return self.feedback
