"""A log's bids as a `BidLaw`, so that a mechanism can say which reserve they teach."""

import math
from collections.abc import Sequence

from rcpsim.mechanisms.large_sample import BidLaw
from rcpsim.mechanisms.noise import Noise
from rcpsim.sim.studies.fit.floors import Sight
from rcpsim.sim.studies.fit.tally import Tally
from rcpsim.sim.theory.roots import clearing_root


class LogLaw(BidLaw):
    """The bids of so many `auctions`, given twice over.

    `bids` holds them all, for the exact order statistic. `parts` add up to them with the given
    signs, so that laws which differ in one bidder's bids share the work of grouping the rest.
    A price that lies among bids which floors hid is held at the lowest that is in `sight`.
    """

    def __init__(
        self, auctions: int, bids: Tally, parts: Sequence[tuple[int, Tally]], sight: Sight
    ) -> None:
        self._auctions, self._bids, self._parts, self._sight = auctions, bids, parts, sight
        self._prices: dict[tuple[float, Noise | None], float] = {}

    def clearing_price(self, lam: float, noise: Noise | None = None) -> float:
        if (lam, noise) not in self._prices:
            self._prices[lam, noise] = (
                self._bids.clearing_price(self._auctions, lam)
                if noise is None
                else self._smoothed_price(lam, noise)
            )
        return max(self._prices[lam, noise], self._sight.lowest)

    @property
    def bidding(self) -> int:
        """Of winners' bids alone, how many auctions had one. Under a floor, any may have."""
        return self._auctions if self._sight.hides else self._bids.size

    def highest_quantile(self, q: float) -> float:
        """The bids must be the winners' alone."""
        return self.clearing_price(round(1 - q, 12) * self.bidding / self._auctions)

    def _smoothed_price(self, lam: float, noise: Noise) -> float:
        def demand(price: float) -> float:
            return sum(sign * own.over(price, noise) for sign, own in self._parts) / self._auctions

        bids = self._bids.size / self._auctions
        if bids and not lam:
            return math.inf  # Noise can lift a bid over any price.
        return clearing_root(demand, lam, bids, lambda share: self._bids.top, noise)
