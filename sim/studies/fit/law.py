"""A log's bids as a `BidLaw`, so that a mechanism can say which reserve they teach."""

import bisect
import math

import numpy as np

from rcpsim.mechanisms.clearing import clearing_price, clearing_rank
from rcpsim.mechanisms.large_sample import NoExactValue
from rcpsim.mechanisms.noise import Noise
from rcpsim.sim.studies.fit.tally import Tally


class LogLaw:
    """The `bids` of so many `auctions`. `swap` takes some of them out and puts as many in."""

    def __init__(self, bids: Tally, auctions: int, swap: tuple[Tally, Tally] | None = None) -> None:
        self._bids, self._auctions, self._swap = bids, auctions, swap
        self._present = [bids, swap[1]] if swap else [bids]
        self._prices: dict[tuple[float, Noise | None], float] = {}

    def clearing_price(self, lam: float, noise: Noise | None = None) -> float:
        if (lam, noise) not in self._prices:
            price = self._plain_price(lam) if noise is None else self._smoothed_price(lam, noise)
            self._prices[lam, noise] = price
        return self._prices[lam, noise]

    def clearing_sensitivity(self, bidder: int, lam: float, noise: Noise | None = None) -> float:
        raise NoExactValue("a log's bids have no density")

    def highest_quantile(self, q: float) -> float:
        raise NoExactValue("only clearing prices are fitted to a log")

    def best_reserve(self) -> float:
        raise NoExactValue("only clearing prices are fitted to a log")

    def _over(self, price: float, noise: Noise | None = None) -> float:
        count = self._bids.over(price, noise)
        if self._swap:
            count += self._swap[1].over(price, noise) - self._swap[0].over(price, noise)
        return count

    def _plain_price(self, lam: float) -> float:
        if self._swap is None:
            return clearing_price([self._bids.amounts], self._auctions, lam)
        # The same order statistic, as the least bid that at most `rank` bids exceed.
        rank = clearing_rank(lam, self._auctions)
        if self._over(0.0) <= rank:
            return 0.0
        found = []
        for bids in (tally.rising for tally in self._present):
            at = bisect.bisect_left(bids, True, key=lambda bid: self._over(bid) <= rank)
            found += bids[at : at + 1].tolist()
        return float(min(found))

    def _smoothed_price(self, lam: float, noise: Noise) -> float:
        from scipy.optimize import brentq  # Slow to import, and only sRCP needs it.

        wanted, bids = lam * self._auctions, self._bids.amounts.size
        if self._over(0.0, noise) <= wanted:
            return 0.0
        # If every bid were the highest, the price would be this. It can't be more.
        top = max(float(tally.rising[-1]) for tally in self._present)
        most = top + float(noise.isf(np.array(wanted / bids)))
        if math.isinf(most) or self._over(most, noise) >= wanted:
            return most
        return float(
            brentq(
                lambda price: self._over(price, noise) - wanted,
                0.0,
                most,
                xtol=1e-12 * min(most, 1 / noise.epsilon),
                rtol=1e-12,
                maxiter=2000,
            )
        )
