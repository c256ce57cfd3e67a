"""The Mesa agent of one bidder."""

import copy
from collections.abc import Callable
from dataclasses import replace

import mesa
import numpy as np

from rcpsim.agents.bidder import Bidder
from rcpsim.agents.policy import Feedback, MarketView
from rcpsim.agents.value_source import ValueSource
from rcpsim.mechanisms import guards
from rcpsim.mechanisms.arrays import Floats, read_only
from rcpsim.mechanisms.errors import located


class BidderAgent(mesa.Agent):  # type: ignore[misc]
    """Draws values and bids by its policy, a block of auctions at a time.

    `stream` gives the bidder's own generator for a purpose.
    """

    def __init__(
        self, model: mesa.Model, bidder: Bidder, stream: Callable[[str], np.random.Generator]
    ) -> None:
        super().__init__(model)
        self.name = bidder.name
        self._place = f"bidder {bidder.name!r}"
        with located(self._place):
            self.policy = guards.call(copy.deepcopy, bidder.policy)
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
        self._value_sum = self._bid_sum = 0.0
        if self._active:
            with located(self._place):
                guards.call(self.policy.prepare, stage, self._policy_rng)

    def bid(self, reserves: Floats, values: Floats, bids: Floats) -> None:
        """Fill `values` and `bids` for a block of auctions, with NaN where it is absent."""
        if not self._active:
            values[:] = bids[:] = np.nan
            return
        with located(self._place):
            present, own = self._source.draw(reserves.size)
            # Read-only, and never written again, since the policy may keep it.
            own = offered = read_only(own if self._scale == 1 else own * self._scale)
            if own.size:
                offered = guards.call(self.policy.bid, own, read_only(reserves[present]))
            if offered is not own:
                offered = guards.amounts(offered, own.shape, self.policy.bid)
        if own.size < reserves.size:
            values[:] = bids[:] = np.nan
        values[present], bids[present] = own, offered
        value_sum = float(own.sum())
        self._value_sum += value_sum
        self._bid_sum += value_sum if offered is own else float(offered.sum())

    def close_stage(
        self, won: tuple[float, float, float], reserve: float, market: MarketView | None
    ) -> None:
        """Record the stage and tell the policy. `won` is its mean wins, spend and value won."""
        win_rate, spend, worth = won
        value, bid = self._value_sum / self._auctions, self._bid_sum / self._auctions
        self.feedback = Feedback(self._stage, worth - spend, spend, win_rate, value, bid, reserve)
        if self._active:
            told = replace(self.feedback, market=market) if market else self.feedback
            with located(self._place):
                guards.call(self.policy.learn, told)
