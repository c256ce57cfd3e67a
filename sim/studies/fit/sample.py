"""A log's auctions, or some of them, and what a mechanism would do there."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rcpsim.mechanisms import Mechanism
from rcpsim.mechanisms.arrays import Bools, Floats, Ints
from rcpsim.mechanisms.large_sample import ReserveLaw
from rcpsim.mechanisms.posting import reserve_law
from rcpsim.scenarios.logs import BidLog
from rcpsim.sim.studies.fit.law import LogLaw
from rcpsim.sim.studies.fit.tally import Tally

ALPHA = 0.1
MOST_BUYERS = 5
# Under this, a buyer's IC turns on whether one or two of its auctions happen to pay the reserve.
FEWEST_WINS = 20


@dataclass(frozen=True, eq=False)
class Outcomes:
    """How a log's auctions end with no reserve.

    `highest` and `second` have an entry an auction, and are 0 where there is no such bid.
    `leading` indexes the log's bids that are highest in their auction and name a bidder, and
    `share` is each one's chance of winning, which is under 1 in a tie.
    """

    log: BidLog
    highest: Floats
    second: Floats
    leading: Ints
    share: Floats

    @classmethod
    def of(cls, log: BidLog) -> "Outcomes":
        highest, second = np.zeros((2, log.auctions))
        np.maximum.at(highest, log.auction, log.amounts)
        leads = log.amounts == highest[log.auction]
        np.maximum.at(second, log.auction, log.amounts * ~leads)
        leading = leads.nonzero()[0]
        leaders = np.bincount(log.auction[leading], minlength=log.auctions)
        np.copyto(second, highest, where=leaders > 1)
        leading = leading[log.bidder[leading] >= 0]
        return cls(log, highest, second, leading, 1 / leaders[log.auction[leading]])


@dataclass(frozen=True, eq=False)
class Buyer:
    """A bidder's wins with no reserve, and the bids as they would be had it scaled its own."""

    code: int
    wins: float
    value_won: float
    winning: Tally
    beaten: Tally
    lowered: LogLaw
    raised: LogLaw

    def temptation(self, mechanism: Mechanism) -> float:
        """1 less its IC metric, were no auction skipped."""
        low, high = (self._utility(reserve_law(mechanism, b)) for b in (self.lowered, self.raised))
        return max(low - high, 0.0) / (2 * ALPHA * self.value_won)

    def _utility(self, law: ReserveLaw) -> float:
        return self.winning.excess(law.price, law.noise) - self.beaten.excess(law.price, law.noise)


class Sample:
    """The auctions of a log that `kept` marks, or all of them. Nothing here sees the others."""

    def __init__(self, outcomes: Outcomes, kept: Bools | None = None) -> None:
        self._outcomes, self._log = outcomes, outcomes.log
        self._kept = kept
        self._kept_bids = slice(None) if kept is None else kept[self._log.auction]
        self.auctions = self._log.auctions if kept is None else int(np.count_nonzero(kept))
        self.bids = Tally(self._log.amounts[self._kept_bids])
        self.law = LogLaw(self.bids, self.auctions)

    @cached_property
    def highest(self) -> Tally:
        return self._tally(self._outcomes.highest)

    @cached_property
    def second(self) -> Tally:
        return self._tally(self._outcomes.second)

    def _tally(self, by_auction: Floats) -> Tally:
        return Tally(by_auction if self._kept is None else by_auction[self._kept])

    def revenue(self, law: ReserveLaw) -> float:
        """The expected revenue per auction."""
        price, noise = law.price, law.noise
        posted = self.second.excess(price, noise) + self.highest.reserve_met(price, noise)
        skipped = self.second.excess(0.0, None)
        return (skipped + (1 - law.skip_rate) * (posted - skipped)) / self.auctions

    def ranking(self) -> Iterator[tuple[int, Ints, Floats]]:
        """The bidders who win anything of value, most wins first.

        Each comes as its code, the auctions that it leads, and its chance of winning each.
        """
        leading, share = self._outcomes.leading, self._outcomes.share
        auction, bidder = self._log.auction[leading], self._log.bidder[leading]
        if self._kept is not None:
            kept = self._kept[auction]
            auction, bidder, share = auction[kept], bidder[kept], share[kept]
        wins = np.bincount(bidder, share).round(6)
        value = np.bincount(bidder, share * self._outcomes.highest[auction])
        winners = value.nonzero()[0]
        for code in winners[np.lexsort((-value[winners], -wins[winners]))]:
            own = (bidder == code).nonzero()[0]
            yield int(code), auction[own], share[own]

    @cached_property
    def buyers(self) -> list[Buyer]:
        """Those whose IC counts: the largest, and the next few if they win often enough."""
        buyers: list[Buyer] = []
        for code, led, share in self.ranking():
            wins = round(float(share.sum()), 6)
            if len(buyers) == MOST_BUYERS or (buyers and wins < FEWEST_WINS):
                break
            mine = self._log.bidder == code
            if self._kept is not None:
                mine &= self._kept_bids
            own = Tally(self._log.amounts.compress(mine))
            lowered, raised = (
                LogLaw(self.bids, self.auctions, (own, own.scaled(factor)))
                for factor in (1 - ALPHA, 1 + ALPHA)
            )
            winning, beaten = self._outcomes.highest[led], self._outcomes.second[led]
            value = float((share * winning).sum())
            buyers.append(Buyer(code, wins, value, Tally(winning), Tally(beaten), lowered, raised))
        return buyers
