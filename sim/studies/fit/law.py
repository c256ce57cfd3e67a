"""A log's bids as a `BidLaw`, so that a mechanism can say which reserve they teach."""

import math
from collections.abc import Sequence
from functools import cached_property

from rcpsim.mechanisms.clearing import clearing_price
from rcpsim.mechanisms.large_sample import BidLaw
from rcpsim.mechanisms.noise import Noise
from rcpsim.mechanisms.support.arrays import Floats
from rcpsim.sim.studies.fit.tally import Tally
from rcpsim.sim.theory.roots import clearing_root


class LogLaw(BidLaw):
    """The bids of so many `auctions`, given twice over.

    `chunks` hold them all, for the exact order statistic. `tallies` add up to them with the given
    signs, so that laws which differ in one bidder's bids share the work of grouping the rest.
    """

    def __init__(
        self, auctions: int, chunks: Sequence[Floats], tallies: Sequence[tuple[int, Tally]]
    ) -> None:
        self._auctions, self._chunks, self._tallies = auctions, chunks, tallies
        self._prices: dict[tuple[float, Noise | None], float] = {}

    def clearing_price(self, lam: float, noise: Noise | None = None) -> float:
        if (lam, noise) not in self._prices:
            self._prices[lam, noise] = (
                clearing_price(self._chunks, self._auctions, lam)
                if noise is None
                else self._smoothed_price(lam, noise)
            )
        return self._prices[lam, noise]

    @cached_property
    def _top(self) -> float:
        return max(float(chunk.max(initial=0.0)) for chunk in self._chunks)

    def _smoothed_price(self, lam: float, noise: Noise) -> float:
        def demand(price: float) -> float:
            return (
                sum(sign * own.over(price, noise) for sign, own in self._tallies) / self._auctions
            )

        bids = sum(chunk.size for chunk in self._chunks) / self._auctions
        if bids and not lam:
            return math.inf  # Noise can lift a bid over any price.
        return clearing_root(demand, lam, bids, lambda share: self._top, noise)
