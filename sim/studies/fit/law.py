"""A log's bids as a `BidLaw`, so that a mechanism can say which reserve they teach."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from rcpsim.mechanisms.arrays import Floats
from rcpsim.mechanisms.clearing import clearing_price
from rcpsim.mechanisms.large_sample import NoExactValue
from rcpsim.mechanisms.noise import Noise
from rcpsim.sim.studies.fit.tally import Tally


class LogLaw:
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

    def clearing_sensitivity(self, bidder: int, lam: float, noise: Noise | None = None) -> float:
        raise NoExactValue("a log's bids have no density")

    def highest_quantile(self, q: float) -> float:
        raise NoExactValue("only clearing prices are fitted to a log")

    def best_reserve(self) -> float:
        raise NoExactValue("only clearing prices are fitted to a log")

    @cached_property
    def _top(self) -> float:
        return max(float(chunk.max(initial=0.0)) for chunk in self._chunks)

    def _smoothed_price(self, lam: float, noise: Noise) -> float:
        from scipy.optimize import brentq  # Slow to import, and only sRCP needs it.

        def surplus(price: float) -> float:
            return sum(sign * tally.over(price, noise) for sign, tally in self._tallies) - wanted

        wanted, bids = lam * self._auctions, sum(chunk.size for chunk in self._chunks)
        if bids and not lam:
            return math.inf  # Noise can lift a bid over any price.
        if wanted >= bids or surplus(0.0) <= 0:
            return 0.0
        # If every bid were the highest, the price would be this. It can't be more.
        most = max(self._top + float(noise.isf(np.array(wanted / bids))), 0.0)
        if surplus(most) >= 0:
            return most
        xtol = 1e-12 * min(most, 1 / noise.epsilon)
        return float(brentq(surplus, 0.0, most, xtol=xtol, rtol=1e-12, maxiter=2000))
