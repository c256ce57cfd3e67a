"""The mechanisms that the clearing family is measured against."""

from dataclasses import dataclass

import numpy as np

from rcpsim.mechanisms.base import BuiltinMechanism
from rcpsim.mechanisms.bids import PastBids
from rcpsim.mechanisms.large_sample import BidLaw, ReserveLaw
from rcpsim.mechanisms.support.arrays import blocks
from rcpsim.mechanisms.support.parameters import NonNegative, Share


@dataclass(frozen=True)
class NoReserve(BuiltinMechanism, kind="no-reserve"):
    """A reserve of 0."""

    def fit(self, bids: PastBids, rng: np.random.Generator) -> float:
        return 0.0

    def _large_sample(self, bids: BidLaw) -> ReserveLaw:
        return ReserveLaw(0.0)

    def _sensitivity(self, bids: BidLaw, bidder: int) -> float:
        return 0.0


@dataclass(frozen=True)
class Fixed(BuiltinMechanism, kind="fixed"):
    """The same price in every stage, the first included."""

    price: NonNegative

    def first_price(self) -> float:
        return self.price

    def fit(self, bids: PastBids, rng: np.random.Generator) -> float:
        return self.price

    def _large_sample(self, bids: BidLaw) -> ReserveLaw:
        return ReserveLaw(self.price)

    def _sensitivity(self, bids: BidLaw, bidder: int) -> float:
        return 0.0


@dataclass(frozen=True)
class Quantile(BuiltinMechanism, kind="quantile"):
    """The q-quantile of each auction's highest bid."""

    q: Share

    def fit(self, bids: PastBids, rng: np.random.Generator) -> float:
        return float(np.quantile(bids.highest, self.q)) if bids.highest.size else 0.0

    def _large_sample(self, bids: BidLaw) -> ReserveLaw:
        return ReserveLaw(bids.highest_quantile(self.q))


@dataclass(frozen=True)
class RevenueMax(BuiltinMechanism, kind="revenue-max"):
    """The reserve that would have earned most on the past bids.

    Revenue rises with the reserve until an auction is lost, so the best is one of the highest
    bids. Among equals it takes the lowest.
    """

    def fit(self, bids: PastBids, rng: np.random.Generator) -> float:
        highest, second = np.sort(bids.highest), np.sort(bids.second)
        paid_from = np.zeros(second.size + 1)  # At i, the sum of second[i:].
        np.cumsum(second[::-1], out=paid_from[-2::-1])
        best, most = 0.0, 0.0
        for block in blocks(highest.size):
            prices = highest[block]
            under = np.searchsorted(second, prices)
            revenue = prices * (under - np.searchsorted(highest, prices)) + paid_from[under]
            if revenue.max() > most:
                best, most = float(prices[revenue.argmax()]), float(revenue.max())
        return best

    def _large_sample(self, bids: BidLaw) -> ReserveLaw:
        return ReserveLaw(bids.best_reserve())
