"""The bookkeeping of one stage: where its bids are kept, and the sums that are made of them."""

from collections.abc import Iterator, Sequence

import numpy as np

from rcpsim.agents import Feedback, MarketView
from rcpsim.agents.bidder_agent import BidderAgent
from rcpsim.agents.seller_agent import SellerAgent
from rcpsim.mechanisms import PastBids
from rcpsim.mechanisms.auction import Sales
from rcpsim.mechanisms.support.arrays import BLOCK, Floats, blocks
from rcpsim.mechanisms.support.component import is_builtin, own_copy
from rcpsim.sim.market.records import StageRecord

# The most values held at once. Blocks shorten in markets of over 512 bidders to stay under it.
_VALUES_HELD = 512 * BLOCK


class StageBook:
    """`bids` has shape (auctions, bidders), and is filled through `blocks`."""

    def __init__(self, seller: SellerAgent, bidders: Sequence[BidderAgent], auctions: int) -> None:
        self._seller, self._auctions = seller, auctions
        self._informed = [bidder.policy.informed for bidder in bidders]
        self._reserve = self._highest = 0.0
        # Fresh memory is slow, so the bids that the seller forgets make room for the new ones,
        # unless a plug-in or an informed policy may have kept them.
        old = seller.forget()
        old = old if is_builtin(seller.mechanism) and not any(self._informed) else None
        self.bids = np.empty((len(bidders), auctions)).T if old is None else old

    def blocks(self) -> Iterator[Floats]:
        """Room for the bids of each block of auctions in turn, of shape (bidders, auctions)."""
        for block in blocks(self._auctions, min(BLOCK, _VALUES_HELD // len(self._informed))):
            yield self.bids.T[:, block]

    def enter(self, reserves: Floats, sales: Sales) -> None:
        """Add up a block that has been sold."""
        self._reserve += float(reserves.sum())
        self._highest += float(np.maximum(sales.highest, 0.0).sum())

    def news(self, row: int) -> tuple[float, MarketView | None]:
        """What that bidder is told of the stage: the mean reserve, and if it is informed, all."""
        view = None
        if self._informed[row]:
            view = MarketView(own_copy(self._seller.mechanism), PastBids(self.bids), row)
        return self._reserve / self._auctions, view

    def record(self, outcomes: Sequence[Feedback]) -> StageRecord:
        """The market's figures, given each bidder's."""
        revenue = welfare = sold = 0.0
        for outcome in outcomes:
            revenue += outcome.spend
            welfare += outcome.spend + outcome.utility
            sold += outcome.win_rate
        reserve, highest = self._reserve / self._auctions, self._highest / self._auctions
        price = self._seller.price or 0.0
        return StageRecord(price, reserve, revenue, welfare, min(sold, 1.0), highest)
